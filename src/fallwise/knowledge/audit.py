"""Who changed what. Each line keeps the names that were true at its time."""

import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from msgspec import Struct, structs
from sqlalchemy import Connection, select

from fallwise.domain.incidents import HistoryEntry
from fallwise.knowledge import former_wearers, incidents, records, unreadable
from fallwise.knowledge.database import insert_all, to_json
from fallwise.knowledge.tables import audit

ERASED_WEARER = "a wearer"
"""The subject of the lines that remain of an erased wearer."""


class Change(Struct, frozen=True):
    """One field's old and new value. People and wards stand there by name."""

    field: str
    old: Any
    new: Any


class NewLine(NamedTuple):
    """An action that is to be recorded. `record` explains the fields."""

    action: str
    subject: str
    subject_name: str
    detail: str
    wearer: str | None
    changes: Sequence[Change]


class AuditLine(NamedTuple):
    """One action in the audit trail."""

    number: int
    at: float
    who: str
    action: str
    wearer: str | None
    subject: str
    detail: str
    who_name: str
    subject_name: str
    """Empty in lines from before the upgrade to format 0002."""
    changes: list[Change]


def record(
    db: Connection,
    who: str,
    action: str,
    subject: str,
    detail: str = "",
    *,
    wearer: str | None = None,
    subject_name: str | None = None,
    changes: Sequence[Change] = (),
) -> None:
    """`action` is a noun and a verb, such as `device.add`. No secret belongs in `detail` or `changes`.

    A line that names a wearer must give `wearer`, so that erasure finds it.
    """
    name = subject_name or _subject_name(db, action, subject, wearer)
    record_all(db, who, [NewLine(action, subject, name, detail, wearer, changes)])


def record_all(db: Connection, who: str, lines: Sequence[NewLine]) -> None:
    shared = {"at": time.time(), "who": who, "who_name": records.name_of(db, "user", who)}
    rows = [
        shared | line._asdict() | {"detail": line.detail.replace("\0", ""), "changes": to_json(line.changes)}
        for line in lines
    ]
    insert_all(db, audit, rows)


def record_entry(db: Connection, entry: HistoryEntry, wearer: str) -> None:
    """What a person did to an incident, once its history holds the entry."""
    changes = []
    if entry.verdict is not None:
        history = incidents.history(db, entry.incident)
        earlier = [each.verdict for each in history if each.verdict and each.revision < entry.revision]
        for name, new in structs.asdict(entry.verdict).items():
            given = [value for each in earlier if (value := getattr(each, name)) is not None]
            old = given[-1] if given else None
            if new is not None and new != old:
                changes.append(Change(name, old, new))
    record(db, entry.by or "", f"incident.{entry.event}", entry.incident, wearer=wearer, changes=changes)


def latest(
    db: Connection,
    *,
    wearer: str | None = None,
    action: str = "",
    before: int | None = None,
    limit: int = 100,
) -> list[AuditLine]:
    """Newest first. `action` is a prefix, and `before` a line's number."""
    query = select(audit).where(audit.c.action.startswith(action, autoescape=True))
    if wearer is not None:
        query = query.where(audit.c.wearer == wearer)
    if before is not None:
        query = query.where(audit.c.number < before)
    lines = []
    for row in db.execute(query.order_by(audit.c.number.desc()).limit(limit)):
        changes = unreadable.decode(db, audit, str(row.number), row.changes, list[Change])
        lines.append(AuditLine(**row._asdict())._replace(changes=changes or []))
    return lines


def anonymise_exports(db: Connection, wearer: str) -> None:
    """That a copy of someone's data was made, and by whom, stays on record after their erasure."""
    exports = audit.update().where(audit.c.wearer == wearer, audit.c.action == "wearer.export")
    db.execute(exports.values(wearer=None, subject=ERASED_WEARER, subject_name=ERASED_WEARER))


def _subject_name(db: Connection, action: str, subject: str, wearer: str | None) -> str:
    kind = action.partition(".")[0]
    if wearer is None:
        return records.name_of(db, kind, subject) if kind in ("user", "ward") else subject
    former = former_wearers.get(db, wearer)
    name = (former.name or wearer) if former else records.name_of(db, "wearer", wearer)
    if subject == wearer or kind in ("incident", "drill"):
        return name
    return f"{name}: {subject.removeprefix(f'{wearer}.')}"
