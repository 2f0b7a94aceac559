import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import event, select

from fallwise.errors import FallwiseError
from fallwise.knowledge import audit, schema, tables
from fallwise.knowledge.counters import Fence, Superseded
from fallwise.knowledge.database import DatabaseError, Knowledge, insert_new, upsert
from fallwise.knowledge.secrets import site_secret

NEXT_MIGRATION = """
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9999", "{head}"
def upgrade():
    op.add_column("audit", sa.Column("more", sa.Text))
    {then}
"""


def add_migration(monkeypatch, folder, then=""):
    head = schema.known_versions()[-1]
    shutil.copytree(schema.MIGRATIONS, folder, ignore=shutil.ignore_patterns("__pycache__"))
    (folder / "versions/9999_next.py").write_text(NEXT_MIGRATION.format(head=head, then=then))
    monkeypatch.setattr(schema, "MIGRATIONS", folder)


def test_the_migrations_give_exactly_the_tables_that_the_code_uses(knowledge):
    with knowledge.read() as db:
        assert compare_metadata(MigrationContext.configure(db), tables.metadata) == []
        assert schema.version_of(db) == schema.known_versions()[-1]


def test_processes_that_start_together_on_a_new_database_agree_on_its_secret(url):
    code = "import sys; from fallwise.knowledge import database as d, secrets as s; "
    code += "print(s.site_secret(d.Knowledge(sys.argv[1]), 'links'))"
    running = [subprocess.Popen([sys.executable, "-c", code, url], stdout=subprocess.PIPE) for _ in range(3)]
    printed = {process.communicate()[0].decode().strip() for process in running}
    assert printed == {site_secret(Knowledge(url), "links")}


def test_a_database_of_a_later_release_is_refused(knowledge, url):
    with knowledge.write() as db:
        db.exec_driver_sql("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(FallwiseError, match=r"format version 9999.*Upgrade"):
        Knowledge(url)


def test_a_migration_that_fails_changes_nothing(knowledge, url, tmp_path, monkeypatch):
    add_migration(monkeypatch, tmp_path / "migrations", 'op.execute("SELECT * FROM nowhere")')
    with pytest.raises(DatabaseError):
        Knowledge(url)
    monkeypatch.undo()
    test_the_migrations_give_exactly_the_tables_that_the_code_uses(knowledge)


def test_an_upgrade_first_copies_an_sqlite_file(tmp_path, monkeypatch):
    url, version = f"sqlite:///{tmp_path}/fallwise.db", schema.known_versions()[-1]
    with Knowledge(url).write() as db:
        audit.record(db, "admin", "wearer.add", "room-1")
    add_migration(monkeypatch, tmp_path / "migrations")
    with Knowledge(url).read() as db:
        assert (schema.version_of(db), len(audit.latest(db))) == ("9999", 1)
    (copy,) = tmp_path.glob(f"fallwise.db.version-{version}.*[0-9]")
    with closing(sqlite3.connect(copy)) as kept:
        assert kept.execute("SELECT version_num, subject FROM alembic_version, audit").fetchall() == [
            (version, "room-1")
        ]


def test_whoever_was_replaced_can_commit_nothing(knowledge):
    with knowledge.write() as db:
        old, new = Fence.claim(db, "planner"), Fence.claim(db, "planner")
    with pytest.raises(Superseded), knowledge.write() as db:
        audit.record(db, "old", "x", "x")
        old.check(db)
    with knowledge.write() as db:
        new.check(db)
        assert audit.latest(db) == []


def test_a_large_write_to_sqlite_takes_few_statements_and_stores_every_row(tmp_path):
    """Each statement may wait for a busy event loop, and the database is locked meanwhile."""
    knowledge, statements = Knowledge(f"sqlite:///{tmp_path}/fallwise.db"), []
    event.listen(
        knowledge.engine,
        "before_cursor_execute",
        lambda _db, _cursor, _sql, values, _context, many: statements.extend(values if many else [values]),
    )
    with knowledge.write() as db:
        insert_new(db, tables.facts, [{"value": "(?, ?)", "name": f"n{n}"} for n in range(2_021)])
        upsert(db, tables.facts, [{"name": f"n{n}", "value": str(n)} for n in range(1_000, 3_000)])
        stored = dict(db.execute(select(tables.facts).where(tables.facts.c.name.like("n%"))).all())
    assert stored == {f"n{n}": "(?, ?)" if n < 1_000 else str(n) for n in range(3_000)}
    assert len(statements) < 60


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (path := tmp_path / "notes.db").write_text("these are notes" * 100)
    with pytest.raises(FallwiseError, match=r"notes\.db cannot be used: file is not a database"):
        Knowledge(f"sqlite:///{path}")
    assert path.read_text() == "these are notes" * 100


@pytest.mark.parametrize("address", ["nonsense", "mysql://user:hidden@127.0.0.1/x", "sqlite://"])
def test_an_unusable_address_is_refused_without_its_password(address):
    with pytest.raises(FallwiseError, match="--database must be") as raised:
        Knowledge(address)
    assert "hidden" not in str(raised.value)
