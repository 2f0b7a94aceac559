"""Opens the database, and hands out its transactions."""

import math
import sqlite3
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from typing import Any

import msgspec
from sqlalchemy import URL, Connection, Engine, Insert, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, DBAPIError, OperationalError, SQLAlchemyError

from fallwise.domain.directory import Directory
from fallwise.errors import FallwiseError
from fallwise.knowledge.schema import bring_up_to_date
from fallwise.settings import Settings

FILE = "fallwise.db"

_PATIENCE_S = 5.0
_ROWS_A_STATEMENT = (256, 16, 1)
"""Few sizes, since the driver keeps each distinct statement with its last values."""


class DatabaseError(FallwiseError):
    """The database is locked, full, damaged or out of reach. Trying again may help."""


class Knowledge:
    """The site's database. Its calls block, so the service makes them in threads."""

    def __init__(self, url: str | URL, *, is_scratch: bool = False) -> None:
        """A scratch file is itself a copy, so none is made of it before an upgrade."""
        self.engine = _engine(url)
        self.is_sqlite = self.engine.dialect.name == "sqlite"
        self.last_directory: Directory | None = None
        """What the last edit began from, so that the next one reads only the records changed since."""
        # SQLite makes a second writer sleep and try again. A lock hands over at once.
        self._writer = threading.Lock()
        self._patient_until = -math.inf
        with self._as_database_error():
            bring_up_to_date(self, copy_first=not is_scratch)

    @contextmanager
    def read(self) -> Iterator[Connection]:
        with self._as_database_error(), self.engine.connect() as connection:
            if self.is_sqlite:
                connection.exec_driver_sql("BEGIN")
            yield connection

    @contextmanager
    def write(self, *, durable: bool = True) -> Iterator[Connection]:
        """One transaction. Any commit survives a killed process; a `durable` one survives a power cut."""
        with (
            self._writer_lock() if self.is_sqlite else nullcontext(),
            self._as_database_error(),
            self.engine.begin() as db,
        ):
            if self.is_sqlite:
                db.exec_driver_sql(f"PRAGMA synchronous = {'FULL' if durable else 'NORMAL'}")
                self._begin_writing(db)
            yield db

    @contextmanager
    def waiting_for_locks(self, seconds: float) -> Iterator[None]:
        """Until the block ends, or this time has passed, a write to a locked SQLite file keeps waiting."""
        self._patient_until = time.monotonic() + seconds
        try:
            yield
        finally:
            self._patient_until = -math.inf

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _writer_lock(self) -> Iterator[None]:
        while not self._writer.acquire(timeout=_PATIENCE_S):
            if time.monotonic() > self._patient_until:
                raise DatabaseError("The database cannot be used: it is locked.")
        try:
            yield
        finally:
            self._writer.release()

    def _begin_writing(self, db: Connection) -> None:
        while True:
            try:
                db.exec_driver_sql("BEGIN IMMEDIATE")
                return
            except OperationalError as error:
                if "locked" not in str(error.orig) or time.monotonic() > self._patient_until:
                    raise

    def _as_database_error(self) -> AbstractContextManager[None]:
        return _as_database_error(self.engine.url)


def open_knowledge(settings: Settings) -> Knowledge:
    if settings.database is not None:
        return Knowledge(settings.database.get_secret_value())
    try:
        settings.data_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not (path := settings.data_dir / FILE).exists():
            path.touch(mode=0o600)
    except OSError as error:
        raise FallwiseError(
            f"Cannot write to {settings.data_dir}: {error.strerror}. Give another --data-dir."
        ) from None
    return Knowledge(URL.create("sqlite", database=str(path.absolute())))


def upsert(db: Connection, table: Table, rows: Sequence[Mapping[str, Any]], keep: Sequence[str] = ()) -> None:
    """Inserts rows, or updates all but the `keep` columns of those that exist."""
    if rows:
        changed = tuple(name for name in rows[0] if name not in keep)
        _run_insert(db, _upsert(db.dialect.name, table, changed), rows)


def insert_new(db: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """Inserts the rows that do not exist yet."""
    if rows:
        _run_insert(db, _insert_new(db.dialect.name, table), rows)


def insert_all(db: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    if rows:
        _run_insert(db, _insert(db.dialect.name, table), rows)


def to_json(record: object) -> str:
    return msgspec.json.encode(record).decode()


@cache
def _insert(dialect: str, table: Table) -> sqlite.Insert | postgresql.Insert:
    """Statements are kept, since building one takes longer than running it."""
    return sqlite.insert(table) if dialect == "sqlite" else postgresql.insert(table)


@cache
def _insert_new(dialect: str, table: Table) -> Insert:
    return _insert(dialect, table).on_conflict_do_nothing()


@cache
def _upsert(dialect: str, table: Table, changed: tuple[str, ...]) -> Insert:
    insert = _insert(dialect, table)
    new_values = {name: insert.excluded[name] for name in changed}
    return insert.on_conflict_do_update(index_elements=table.primary_key, set_=new_values)


def _run_insert(db: Connection, insert: Insert, rows: Sequence[Mapping[str, Any]]) -> None:
    """Gives SQLite many rows in each statement, which SQLAlchemy does not do for an upsert.

    The driver gives up the GIL for each statement, and waits 5 ms to get it back from a busy event loop.
    With a statement for each row, a large write would keep the database locked for minutes.
    """
    if db.dialect.name != "sqlite" or len(rows) == 1:
        db.execute(insert, rows)
        return
    first = 0
    for size in _ROWS_A_STATEMENT:
        statement, names = _for_many_rows(insert, tuple(rows[0]), size)
        while first + size <= len(rows):
            db.exec_driver_sql(statement, tuple(row[n] for row in rows[first : first + size] for n in names))
            first += size


@cache
def _for_many_rows(insert: Insert, columns: tuple[str, ...], count: int) -> tuple[str, list[str]]:
    """SQLite's statement for this many rows, and the order of each row's values in it."""
    compiled = insert.compile(dialect=sqlite.dialect(), column_keys=list(columns), for_executemany=True)
    names = compiled.positiontup or []
    placeholders = f"({', '.join('?' * len(names))})"
    return compiled.string.replace(placeholders, ", ".join([placeholders] * count), 1), names


@contextmanager
def _as_database_error(url: URL) -> Iterator[None]:
    try:
        yield
    except (SQLAlchemyError, sqlite3.Error) as error:
        cause = str(error.orig if isinstance(error, DBAPIError) else error).partition("\n")[0]
        raise DatabaseError(f"The database {url.database} cannot be used: {cause}.") from error


def _engine(address: str | URL) -> Engine:
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        url = URL.create("unknown")
    if url.get_backend_name() in ("postgres", "postgresql"):
        try:
            from fallwise.knowledge.postgres import postgres_engine
        except ModuleNotFoundError:
            raise FallwiseError("PostgreSQL needs the extra `postgres`: pip install '.[postgres]'") from None
        return postgres_engine(url)
    if url.get_backend_name() != "sqlite" or url.database in (None, "", ":memory:"):
        raise FallwiseError("--database must be sqlite:///FILE or postgresql://USER:PASSWORD@HOST/NAME.")
    # The last connection used is handed out first, since each has its own cache of pages.
    engine = create_engine(
        url, connect_args={"timeout": _PATIENCE_S}, hide_parameters=True, max_overflow=30, pool_use_lifo=True
    )
    event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            # SQLite does not wait here, and several processes may start on a new file together.
            if "locked" not in str(error) or time.monotonic() > deadline:
                raise
            time.sleep(0.05)
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
    connection.execute("PRAGMA secure_delete = FAST")
