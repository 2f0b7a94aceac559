"""Places one device's packets on its timeline, whatever its clock does."""

import math

from fallwise.domain.chunks import TICKS_PER_S, Chunk
from fallwise.domain.samples import Samples
from fallwise.domain.summaries import Summaries
from fallwise.monitor.aligner import TimestampAligner
from fallwise.monitor.clock import Clock
from fallwise.monitor.summary_runs import SummaryRun, SummaryRuns
from fallwise.monitor.timeline import MAX_BRIDGE, STEP
from fallwise.monitor.timing import Stamps, stamped
from fallwise.monitor.track import OVERDUE_S, REACH_S, Track
from fallwise.monitor.units import Units
from fallwise.signals import Floats, Ints

MAX_TRACKS = 3

_TRIED_TRACKS = 8
_THIN_STEP = TICKS_PER_S // 4
_MESSAGE_SPAN = 5 * TICKS_PER_S
_RECENT_PACKETS = 128


class Feed:
    """One device's tracks, with the one that was fed last at the end.

    A backlog or a stray stamp goes on a track of its own, and so cannot disturb the live stream.
    """

    __slots__ = ("_aligners", "_device", "_recent", "_units", "_wearer", "extra_work", "summaries", "tracks")

    def __init__(self, wearer: str, device: str) -> None:
        self._wearer = wearer
        self._device = device
        self.tracks: list[Track] = []
        self.summaries = SummaryRuns()
        self.extra_work = 0.0
        """In messages: each further run or 5 s of a packet, and each second with hardly a sample."""
        self._aligners: dict[Track, TimestampAligner] = {}
        self._units = Units()
        self._recent = b""
        """A fingerprint of each of the last packets."""

    def prepare(self, samples: Samples) -> list[Stamps]:
        """The packet's runs of samples, in g, for `add`. A packet that has come before has none."""
        if not len(samples.acc):
            return []
        fingerprint = hash((samples.t_s.item(0), samples.acc.tobytes())).to_bytes(8, signed=True)
        if fingerprint in self._recent:
            return []
        self._recent = self._recent[-8 * _RECENT_PACKETS :] + fingerprint
        return stamped(samples, self._units.to_g(samples))

    def add(self, runs: list[Stamps], now: float) -> list[Chunk]:
        chunks = []
        for stamps in runs:
            aligner, ticks = self._place(stamps, now)
            track = aligner.track
            if aligner.mended_from is not None:
                chunks.append(self._chunk(track, *track.rows(track.row_at(aligner.mended_from)), now))
                chunks[-1].replaces = True
                aligner.mended_from = None
            span = ticks.item(-1) - (track.end if track.ticks else ticks.item(0))
            if span > len(ticks) * _THIN_STEP or chunks:
                self.extra_work += 1 + max(span - len(ticks) * _THIN_STEP, 0) / TICKS_PER_S
            if span > _MESSAGE_SPAN:
                self.extra_work += span / _MESSAGE_SPAN - 1
            self._feed(aligner, ticks, stamps.acc_g, now)
            chunks.append(self._chunk(track, ticks, stamps.acc_g, now))
        return chunks

    def restore(self, chunk: Chunk) -> None:
        ticks, now = chunk.all_ticks(), chunk.received_at
        in_epoch = [track for track in self.tracks if track.clock.epoch == chunk.epoch]
        clock = self._restored_clock(chunk)
        if clock.origin_s != chunk.origin_s:
            clock.jump(chunk.first_s, chunk.origin_s)
        track = next((t for t in reversed(in_epoch) if t.reaches(ticks.item(0), ticks.item(-1))), None)
        if track is not None and chunk.replaces:
            track.replace(ticks, chunk.acc_g(), ticks.item(0))
        self._feed(
            self._aligners[track] if track else TimestampAligner(Track(clock, now)), ticks, chunk.acc_g(), now
        )

    def add_summaries(self, summaries: Summaries, now: float) -> list[Chunk]:
        clock, first = self.summaries.add(
            summaries, self.tracks, lambda: self._new_clock(summaries.t0, len(summaries), now), now
        )
        chunk = Chunk(
            received_at=now,
            wearer=self._wearer,
            device=self._device,
            epoch=clock.epoch,
            origin_s=clock.origin_s,
            offset_s=clock.offset_s,
            first_s=first,
            ticks=b"",
            values=b"",
            summaries=summaries.packed,
            keeps_pace=clock.keeps_pace,
        )
        return [chunk]

    def restore_summaries(self, chunk: Chunk) -> SummaryRun:
        clock = self._restored_clock(chunk)
        return self.summaries.place(clock, round(chunk.first_s), chunk.summaries, chunk.received_at)

    def _restored_clock(self, chunk: Chunk) -> Clock:
        known = self._clocks().get(chunk.epoch)
        clock = known or Clock(chunk.epoch, chunk.origin_s, chunk.offset_s, self._ended_at())
        clock.keeps_pace |= chunk.keeps_pace
        return clock

    def _ended_at(self) -> float:
        """The service's time of the latest sample."""
        ends = (track.clock.service_offset_s() + track.end_s for track in self.tracks[-_TRIED_TRACKS:])
        return max(ends, default=math.inf)

    def _clocks(self) -> dict[int, Clock]:
        """By epoch."""
        clocks = [track.clock for track in self.tracks] + [run.clock for run in self.summaries.runs]
        return {clock.epoch: clock for clock in clocks}

    def move_clock(self, step_s: float) -> None:
        for clock in self._clocks().values():
            clock.move_service_clock(step_s)
        for track in self.tracks:
            track.move_service_clock(step_s)
        for run in self.summaries.runs:
            run.fed_at += step_s

    def forget_old_tracks(self) -> None:
        self.tracks = self.tracks[-MAX_TRACKS:]
        self._aligners = {track: self._aligners[track] for track in self.tracks}

    def _chunk(self, track: Track, ticks: Ints, acc_g: Floats, now: float) -> Chunk:
        clock, first = track.clock, ticks.item(0)
        return Chunk(
            received_at=now,
            wearer=self._wearer,
            device=self._device,
            epoch=clock.epoch,
            origin_s=clock.origin_s,
            offset_s=clock.offset_s,
            first_s=first / TICKS_PER_S,
            ticks=(ticks - first).astype("<u4").tobytes(),
            values=acc_g.tobytes(),
            keeps_pace=clock.keeps_pace,
        )

    def _feed(self, aligner: TimestampAligner, ticks: Ints, acc_g: Floats, now: float) -> None:
        track = aligner.track
        track.add(ticks, acc_g, now)
        if not self.tracks or self.tracks[-1] is not track:
            if track in self._aligners:
                self.tracks.remove(track)
            self.tracks.append(track)
            self._aligners[track] = aligner

    def _place(self, stamps: Stamps, now: float) -> tuple[TimestampAligner, Ints]:
        if self.summaries.runs and (clock := self.summaries.clock_at(stamps.t_s.item(0))):
            return self._place_beside_summaries(clock, stamps, now)
        for track in self.tracks[: -_TRIED_TRACKS - 1 : -1]:
            aligner = self._aligners[track]
            if (ticks := aligner.place(stamps, now)) is not None:
                return aligner, ticks
        first_s = stamps.t_s.item(0)
        span_s = stamps.t_s.item(-1) - first_s
        if not self.tracks:
            return self._begin(self._new_clock(first_s, span_s, now), stamps, now)
        last = self.tracks[-1]
        if self._in_a_gap(last.clock, stamps.ticks(last.clock.origin_s), now):
            return self._begin(last.clock, stamps, now)
        in_time = now - last.fed_at < span_s + OVERDUE_S
        if in_time and last.runs_on_into(stamps.acc_g):
            step_s = (last.usual_step() or STEP) / TICKS_PER_S
            last.clock.jump(last.end_s + step_s / 2, stamps.t_s.item(0) - last.end_s - step_s)
            aligner = self._aligners[last]
            aligner.restart()
            if (ticks := aligner.place(stamps, now)) is not None:
                return aligner, ticks
        return self._begin(self._new_clock(first_s, span_s, now), stamps, now)

    def _place_beside_summaries(
        self, clock: Clock, stamps: Stamps, now: float
    ) -> tuple[TimestampAligner, Ints]:
        """The device leaves out samples on purpose, so each stretch is a track and no gap is a hole."""
        first = stamps.ticks(clock.origin_s).item(0)
        for track in self.tracks[: -_TRIED_TRACKS - 1 : -1]:
            touches = track.clock is clock and track.ticks[0] <= first <= track.end + MAX_BRIDGE
            if touches and (ticks := self._aligners[track].place(stamps, now)) is not None:
                return self._aligners[track], ticks
        return self._begin(clock, stamps, now)

    def _begin(self, clock: Clock, stamps: Stamps, now: float) -> tuple[TimestampAligner, Ints]:
        aligner = TimestampAligner(
            Track(clock, now), self._aligners[self.tracks[-1]] if self.tracks else None
        )
        return aligner, aligner.begin(stamps, now)

    def _in_a_gap(self, clock: Clock, ticks: Ints, now: float) -> bool:
        """Whether the samples follow a silence on the same clock, or are the backlog of an earlier one."""
        first, last = ticks.item(0), ticks.item(-1)
        tracks = [track for track in self.tracks[-_TRIED_TRACKS:] if track.clock is clock]
        if any(track.reaches(first, last) for track in tracks):
            return False
        end = max(track.end for track in tracks)
        if first > end and last / TICKS_PER_S + clock.offset_s < now + REACH_S:
            clock.silences.append((end, first))
            return True
        return any(since < first and last < until for since, until in clock.silences)

    def _new_clock(self, first_s: float, span_s: float, now: float) -> Clock:
        """The epoch starts after all earlier ones, and no earlier than the service's clock says."""
        ends_s = [track.clock.epoch + track.end_s + 1 for track in self.tracks[-_TRIED_TRACKS:]]
        ends_s += [run.clock.epoch + run.end + 1 for run in self.summaries.runs]
        return Clock(math.ceil(max([now - span_s, *ends_s])), first_s, now - span_s, self._ended_at())
