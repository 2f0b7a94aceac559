"""Wearers on the small-device protocol, who send summaries, and samples only around a jolt."""

import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from fallwise.lab.bench import servers
from fallwise.lab.bench.crowd import Crowd, PlayedFall
from fallwise.lab.bench.material import FALL_SECONDS, IMPACT_SECOND, Material, Seconds, rows, turned
from fallwise.lab.protocol.sender import Message, SmallDevice
from fallwise.signals import RATE_HZ, Floats

HEARTBEAT_S = 45
"""In this time each device sends at least once. The measurement lasts as long, and the warm-up no less."""

_WAIT_FOR_FALLS_S = 30
_LATEST_START_S = 360
_LONGEST_WARM_UP_S = 150
"""With these two, the recordings of ten minutes last to the end."""
_FALLING_SHARE = 100


class SmallDeviceResult(NamedTuple):
    """What the wearers cost the service, and how many of their falls it lost."""

    wearers: int
    falls: int
    suspected: int
    lost: int
    """The unsuspected falls that `detect` finds in the full stream."""
    suspected_p99_s: float
    """From the impact."""
    cpu_us: float
    """For each wearer-second."""
    memory_mb: float


class SmallDeviceCrowd(Crowd):
    """Each wearer starts at their own place in a recording, and sends what a small device would."""

    def __init__(self, port: int, wearers: Sequence[str], streams: list[Seconds], qos: int) -> None:
        super().__init__(port, wearers, streams, qos, logins=False)
        self._acc_g = [rows(stream) for stream in streams]
        self._with_fall_g: dict[int, Floats] = {}
        shared = [_messages_by_second(acc_g) for acc_g in self._acc_g]
        self._messages = [shared[number % len(streams)] for number in range(len(wearers))]
        self._start_s = [(7 * (n // len(streams)) + n) % _LATEST_START_S for n in range(len(wearers))]

    def plan_fall(self, number: int, clips: list[Seconds], clip: int, from_second: int) -> PlayedFall:
        """Call it before the crowd starts, since it takes a while."""
        stream = number % len(self._streams)
        first = self._start_s[number] + from_second
        acc_g = self._acc_g[stream].copy()
        fall_g = rows(turned(clips[clip], self._streams[stream][first - 1]))
        acc_g[first * RATE_HZ : (first + FALL_SECONDS) * RATE_HZ] = fall_g
        self._with_fall_g[number] = acc_g[self._start_s[number] * RATE_HZ :]
        self._messages[number] = _messages_by_second(acc_g)
        self.falls[self._wearers[number]] = fall = PlayedFall(number, clip, from_second)
        return fall

    def _worn_g(self, number: int) -> Floats:
        return self._with_fall_g[number][: self.second * RATE_HZ]

    def _payload(self, number: int, second: int, due_at: float) -> bytes | None:
        origin_s = int(self._started_at) - self._start_s[number]
        fall = self.falls.get(self._wearers[number])
        if fall is not None and second == fall.from_second + IMPACT_SECOND:
            fall.impact_s = int(self._started_at) + second
            fall.sent_at = due_at
        message = self._messages[number].get(self._start_s[number] + second)
        if message is None:
            return None
        moved = message | {"summaries": message["summaries"] | {"t0": origin_s + message["summaries"]["t0"]}}
        return msgspec.json.encode(moved | ({"t0": origin_s + message["t0"]} if "t0" in message else {}))


def measure_small_devices(material: Material, wearers: int, warm_up_s: int) -> SmallDeviceResult:
    """One process on Mosquitto, at QoS 1. One wearer in a hundred falls."""
    warm_up_s = min(max(warm_up_s, HEARTBEAT_S), _LONGEST_WARM_UP_S)
    names = servers.wearer_ids(wearers)
    port = servers.free_port()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        stack.enter_context(servers.mosquitto(folder, port))
        crowd = SmallDeviceCrowd(port, names, material.living, qos=1)
        falls = [
            crowd.plan_fall(
                number,
                material.falls,
                turn % len(material.falls),
                warm_up_s + turn * 7 % (HEARTBEAT_S - FALL_SECONDS),
            )
            for turn, number in enumerate(range(0, wearers, _FALLING_SHARE - 1)[: wearers // _FALLING_SHARE])
        ]
        process = stack.enter_context(servers.single_process(folder, names, port, embedded=False))
        stack.enter_context(crowd)
        crowd.stream(warm_up_s)
        before_s = servers.cpu_s(process)
        crowd.stream(HEARTBEAT_S)
        deadline = time.monotonic() + _WAIT_FOR_FALLS_S
        while time.monotonic() < deadline and any(fall.suspected_at is None for fall in falls):
            crowd.stream(1)
        cpu_s, memory_bytes = servers.cpu_s(process) - before_s, process.memory_info().rss
        delays_s = [fall.delay_s for fall in falls if fall.delay_s is not None]
        return SmallDeviceResult(
            wearers=wearers,
            falls=len(falls),
            suspected=len(delays_s),
            lost=crowd.lost(falls),
            suspected_p99_s=float(np.percentile(delays_s or [np.nan], 99)),
            cpu_us=cpu_s * 1e6 / wearers / (crowd.second - warm_up_s),
            memory_mb=memory_bytes / 1e6,
        )


def _messages_by_second(acc_g: Floats) -> dict[int, Message]:
    device = SmallDevice(acc_g, 0)
    found = {}
    for message in device.messages():
        found[device.now] = message
    return found
