"""A Monitor with many devices works on them together, and no sample waits longer for the journal."""

import json
from contextlib import nullcontext
from types import SimpleNamespace

from fallwise import topics
from fallwise.algorithms.catalog import ModelCatalog
from fallwise.bus.base import BusMessage
from fallwise.domain.directory import Device, Directory
from fallwise.domain.internal_messages import WindowBatch, unpack
from fallwise.runtime.monitor_core import TICK_S, MonitorCore
from fallwise.settings import Settings


class Site:
    def __init__(self, wearers):
        self.now, self.judged, self.refused = 1e9, [], []
        host = SimpleNamespace(
            bus=SimpleNamespace(publish=self._hear),
            shard=topics.Shard(),
            warnings={},
            drop=lambda topic, error: self.refused.append((topic, error.cause)),
            surviving=nullcontext,
        )
        clock = SimpleNamespace(time=lambda: self.now, monotonic=lambda: self.now)
        self.core = MonitorCore(host, clock, Settings(), ModelCatalog())
        self.core.follow(Directory(devices={(name, "clip"): Device(name, "clip") for name in wearers}))

    def _hear(self, _topic, payload):
        self.judged += [step.wearer for step in unpack(payload, WindowBatch).progress]

    def send(self, wearer, t0=0, value=1):
        content = {"t0": t0, "rate_hz": 50, "unit": "g", "acc": [[0, 0, value]] * 50}
        self.core.receive(BusMessage(topics.imu(wearer, "clip"), json.dumps(content).encode()))

    def tick(self):
        """Gives all that waits for the journal."""
        self.now += TICK_S
        self.core.tick()
        return [chunk for page in self.core.journal.next_write().pages for chunk in page.chunks()]


def test_a_busy_tick_journals_its_samples_and_the_next_one_judges_them():
    wearers = [f"room-{n}" for n in range(200)]
    site = Site(wearers)
    for wearer in wearers[:100]:
        site.send(wearer)
    assert len(site.tick()) == 100
    assert not site.judged
    for wearer in wearers[100:]:
        site.send(wearer)
    site.tick()
    assert site.judged == wearers


def test_a_small_site_is_judged_at_once_and_each_devices_messages_keep_their_order():
    site = Site(["anna", "ben"])
    for second in range(3):
        site.send("anna", second)
        site.send("ben", second, value=1e300 if second == 1 else 1)
    placed = [(chunk.wearer, chunk.first_s) for chunk in site.tick()]
    assert placed == [("anna", 0), ("ben", 0), ("anna", 1), ("anna", 2), ("ben", 2)]
    assert site.refused == [(topics.imu("ben", "clip"), "not_finite")]
    assert set(site.judged) == {"anna", "ben"}
