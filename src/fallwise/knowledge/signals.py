"""Samples that are kept for people to look at: incidents' traces, and recent movement."""

import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
from sqlalchemy import ColumnElement, Connection, select

from fallwise.domain.chunks import Chunk
from fallwise.domain.incidents import Incident
from fallwise.knowledge import journal, unreadable
from fallwise.knowledge.tables import signals
from fallwise.signals import Floats, Ints

_FORMAT_VERSION = b"\x01"
_CLOCK_SLACK_S = 5.0
_MOVED_G = 0.15


@dataclass(frozen=True, slots=True, eq=False)
class StoredSignal:
    """One device's samples as it sent them: rising times on the service's clock, and x, y, z in g."""

    at: Floats
    acc_g: Floats

    def between(self, from_at: float, until_at: float) -> "StoredSignal":
        rows = slice(*self.at.searchsorted([from_at, until_at]))
        return StoredSignal(self.at[rows], self.acc_g[rows])


def span_of(incident: Incident) -> tuple[float, float]:
    """What a trace covers. Whoever reports a missed fall knows its time only roughly."""
    before_s, after_s = (300.0, 300.0) if incident.missed else (15.0, 35.0)
    return incident.at - before_s, incident.at + after_s


def trace(db: Connection, incident: Incident) -> dict[str, StoredSignal]:
    """The signal of each of the wearer's devices around an incident, as far as it has come."""
    if kept := _stored(db, signals.c.incident == incident.id):
        if incident.missed:
            # Its time may have been corrected since.
            return _within(kept, *span_of(incident))
        return {device: joined(parts) for device, parts in kept.items()}
    return gather_trace(db, incident, journal.chunks_of(db, {incident.wearer}, *received_between(incident)))


def received_between(incident: Incident) -> tuple[float, float]:
    """When the samples of its trace came, which for late ones is after they were taken."""
    delay_s = incident.detection.cut.received_at - incident.at if incident.detection else 0.0
    from_at, until_at = span_of(incident)
    return from_at + min(delay_s, 0.0), until_at + max(delay_s, 0.0) + _CLOCK_SLACK_S


def gather_trace(db: Connection, incident: Incident, chunks: Iterable[Chunk]) -> dict[str, StoredSignal]:
    """Makes a trace from the journal's chunks and the movement that is kept."""
    from_at, until_at = span_of(incident)
    parts = _movement(db, incident.wearer, from_at, until_at)
    cut = incident.detection.cut if incident.detection else None
    for (wearer, device, epoch), run in by_epoch(chunks).items():
        if cut and (wearer, device, epoch) == (cut.wearer, cut.device, cut.epoch):
            parts[device] = [signal_of(run, cut.at - cut.impact_s + epoch)]
        elif wearer == incident.wearer and not (cut and device == cut.device):
            parts[device].append(signal_of(run))
    return _within(parts, from_at, until_at)


def recent(db: Connection, wearer: str, since: float) -> dict[str, StoredSignal]:
    """What each device has sent since then, from the journal."""
    parts = defaultdict(list)
    for (_, device, _), run in by_epoch(journal.chunks_of(db, {wearer}, since)).items():
        parts[device].append(signal_of(run))
    return _within(parts, -np.inf, np.inf)


def movement(db: Connection, wearer: str, from_at: float, until_at: float) -> dict[str, StoredSignal]:
    """The movement that is kept. The last minute or two are still in the journal: see `recent`."""
    return _within(_movement(db, wearer, from_at, until_at), from_at, until_at)


def hours_with_movement(db: Connection, wearer: str) -> list[int]:
    """The hours, counted from 1970, of which some of the wearer's movement is kept."""
    query = select(signals.c.from_at, signals.c.until_at).where(
        signals.c.wearer == wearer, signals.c.incident.is_(None)
    )
    return sorted({int(at // 3600) for span in db.execute(query) for at in span})


def row_of(
    wearer: str, device: str, signal: StoredSignal, incident_id: str | None = None
) -> dict[str, object]:
    return _row(wearer, device, signal, incident_id, _steps([signal])[0])


def movement_rows(runs: Sequence[list[Chunk]]) -> list[dict[str, object]]:
    """A row for each run of one epoch's chunks in which the device moved. It works on them all at once."""
    found = _signals_of(runs, [run[-1].offset_s for run in runs])
    counts, firsts = _counts_and_firsts(found)
    acc_g = np.concatenate([signal.acc_g for signal in found])
    changes_g = np.abs(acc_g - acc_g[firsts].repeat(counts, axis=0)).ravel()
    has_moved = np.maximum.reduceat(changes_g, 3 * firsts) > _MOVED_G
    return [
        _row(run[0].wearer, run[0].device, signal, None, steps)
        for run, signal, steps in compress(zip(runs, found, _steps(found), strict=True), has_moved)
    ]


def _row(
    wearer: str, device: str, signal: StoredSignal, incident_id: str | None, steps: bytes
) -> dict[str, object]:
    return {
        "wearer": wearer,
        "device": device,
        "incident": incident_id,
        "from_at": signal.at.item(0),
        "until_at": signal.at.item(-1),
        "content": _FORMAT_VERSION + zlib.compress(steps, 1),
    }


def _steps(found: Sequence[StoredSignal]) -> list[bytes]:
    """Each signal's steps of time in 0.1 ms and then of each axis in mg, which shrink well."""
    counts, firsts = _counts_and_firsts(found)
    at = np.concatenate([signal.at for signal in found])
    ticks = np.diff(np.rint((at - at[firsts].repeat(counts)) * 1e4), prepend=0)
    ticks[firsts] = 0
    acc_mg = np.rint(np.concatenate([signal.acc_g for signal in found]) * 1000).astype("<i2").T.copy()
    values = np.diff(acc_mg, prepend=np.int16(0))
    values[:, firsts] = acc_mg[:, firsts]
    ticks = ticks.astype("<u4")
    edges = pairwise([*firsts.tolist(), len(at)])
    return [ticks[first:end].tobytes() + values[:, first:end].tobytes() for first, end in edges]


def _counts_and_firsts(found: Sequence[StoredSignal]) -> tuple[Ints, Ints]:
    """How many samples each has, and where they begin when all are laid end to end."""
    counts = np.array([len(signal.at) for signal in found])
    return counts, counts.cumsum() - counts


def by_epoch(chunks: Iterable[Chunk]) -> dict[tuple[str, str, int], list[Chunk]]:
    """Leaves out the summaries, which hold no signal to look at."""
    runs = defaultdict(list)
    for chunk in chunks:
        if not chunk.summaries:
            runs[chunk.wearer, chunk.device, chunk.epoch].append(chunk)
    return runs


def signal_of(run: list[Chunk], offset_s: float | None = None) -> StoredSignal:
    """Joins the chunks of one epoch. `offset_s` is the service's time at its start."""
    return _signals_of([run], [run[-1].offset_s if offset_s is None else offset_s])[0]


def _signals_of(runs: Sequence[list[Chunk]], offsets_s: Sequence[float]) -> list[StoredSignal]:
    chunks = [chunk for run in runs for chunk in run]
    sizes = np.array([len(chunk.ticks) // 4 for chunk in chunks])
    ends = sizes.cumsum()[np.cumsum([len(run) for run in runs]) - 1]
    ticks = np.frombuffer(b"".join([chunk.ticks for chunk in chunks]), "<u4")
    at = np.repeat([chunk.first_s for chunk in chunks], sizes) + ticks / 1e5
    at += np.repeat(offsets_s, np.diff(ends, prepend=0))
    acc_g = np.frombuffer(b"".join([chunk.values for chunk in chunks]), "<f4").reshape(-1, 3)
    found = [StoredSignal(at[first:end], acc_g[first:end]) for first, end in pairwise([0, *ends.tolist()])]
    out_of_order = np.setdiff1d(np.flatnonzero(np.diff(at) <= 0) + 1, ends)
    for number in set(ends.searchsorted(out_of_order).tolist()):
        found[number] = joined([found[number]])
    return found


def joined(parts: list[StoredSignal]) -> StoredSignal:
    """In order of time, and without repeats."""
    at = np.concatenate([part.at for part in parts])
    acc_g = np.concatenate([part.acc_g for part in parts])
    if (np.diff(at) > 0).all():
        return StoredSignal(at, acc_g)
    rows = np.unique(np.rint(at * 1e4), return_index=True)[1]
    return StoredSignal(at[rows], acc_g[rows])


def _movement(db: Connection, wearer: str, from_at: float, until_at: float) -> dict[str, list[StoredSignal]]:
    overlaps = (signals.c.until_at >= from_at) & (signals.c.from_at <= until_at)
    return _stored(db, (signals.c.wearer == wearer) & signals.c.incident.is_(None) & overlaps)


def _stored(db: Connection, condition: ColumnElement[bool]) -> dict[str, list[StoredSignal]]:
    parts = defaultdict(list)
    for device, signal in _read(db, condition):
        parts[device].append(signal)
    return parts


def _read(db: Connection, condition: ColumnElement[bool]) -> Iterator[tuple[str, StoredSignal]]:
    query = select(signals.c.number, signals.c.device, signals.c.from_at, signals.c.content).where(condition)
    for number, device, from_at, content in db.execute(query):
        try:
            raw = zlib.decompress(content[1:])
        except zlib.error as error:
            unreadable.report(db, signals, str(number), error)
            continue
        count = len(raw) // 10
        at = from_at + np.frombuffer(raw, "<u4", count).cumsum() / 1e4
        values = np.frombuffer(raw, "<i2", offset=4 * count).reshape(3, count).cumsum(axis=1, dtype=np.int16)
        yield device, StoredSignal(at, values.T / np.float32(1000))


def _within(parts: dict[str, list[StoredSignal]], from_at: float, until_at: float) -> dict[str, StoredSignal]:
    found = {device: joined(each).between(from_at, until_at) for device, each in parts.items() if each}
    return {device: signal for device, signal in found.items() if len(signal.at)}
