"""Wearers who fall and an operator who answers, on a cluster that is put through faults."""

import random
import time
from collections import defaultdict
from contextlib import closing, suppress
from dataclasses import replace
from functools import cache
from itertools import cycle

from sqlalchemy import select

from fallwise.domain.directory import Wearer
from fallwise.knowledge import incidents, journal, outbox, tables
from fallwise.knowledge.database import Knowledge
from fallwise.topics import shard_of
from tests.support.live import Client, wait_until
from tests.support.recordings import recordings_like
from tests.support.stand_ins import hooked_alerts
from tests.system.deploy.people import ROOT, resident
from tests.system.faults.falls import Player, found_falls

SHARDS = 4
OPTIONS = ("--shards", SHARDS, "--grace", 6, "--silence", 86_400)

AROUND_THE_FAULT_S = (-8, -5, -1, 2)
"""At the fault, falls with these impacts are alerting, suspected, not yet judged, and yet to come."""


def one_in_each_shard(prefix):
    names = [f"{prefix}-{number}" for number in range(100)]
    return [next(name for name in names if shard_of(name, SHARDS) == shard) for shard in range(SHARDS)]


@cache
def _recorded_falls(count):
    return found_falls(recordings_like("sisfall"), count, random.Random(2))


class RoamingClient(Client):
    """Moves to the next node when its connection fails or is refused, as behind a load balancer."""

    def __init__(self, ports, *login, keepalive_s, **options):
        super().__init__(ports[0], *login, **options)
        self._ports, self._keepalive_s = cycle(ports), keepalive_s
        self.paho.on_connect_fail = lambda *_: self._move_on()

    def _connected(self, client, data, flags, reason, properties):
        if not reason.is_failure:
            super()._connected(client, data, flags, reason, properties)

    def _disconnected(self, _client, _data, _flags, reason, _properties):
        super()._disconnected()
        if reason.is_failure:
            self._move_on()

    def _move_on(self):
        self.paho.connect_async("127.0.0.1", next(self._ports), self._keepalive_s)

    def __enter__(self):
        self._move_on()
        self.paho.loop_start()
        wait_until(lambda: self.granted if self._topics else self.connects, "a connection")
        return self


class Field:
    """Watches and an operator's desks on all three nodes. `hook` is a web server that gets every alert."""

    def __init__(self, cluster, enrolment, operator_login, stack, *, hook=None, keepalive_s=60):
        self._cluster, self._enrolment, self._stack = cluster, enrolment, stack
        self._hook, self._keepalive_s = hook, keepalive_s
        self.knowledge = stack.enter_context(closing(Knowledge(cluster.database)))
        self.listeners = [
            self._client(operator_login, number, topics=[f"{ROOT}/alerts/+"], session=f"desk-{number}")
            for number in range(3)
        ]
        self.operator = self._client(operator_login, 0)
        self._players, self._rng, self.takeover_s = {}, random.Random(1), {}

    def equip(self, falls):
        logins = [resident(self._enrolment, fall.wearer) for fall in falls]
        for number, fall in enumerate(falls):
            watch = self._client(logins[number], number)
            self._players[fall] = self._stack.enter_context(Player(watch))

    def play(self, falls, within_s):
        for fall in falls:
            self._players[fall].play(fall, impact_in_s=self._rng.uniform(0, within_s))

    def prepare_falls(self, fault, shards=range(SHARDS), impacts_s=AROUND_THE_FAULT_S):
        """A fall in each shard for each impact. Returns each with its seconds from the fault."""
        recorded = iter(_recorded_falls(len(shards) * len(impacts_s)))
        falls = {
            replace(next(recorded), wearer=one_in_each_shard(f"{fault}-{turn}")[shard], sent_at={}): at_s
            for turn, at_s in enumerate(impacts_s)
            for shard in shards
        }
        self.equip(falls)
        return falls

    def play_until_the_fault(self, falls):
        """Returns at the moment for the fault. The falls play on."""
        self._begin_streams(falls)
        lead_s = -min(falls.values())
        for fall, at_s in falls.items():
            self._players[fall].play(fall, impact_in_s=lead_s + at_s)
        time.sleep(lead_s)

    def alerts(self, wearer=None, **fields):
        return [alert for listener in self.listeners for alert in listener.alerts(wearer, **fields)]

    def await_alerts(self, falls):
        """Until every fall has paged, on MQTT and on the webhook if there is one."""

        def missing():
            paged = {alert["wearer"] for alert in self.alerts(kind="fall", state="alerting")}
            if self._hook:
                paged &= {alert["wearer"] for alert in self._hooked() if alert["state"] == "alerting"}
            return {fall.wearer: fall.name for fall in falls if fall.wearer not in paged}

        with suppress(AssertionError):
            wait_until(lambda: time.sleep(0.2) or not missing())
        assert missing() == {}

    def prepare(self, fault):
        self._enrolment.add(*(Wearer(wearer) for wearer in one_in_each_shard(fault)))

    def time_takeover(self, fault, since):
        """Until a call for help, made after the fault, has been answered in every shard."""
        self.await_calls(self.call_in_each_shard(fault))
        self.takeover_s[fault] = round(time.monotonic() - since, 1)

    def call_in_each_shard(self, fault):
        return {
            wearer: self.operator.publish(
                f"{ROOT}/respond/{wearer}/operator-1", {"action": "help"}, wait=False
            )
            for wearer in one_in_each_shard(fault)
        }

    def await_calls(self, calls):
        with suppress(AssertionError):
            wait_until(lambda: all(map(self.alerts, calls)))
        unheard = {w: not call.rc and call.is_published() for w, call in calls.items() if not self.alerts(w)}
        assert not unheard, f"These calls raised no alert, each with whether RabbitMQ took it: {unheard}"

    def resolve(self, falls):
        """Returns the wearers whose fall was not alerted and then resolved, with the states that it had."""
        asked, wearers = set(), {fall.wearer for fall in falls}

        def unresolved():
            for alert in self.alerts(kind="fall", state="alerting"):
                if alert["id"] not in asked and alert["wearer"] in wearers:
                    asked.add(alert["id"])
                    answer = {"action": "resolve", "id": alert["id"]}
                    self.operator.publish(f"{ROOT}/respond/{alert['wearer']}/operator-1", answer)
            time.sleep(0.2)
            return wearers - {each["wearer"] for each in self.alerts(state="resolved")}

        with suppress(AssertionError):
            wait_until(lambda: not unresolved(), "every alert")
        return {wearer: {alert["state"] for alert in self.alerts(wearer)} for wearer in unresolved()}

    def check_each_is_one_incident(self, falls):
        """Every alert is still open, takes an answer, and is stored. No wearer has had a second one."""
        assert self.resolve(falls) == {}
        wearers = {fall.wearer for fall in falls}

        def stored():
            return wearers <= {each.wearer for each in self._stored() if each.state == "resolved"}

        wait_until(stored, "every answer to be stored")
        assert not self.doubled().keys() & wearers, self.doubled()

    def doubled(self):
        """The wearers with several incidents, stored or sent."""
        ids = defaultdict(set)
        stored = [{"wearer": each.wearer, "id": each.id} for each in self._stored()]
        for alert in [*stored, *self.alerts(), *self._hooked()]:
            ids[alert["wearer"]].add(alert["id"])
        return {wearer: found for wearer, found in ids.items() if len(found) > 1}

    def is_quiet_about(self, falls):
        with self.knowledge.read() as db:
            unsent = set(db.scalars(select(tables.outbox.c.wearer).where(outbox.UNFINISHED)))
        return all(
            fall.wearer not in unsent and desk.alerts(fall.wearer, state="resolved")
            for fall in falls
            for desk in self.listeners
        )

    def _begin_streams(self, falls):
        """Until each is in the journal, as a worn device's is. An incident's id rests on that start."""
        wearers, since = {fall.wearer for fall in falls}, time.time() - 1
        for fall in falls:
            self._players[fall].send_first_packet(fall)

        def journaled():
            time.sleep(0.2)
            with self.knowledge.read() as db:
                return {chunk.wearer for chunk in journal.chunks_of(db, wearers, since)}

        wait_until(lambda: journaled() == wearers, "the start of every stream to be stored")

    def _stored(self):
        with self.knowledge.read() as db:
            return incidents.where(db)

    def _hooked(self):
        return hooked_alerts(self._hook) if self._hook else []

    def _client(self, login, number, **options):
        ports = [self._cluster.nodes[(number + turn) % 3].mqtt_port for turn in range(3)]
        client = RoamingClient(ports, *login, keepalive_s=self._keepalive_s, **options)
        return self._stack.enter_context(client)
