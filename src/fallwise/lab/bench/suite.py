"""The parts of the benchmark. Each gives rows of figures, and says whether they meet their target."""

import statistics
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from fallwise.knowledge.retention import IN_JOURNAL_S
from fallwise.lab.bench import detect, growth, load, week
from fallwise.lab.bench.duty import duty_change_cpu_s
from fallwise.lab.bench.history import measure_history
from fallwise.lab.bench.load import Layout
from fallwise.lab.bench.material import Material, load_material
from fallwise.lab.bench.servers import CannotMeasure
from fallwise.lab.bench.small_devices import SmallDeviceResult, measure_small_devices

MAX_RATIO = 3.0
LEAST_SUSPECTED_SHARE = 0.95
MAX_QOS1_RATIO = 1.7
MAX_SMALL_DEVICE_SHARE = 0.2
MAX_START_UP_TIMES = 1.2
MAX_QUERY_TIMES = 1.5
MAX_DUTY_TIMES = 2.0
MAX_LONG_ROW_TIMES = 1.2
MAX_LATER_S = 1.0
MAX_KB_A_WEARER = 100.0
MAX_WEEKLY_GROWTH_KB = 20.0

STEADY_AFTER_S = int(IN_JOURNAL_S) + 15
"""Only then does the service also move old samples out of its journal."""

_SHORT_S = 20
_RAMP = (5, 7.5, 10, 12.5, 15, 20)

Figures = dict[str, float | list[float]]


class BenchRow(NamedTuple):
    """One line of the benchmark's output, and whether its figures meet their target."""

    name: str
    figures: Figures
    met: bool | None = None
    """None where there is no target."""


@dataclass
class Suite:
    """The benchmark's parts, a method each. They share the recordings and the idle baseline."""

    corpus: Path
    wearers: int = 2_000
    seconds: int = 40
    warm_up_s: int = STEADY_AFTER_S
    qos: int = 0
    _baselines: dict[Layout, load.IdleBaseline] = field(default_factory=dict, init=False)

    @cached_property
    def _material(self) -> Material:
        return load_material(self.corpus)

    def _idle(self, layout: Layout) -> load.IdleBaseline:
        """Each layout has its own, since each loads different code."""
        if layout not in self._baselines:
            material = self._material
            with load.trial(material, material.living, len(material.falls), layout, self.qos) as trial:
                self._baselines[layout] = trial.idle()
        return self._baselines[layout]

    @cached_property
    def _living(self) -> list[load.LoadResult]:
        idle, material = self._idle(Layout.MOSQUITTO), self._material
        with load.trial(material, material.living, self.wearers, Layout.MOSQUITTO, self.qos) as trial:
            trial.warm_up(self.warm_up_s)
            return [
                trial.measure("free living", idle, self.seconds),
                trial.measure("falls in one second", idle),
            ]

    @cached_property
    def _acknowledged(self) -> load.LoadResult:
        return self._run("streaming at QoS 1", self.wearers // 2, self.warm_up_s, qos=1)

    def living(self) -> Iterator[BenchRow]:
        yield _idle_row("idle", self._idle(Layout.MOSQUITTO))
        steady, burst = self._living
        quick = steady.ratio is not None and steady.ratio <= MAX_RATIO
        cheap = quick and steady.kb_a_wearer <= MAX_KB_A_WEARER
        yield _row(steady, cheap and _in_time(steady))
        yield _row(burst, _falls_were_found(burst))

    def qos1(self) -> Iterator[BenchRow]:
        """Half the wearers, with each message acknowledged."""
        yield _idle_row("idle", self._idle(Layout.MOSQUITTO))
        result = self._acknowledged
        quick = result.ratio is not None and result.ratio <= MAX_QOS1_RATIO
        yield _row(result, quick and result.kb_a_wearer <= MAX_KB_A_WEARER and _in_time(result))

    def small(self) -> Iterator[BenchRow]:
        """Five times the wearers, on the small-device protocol, beside those of `qos1`."""
        if self._acknowledged.lost:
            raise CannotMeasure("The streaming wearers have lost falls, so there is no cost to compare with.")
        streaming_us = self._acknowledged.cpu_us
        result = measure_small_devices(self._material, 5 * self.wearers, self.warm_up_s)
        share = result.cpu_us / streaming_us
        figures = result._asdict() | {"share_of_streaming": share}
        yield BenchRow(
            "small devices", figures, _falls_were_found(result) and share <= MAX_SMALL_DEVICE_SHARE
        )

    def compose(self) -> Iterator[BenchRow]:
        """A tenth of the wearers, as in a care home."""
        yield _idle_row("idle Compose layout", self._idle(Layout.COMPOSE))
        result = self._run("Compose layout", self.wearers // 10, self.warm_up_s, layout=Layout.COMPOSE, qos=1)
        yield _row(result, _in_time(result))

    def history(self) -> Iterator[BenchRow]:
        """250 closed incidents for each of the wearers."""
        for name, young, old in measure_history(250 * self.wearers):
            cpu_times, read_times = old.cpu_s / young.cpu_s, old.read_bytes / young.read_bytes
            figures: Figures = {
                "cpu_ms": old.cpu_s * 1000,
                "read_mb": old.read_bytes / 1e6,
                "cpu_times": cpu_times,
                "read_times": read_times,
            }
            most = MAX_START_UP_TIMES if name == "start-up" else MAX_QUERY_TIMES
            yield BenchRow(name, figures, max(cpu_times, read_times) <= most)

    def duty(self) -> Iterator[BenchRow]:
        """Ten times the wearers, against a tenth of them."""
        few_s, many_s = (duty_change_cpu_s(count) for count in (self.wearers // 10, self.wearers * 10))
        figures: Figures = {
            "wearers": self.wearers * 10,
            "cpu_ms": many_s * 1000,
            "cpu_times": many_s / few_s,
        }
        yield BenchRow("going on duty", figures, many_s / few_s <= MAX_DUTY_TIMES)

    def row(self) -> Iterator[BenchRow]:
        """`detect` on a Parquet file whose one row holds a week, against one that holds a day."""
        week, day = (growth.detect_process(self.corpus, hours) for hours in (7 * 24, 24))
        times = week.peak_bytes / day.peak_bytes
        figures: Figures = {"cpu_s": week.cpu_s, "memory_mb": week.peak_bytes / 1e6, "memory_times": times}
        yield BenchRow("a week in one Parquet row", figures, times <= MAX_LONG_ROW_TIMES)

    def walking(self) -> Iterator[BenchRow]:
        result = self._run("everyone walking", self.wearers, _SHORT_S, walking=True)
        yield _row(result, _falls_were_found(result))

    def growth(self) -> Iterator[BenchRow]:
        large, small = self._living[0], self._run("free living", self.wearers // 10, self.warm_up_s)
        yield _row(small, _in_time(small))
        yield _growth(
            "ten times the wearers", 10 * large.cpu_us / small.cpu_us, large.memory_mb / small.memory_mb
        )
        long, short = (growth.detect_process(self.corpus, hours) for hours in (24, 2.4))
        yield _growth("ten times the file", long.cpu_s / short.cpu_s, long.peak_bytes / short.peak_bytes)

    def embedded(self) -> Iterator[BenchRow]:
        """A tenth of the wearers, and then more until falls come late."""
        result = self._run("embedded broker", self.wearers // 10, _SHORT_S, layout=Layout.EMBEDDED)
        yield _row(result, _in_time(result))
        for times in _RAMP:
            if not _in_time(result):
                return
            wearers = round(self.wearers * times / 10)
            result = self._run("embedded broker", wearers, 0, layout=Layout.EMBEDDED, seconds=_SHORT_S)
            yield _row(result, None)

    def week(self) -> Iterator[BenchRow]:
        held, falls = week.held_each_day(self._material)
        grown_kb = (max(held[3:]) - max(held[:3])) / 1000
        figures: Figures = {"kb_each_day": [round(each / 1000) for each in held]}
        yield BenchRow("a simulated week", figures | {"falls": falls}, grown_kb <= MAX_WEEKLY_GROWTH_KB)

    def detect(self) -> Iterator[BenchRow]:
        for cost in detect.measure_detect(self.corpus):
            figures = {
                "hours": cost.hours,
                "cpu_s": cost.detect_s,
                "bare_s": cost.bare_s,
                "ratio": cost.ratio,
            }
            met = cost.ratio <= detect.TARGET_RATIO
            yield BenchRow(f"detect on {cost.format}", {**figures, "hours_per_s": cost.hours_per_s}, met)

    def _run(
        self,
        name: str,
        wearers: int,
        warm_up_s: int,
        *,
        walking: bool = False,
        layout: Layout = Layout.MOSQUITTO,
        qos: int = 0,
        seconds: int | None = None,
    ) -> load.LoadResult:
        idle, material = self._idle(layout), self._material
        streams = material.walking if walking else material.living
        with load.trial(material, streams, wearers, layout, max(qos, self.qos)) as trial:
            trial.warm_up(min(warm_up_s, self.warm_up_s))
            return trial.measure(name, idle, seconds or self.seconds)


def _falls_were_found(result: load.LoadResult | SmallDeviceResult) -> bool:
    """A fall that `detect` misses too is not lost, so nearly all must also have been suspected."""
    return not result.lost and result.suspected >= LEAST_SUSPECTED_SHARE * result.falls


def _in_time(result: load.LoadResult) -> bool:
    return _falls_were_found(result) and result.later_p99_s <= MAX_LATER_S


def _row(result: load.LoadResult, met: bool | None) -> BenchRow:
    names = (
        "wearers",
        "falls",
        "suspected",
        "lost",
        "later_p50_s",
        "later_p99_s",
        "cpu_us",
        "bare_us",
        "ratio",
        "memory_mb",
        "kb_a_wearer",
    )
    figures = {name: value for name in names if (value := getattr(result, name)) is not None}
    return BenchRow(
        result.scenario, figures | {f"{name}_us": us for name, us in result.servers_us.items()}, met
    )


def _idle_row(name: str, idle: load.IdleBaseline) -> BenchRow:
    delay_s = statistics.median(idle.delays_s.values())
    return BenchRow(name, {"suspected_after_s": delay_s, "memory_mb": idle.memory_bytes / 1e6})


def _growth(name: str, cpu_times: float, memory_times: float) -> BenchRow:
    return BenchRow(
        name, {"cpu_times": cpu_times, "memory_times": memory_times}, max(cpu_times, memory_times) <= 10
    )
