"""Plays recorded falls over MQTT at the pace of a wearable, one wearer each."""

import heapq
import itertools
import threading
import time
from dataclasses import dataclass, field

import fallwise
from fallwise.simulator import simulate
from tests.support.live import packets

BEFORE_S, AFTER_S = 6, 9


@dataclass(eq=False)
class Fall:
    name: str
    acc_g: object
    rate_hz: float
    impact_s: float
    wearer: str = ""
    sent_at: dict[int, float] = field(default_factory=dict)
    """When each second's packet was handed to the client."""

    @property
    def impact_sent_at(self):
        return self.sent_at[int(self.impact_s)]


def found_falls(recordings, count, rng):
    """Falls in which `detect` finds one alert. Those that it misses say nothing about delivery."""
    falls = []
    usable = [r for r in recordings if r.is_fall and r.rate_hz == 50 and r.impact_s >= 3]
    for recording in rng.sample(usable, len(usable)):
        start = max(round((recording.impact_s - BEFORE_S - rng.random()) * 50), 0)
        acc_g = recording.acc_g[start : round((recording.impact_s + AFTER_S) * 50)].astype(float).round(3)
        found = fallwise.detect(acc_g, rate_hz=50)
        if [each.state for each in found] == ["alerting"]:
            name = f"{recording.dataset}/{recording.recording}/{recording.position}"
            falls.append(Fall(name, acc_g, 50, found[0].time_s, f"room-{len(falls)}"))
        if len(falls) == count:
            return falls
    raise AssertionError(f"The recordings hold only {len(falls)} usable falls")


def simulated_fall(after_s):
    """One that `detect` finds, whatever the models of the day."""
    made = (simulate([("walk", 8), ("fall", after_s)], "waist", seed=seed).acc_g for seed in range(20))
    return next(acc_g for acc_g in made if fallwise.detect(acc_g, rate_hz=50))


class Player:
    """A packet holds a second. The client keeps what it cannot send, as a device does."""

    def __init__(self, client):
        self._client, self._due, self._order = client, [], itertools.count()
        self._lock, self._stopped = threading.Lock(), threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)

    def play(self, fall, impact_in_s=0.0):
        """What lies before now goes at once."""
        starts_at = time.time() + impact_in_s - int(fall.impact_s)
        with self._lock:
            for second, packet in enumerate(packets(fall.acc_g, fall.rate_hz, size=round(fall.rate_hz))):
                heapq.heappush(self._due, (starts_at + second, next(self._order), fall, second, packet))

    def send_first_packet(self, fall):
        packet = next(packets(fall.acc_g, fall.rate_hz, size=round(fall.rate_hz)))
        self._client.publish(f"fallwise/v1/imu/{fall.wearer}/watch", packet, wait=False)

    @property
    def idle(self):
        return not self._due

    def _run(self):
        while not self._stopped.wait(0.01):
            with self._lock:
                while self._due and self._due[0][0] <= time.time():
                    *_, fall, second, packet = self._due[0]
                    fall.sent_at[second] = time.time()
                    self._client.publish(f"fallwise/v1/imu/{fall.wearer}/watch", packet, wait=False)
                    heapq.heappop(self._due)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stopped.set()
        self._thread.join()
