"""One reading of the database serves every open page and event stream. With none open, it reads nothing."""

import asyncio
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import msgspec
from sqlalchemy import Connection

from fallwise import topics
from fallwise.admin.falls import files
from fallwise.admin.falls.files import FallFile
from fallwise.bus.base import Bus, BusMessage
from fallwise.domain.incidents import Incident
from fallwise.domain.internal_messages import DeliveryArrival, DeliveryFailure, unpack
from fallwise.i18n import _
from fallwise.i18n.stored_text import translate_stored
from fallwise.knowledge import incidents, overview
from fallwise.knowledge.database import DatabaseError
from fallwise.messages import Alert, Kind, Notice, Status
from fallwise.planner.delivery_results import reached_by
from fallwise.runtime.context import ProcessContext
from fallwise.runtime.health import ProcessHealth

READ_EVERY_S = 0.5

_READ_TIMEOUT_S = 1.0
_STALE_S = 5.0
_NOTICE_SHOWS_S = 3600.0
_SLOW_PARTS_EVERY_S = 5.0
_KEEP_HEARD_ALERTS_S = 3600.0
_MOST_REACHED = 10_000


@dataclass(frozen=True, slots=True)
class Snapshot:
    """What is going on at one moment, across all wearers."""

    incidents: Mapping[str, Incident] = field(default_factory=dict)
    """Those that are open, quiet or just closed, by id."""
    statuses: Mapping[str, Status] = field(default_factory=dict)
    notices: tuple[Notice, ...] = ()
    falls: tuple[FallFile, ...] = ()
    """The real falls that still need a check or a record."""
    drilled: bool = False
    """Whether the site has ever run a drill."""


class LiveState:
    """Keeps a fresh snapshot, from the database and from alerts heard on the bus."""

    def __init__(self, context: ProcessContext, bus: Bus, health: Callable[[], ProcessHealth]) -> None:
        self._context = context
        self._bus = bus
        self._health = health
        self._snapshot = Snapshot()
        self._reading: asyncio.Task[None] | None = None
        self._tried_at = -math.inf
        self._read_at = -math.inf
        self._slow_parts_at = -math.inf
        self._failing = False
        self._online = False
        self._said_while_connecting = False
        self._heard: dict[str, tuple[Alert, float]] = {}
        """Alerts that the database may not hold: when it is locked or full, they go out from memory."""
        self._heard_statuses: dict[str, Status] = {}
        """The same for statuses, by wearer."""
        self._reached: dict[str, dict[str, bool]] = {}
        """The same for those whom an alert has reached, by incident, with the latest last.

        Whoever has declined since is False, until the alert reaches them again.
        """
        self._incidents: dict[str, Incident] = {}
        self._statuses: dict[str, tuple[float, Status | None]] = {}
        self._notices: list[Notice] = []
        self._falls: list[FallFile] = []
        self._drilled = False
        bus.subscribe(topics.SERVICE, self._hear_service)
        bus.subscribe(topics.alerts("+"), self._hear_alert)
        bus.subscribe(topics.status("+"), self._hear_status)
        bus.subscribe(topics.internal("outcomes"), self._hear_outcomes)
        bus.on_connect(self._connected)

    async def snapshot(self) -> Snapshot:
        """The same object for as long as nothing changes."""
        if time.monotonic() - self._tried_at >= READ_EVERY_S and (
            self._reading is None or self._reading.done()
        ):
            self._tried_at = time.monotonic()
            self._reading = asyncio.create_task(self._read())
        if self._reading is not None and not self._reading.done():
            # After a time with no page open the last snapshot is stale, so wait longer for a fresh one.
            now = time.monotonic()
            first_in_a_while = now - self._read_at > _STALE_S > now - self._tried_at and not self._failing
            await asyncio.wait([self._reading], timeout=_STALE_S if first_in_a_while else _READ_TIMEOUT_S)
            if not self._reading.done():
                self._rebuild_snapshot()
        return self._snapshot

    @property
    def last_snapshot(self) -> Snapshot:
        return self._snapshot

    async def refresh(self) -> None:
        """Waits for a reading that begins after this call."""
        await self.snapshot()
        self.expire()
        await self.snapshot()

    def expire(self) -> None:
        """Makes the next snapshot read the database, however recent the last reading is."""
        self._tried_at = -math.inf
        self._slow_parts_at = -math.inf

    def troubles(self) -> list[str]:
        """Why the last snapshot cannot be trusted to show every fall."""
        problems = self._health().problems
        found = [
            translate_stored(sentence)
            for name in problems
            if name != "console"
            for sentence in problems[name]
        ]
        if time.monotonic() - self._read_at > _STALE_S:
            found.insert(0, _("The database does not answer, so this page may be out of date."))
        if self._bus.problem:
            found.insert(0, _("The broker is out of reach, so devices cannot send."))
        elif not self._online:
            found.insert(0, _("Fall detection is not running."))
        return list(dict.fromkeys(found))

    def latest(self, incident_id: str, stored: Incident | None) -> Incident | None:
        """The stored incident, with what its alerts have said since."""
        alert, heard_at = self._heard.get(incident_id, (None, 0.0))
        if alert is None or (stored is not None and stored.revision >= alert.revision):
            return stored
        if stored is None and alert.wearer not in self._context.directory.current.wearers:
            return None
        known = stored or Incident(
            id=alert.id,
            kind=alert.kind,
            state=alert.state,
            wearer=alert.wearer,
            at=datetime.fromisoformat(alert.at).timestamp(),
            opened_at=heard_at,
            updated_at=heard_at,
            device=alert.device,
            drill=alert.drill,
            # An alert does not say how sure the detector was.
            path="doubtful" if alert.kind == Kind.FALL and not alert.drill else "confident",
        )
        news = {
            name: getattr(alert, name)
            for name in ("state", "revision", "by", "still", "was_fall", "help_sent", "cause")
        }
        if alert.by != known.by:
            site_channels = self._context.directory.current.channels_of()
            news |= {"by_name": None, "by_site": any(channel.id == alert.by for channel in site_channels)}
        reached = dict.fromkeys(known.reached, True) | self._reached.get(incident_id, {})
        news["reached"] = sorted(who for who, is_reached in reached.items() if is_reached)
        news["seen_late"] = known.seen_late or alert.late
        news["declined"] = list(alert.declined)
        news["urgent"] = alert.urgent and alert.kind == Kind.UNPROTECTED
        return msgspec.structs.replace(known, updated_at=heard_at, heard_at=heard_at, **news)

    def unstored(self, db: Connection) -> list[Incident]:
        """The incidents whose alerts are ahead of the database.

        It raises `DatabaseError` if a status names an open incident of which nothing more is known.
        """
        heard = list(self._heard)
        enrolled = self._context.directory.current.wearers
        statuses = [status for status in list(self._heard_statuses.values()) if status.wearer in enrolled]
        said_open = {incident_id for status in statuses for incident_id in status.open_incidents}
        stored = incidents.by_id(db, {*heard, *said_open})
        if said_open - {*heard, *stored}:
            raise DatabaseError(_("The database lacks an incident that is open."))
        latest = (self.latest(incident_id, stored.get(incident_id)) for incident_id in heard)
        return [each for each in latest if each is not None and each is not stored.get(each.id)]

    def _hear_outcomes(self, message: BusMessage) -> None:
        with suppress(msgspec.MsgspecError):
            for outcome in unpack(message.payload, list[DeliveryFailure | DeliveryArrival]):
                if isinstance(outcome, DeliveryArrival) and (
                    who := reached_by(outcome, self._context.directory.current)
                ):
                    self._note_reached(outcome.incident, {who: True})

    def _note_reached(self, incident_id: str, news: dict[str, bool]) -> None:
        self._reached[incident_id] = self._reached.pop(incident_id, {}) | news
        if len(self._reached) > _MOST_REACHED:
            del self._reached[next(iter(self._reached))]

    def _hear_status(self, message: BusMessage) -> None:
        if not message.payload:
            self._heard_statuses.pop(message.topic.rpartition("/")[2], None)
        elif not message.retained:
            with suppress(msgspec.DecodeError):
                status = msgspec.json.decode(message.payload, type=Status)
                self._heard_statuses[status.wearer] = status

    def _hear_service(self, message: BusMessage) -> None:
        self._online = message.payload == b"online"
        self._said_while_connecting = self._bus.problem is not None

    def _connected(self) -> None:
        """Forgets an "online" from before the connection broke: a restarted broker would not retract it."""
        self._online = self._online and self._said_while_connecting
        self._said_while_connecting = False

    def _hear_alert(self, message: BusMessage) -> None:
        with suppress(msgspec.DecodeError):
            alert = msgspec.json.decode(message.payload, type=Alert)
            now = time.time()
            last = self._heard.get(alert.id)
            if (alert.urgent or alert.kind != Kind.UNPROTECTED) and (
                last is None or last[0].revision < alert.revision
            ):
                self._heard = {
                    incident_id: (heard, heard_at)
                    for incident_id, (heard, heard_at) in self._heard.items()
                    if now - heard_at < _KEEP_HEARD_ALERTS_S
                }
                self._heard[alert.id] = (alert, now)
                if alert.declined:
                    self._note_reached(alert.id, dict.fromkeys(alert.declined, False))

    async def _read(self) -> None:
        try:
            await asyncio.to_thread(self._query, list(self._heard))
            self._read_at = time.monotonic()
            self._failing = False
        except DatabaseError:
            self._failing = True
        self._rebuild_snapshot()

    def _query(self, heard: list[str]) -> None:
        with self._context.knowledge.read() as db:
            confirmed_before = self._confirmed_falls()
            self._incidents = overview.current_incidents(db, self._incidents, heard, time.time())
            self._statuses = overview.current_statuses(db, self._statuses)
            due = time.monotonic() - self._slow_parts_at > _SLOW_PARTS_EVERY_S
            if due or self._confirmed_falls() != confirmed_before:
                self._slow_parts_at = time.monotonic()
                self._notices = overview.recent_notices(db, time.time() - _NOTICE_SHOWS_S)
                self._falls = files.needing_work(db, self._context.directory.current, time.time())
                self._drilled = overview.any_drill(db)

    def _confirmed_falls(self) -> set[str]:
        return {incident.id for incident in self._incidents.values() if incident.was_fall}

    def _rebuild_snapshot(self) -> None:
        found = {incident.id: incident for incident in self._incidents.values()}
        enrolled = self._context.directory.current.wearers
        for incident_id, (alert, _heard_at) in list(self._heard.items()):
            latest = self.latest(incident_id, found.get(incident_id))
            if latest is None or latest is found.get(incident_id) or alert.wearer not in enrolled:
                del self._heard[incident_id]
            else:
                found[incident_id] = latest
        statuses = {wearer: status for wearer, (_updated_at, status) in self._statuses.items() if status}
        for wearer, heard in list(self._heard_statuses.items()):
            stored = statuses.get(wearer)
            if wearer not in enrolled or (stored is not None and stored.updated_at >= heard.updated_at):
                del self._heard_statuses[wearer]
            else:
                statuses[wearer] = heard
        snapshot = Snapshot(found, statuses, tuple(self._notices), tuple(self._falls), self._drilled)
        if snapshot != self._snapshot:
            self._snapshot = snapshot
