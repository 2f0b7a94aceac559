"""The record of the second loop: what each device ran and why, and when shadow models scored."""

from collections.abc import Sequence

import msgspec
from sqlalchemy import Connection, select

from fallwise.domain.internal_messages import Adaptation
from fallwise.domain.shadow_spans import ShadowSpan
from fallwise.knowledge import unreadable
from fallwise.knowledge.database import insert_all, to_json, upsert
from fallwise.knowledge.tables import adaptations, shadow_spans

KEEP_S = 365 * 86_400.0


def record(db: Connection, changes: Sequence[Adaptation], spans: Sequence[ShadowSpan]) -> None:
    rows = [{"at": c.at, "wearer": c.wearer, "device": c.device, "body": to_json(c)} for c in changes]
    insert_all(db, adaptations, rows)
    upsert(db, shadow_spans, [msgspec.structs.asdict(span) for span in spans])


def latest(db: Connection, wearer: str | None = None, limit: int = 100) -> list[Adaptation]:
    """Newest first."""
    query = select(adaptations).order_by(adaptations.c.number.desc()).limit(limit)
    if wearer is not None:
        query = query.where(adaptations.c.wearer == wearer)
    found = (
        unreadable.decode(db, adaptations, str(row.number), row.body, Adaptation) for row in db.execute(query)
    )
    return [adaptation for adaptation in found if adaptation]


def spans(db: Connection) -> list[ShadowSpan]:
    return [ShadowSpan(**row) for row in db.execute(select(shadow_spans)).mappings()]


def expire(db: Connection, now: float) -> None:
    db.execute(adaptations.delete().where(adaptations.c.at < now - KEEP_S))
    db.execute(shadow_spans.delete().where(shadow_spans.c.until_at < now - KEEP_S))
