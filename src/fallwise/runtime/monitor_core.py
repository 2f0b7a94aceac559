"""All that the Monitor's runner decides. It waits for nothing, so a simulation can run it on any clock."""

import logging
import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

from fallwise import topics
from fallwise.admin.models.learning import resets
from fallwise.algorithms.catalog import ModelCatalog
from fallwise.bus.base import BusMessage
from fallwise.domain.chunks import Chunk
from fallwise.domain.directory import Device, Directory
from fallwise.domain.internal_messages import Assignment, Receipt, WindowBatch
from fallwise.domain.samples import ParsedPacket
from fallwise.domain.wearer_state import WearerState
from fallwise.errors import BadInput
from fallwise.i18n import N_, _
from fallwise.improvement.chooser import Chooser
from fallwise.improvement.position.finder import position_finder
from fallwise.knowledge.backlogs import Parcel
from fallwise.knowledge.journal import JournalPage
from fallwise.monitor.arrivals import Arrival
from fallwise.monitor.intake import Intake
from fallwise.monitor.monitor import Monitor
from fallwise.monitor.unreadable import UnreadableMessages
from fallwise.planner.planner import CLOCK_STEP_S
from fallwise.runtime import metrics
from fallwise.runtime.clock import ClockReading, ClockWatcher, TimeSource
from fallwise.runtime.device_queues import DeviceQueues, Sender
from fallwise.runtime.durability.journal_buffer import JournalBuffer
from fallwise.runtime.durability.unconfirmed_batches import UnconfirmedBatches
from fallwise.runtime.host import Host
from fallwise.runtime.overload import OverloadDetector
from fallwise.settings import Settings

log = logging.getLogger(__name__)

TICK_S = 0.2
PULSE_S = 1.0
"""With nothing to say, it sends an empty batch this often. It shows the others that the chain works."""

MAX_INBOX_MESSAGES = 4_000
MAX_INBOX_BYTES = 8 * 2**20
"""A full inbox is taken in at once. Nothing is read meanwhile, so the rest waits at the broker."""

_OVERLOAD_WARNING = N_(
    "It is overloaded, so the search for positions, shadow models, live plots and the "
    "keeping of everyday movement are paused. Falls come first, but may be late. Give it "
    "more CPU or fewer wearers."
)

_SETTLE_S = 1.0
"""After a restart the broker hands over what it kept. Judging before that would take the outage for a gap."""

_BUSY_MESSAGES = 50
"""With this many in a tick, only every second tick judges. Much of the cost is the same for few windows as
for many. Each tick still hands its samples to the journal."""

_BEHIND_S = 5.0
_REPORT_EVERY_S = 5.0
_BYTES_PER_WORK = 10_000
"""Parsing this much costs as much as one more message."""


class MonitorCore:
    """Takes messages into the Monitor and the journal, and sends batches until the Planner confirms them."""

    def __init__(self, host: Host, time: TimeSource, settings: Settings, catalog: ModelCatalog) -> None:
        self._host = host
        self._clock = ClockWatcher(time)
        self._settings = settings
        self._catalog = catalog
        self._directory = Directory()
        self._chooser = Chooser(catalog, self._directory)
        self._monitor = Monitor(
            catalog,
            lambda *device: self._chooser.first_assignment(*device),
            position_finder(),
            on_fault=self._report_fault,
        )
        self._intake = Intake(open=settings.open)
        self._unreadable = UnreadableMessages()
        self._inbox: list[tuple[BusMessage, float]] = []
        """Each with the steady time at which it came."""
        self._inbox_bytes = 0
        self._was_full = False
        self._reset_at: dict[str, float] = {}
        self._judged_page = 0
        self._ticked_at = -math.inf
        self._unjudged_messages = 0
        self._has_put_off = False
        self._sent_at = -math.inf
        self.journal = JournalBuffer(host.bus)
        self.queues = DeviceQueues()
        self.unconfirmed = UnconfirmedBatches()
        self.overload = OverloadDetector()
        self.newcomers: dict[Sender, Device] = {}
        """Devices that have been heard, and that the runner must enrol."""

    def follow(self, directory: Directory) -> None:
        self._directory = directory
        self._chooser = Chooser(self._catalog, directory)
        self._intake.refresh(directory)
        self._monitor.refresh(self._is_enrolled)
        before, self._reset_at = self._reset_at, resets(directory)
        for wearer, _reset_at in self._reset_at.items() - before.items():
            self._monitor.forget_learning(wearer)
        wearers = map(directory.effective, directory.wearers)
        own_s = [wearer.silence_s for wearer in wearers if wearer.silence_s]
        self._monitor.report_every_s = min(_REPORT_EVERY_S, min([self._settings.silence, *own_s]) / 4)

    def restore_profiles(self, states: Iterable[WearerState]) -> None:
        for state in states:
            for device, report in state.devices.items():
                was_reset = report.heard_at < self._reset_at.get(state.wearer, 0)
                if report.profile and self._host.shard.owns(state.wearer) and not was_reset:
                    self._monitor.profiles[state.wearer, device] = report.profile

    def resume(
        self, last_page: int, confirmed: int, pages: Iterable[tuple[JournalPage, bool]], parcels: list[Parcel]
    ) -> None:
        """Takes back what the journal holds: its pages, each with whether it was judged, and the backlogs."""
        self.journal.resume(last_page, confirmed)
        self._judged_page = confirmed
        self.queues.restore(parcels)
        latest_at = -math.inf
        for page, judged in pages:
            self._notice_clock_set_back(latest_at, page.at)
            latest_at = page.at
            for chunk in _on_the_present_clock(page):
                if self._host.shard.owns(chunk.wearer) and self._is_enrolled(chunk.wearer, chunk.device):
                    with self._host.surviving():
                        self._monitor.restore(chunk, judged=judged)
        clock = self._clock.read()
        self._notice_clock_set_back(latest_at, clock.now)
        if latest_at > -math.inf:
            self._ticked_at = clock.steady + _SETTLE_S

    def receive(self, message: BusMessage) -> bool:
        """Returns whether the next tick should come at once."""
        self._inbox.append((message, self._clock.source.monotonic()))
        self._inbox_bytes += len(message.payload)
        is_full = len(self._inbox) >= MAX_INBOX_MESSAGES or self._inbox_bytes >= MAX_INBOX_BYTES
        self._was_full |= is_full
        return is_full or message.blocks_broker

    def confirm(self, receipt: Receipt) -> None:
        self.unconfirmed.confirm(receipt.batches, self._clock.source.monotonic())
        if receipt.failed_models:
            self._monitor.abandon(receipt.failed_models, self._read_clock().now)

    def assign(self, assignments: list[Assignment]) -> None:
        for assignment in assignments:
            self._monitor.assign(assignment)

    def has_heard_strangers(self, directory: Directory) -> bool:
        """Whether a message waits from a device that is not in this directory."""
        return any(_sender(message.topic) not in directory.devices for message, _came_at in self._inbox)

    def waiting(self) -> tuple[int, float]:
        """How many messages are in the inbox, and for how long the first has been."""
        return len(self._inbox), self._clock.source.monotonic() - self._inbox[0][1] if self._inbox else 0.0

    def tick(self, broker_backlog_s: float = 0.0) -> bool:
        """Takes in what has come. Returns False if it was called early, and so has done no more."""
        clock = self._read_clock()
        is_due = clock.steady - self._ticked_at >= TICK_S * 0.9
        if is_due:
            self.queues.begin_tick(min(clock.steady - self._ticked_at, PULSE_S))
            self._ticked_at = clock.steady
        self._take_in(clock)
        if is_due:
            clock = self._read_clock()
            self._follow_overload(clock.steady)
            self._has_put_off = not self._has_put_off and self._unjudged_messages >= _BUSY_MESSAGES
            if not self._has_put_off:
                self._judge(clock, broker_backlog_s)
        return is_due

    def take_in(self) -> None:
        """Hands the inbox to the journal, and judges nothing."""
        self._take_in(self._read_clock())

    def _read_clock(self) -> ClockReading:
        clock = self._clock.read()
        if clock.step_s:
            self._monitor.move_clock(clock.step_s)
            self.journal.move_clock(clock.step_s)
        return clock

    def _notice_clock_set_back(self, earlier_at: float, later_at: float) -> None:
        if later_at < earlier_at - CLOCK_STEP_S:
            self._monitor.move_clock(later_at - earlier_at)

    def _report_fault(self, error: Exception) -> None:
        with self._host.surviving():
            raise error

    def _is_enrolled(self, wearer: str, device: str) -> bool:
        sender = (wearer, device)
        return self._settings.open or sender in self._directory.devices or sender in self.newcomers

    def _take_in(self, clock: ClockReading) -> None:
        inbox, self._inbox = self._inbox, []
        self._inbox_bytes = 0
        self._unjudged_messages += len(inbox)
        chunks: list[Chunk] = []
        together: dict[Sender, tuple[bytes, float]] = {}
        for message, came_at in inbox:
            sender = _sender(message.topic)
            if not self._host.shard.owns(sender[0]):
                continue
            if sender in together:
                chunks += self._read(together)
                together = {}
            try:
                if message.retained:
                    raise BadInput(
                        "retained", "It was retained, so it is old. Publish samples without `retain`."
                    )
                if self.queues.must_wait(sender):
                    self.queues.add(sender, message.payload)
                else:
                    together[sender] = (message.payload, clock.now - (clock.steady - came_at))
            except BadInput as error:
                self._host.drop(message.topic, error)
        chunks += self._read(together)
        queued, read = self.queues.take_new(), []
        for parcel in self.queues.due():
            read.append(parcel)
            for payload in parcel.payloads:
                chunks += self._read({(parcel.wearer, parcel.device): (payload, clock.now)})
        unacknowledged = [message for message, _came_at in inbox if message.receipt is not None]
        self.journal.add(chunks, queued, read, unacknowledged, clock)

    def _read(self, messages: Mapping[Sender, tuple[bytes, float]]) -> list[Chunk]:
        """Reads one message of each sender together. Each has the time at which it came."""
        parsed = {
            sender: self._intake.parse_ahead(*sender, payload, self._directory)
            for sender, (payload, _at) in messages.items()
        }
        decoded = {
            sender: self._decode(sender, payload, at, parsed[sender])
            for sender, (payload, at) in messages.items()
        }
        chunks = self._monitor.receive_all([each for arrivals in decoded.values() for each in arrivals or ()])
        for sender, arrivals in decoded.items():
            if arrivals is not None:
                work = 1.0 + len(messages[sender][0]) // _BYTES_PER_WORK
                for each in arrivals:
                    work += self._monitor.take_extra_work(each.wearer, each.device)
                self.queues.charge(sender, work)
        return chunks

    def _decode(
        self, sender: Sender, payload: bytes, at: float, parsed: ParsedPacket | None
    ) -> list[Arrival] | None:
        """None for a stranger. It is charged no work, so that it gets no queue, which would be stored."""
        wearer, device = sender
        try:
            received = self._intake.read(wearer, device, payload, self._directory, at, parsed)
        except BadInput as error:
            self._host.drop(topics.imu(wearer, device), error)
            if not self._is_enrolled(wearer, device) or error.cause == "bad_id":
                return None
            self._unreadable.note(wearer, device, payload, error, at)
            return []
        except Exception as error:
            self._report_fault(error)
            return []
        for newcomer in received.unenrolled:
            self.newcomers[newcomer.wearer, newcomer.id] = newcomer
        return [Arrival(wearer, its_id, samples, at) for its_id, samples in received.samples.items()]

    def _judge(self, clock: ClockReading, broker_backlog_s: float) -> None:
        host, unconfirmed = self._host, self.unconfirmed
        topic = topics.internal("windows", host.shard.number)
        for payload in unconfirmed.again(clock.steady):
            host.bus.publish(topic, payload)
        self._unjudged_messages = 0
        deaf_s = max(clock.steady - self.overload.heard_until, broker_backlog_s)
        batches = self._monitor.tick(clock.now, heard_until=clock.now - deaf_s)
        if unreadable := self._unreadable.take(clock.steady):
            batches.append(WindowBatch(unreadable=unreadable))
        if not batches and clock.steady - self._sent_at >= PULSE_S:
            batches = [WindowBatch()]
        for batch in batches:
            batch.shard = host.shard.number
            batch.behind_s = deaf_s
            self._sent_at = clock.steady
            host.bus.publish(topic, unconfirmed.add(batch, self._judged_page, clock.steady))
        self._judged_page = self.journal.last_page
        self.journal.confirmed = unconfirmed.confirmed_page(self._judged_page)
        if unconfirmed.shed:
            metrics.DROPPED.labels("overload").inc(unconfirmed.shed)
            unconfirmed.shed = 0
        host.warnings.pop("planner", None)
        if (behind_s := unconfirmed.behind_s(clock.steady)) > _BEHIND_S:
            host.warnings["planner"] = _(
                "The Analyzer or the Planner has not answered for %(behind_s)s s.", behind_s=f"{behind_s:.0f}"
            )

    def _follow_overload(self, steady: float) -> None:
        self.overload.observe(steady, inbox_full=self._was_full)
        self._was_full = False
        overloaded = self.overload.overloaded
        if overloaded != self._monitor.shedding:
            self._monitor.shedding = overloaded
            log.warning("The monitor: %s", _OVERLOAD_WARNING if overloaded else "It has caught up.")
            self._host.warnings.pop("overload", None)
            if overloaded:
                self._host.warnings["overload"] = _OVERLOAD_WARNING


def _on_the_present_clock(page: JournalPage) -> list[Chunk]:
    """A page has the time of its latest chunk, unless the service's clock has been set since."""
    chunks = page.chunks()
    step_s = page.at - max((chunk.received_at for chunk in chunks), default=page.at)
    for chunk in chunks if abs(step_s) > CLOCK_STEP_S else ():
        chunk.received_at += step_s
        chunk.offset_s += step_s
    return chunks


@lru_cache(maxsize=65_536)
def _sender(topic: str) -> Sender:
    _prefix, wearer, device = topic.rsplit("/", 2)
    return wearer, device
