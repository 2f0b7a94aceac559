"""Runs the Executor: decisions from the Planner, and from the outbox, go out to people."""

import asyncio
import logging
import time
from collections import OrderedDict

import msgspec

from fallwise import topics
from fallwise.bus.base import Bus, Unreachable
from fallwise.domain.deliveries import DeliveryRecord
from fallwise.domain.internal_messages import MQTT_CHANNEL, Decisions, Delivery, Pulse
from fallwise.executor.board import StatusBoard
from fallwise.executor.executor import Executor
from fallwise.executor.quotas import DAY_S
from fallwise.i18n import _
from fallwise.knowledge import incidents, outbox, wearer_states
from fallwise.messages import Status
from fallwise.notifiers import NotSent, Quota, traits_of
from fallwise.runtime import metrics
from fallwise.runtime.channel_sender import ChannelSender
from fallwise.runtime.context import ProcessContext
from fallwise.runtime.heartbeat import Heartbeat
from fallwise.runtime.runner import Runner
from fallwise.topics import Shard

log = logging.getLogger(__name__)

WILL = (topics.SERVICE, b"offline")

_PULSE_OVERDUE_S = 10.0
_REMEMBER = 20_000
_CATCH_UP_S = 2.0
_RECORDS_A_WRITE = 200
"""Each is a statement of its own, and the database is locked until the last."""


class ExecutorRunner(Runner):
    """Ties the Executor to the channels. It also shows the service as `online`, while pulses come."""

    name = "executor"

    def __init__(self, context: ProcessContext, bus: Bus, shard: Shard) -> None:
        super().__init__(context, bus, shard)
        self._executor = Executor(self._quota_of)
        self._board = StatusBoard()
        self._sender = ChannelSender(context, shard, self._board)
        self._shown_at: dict[str, float] = {}
        self._caught_up_at = time.time()
        self._enrolled = set(context.directory.current.wearers)
        self._attempts: set[asyncio.Task[None]] = set()
        self._unstored: dict[str, DeliveryRecord] = {}
        self._open: set[str] = set()
        self._finished: OrderedDict[str, DeliveryRecord] = OrderedDict()
        """A delivery can finish before the Planner has stored its row."""
        self._pulse_at = time.monotonic()
        self._pulsed = False
        self._said = b""
        """What was last published on the service's topic."""
        self.listen("pulses", Pulse, self._receive_pulse)
        self.listen("decisions", Decisions, self._receive)
        bus.on_connect(self._announce)
        self._wakeup = self.every(0.2, self._tick)
        self._store_wakeup = self.every(1.0, self._store)
        self.every(1.0, self._fetch)
        self.every(_CATCH_UP_S, self._catch_up)
        self.every(0.25, self._follow_directory)
        if context.settings.heartbeat_url and shard.number == 0:
            self._heartbeat = Heartbeat(context.settings.heartbeat_url.get_secret_value())
            self.every(1.0, self._beat)

    async def start(self) -> None:
        statuses = await self.context.read(wearer_states.statuses)
        self._board.statuses = {each.wearer: each for each in statuses if self.shard.owns(each.wearer)}
        self._board.restore(await self.context.read(incidents.open_or_changed_since, time.time()))
        await self.context.directory.refresh()
        for channel, at in await self.context.read(outbox.delivered_since, time.time() - DAY_S):
            self._executor.quotas.count(channel, at)
        await self._sender.start()
        await self._fetch()

    async def stop(self) -> None:
        if self._attempts:
            await asyncio.wait(self._attempts, timeout=2)
        for attempt in self._attempts:
            attempt.cancel()
        self._unstored |= {record.key: record for record in self._executor.tick(time.time()).records}
        await self._sender.stop()
        await self._store()

    def _receive_pulse(self, _pulse: Pulse) -> None:
        self._pulse_at = time.monotonic()
        self._pulsed = True

    def _receive(self, decisions: Decisions) -> None:
        self._accept(decisions.deliveries)
        for wearer in decisions.removed:
            self._remove(wearer)
        for status in decisions.statuses:
            self._show(status)

    def _show(self, status: Status) -> None:
        self._board.statuses[status.wearer] = status
        self._shown_at[status.wearer] = time.monotonic()
        self._publish_status(status)
        self._sender.changed([status.wearer])

    def _remove(self, wearer: str) -> None:
        self._board.forget(wearer)
        self._shown_at.pop(wearer, None)
        self.bus.publish(topics.status(wearer), b"", qos=1, retain=True)

    def _accept(self, deliveries: list[Delivery]) -> None:
        if deliveries:
            self._open |= {delivery.key for delivery in deliveries if delivery.key not in self._finished}
            self._executor.accept(deliveries, time.time())
            for delivery in deliveries:
                if delivery.content and delivery.channel == MQTT_CHANNEL:
                    self._board.post(delivery.content, delivery.created_at)
                    self._sender.changed([delivery.content.wearer])
            self._wakeup.ring()

    def _announce(self) -> None:
        self._said = b""
        self._wakeup.ring()
        for status in self._board.statuses.values():
            self._publish_status(status)

    def _publish_status(self, status: Status) -> None:
        self.bus.publish(topics.status(status.wearer), msgspec.json.encode(status), qos=1, retain=True)

    async def _tick(self) -> None:
        work = self._executor.tick(time.time())
        for delivery in work.attempts:
            attempt = asyncio.create_task(self._attempt(delivery))
            self._attempts.add(attempt)
            attempt.add_done_callback(self._attempts.discard)
        for record in work.records:
            self._unstored[record.key] = record
            self._store_wakeup.ring()
            if record.final:
                self._open.discard(record.key)
                self._finished[record.key] = record
        while len(self._finished) > _REMEMBER:
            self._finished.popitem(last=False)
        if work.failures or work.arrivals:
            self.send("outcomes", [*work.failures, *work.arrivals], qos=1)
        metrics.QUEUED.labels("deliveries").set(len(self._open))
        self._say_whether_online()
        self._warn_of_channels()

    def _quota_of(self, channel_id: str) -> Quota | None:
        channel = self.context.directory.current.channels.get(channel_id)
        return traits_of(channel).quota if channel else None

    def _warn_of_channels(self) -> None:
        """A channel's id may name a person, and anyone can read `/healthz`."""
        self.warnings.pop("channels", None)
        if failing := self._executor.troubles.keys() & self.context.directory.current.channels.keys():
            self.warnings["channels"] = _("The last message failed on %(n)s of the channels.", n=len(failing))
            if quotas := self._executor.quotas.short_of_room(failing, time.time()):
                self.warnings["channels"] += " " + _(
                    "The daily message quota of %(quotas)s is short.", quotas=", ".join(quotas)
                )

    def _say_whether_online(self) -> None:
        alive = time.monotonic() - self._pulse_at < _PULSE_OVERDUE_S
        self.warnings.pop("pulse", None)
        if not alive:
            self.warnings["pulse"] = _("The Monitor, the Analyzer or the Planner is not running.")
        word = b"online" if alive else WILL[1]
        if word != self._said and self.bus.problem is None:
            self._said = word
            self.bus.publish(topics.SERVICE, word, qos=1, retain=True)

    async def _attempt(self, delivery: Delivery) -> None:
        name, failure = delivery.channel, await self._try(delivery)
        if failure is None:
            self._executor.sent(delivery, time.time())
        else:
            if name != MQTT_CHANNEL and self._executor.troubles.get(name) != str(failure):
                log.warning("A message failed on the channel %s. %s", name, failure)
            self._executor.failed(delivery, failure, time.time())
        channel = self.context.directory.current.channels.get(name)
        kind = MQTT_CHANNEL if name == MQTT_CHANNEL else channel.kind if channel else "removed"
        metrics.DELIVERIES.labels(kind, "failed" if failure else "delivered").inc()
        self._wakeup.ring()

    async def _try(self, delivery: Delivery) -> NotSent | None:
        with self.surviving():
            try:
                await (self._publish if delivery.channel == MQTT_CHANNEL else self._sender.send)(delivery)
            except NotSent as error:
                return error
            return None
        return NotSent(_("The Executor had a fault, which the log shows."))

    async def _publish(self, delivery: Delivery) -> None:
        topic = topics.alerts(delivery.content.wearer) if delivery.content else topics.NOTICES
        try:
            await self.bus.deliver(topic, msgspec.json.encode(delivery.content or delivery.notice))
        except Unreachable as error:
            raise NotSent(str(error)) from None

    async def _fetch(self) -> None:
        with self.using_database("outbox"):
            waiting = await self.context.read(outbox.unfinished, self.shard, frozenset(self._open))
            self._unstored |= {d.key: self._finished[d.key] for d in waiting if d.key in self._finished}
            self._accept([delivery for delivery in waiting if delivery.key not in self._finished])

    async def _catch_up(self) -> None:
        """A status that the broker lost on its way here would stay wrong until the wearer's next change."""
        with self.using_database("statuses"):
            began_at = time.time()
            since = self._caught_up_at - 5 * _CATCH_UP_S
            for status in await self.context.read(wearer_states.statuses, since):
                shown = self._board.statuses.get(status.wearer)
                if status == shown or not self.shard.owns(status.wearer):
                    continue
                quiet = time.monotonic() - self._shown_at.get(status.wearer, -_CATCH_UP_S) >= _CATCH_UP_S
                newer = shown is None or status.updated_at >= shown.updated_at
                if quiet and newer and status.wearer in self._enrolled:
                    self._show(status)
            self._caught_up_at = began_at

    async def _follow_directory(self) -> None:
        if directory := self.changed_directory():
            for wearer in self._enrolled - directory.wearers.keys():
                self._remove(wearer)
            self._enrolled = set(directory.wearers)
            self._sender.changed(None)
            await self._sender.follow()

    async def _beat(self) -> None:
        """Only while a fall would be found and sent."""
        if self._pulsed and "pulse" not in self.warnings and self.context.healthy():
            await self._heartbeat.beat()
            self.warnings.pop("heartbeat", None)
            if self._heartbeat.problem:
                self.warnings["heartbeat"] = self._heartbeat.problem

    async def _store(self) -> None:
        if records := list(self._unstored.values()):
            with self.using_database("records"):
                for first in range(0, len(records), _RECORDS_A_WRITE):
                    part = records[first : first + _RECORDS_A_WRITE]
                    await self.context.write(outbox.mark, part)
                    for record in part:
                        if self._unstored.get(record.key) is record:
                            del self._unstored[record.key]
            await asyncio.sleep(0.05)
