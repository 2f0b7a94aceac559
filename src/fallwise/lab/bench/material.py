"""The recordings that the benchmark replays, as a second of JSON at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import msgspec
import numpy as np
from scipy.spatial.transform import Rotation

from fallwise.corpus import Recording, read_corpus
from fallwise.errors import FallwiseError
from fallwise.monitor.timeline import to_timeline
from fallwise.offline.falls import find_falls
from fallwise.signals import POSITIONS, RATE_HZ, UNKNOWN, Floats
from fallwise.streams import Block

IMPACT_SECOND = 5
FALL_SECONDS = 11
SAME_IMPACT_S = 2

_STREAM_S = 600
_CONFIDENT_SCORE = 0.9

Seconds = list[bytes]


@dataclass(frozen=True, slots=True)
class Material:
    """The recordings that the benchmark replays: free living, walking and falls."""

    living: list[Seconds]
    walking: list[Seconds]
    falls: list[Seconds]
    """Each has its impact in second `IMPACT_SECOND`, and is found offline at whichever position."""


def load_material(corpus: Path, streams: int = 50, falls: int = 10) -> Material:
    living = _recordings_of(corpus, "nurses", lambda recording: recording.seconds >= _STREAM_S)
    walking = _recordings_of(corpus, "motionsense", lambda recording: recording.activity == "wlk")
    fallen = _recordings_of(corpus, "fallalld", lambda recording: bool(recording.is_fall))
    clips = (_around_impact(recording) for recording in islice(fallen, 0, None, 7))
    return Material(
        [_seconds(_middle(recording)) for recording in islice(living, streams)],
        [_seconds(_middle(recording)) for recording in islice(walking, streams)],
        [_seconds(acc_g) for acc_g in islice(filter(_is_found, clips), falls)],
    )


def rows(seconds: Seconds) -> Floats:
    return np.array([msgspec.json.decode(second) for second in seconds], np.float32).reshape(-1, 3)


def turned(fall: Seconds, before: bytes) -> Seconds:
    """The fall, begun in the posture of the second before it. Otherwise the splice would look like a fall."""
    acc_g = rows(fall)
    rotation = Rotation.align_vectors(rows([before]).mean(axis=0), acc_g[:RATE_HZ].mean(axis=0))[0]
    return _seconds(rotation.apply(acc_g))


def is_found_offline(acc_g: Floats, impact_s: float) -> bool:
    """Whether `detect` finds this fall. It may miss one that is spliced into other movement."""
    block = Block(np.arange(len(acc_g)) / RATE_HZ, acc_g)
    return any(abs(fall.time_s - impact_s) < SAME_IMPACT_S for fall in find_falls({"a": ([block], None)}))


def _recordings_of(corpus: Path, dataset: str, wanted: Callable[[Recording], bool]) -> Iterator[Recording]:
    path = corpus / f"{dataset}.parquet"
    if not path.is_file():
        raise FallwiseError(f"The benchmark needs {path}. Make it with `fallwise import {dataset}`.")
    return filter(wanted, read_corpus(path))


def _middle(recording: Recording) -> Floats:
    count = round(_STREAM_S * recording.rate_hz)
    acc_g = recording.acc_g[max(len(recording.acc_g) - count, 0) // 2 :][:count]
    return to_timeline(np.arange(len(acc_g)) / recording.rate_hz, acc_g)


def _around_impact(recording: Recording) -> Floats:
    acc_g = to_timeline(np.arange(len(recording.acc_g)) / recording.rate_hz, recording.acc_g)
    first = round(((recording.impact_s or 0) - IMPACT_SECOND - 0.1) * RATE_HZ)
    return acc_g[max(first, 0) :][: FALL_SECONDS * RATE_HZ]


def _is_found(acc_g: Floats) -> bool:
    """Alone, and at every position, so that the models miss hardly any."""
    block = Block(np.arange(len(acc_g)) / RATE_HZ, acc_g)
    found = (list(find_falls({"a": ([block], position)})) for position in (UNKNOWN, *POSITIONS))
    return len(acc_g) == FALL_SECONDS * RATE_HZ and all(
        len(falls) == 1
        and falls[0].score >= _CONFIDENT_SCORE
        and abs(falls[0].time_s - IMPACT_SECOND - 0.1) < 0.1
        for falls in found
    )


def _seconds(acc_g: Floats) -> Seconds:
    rows = acc_g[: len(acc_g) // RATE_HZ * RATE_HZ].astype(np.float64).round(3).reshape(-1, RATE_HZ, 3)
    return [msgspec.json.encode(second) for second in rows.tolist()]
