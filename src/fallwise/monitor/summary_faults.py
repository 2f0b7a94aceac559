"""Finds a faulty sensor and a shared login in a small device's summaries.

A row is coarse: a sound sensor at rest can give the same one for hours. So sameness counts as a fault only
where no sensor at rest could give it.
"""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from fallwise.domain.summaries import ROW_BYTES, Summaries, unpack_rows
from fallwise.monitor import gait
from fallwise.monitor.sensor_faults import AT_REST_G
from fallwise.signals import Floats, magnitude

_KEEP_S = 60
_SAME_FOR_S = 24
"""How long rows must repeat. A pattern can be half as long."""

_PERIODS_S = range(1, _SAME_FOR_S // 2 + 1)

_MOVING_G = 0.04
_SOME_GRAVITY_G = 0.3
"""A device at rest that reads less has had gravity removed, which is a cause of its own."""

_TURNED_G = 0.5
_MOVING_S = 40
"""Of `_KEEP_S`. A body that moves for so long, and turns, changes the mean of every axis."""

_FOLLOWS_S = 0.5
_OVERLAP_S = 2
"""A device that restarts, or whose clock is corrected, may describe this many seconds twice."""

_REMEMBER_MESSAGES = 32
_CLASHES = 2
_SOON_S = 120.0


class _Message(NamedTuple):
    from_s: float
    until_s: float
    packed: bytes

    def follows(self, other: "_Message") -> bool:
        return abs(self.from_s - other.until_s) < _FOLLOWS_S

    def contradicts(self, other: "_Message") -> bool:
        """Whether the two describe the same seconds differently."""
        shift = round(self.from_s - other.from_s) * ROW_BYTES
        own, theirs = self.packed[max(-shift, 0) :], other.packed[max(shift, 0) :]
        common = min(len(own), len(theirs))
        return common > _OVERLAP_S * ROW_BYTES and own[:common] != theirs[:common]


class SummaryCheck:
    """Looks at one device's summaries as each message comes."""

    __slots__ = ("_clash_at", "_clashes", "_recent", "_rows", "fault", "has_varied")

    def __init__(self) -> None:
        self.fault: str | None = None
        """`frozen`, `stuck_axis` or `looping`."""
        self.has_varied = False
        self._rows = b""
        """Those of the latest consecutive seconds."""
        self._recent: deque[_Message] = deque(maxlen=_REMEMBER_MESSAGES)
        self._clashes = 0
        self._clash_at = -math.inf

    @property
    def is_shared(self) -> bool:
        return self._clashes >= _CLASHES

    def hear(self, summaries: Summaries, now: float) -> None:
        packed = summaries.packed[-_KEEP_S * ROW_BYTES :]
        until_s = summaries.t0 + len(summaries)
        message = _Message(until_s - len(packed) // ROW_BYTES, until_s, packed)
        if abs(now - self._clash_at) > _SOON_S:
            self._clashes = 0
        if message in self._recent:
            return
        if self._recent and message.follows(self._recent[-1]):
            self._rows = (self._rows + packed)[-_KEEP_S * ROW_BYTES :]
        else:
            self._rows = packed
            # A device that restarts contradicts itself too, but does not go back to its earlier stream.
            if any(map(message.follows, self._recent)) and any(map(message.contradicts, self._recent)):
                self._clashes += 1
                self._clash_at = now
        self._recent.append(message)
        self.has_varied |= self._rows[ROW_BYTES:] != self._rows[:-ROW_BYTES]
        if len(self._rows) >= _SAME_FOR_S * ROW_BYTES:
            self.fault = self._fault_in(unpack_rows(self._rows)) if _has_sameness(self._rows) else None

    def _fault_in(self, rows: Floats) -> str | None:
        last = rows[-_SAME_FOR_S:]
        if (last == last[0]).all() and not last[0, gait.SPREAD]:
            size_g = magnitude(last[0, gait.MEAN])
            return "frozen" if _SOME_GRAVITY_G < size_g < AT_REST_G[0] or size_g > AT_REST_G[1] else None
        if last[:, gait.SPREAD].max() > _MOVING_G and any((last[n:] == last[:-n]).all() for n in _PERIODS_S):
            return "looping"
        ranges_g = np.ptp(rows[:, gait.MEAN], axis=0)
        moves = ranges_g.max() > _TURNED_G and (rows[:, gait.SPREAD] > _MOVING_G).sum() >= _MOVING_S
        if ranges_g.min() == 0 and (moves or self.fault == "stuck_axis"):
            return "stuck_axis"
        return None


def _has_sameness(packed: bytes) -> bool:
    """Whether an axis never changes or the last rows repeat. Without either there is no fault."""
    last = packed[-_SAME_FOR_S * ROW_BYTES :]
    return any(len(set(packed[axis::ROW_BYTES])) == 1 for axis in range(3)) or any(
        last[n * ROW_BYTES :] == last[: -n * ROW_BYTES] for n in _PERIODS_S
    )
