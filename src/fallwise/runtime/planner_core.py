"""All that the Planner's runner decides. It waits for nothing, so a simulation can run it on any clock."""

import math
from collections import OrderedDict
from collections.abc import Iterable
from dataclasses import dataclass, field

from fallwise import topics
from fallwise.admin.models.learning import resets
from fallwise.bus.base import BusMessage
from fallwise.domain.directory import Directory
from fallwise.domain.incidents import Event, Incident, Verdict
from fallwise.domain.internal_messages import DeliveryArrival, DeliveryFailure, DetectionBatch, Pulse, Receipt
from fallwise.domain.wearer_state import WearerState
from fallwise.errors import BadInput
from fallwise.improvement.weak_threshold import learnt_weak_threshold
from fallwise.knowledge import requests
from fallwise.messages import Response, decode
from fallwise.planner.changes import Changes
from fallwise.planner.planner import REMEMBER_CLOSED_S, Planner
from fallwise.planner.policy import Policy
from fallwise.runtime import metrics
from fallwise.runtime.clock import ClockReading, ClockWatcher, TimeSource
from fallwise.runtime.durability.pending_commit import PendingCommit
from fallwise.runtime.hearing import Hearing
from fallwise.runtime.host import Host
from fallwise.settings import Settings

SEND_UNSTORED_AFTER_S = 1.0

_REMEMBER_BATCHES = 20_000
_MAX_RESPONSES = 10_000

_STOOD_STILL_S = 3.0
"""A longer wait between two ticks means that the process was frozen."""

_CATCH_UP_S = 4.0
"""After a start or a freeze, a grace time that has ended waits this long for samples and answers."""


@dataclass(slots=True)
class PlannerInputs:
    """What has come since the Planner's last tick."""

    batches: list[DetectionBatch] = field(default_factory=list)
    messages: list[BusMessage] = field(default_factory=list)
    responses: list[tuple[str, requests.Respond]] = field(default_factory=list)
    """What the messages say, each with its topic."""
    asked: dict[str, requests.Request] = field(default_factory=dict)
    """The requests that came through the database, by id."""

    def wearers(self) -> set[str]:
        """Those that the batches speak of."""
        detected = {found.cut.wearer for batch in self.batches for found in batch.detections}
        return detected | {report.wearer for batch in self.batches for report in batch.devices}


class PlannerCore:
    """Runs the Planner, holds its decisions until they are stored, and only then confirms their causes."""

    def __init__(self, host: Host, time: TimeSource, settings: Settings) -> None:
        policy = Policy(
            grace_s=settings.grace,
            watch_s=settings.watch_s,
            silence_s=settings.silence,
            not_worn_s=settings.not_worn,
            charging_pause_s=settings.charging_pause,
            resolve_within_s=settings.resolve_within,
            timezone=settings.zone,
            open=settings.open,
        )
        self._host = host
        self._clock = ClockWatcher(time)
        self._planner = Planner(
            policy, time.time(), surviving=host.surviving, learnt_weak_threshold=learnt_weak_threshold
        )
        self._hearing = Hearing(time.monotonic())
        self._inputs = PlannerInputs()
        self._pending = PendingCommit()
        self._storing = PendingCommit()
        """The commit that is under way, or has failed and will be tried again."""
        self._store_fails = False
        self._seen: OrderedDict[str, None] = OrderedDict()
        """The ids of the batches and requests that have been acted on."""
        self._pulse_at = -math.inf
        self._directory = Directory()
        self.unsent_s = 0.0
        """How long the oldest decision has waited for the database."""

    def resume(self, states: Iterable[WearerState], incidents: Iterable[Incident]) -> None:
        owns = self._host.shard.owns
        now = self._read_clock().now
        self._planner.restore(
            (state for state in states if owns(state.wearer)),
            (incident for incident in incidents if owns(incident.wearer)),
            now,
        )
        self._planner.hold_grace_times(now + _CATCH_UP_S)

    def follow(self, directory: Directory) -> None:
        before, self._directory = self._directory, directory
        if directory.differs_only_in_duty(before):
            self._planner.follow_duty(directory.users)
            return
        own = {name: wearer for name, wearer in directory.wearers.items() if self._host.shard.owns(name)}
        self._planner.enrol(directory.replacing(wearers=own))
        self._planner.forget_learning(resets(directory))

    def receive_batch(self, batch: DetectionBatch) -> None:
        self._inputs.batches.append(batch)

    def receive_results(self, results: list[DeliveryFailure | DeliveryArrival]) -> None:
        now = self._read_clock().now
        for result in results:
            if isinstance(result, DeliveryArrival):
                self._planner.arrived(result, now)
            else:
                self._planner.failed(result, now)

    def receive_response(self, message: BusMessage) -> None:
        if len(self._inputs.messages) >= _MAX_RESPONSES:
            self._host.drop(message.topic, BadInput("too_many", "Too many responses are waiting."))
            self._host.bus.acknowledge([message])
            return
        self._inputs.messages.append(message)
        _, wearer, who = message.topic.rsplit("/", 2)
        try:
            if message.retained:
                raise BadInput("retained", "It was retained, so it is old. Respond without `retain`.")
            topics.checked_id(who.removeprefix(f"{wearer}."), "sender")
            if self._host.shard.owns(topics.checked_id(wearer, "wearer")):
                request = requests.Respond(wearer, who, decode(message.payload, Response))
                self._inputs.responses.append((message.topic, request))
        except BadInput as error:
            self._host.drop(message.topic, error)

    def receive_requests(self, waiting: dict[str, requests.Request]) -> bool:
        """Returns whether any of them is new."""
        for request_id, request in waiting.items():
            if self._host.shard.owns(request.wearer) and self._is_new(request_id):
                self._inputs.asked[request_id] = request
        return bool(self._inputs.asked)

    def take_inputs(self) -> PlannerInputs:
        """For `tick`. In between, the caller may fetch what they need."""
        inputs, self._inputs = self._inputs, PlannerInputs()
        return inputs

    def forgotten(self, inputs: PlannerInputs) -> tuple[set[str], set[tuple[str, float]]]:
        """The incidents that may be needed and are not in memory: by id, and by wearer and time."""
        asked = [*(request for _, request in inputs.responses), *inputs.asked.values()]
        named = [(each.wearer, each.response.id) for each in asked if isinstance(each, requests.Respond)]
        named += [(each.wearer, each.incident) for each in asked if isinstance(each, requests.Correction)]
        ids = {its_id for wearer, its_id in named if its_id and not self._planner.knows(wearer, its_id)}
        long_ago = self._clock.source.time() - REMEMBER_CLOSED_S / 2
        cuts = (found.cut for batch in inputs.batches for found in batch.detections)
        return ids, {(cut.wearer, cut.at) for cut in cuts if cut.received_at < long_ago}

    def recall(self, incident: Incident) -> None:
        if self._host.shard.owns(incident.wearer):
            self._planner.recall(incident)

    def tick(self, inputs: PlannerInputs) -> bool:
        """Returns whether there is anything to commit."""
        clock = self._read_clock()
        now = clock.now
        for batch in inputs.batches:
            self._observe(batch, clock)
        for topic, response in inputs.responses:
            if refusal := self._act(response, None, now):
                self._host.drop(topic, refusal)
        for request_id, request in inputs.asked.items():
            self._pending.answers[request_id] = str(self._act(request, request_id, now) or requests.DONE)
        self._pending.messages += inputs.messages
        changes = self._planner.tick(now, deaf_s=self._hearing.deaf_s(clock.steady))
        if changes:
            _count(changes)
            self._pending.add(changes, now)
        self._send_what_waits(now)
        if inputs.batches and clock.steady - self._pulse_at >= 0.5:
            self._pulse_at = clock.steady
            self._host.send("pulses", Pulse())
        return bool(inputs.batches or inputs.messages or self._pending.has_rows)

    @property
    def has_acknowledged_unstored(self) -> bool:
        return self._storing.has_acknowledged or self._pending.has_acknowledged

    def begin_commit(self) -> PendingCommit:
        """What to store. Call `committed` or `commit_failed` before asking again."""
        is_retry = self._storing.has_rows or self._storing.batches or self._storing.messages
        self._storing = self._storing.followed_by(self._pending) if is_retry else self._pending
        self._pending = PendingCommit()
        return self._storing

    def committed(self) -> None:
        stored, self._storing = self._storing, PendingCommit()
        self._store_fails = False
        self._send_decisions(stored)
        self._host.bus.acknowledge(stored.messages)
        if stored.lessons:
            self._host.send("lessons", stored.lessons, qos=1)
        if stored.batches:
            self._host.send("receipts", Receipt(stored.batches))

    def commit_failed(self) -> None:
        """The decisions go out from memory, and are stored with the next commit."""
        self._store_fails = True
        self._send_decisions(self._storing)

    def _read_clock(self) -> ClockReading:
        clock = self._clock.read()
        if clock.step_s:
            self._planner.move_clock(clock.step_s)
        if clock.passed_s > _STOOD_STILL_S:
            self._planner.hold_grace_times(clock.now + _CATCH_UP_S)
        return clock

    def _observe(self, batch: DetectionBatch, clock: ClockReading) -> None:
        if self._is_new(batch.id):
            # A lost batch may hold the reports of devices that would otherwise seem silent.
            if all(earlier in self._seen for earlier in batch.unconfirmed):
                self._hearing.hear(clock.steady, batch.behind_s)
            with self._host.surviving():
                self._planner.observe(batch, clock.now)
        self._pending.batches.append(batch.id)
        if batch.failures:
            self._host.send("receipts", Receipt([], list(batch.failures)))

    def _act(self, request: requests.Request, request_id: str | None, now: float) -> BadInput | None:
        """Returns why it was refused. What came through the database has been checked already."""
        wearer, who = request.wearer, request.who
        with self._host.surviving():
            try:
                if isinstance(request, requests.Respond):
                    self._planner.respond(wearer, who, request.response, now, trusted=request_id is not None)
                elif isinstance(request, requests.UnansweredCall):
                    self._planner.call_unanswered(
                        wearer, request.incident, request.channel, request.delivery, now
                    )
                elif isinstance(request, requests.Drill):
                    self._planner.drill(wearer, str(request_id), who, now)
                elif isinstance(request, requests.Correction):
                    corrected = Verdict(not request.withdrawn, request.note, request.at)
                    self._planner.correct_report(wearer, request.incident, who, corrected, now)
                else:
                    self._planner.report(
                        wearer, str(request_id), who, request.at, request.note, now, separate=request.separate
                    )
            except BadInput as error:
                return error
            return None
        return BadInput("fault", "The service had a fault, which its log shows.")

    def _is_new(self, its_id: str) -> bool:
        new = its_id not in self._seen
        self._seen[its_id] = None
        if len(self._seen) > _REMEMBER_BATCHES:
            self._seen.popitem(last=False)
        return new

    def _send_what_waits(self, now: float) -> None:
        """A slow database must not hold back an alert."""
        self.unsent_s = abs(now - (self._storing.unsent_since or self._pending.unsent_since or now))
        if self._store_fails or self.unsent_s > SEND_UNSTORED_AFTER_S:
            for pending in (self._storing, self._pending):
                self._send_decisions(pending)
                self._host.bus.acknowledge(pending.messages)
                pending.has_acknowledged |= bool(pending.messages)
                pending.messages = []

    def _send_decisions(self, pending: PendingCommit) -> None:
        if decisions := pending.take_unsent():
            self._host.send("decisions", decisions, qos=1)


def _count(changes: Changes) -> None:
    for entry in changes.entries:
        incident = changes.incidents[entry.incident]
        if not incident.shadow and entry.event not in (Event.REMINDED, Event.ESCALATED):
            metrics.INCIDENTS.labels(incident.kind, entry.state).inc()
            if entry.event == Event.RAISED and incident.detection is not None and incident.path != "weak":
                metrics.DETECTION_DELAY.observe(entry.at - incident.detection.cut.received_at)
