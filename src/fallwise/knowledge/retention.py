"""Moves samples from the journal to where they are kept, and deletes what is past its time."""

from collections.abc import Container

from sqlalchemy import Connection, func, select

from fallwise.domain.chunks import Chunk
from fallwise.domain.incidents import Incident
from fallwise.domain.internal_messages import MQTT_CHANNEL
from fallwise.knowledge import incidents, journal, outbox, signals, tables
from fallwise.knowledge.counters import Fence
from fallwise.knowledge.database import Knowledge, insert_all
from fallwise.settings import Settings
from fallwise.topics import Shard

IN_JOURNAL_S = 120.0
"""Longer than a trace, which is made from the journal."""

UNCONFIRMED_S = 24 * 3600.0
"""How long samples wait in the journal for a Planner that is away."""

_SLICE_S = 10.0
_RUNS_AT_ONCE = 32
_DAY_S = 86_400.0


def untraced(db: Connection) -> list[Incident]:
    """The incidents whose traces are still to be stored."""
    return incidents.where(db, ~tables.incidents.c.traced)


def keep_traces(knowledge: Knowledge, shard: Shard, now: float, paced: journal.Paced = iter) -> None:
    """Stores the trace of each incident whose aftermath has come."""
    table = tables.incidents
    with knowledge.read() as db:
        due = [
            incident
            for incident in untraced(db)
            if shard.owns(incident.wearer) and signals.received_between(incident)[1] < now
        ]
        if not due:
            return
        since = min(signals.received_between(incident)[0] for incident in due)
        chunks: dict[str, list[Chunk]] = {incident.wearer: [] for incident in due}
        for chunk in journal.chunks_of(db, set(chunks), since, paced=paced):
            chunks[chunk.wearer].append(chunk)
        rows = [
            signals.row_of(incident.wearer, device, signal, incident.id)
            for incident in paced(due)
            for device, signal in signals.gather_trace(db, incident, chunks[incident.wearer]).items()
        ]
    with knowledge.write(durable=False) as db:
        fresh = table.c.id.in_([incident.id for incident in due]) & ~table.c.traced
        traced = set(db.scalars(table.update().where(fresh).values(traced=True).returning(table.c.id)))
        if rows := [row for row in rows if row["incident"] in traced]:
            # A report whose time was corrected has a trace of the wrong time.
            db.execute(
                tables.signals.delete().where(
                    tables.signals.c.incident.in_({row["incident"] for row in rows})
                )
            )
            insert_all(db, tables.signals, rows)


def turn_over(
    knowledge: Knowledge,
    shard: Shard,
    fence: Fence,
    keeps: Container[str],
    now: float,
    paced: journal.Paced = iter,
) -> bool:
    """Takes the oldest seconds out of the journal, and keeps the movement of the wearers in `keeps`.

    Returns whether there were any.
    """
    table = tables.journal
    with knowledge.read() as db:
        names = [name for name in db.scalars(select(table.c.shard).distinct()) if _clears(shard, name)]
        number, confirmed_at = journal.confirmed(db, shard)
        # Once the samples have stopped and all is confirmed, nothing needs them as context.
        needed_from = now if number == journal.last_number(db, shard) else confirmed_at - journal.CONTEXT_S
        until_at = min(now - IN_JOURNAL_S, max(needed_from, now - UNCONFIRMED_S))
        oldest_at = db.scalar(select(func.min(table.c.at)).where(table.c.shard.in_(names)))
        if oldest_at is None or oldest_at + _SLICE_S > until_at:
            return False
        old = table.c.shard.in_(names) & (table.c.at <= oldest_at + _SLICE_S)
        chunks = journal.chunks_where(db, old, paced=paced)
        runs = signals.by_epoch(chunk for chunk in chunks if chunk.wearer in keeps)
    rows = []
    keys = list(runs)
    for first in paced(range(0, len(keys), _RUNS_AT_ONCE)):
        rows += signals.movement_rows([runs.pop(key) for key in keys[first : first + _RUNS_AT_ONCE]])
    with knowledge.write(durable=False) as db:
        fence.check(db)
        db.execute(table.delete().where(old))
        insert_all(db, tables.signals, rows)
    return True


def expire(knowledge: Knowledge, settings: Settings, now: float) -> None:
    kept = tables.signals
    sent = tables.outbox
    movement_from = now - settings.keep_movement_hours * 3600
    traces_from = now - settings.keep_traces_days * _DAY_S
    with knowledge.write(durable=False) as db:
        db.execute(kept.delete().where(kept.c.incident.is_(None), kept.c.until_at < movement_from))
        db.execute(kept.delete().where(kept.c.until_at < traces_from, kept.c.incident.is_not(None)))
        # An alert's reminders on MQTT are many, and say nothing that its history does not.
        db.execute(
            sent.delete().where(
                sent.c.channel == MQTT_CHANNEL, sent.c.created_at < now - 7 * _DAY_S, ~outbox.UNFINISHED
            )
        )
        db.execute(tables.sessions.delete().where(tables.sessions.c.expires_at < now))
        answered = tables.requests.c.answer.is_not(None)
        db.execute(tables.requests.delete().where(answered, tables.requests.c.created_at < now - 3600))


def _clears(shard: Shard, name: str) -> bool:
    """The first shard also clears what was written with another count of shards."""
    writer = Shard.named(name)
    return writer == shard or (writer.of != shard.of and shard.number == 0)
