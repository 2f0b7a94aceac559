"""The directory's records. Every change raises its revision, which running processes watch."""

import copy
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import msgspec
from sqlalchemy import ColumnElement, Connection, select

from fallwise.domain.directory import Channel, Device, Directory, User, Ward, Wearer
from fallwise.knowledge import counters, unreadable
from fallwise.knowledge.copy_on_write import CopyOnWrite
from fallwise.knowledge.database import Knowledge, to_json, upsert
from fallwise.knowledge.tables import records

Record = Wearer | Device | User | Ward | Channel

_REVISION = "directory"
_LAST_REMOVAL = "directory removal"
"""The last revision that deleted rows. A deleted row leaves no trace, so readers then start afresh."""

_DOCUMENT = "document"
_SHAPES: Mapping[str, type[Record]] = {
    "wearer": Wearer,
    "device": Device,
    "user": User,
    "ward": Ward,
    "channel": Channel,
}
_KINDS = {shape: kind for kind, shape in _SHAPES.items()}
_LIMITS_ACCESS = ("expires_at", "user", "wearer")
"""The defaults of these fields would widen someone's access, so a record that has lost one is left out."""


def revision(db: Connection) -> int:
    return counters.current(db, _REVISION)


def load(db: Connection, known: Directory | None = None) -> Directory:
    """The present directory. Given an earlier one, it reads only the records that have changed since."""
    number = revision(db)
    if known is None or not counters.current(db, _LAST_REMOVAL) <= known.revision <= number:
        unreadable.forget(db, records)
        return _with_rows(db, Directory(number))
    return _with_rows(db, known.replacing(revision=number), records.c.revision > known.revision)


@contextmanager
def editing(knowledge: Knowledge) -> Iterator[tuple[Connection, Directory]]:
    """A transaction for `put`, `delete` and `put_document`, with the directory as it stands before them.

    The directory is the caller's own copy.
    """
    with knowledge.write() as db:
        number = counters.advance(db, _REVISION)
        before = load(db, knowledge.last_directory)
        # This transaction's revision does not exist until it commits.
        knowledge.last_directory = before.replacing(revision=number - 1)
        copies = {f"{kind}s": CopyOnWrite(getattr(before, f"{kind}s")) for kind in _SHAPES}
        yield db, Directory(number, documents=copy.deepcopy(before.documents), **copies)


def put(db: Connection, *changed: Record, replacing: Collection[str] = ()) -> None:
    """A stored value that does not validate is kept, unless its field is changed or named in `replacing`."""
    _store(db, [(record, _body(db, record, replacing)) for record in changed])


def put_new(db: Connection, *new: Record) -> None:
    """As `put`, for records that the directory does not hold. It spares looking each one up."""
    _store(db, [(record, to_json(record)) for record in new])


def delete(db: Connection, *gone: Record) -> None:
    for record in gone:
        db.execute(records.delete().where(_is_row(kind_of(record), key_of(record))))
    counters.set_to(db, _LAST_REMOVAL, revision(db))


def put_document(db: Connection, name: str, document: object) -> None:
    """The document must encode as a JSON object."""
    upsert(
        db, records, [{"kind": _DOCUMENT, "key": name, "revision": revision(db), "body": to_json(document)}]
    )


def mark_all_replaced(db: Connection) -> None:
    """Makes every process read the whole directory again, as it must after a restore."""
    db.execute(records.update().values(revision=revision(db)))
    counters.set_to(db, _LAST_REMOVAL, revision(db))


def name_of(db: Connection, kind: str, key: str) -> str:
    """The present name of one wearer, user or ward. Without a name, or without such a record, its id."""
    body = db.scalar(select(records.c.body).where(_is_row(kind, key)))
    record = None if body is None else _record(db, kind, key, body)
    return getattr(record, "name", "") or key


def kind_of(record: Record) -> str:
    return _KINDS[type(record)]


def key_of(record: Record) -> str:
    return record.username if isinstance(record, Device) else record.id


def _store(db: Connection, bodies: list[tuple[Record, str]]) -> None:
    number = revision(db)
    rows = [
        {"kind": kind_of(record), "key": key_of(record), "revision": number, "body": body}
        for record, body in bodies
    ]
    upsert(db, records, rows)


def _is_row(kind: str, key: str) -> ColumnElement[bool]:
    return (records.c.kind == kind) & (records.c.key == key)


def _with_rows(db: Connection, directory: Directory, *conditions: ColumnElement[bool]) -> Directory:
    """A copy of the directory with these rows read into it. Each kind stays in the order of its keys."""
    read: dict[str, dict[Any, Any]] = defaultdict(dict)
    for kind, key, body in db.execute(
        select(records.c.kind, records.c.key, records.c.body).where(*conditions)
    ):
        if kind == "device":
            wearer, _, device = key.partition(".")
            read[kind][wearer, device] = _record(db, kind, key, body)
        elif kind == _DOCUMENT:
            read[kind][key] = unreadable.decode(db, records, f"{kind} {key}", body, dict)
        elif kind in _SHAPES:
            read[kind][key] = _record(db, kind, key, body)
    changed: dict[str, Any] = {}
    for kind, found in read.items():
        before = getattr(directory, f"{kind}s")
        merged = {**before, **found}
        if len(merged) > len(before):
            merged = {key: merged[key] for key in sorted(merged)}
        for key in [key for key, record in found.items() if record is None]:
            del merged[key]
        changed[f"{kind}s"] = merged
    return directory.replacing(**changed)


def _record(db: Connection, kind: str, key: str, body: str) -> Record | None:
    """Of a row that does not validate, what still does: a wearer with a bad age must stay protected."""
    shape = _SHAPES[kind]
    if record := unreadable.decode(db, records, f"{kind} {key}", body, shape):
        return record
    wearer, _, own_id = key.rpartition(".")
    known = {"wearer": wearer, "id": own_id} if shape is Device else {"id": key}
    return unreadable.salvage(body, shape, known, vital=_LIMITS_ACCESS)


def _body(db: Connection, record: Record, replacing: Collection[str]) -> str:
    kind = kind_of(record)
    key = key_of(record)
    stored = db.scalar(select(records.c.body).where(_is_row(kind, key)))
    if stored is None or unreadable.decode(db, records, f"{kind} {key}", stored, _SHAPES[kind]) is not None:
        return to_json(record)
    salvaged = _record(db, kind, key, stored)
    kept = {
        name: value
        for name, value in unreadable.invalid_fields(stored, type(record)).items()
        if salvaged and name not in replacing and getattr(record, name) == getattr(salvaged, name)
    }
    return to_json(msgspec.structs.asdict(record) | kept)
