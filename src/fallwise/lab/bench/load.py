"""The live service under load: its CPU, its memory, and how much later it suspects a fall than when idle."""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path

import numpy as np

from fallwise.errors import FallwiseError
from fallwise.lab.bench import servers
from fallwise.lab.bench.compose import compose_layout
from fallwise.lab.bench.crowd import Crowd, PlayedFall
from fallwise.lab.bench.material import FALL_SECONDS, Material, Seconds
from fallwise.lab.bench.servers import Deployment

_SETTLE_S = 6
_WAIT_FOR_FALLS_S = 30
_FALLING_SHARE = 10
"""One wearer in this many falls, both among the steady falls and in the burst."""


class Layout(Enum):
    """How the service runs."""

    EMBEDDED = auto()
    """One process with its own broker. Each device has a login and a connection."""
    MOSQUITTO = auto()
    """One process on a Mosquitto without logins. The devices share a connection."""
    COMPOSE = auto()


@dataclass(frozen=True, slots=True)
class IdleBaseline:
    """The delays and the memory of a nearly idle service, which has one wearer for each recorded fall."""

    delays_s: Mapping[int, float]
    """By fall: from sending the packet with the impact to hearing `suspected`."""
    memory_bytes: int


@dataclass(frozen=True, slots=True, kw_only=True)
class LoadResult:
    """What one scenario cost the service, and how much later than when idle it suspected the falls."""

    scenario: str
    wearers: int
    falls: int
    suspected: int
    lost: int
    """The unsuspected falls that `detect` finds."""
    later_p50_s: float
    later_p99_s: float
    cpu_us: float
    """For each wearer-second. With the embedded broker it includes the broker."""
    bare_us: float | None
    servers_us: Mapping[str, float]
    memory_mb: float
    kb_a_wearer: float

    @property
    def ratio(self) -> float | None:
        return self.cpu_us / self.bare_us if self.bare_us else None


class LoadTrial:
    """Plays scenarios to one running service."""

    def __init__(self, material: Material, crowd: Crowd, wearers: int, deployment: Deployment):
        self._material = material
        self._crowd = crowd
        self._wearers = wearers
        self._deployment = deployment
        self._turn = 0

    def idle(self) -> IdleBaseline:
        self._crowd.stream(_SETTLE_S)
        falls = self._stream_until_suspected(
            self._crowd.fall(range(self._wearers), self._material.falls), FALL_SECONDS
        )
        delays_s = [fall.delay_s for fall in falls]
        if None in delays_s:
            raise FallwiseError("Even the idle service has lost a fall.")
        return IdleBaseline(dict(enumerate(filter(None, delays_s))), self._memory_bytes())

    def warm_up(self, seconds: int) -> None:
        self._crowd.stream(max(seconds, _SETTLE_S))

    def measure(self, scenario: str, idle: IdleBaseline, seconds: int = 0) -> LoadResult:
        """A tenth of the wearers fall, at some time in `seconds`, or else all in the same second."""
        numbers = range(self._turn, self._wearers, _FALLING_SHARE)
        self._turn += 1
        falls = self._crowd.fall(numbers, self._material.falls, max(seconds - FALL_SECONDS, 1))
        before_s = self._cpu_s()
        first = self._crowd.second
        self._stream_until_suspected(falls, max(seconds, FALL_SECONDS))
        wearer_seconds = self._wearers * (self._crowd.second - first)
        costs_us = {name: (s - before_s[name]) * 1e6 / wearer_seconds for name, s in self._cpu_s().items()}
        later_s = [delay_s - idle.delays_s[fall.clip] for fall in falls if (delay_s := fall.delay_s)]
        p50_s, p99_s = np.percentile(later_s or [np.nan], [50, 99]).tolist()
        memory_bytes = self._memory_bytes()
        return LoadResult(
            scenario=scenario,
            wearers=self._wearers,
            falls=len(falls),
            suspected=len(later_s),
            lost=self._crowd.lost(falls),
            later_p50_s=p50_s,
            later_p99_s=p99_s,
            cpu_us=costs_us.pop("service"),
            bare_us=costs_us.pop("bare", None),
            servers_us=costs_us,
            memory_mb=memory_bytes / 1e6,
            kb_a_wearer=(memory_bytes - idle.memory_bytes) / 1000 / self._wearers,
        )

    def _stream_until_suspected(self, falls: list[PlayedFall], seconds: int) -> list[PlayedFall]:
        self._crowd.stream(seconds)
        deadline = time.monotonic() + _WAIT_FOR_FALLS_S
        while time.monotonic() < deadline and any(fall.suspected_at is None for fall in falls):
            self._crowd.stream(1)
        return falls

    def _cpu_s(self) -> dict[str, float]:
        deployment = self._deployment
        others = {**deployment.servers, **({"bare": deployment.bare} if deployment.bare else {})}
        found = {name: servers.cpu_s(process) for name, process in others.items()}
        return found | {"service": sum(map(servers.cpu_s, deployment.service))}

    def _memory_bytes(self) -> int:
        return sum(process.memory_info().rss for process in self._deployment.service)


@contextmanager
def trial(
    material: Material, streams: list[Seconds], wearers: int, layout: Layout, qos: int = 0
) -> Iterator[LoadTrial]:
    """A fresh service, with wearers who are ready to stream."""
    names = servers.wearer_ids(wearers)
    port = servers.free_port()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        if layout == Layout.COMPOSE:
            deployment = stack.enter_context(compose_layout(folder, names, port))
        else:
            bare = None
            if layout == Layout.MOSQUITTO:
                stack.enter_context(servers.mosquitto(folder, port))
                bare = stack.enter_context(servers.bare_subscriber(folder, port, qos))
            service = servers.single_process(folder, names, port, embedded=layout == Layout.EMBEDDED)
            deployment = Deployment([stack.enter_context(service)], bare)
        crowd = stack.enter_context(Crowd(port, names, streams, qos, logins=layout != Layout.MOSQUITTO))
        yield LoadTrial(material, crowd, wearers, deployment)
