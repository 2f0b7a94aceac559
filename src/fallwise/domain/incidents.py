"""An incident as it is stored. A new field needs a default, so that older rows still open."""

from enum import StrEnum
from typing import Literal

from msgspec import Struct

from fallwise.domain import incident_kinds
from fallwise.domain.directory import WearerSnapshot
from fallwise.domain.emergency import Fix
from fallwise.domain.incident_kinds import NO_SIGN_OF_LIFE, KindTraits
from fallwise.domain.internal_messages import Detection
from fallwise.messages import OPEN_STATES, Kind, State

SILENT_AFTER_S = 15.0

SAME_REPORT_S = 120.0
"""Two reports of a missed fall whose times lie this close are of the same fall."""

FallPath = Literal["confident", "doubtful", "weak", "dropped"]
"""How sure the detector is of a fall, which says how the second look treats it."""

Evidence = Literal[
    "still", "silent", "no_walk", "walked", "dropped", "familiar", "said_fine", "asked_for_help", "caregiver"
]
"""What made a suspected fall page or end."""


class Event(StrEnum):
    """Something that happens to an incident, and may change its state."""

    RAISED = "raised"
    GRACE_ENDED = "grace_ended"
    """The grace time or the watch ends."""
    WALKED = "walked"
    """The wearer walks again."""
    RECOGNISED = "recognised"
    """The movement is familiar, and the wearer is not still."""
    SAID_FINE = "said_fine"
    """The wearer answers that they are fine."""
    ASKED_FOR_HELP = "asked_for_help"
    """The wearer calls for help."""
    ACKNOWLEDGED = "acknowledged"
    """A caregiver acknowledges."""
    HANDED_BACK = "handed_back"
    """A caregiver cannot attend."""
    LEFT_UNRESOLVED = "left_unresolved"
    """Nobody resolves it in time."""
    ESCALATED = "escalated"
    """The next step is alerted."""
    REMINDED = "reminded"
    """The alert repeats."""
    RESOLVED = "resolved"
    """A caregiver resolves it."""
    CAUSE_ENDED = "cause_ended"
    """Its cause ends, a drill runs out, or the wearer is removed."""
    REPORTED = "reported"
    SENT_HELP = "sent_help"
    """A caregiver has sent help."""
    SET_OFF = "set_off"
    """Whoever had sent help is on the way themselves."""
    WENT_SILENT = "went_silent"
    """The device goes silent."""
    BECAME_URGENT = "became_urgent"
    """Lost protection becomes urgent."""


class Repeat(Struct):
    """When an unanswered alert next goes out on one channel."""

    at: float
    reminders: int = 0
    """How many reminders the channel has had since the last news."""


class Incident(Struct, kw_only=True):
    """A possible fall, a call for help or a loss of protection, from when it is raised until it is closed."""

    id: str
    kind: Kind
    state: State
    wearer: str
    at: float
    opened_at: float
    updated_at: float
    revision: int = 0
    device: str | None = None
    wearer_then: WearerSnapshot = WearerSnapshot()
    """Who and where the wearer was when it was raised."""

    detection: Detection | None = None
    """The strongest detection, whose window holds the impact."""
    impact_moved_s: float = 0.0
    """How much later that is than the detection which raised the incident."""
    score: float | None = None
    windows: list[tuple[str, float, float]] = []
    """Each detected window: its device, its seconds from the impact, and its score."""
    aftermath: str = ""
    """An `Activity` for each whole second after the impact, for a minute or as long as it was watched."""
    recent: str = ""
    """The same for the last few seconds."""
    watched_until_s: float = 0.0
    heard_at: float = 0.0
    """When the device's last samples came."""
    unheard_since_restart: bool = False
    """The service has restarted since then, so the silence may be its own."""
    resting_until: float = 0.0
    """When the next heartbeat is overdue, while the device sends those in place of samples."""
    still: bool | None = None
    seen_late: bool = False
    """`still` and `recent` come from a backlog, so they do not say how the wearer is now."""
    familiar: bool = False
    device_dropped: bool = False
    """Whether the device fell freely within the fall's time, whatever the incident's path."""
    silence_noted: bool = False
    """Whether the device was silent when the Planner last looked."""
    silence_announced: bool = False
    fix: Fix | None = None
    """Where the wearer last was, if they share that. It is guarded as the emergency card is."""
    samples_stopped: bool = False

    path: FallPath = "confident"
    asked_after_s: float = 0.0
    """How long after the impact the grace time began."""
    grace_ends_at: float | None = None
    watch_ends_at: float | None = None
    """The latest that it pages, if it may be watched beyond the grace time."""
    evidence: Evidence | None = None
    decided_after_s: float | None = None
    """How long after the impact the second look paged or ended it, on the device's timeline."""

    cause: str | None = None
    reason: str | None = None
    silent_since: float | None = None
    """When a silent device was last heard. That is before `at` if a pause or a restart came between."""
    has_stirred: bool = False
    """A device has moved since the sign of life was missed."""
    ended_by_pause: bool = False
    """A pause closed the warning, so its cause may have lasted."""
    outage: str | None = None
    """The notice that speaks for this incident, when many devices went silent together."""
    urgent: bool = False
    """It is `unprotected`, and must wake someone all the same."""
    drill: bool = False
    missed: bool = False
    """A caregiver reported it: the service did not find it."""
    shadow: str | None = None
    """The shadow model that found it. It pages nobody."""

    step: int = -1
    told: list[str] = []
    """The users who have been alerted."""
    awaited: list[str] = []
    """The deliveries of the current step that have not failed."""
    reached: list[str] = []
    """The users, and the site's channels, for whom a service has taken the alert."""
    declined: list[str] = []
    """Those who have said that they cannot attend."""
    wearer_told: bool = False
    wearer_heard: str | None = None
    """The template of the wearer's last message."""
    tell_wearer_at: float | None = None
    wearer_said: tuple[Event, float] | None = None
    """The wearer's last answer, and when it came."""
    due_at: float | None = None
    """When the grace time, the step, or the time to resolve ends."""
    remind_at: float | None = None
    repeats: dict[str, Repeat] = {}
    """By channel."""

    alerted_at: float | None = None
    acknowledged_at: float | None = None
    """When someone took it. If they hand it back, it becomes the time at which the next one does."""
    handed_back: bool = False
    """Whoever took it has handed it back, and nobody has taken it since."""
    closed_at: float | None = None
    by: str | None = None
    by_name: str | None = None
    """The name that `by` had then."""
    by_site: bool = False
    """`by` is one of the site's channels, so nobody knows which person it was."""
    help_sent: bool = False
    """Whoever acknowledged it is not coming, and has sent someone else."""
    was_fall: bool | None = None
    note: str | None = None

    @property
    def is_open(self) -> bool:
        return self.state in OPEN_STATES

    @property
    def traits(self) -> KindTraits:
        if self.cause == NO_SIGN_OF_LIFE:
            return incident_kinds.NO_SIGN_OF_LIFE_TRAITS
        return incident_kinds.LOST_CONTACT_TRAITS if self.urgent else incident_kinds.TRAITS[self.kind]

    @property
    def began_at(self) -> float:
        return min(self.at, self.silent_since or self.at)

    @property
    def is_in_doubt(self) -> bool:
        """Whether it is a fall of which the detector is not sure, and that nobody has confirmed."""
        return self.path != "confident" and not self.was_fall

    @property
    def is_urgent(self) -> bool:
        return self.traits.is_urgent

    @property
    def is_emergency(self) -> bool:
        """A real fall, call for help or missed sign of life: someone may have to get in to the wearer."""
        return self.traits.wearer_can_answer and not (self.drill or self.shadow or self.missed)

    @property
    def asks_wearer(self) -> bool:
        no_sign_of_life = self.state == State.ALERTING and self.cause == NO_SIGN_OF_LIFE
        return self.state == State.SUSPECTED or no_sign_of_life

    @property
    def someone_reached(self) -> bool:
        """Whether the alert has arrived for someone who may still come."""
        return any(who not in self.declined for who in self.reached)

    @property
    def is_watched(self) -> bool:
        return self.state == State.SUSPECTED and self.watch_ends_at is not None

    def device_is_silent(self, now: float) -> bool:
        return now > max(self.heard_at + SILENT_AFTER_S, self.resting_until)

    def samples_have_ended(self, now: float) -> bool:
        """This holds some seconds before the device counts as silent, once the Monitor finds them overdue."""
        return self.device_is_silent(now) or (self.samples_stopped and not self.resting_until)


class Verdict(Struct, frozen=True):
    """What someone said of an incident. The history keeps each one. None means that it was left as it was."""

    was_fall: bool | None = None
    note: str | None = None
    fell_at: float | None = None
    """The time given for a missed fall."""


class HistoryEntry(Struct, frozen=True):
    """A line of an incident's history."""

    incident: str
    revision: int
    at: float
    event: Event
    state: State
    by: str | None = None
    told: tuple[str, ...] = ()
    by_name: str | None = None
    """The name that `by` had then."""
    told_names: tuple[str, ...] = ()
    """The names that those in `told` had then."""
    verdict: Verdict | None = None


def names_of_those_told(history: list[HistoryEntry]) -> dict[str, str]:
    """By user, the name that they had when they were first told."""
    return {
        user: name
        for entry in reversed(history)
        for user, name in zip(entry.told, entry.told_names, strict=False)
    }
