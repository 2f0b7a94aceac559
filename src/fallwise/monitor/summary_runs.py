"""Keeps a device's summaries on the clock of its samples, so that both describe one timeline."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from fallwise.domain.summaries import ROW_BYTES, Summaries, pack_rows
from fallwise.monitor import activity
from fallwise.monitor.activity import CONTEXT_S
from fallwise.monitor.clock import Clock
from fallwise.monitor.track import REACH_S, Track
from fallwise.signals import RATE_HZ, Floats

_KEEP_S = 600
"""How much that is labelled already is kept, to know a message that comes again."""

_OVERLAP_S = 2
"""A device that restarts, or whose clock is corrected, may describe this many seconds twice."""

_MOST_RUNS = 3
_MISSING_ROW = bytes(ROW_BYTES)


class SummaryRun:
    """Summaries of consecutive seconds, with short holes only. Seconds count from the start of the clock."""

    __slots__ = ("_awaited", "_first", "_from_samples", "_packed", "clock", "fed_at", "labelled", "rejudged")

    def __init__(self, clock: Clock, first: int, now: float) -> None:
        self.clock = clock
        self.fed_at = now
        self._first = first
        self._packed = bytearray()
        self.labelled = first
        """The first second that has not been labelled."""
        self._from_samples: dict[int, Floats] = {}
        """The measures of those seconds whose samples have come, which show a walk better."""
        self._awaited: int | None = None
        """The last second of a stream, whose samples have come and are about to be measured."""
        self.rejudged: list[tuple[float, float]] = []
        """The spans whose windows have been judged again since the last progress."""

    @property
    def end(self) -> int:
        return self._first + len(self._packed) // ROW_BYTES

    def reaches(self, second: float) -> bool:
        return self._first - REACH_S <= second <= self.end + REACH_S

    def accepts(self, first: int, packed: bytes) -> bool:
        """Whether these rows follow its own, or repeat them."""
        if first >= self.end - _OVERLAP_S:
            return first <= self.end + REACH_S
        start = max(first, self._first)
        own = self._packed[(start - self._first) * ROW_BYTES :]
        sent = packed[(start - first) * ROW_BYTES :]
        common = min(len(own), len(sent))
        return common > 0 and own[:common] == sent[:common]

    def add(self, first: int, packed: bytes, now: float) -> None:
        """Seconds that it has already are passed over."""
        self._packed += _MISSING_ROW * (first - self.end)
        self._packed += packed[(self.end - first) * ROW_BYTES :]
        self.fed_at = now

    def add_samples(self, seconds: range, windows: Floats, measures: Floats, *, final: bool) -> None:
        """Takes seconds that were measured from samples, each with its window of `CONTEXT_S`."""
        if seconds.stop > self.end:
            self.add(seconds.start, pack_rows(activity.summarise(windows[:, -RATE_HZ:])), self.fed_at)
        for row in np.flatnonzero(~np.isnan(windows[:, :, 0]).any(axis=1)).tolist():
            if seconds[row] >= self.labelled:
                self._from_samples[seconds[row]] = measures[row]
        self._awaited = None if final else seconds.stop

    def new_seconds(self) -> range:
        return range(self.labelled, self.end - 1 if self._awaited == self.end - 1 else self.end)

    def packed_with_context(self, seconds: range) -> bytes:
        """The rows of these seconds, after those of the `CONTEXT_S - 1` seconds before them."""
        start = seconds.start - (CONTEXT_S - 1) - self._first
        packed = self._packed[max(start, 0) * ROW_BYTES : (seconds.stop - self._first) * ROW_BYTES]
        return _MISSING_ROW * -start + packed

    def take(self, seconds: range, measures: Floats) -> None:
        """Puts the samples' measures in the place of the summaries'. The seconds then count as labelled."""
        for second in [second for second in self._from_samples if second < seconds.stop]:
            measures[second - seconds.start] = self._from_samples.pop(second)
        self.skip_to(seconds.stop)

    def skip_to(self, second: int) -> None:
        self.labelled = second
        surplus = max(second - _KEEP_S - self._first, 0)
        del self._packed[: surplus * ROW_BYTES]
        self._first += surplus


class SummaryRuns:
    """One device's runs of summaries, with the one that was fed last at the end."""

    __slots__ = ("runs",)

    def __init__(self) -> None:
        self.runs: list[SummaryRun] = []

    def add(
        self, summaries: Summaries, tracks: Sequence[Track], new_clock: Callable[[], Clock], now: float
    ) -> tuple[Clock, int]:
        """Places the summaries, and returns their clock and their first second on it."""
        for run in reversed(self.runs):
            if run.accepts(round(summaries.t0 - run.clock.origin_s), summaries.packed):
                clock = run.clock
                break
        else:
            clock = self._clock_that_ran_on(summaries, tracks, now) or new_clock()
        first = round(summaries.t0 - clock.origin_s)
        self.place(clock, first, summaries.packed, now)
        return clock, first

    def place(self, clock: Clock, first: int, packed: bytes, now: float) -> SummaryRun:
        run = next((r for r in reversed(self.runs) if r.clock is clock and r.accepts(first, packed)), None)
        if run is None:
            run = SummaryRun(clock, first, now)
        else:
            self.runs.remove(run)
        self.runs.append(run)
        run.add(first, packed, now)
        clock.observe(run.end, now)
        return run

    def clock_at(self, device_time_s: float) -> Clock | None:
        """The clock of the summaries around this time of the device."""
        near = (run for run in reversed(self.runs) if run.reaches(device_time_s - run.clock.origin_s))
        return next((run.clock for run in near), None)

    def run_beside(self, clock: Clock, second: int) -> SummaryRun | None:
        return next((run for run in reversed(self.runs) if run.clock is clock and run.reaches(second)), None)

    def forget_old_runs(self) -> None:
        del self.runs[:-_MOST_RUNS]

    def _clock_that_ran_on(self, summaries: Summaries, tracks: Sequence[Track], now: float) -> Clock | None:
        """The latest clock, if these seconds follow its summaries or lie beside its samples."""
        candidates: list[SummaryRun | Track] = [*self.runs[-1:], *tracks[-1:]]
        latest = max(candidates, key=lambda each: each.fed_at, default=None)
        if latest is None:
            return None
        clock = latest.clock
        first = summaries.t0 - clock.origin_s
        last = first + len(summaries)
        if first < max((run.end for run in self.runs if run.clock is clock), default=-math.inf):
            return None
        if isinstance(latest, Track) and first <= latest.end_s + REACH_S:
            return clock if last >= latest.end_s - REACH_S else None
        in_the_future = last + clock.offset_s >= now + REACH_S
        return None if in_the_future else clock
