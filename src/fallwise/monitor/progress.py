"""Labels the devices' new seconds, from samples or from summaries, and reports their progress."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fallwise.domain.internal_messages import Progress
from fallwise.domain.summaries import unpack_rows
from fallwise.monitor import activity, gait, health
from fallwise.monitor.batched_timelines import BatchedTimelines
from fallwise.monitor.device_state import DeviceState
from fallwise.monitor.summary_runs import SummaryRun
from fallwise.monitor.timeline import spans
from fallwise.signals import RATE_HZ, Floats, magnitude

_SECONDS_AT_ONCE = 4_096
"""It bounds the memory when many devices send a backlog of summaries."""


def progress_of_samples(timelines: BatchedTimelines, states: Sequence[DeviceState]) -> list[Progress]:
    """Measures the new seconds of all devices in one go. Those beside summaries are handed over to them."""
    windows, stops = timelines.seconds(), timelines.stops()
    movement = activity.measure(windows) if len(windows) else windows
    condition = health.measure(windows[:, -RATE_HZ:]) if len(windows) else windows
    progress = []
    row = 0
    for number, (state, each) in enumerate(zip(states, timelines.passes, strict=True)):
        track = each.cursor.track
        seconds = ""
        epoch = track.clock.epoch
        first, row = row, row + len(each.seconds)
        if each.seconds:
            ends_at = each.seconds.stop + track.clock.service_offset_s()
            state.health.observe(condition[first:row], track.fed_at, ends_at)
        summaries = state.feed.summaries
        if summaries.runs and (run := summaries.run_beside(track.clock, each.seconds.start)):
            run.add_samples(each.seconds, windows[first:row], movement[first:row], final=each.final)
            run.rejudged += [each.rejudged_s()] if each.again else []
            continue
        if each.seconds:
            seconds = state.labeller.label(movement[first:row], epoch + each.seconds.start)
        stops_s = tuple(epoch + index / RATE_HZ for index in stops[number]) if number in stops else ()
        progress.append(
            Progress(
                wearer=state.wearer,
                device=state.device,
                epoch=epoch,
                from_s=epoch + each.seconds.start,
                seconds=seconds,
                until_s=epoch + each.stop / RATE_HZ,
                stops_s=stops_s,
                rejudged_s=each.rejudged_s() if each.again else None,
                offset_s=track.clock.service_offset_s() - epoch,
                catching_up=track.clock.catching_up,
            )
        )
    return progress


def progress_of_summaries(states: Sequence[DeviceState]) -> list[Progress]:
    """It reports no stop: where such a device's samples end, its summaries go on."""
    summarising = [state for state in states if state.feed.summaries.runs]
    runs = [(state, run) for state in summarising for run in state.feed.summaries.runs]
    progress: list[Progress] = []
    for (state, run), measured in zip(runs, _measured([run for _, run in runs]), strict=True):
        progress += _summarised(state, run, measured)
    for state in summarising:
        state.feed.summaries.forget_old_runs()
    return progress


class _Measured(NamedTuple):
    """A run's new seconds, with a row for each."""

    seconds: range
    movement: Floats
    condition: Floats


def _measured(runs: Sequence[SummaryRun]) -> Iterator[_Measured]:
    """One for each run. It measures the seconds of many runs in one go."""
    together: list[tuple[SummaryRun, range]] = []
    count = 0
    for number, run in enumerate(runs, 1):
        together.append((run, seconds := run.new_seconds()))
        count += len(seconds)
        if count >= _SECONDS_AT_ONCE or number == len(runs):
            yield from _measured_together(together)
            together, count = [], 0


def _measured_together(new: Sequence[tuple[SummaryRun, range]]) -> Iterator[_Measured]:
    movement: Floats = np.empty(0)
    condition = movement
    if pieces := [run.packed_with_context(seconds) for run, seconds in new if seconds]:
        counts = np.array([len(seconds) for _, seconds in new if seconds])
        sizes = counts + (activity.CONTEXT_S - 1)
        first_rows = spans(sizes.cumsum() - sizes, counts)
        windows = unpack_rows(b"".join(pieces))[first_rows[:, None] + np.arange(activity.CONTEXT_S)]
        movement, condition = activity.measure_summaries(windows), _condition(windows[:, -1])
    row = 0
    for _, seconds in new:
        first, row = row, row + len(seconds)
        yield _Measured(seconds, movement[first:row], condition[first:row])


def _summarised(state: DeviceState, run: SummaryRun, measured: _Measured) -> Iterator[Progress]:
    epoch = run.clock.epoch
    new = measured.seconds
    seconds = ""
    if new:
        run.take(new, measured.movement)
        state.health.observe(measured.condition, run.fed_at, new.stop + run.clock.service_offset_s())
        seconds = state.labeller.label(measured.movement, epoch + new.start)
    rejudged: Sequence[tuple[float, float] | None] = run.rejudged or [None]
    for rejudged_s in rejudged if new or run.rejudged else ():
        yield Progress(
            wearer=state.wearer,
            device=state.device,
            epoch=epoch,
            from_s=epoch + run.labelled - len(seconds),
            seconds=seconds,
            until_s=epoch + run.labelled,
            rejudged_s=rejudged_s,
            offset_s=run.clock.service_offset_s() - epoch,
            catching_up=run.clock.catching_up,
        )
        seconds = ""
    run.rejudged = []


def _condition(summaries: Floats) -> Floats:
    """As `health.measure` gives it. Of the largest value on one axis, a summary shows only the mean."""
    mean_g = summaries[:, gait.MEAN]
    return np.column_stack([magnitude(mean_g), summaries[:, gait.SPREAD], np.abs(mean_g).max(axis=1)])
