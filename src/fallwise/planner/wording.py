"""Derives each sentence from an incident's present facts, for every channel, page and device."""

from datetime import datetime, tzinfo
from string import Template

from fallwise import i18n
from fallwise.domain.directory import Directory
from fallwise.domain.incident_kinds import NO_SIGN_OF_LIFE
from fallwise.domain.incidents import Event, Incident
from fallwise.i18n import _, formats
from fallwise.i18n.stored_text import translate_stored
from fallwise.messages import Kind, State
from fallwise.planner.templates import TEMPLATES

__all__ = ["DOCUMENT", "TEMPLATES", "Wording", "key_for_wearer", "templates_of"]

DOCUMENT = "templates"

_MORE_GENERAL = {
    "title.possible_fall": "title.fall",
    "alerting.possible_fall": "alerting.fall",
    "title.lost_contact": "title.unprotected",
    "title.not_worn": "title.unprotected",
    "alerting.lost_contact": "alerting.unprotected",
    "alerting.not_worn": "alerting.unprotected",
    "wearer.lost_contact": "alerting.unprotected",
    "wearer.not_worn": "alerting.unprotected",
    "condition.unheard": "condition.silent",
    "wearer.on_the_way": "acknowledged",
}
"""A site that has reworded the general template, and not the special one, keeps its own words for both."""
_FIX_REPLACES_ADDRESS_S = 3600.0
"""With a fix this recent the wearer may be out, so messages do not name their home."""
_ABOUT_THE_PERSON = (NO_SIGN_OF_LIFE, "not_worn")
"""The causes of lost protection that are worded as a person who has not moved."""
_REPLACES_THE_STATE = frozenset({Event.CAUSE_ENDED, Event.REPORTED})


def templates_of(directory: Directory, language: str | None = None) -> dict[str, str]:
    """The site's own wording holds in every language. The default language is the site's."""
    own = directory.documents.get(DOCUMENT, {})
    with i18n.using(language or directory.language_of()):
        return {
            key: own.get(key) or own.get(_MORE_GENERAL.get(key)) or _(text) for key, text in TEMPLATES.items()
        }


class Wording:
    """Fills in the site's templates for an incident or a notice."""

    def __init__(self, directory: Directory, timezone: tzinfo, language: str | None = None) -> None:
        self.language = language or directory.language_of()
        self._directory = directory
        self._timezone = timezone
        self._templates = templates_of(directory, self.language)

    def say(self, key: str, **fields: object) -> str:
        return Template(self._templates[key]).safe_substitute(fields)

    def time(self, at: float) -> str:
        with i18n.using(self.language):
            return formats.strftime(
                datetime.fromtimestamp(at, self._timezone), self._templates["time_format"]
            )

    def title(self, incident: Incident, now: float, *, asking: bool = False) -> str:
        return self._sentences(incident, ["title.ask" if asking else f"title.{_subject(incident)}"], now)

    def message(self, incident: Incident, event: Event, now: float) -> str:
        keys = [] if event in _REPLACES_THE_STATE else [_in_its_tense(_state_key(incident), incident)]
        if incident.is_watched:
            keys.append("suspected.watched")
        if event == Event.CAUSE_ENDED and incident.ended_by_pause and incident.by:
            keys.append("event.paused")
        elif f"event.{event}" in TEMPLATES and incident.state != State.CANCELLED:
            keys.append(f"event.{event}")
        if incident.detection and incident.detection.cut.late:
            keys.append("mark.late")
        return self._sentences(incident, keys, now)

    def to_wearer(self, incident: Incident, now: float, event: Event = Event.REMINDED) -> str:
        """What the wearer's channels, link page and devices say. It needs nothing but the incident."""
        if key := key_for_wearer(incident):
            needs_visit = self._directory.wearer(incident.wearer).visit_after_recovery
            walk_ends_it = incident.is_watched and not needs_visit
            return self._sentences(incident, [key, "ask.watched"] if walk_ends_it else [key], now)
        if not incident.is_open and event == Event.REMINDED:
            return self.say("wearer.nobody_called")
        return self.message(incident, event, now)

    def to_caregiver(self, incident: Incident, reader: str) -> str:
        """Who has the alert, as one caregiver reads it on a page, after a button or in a call."""
        if not incident.is_open:
            keys = ["answer.closed"]
        elif incident.state != State.ACKNOWLEDGED:
            keys = ["answer.declined"] * (reader in incident.declined) + ["event.escalated"]
        elif incident.by == reader and not incident.by_site:
            keys = ["answer.help_sent" if incident.help_sent else "answer.on_the_way"]
        else:
            keys = [_state_key(incident)]
        return self._sentences(incident, keys, incident.updated_at, marked=False)

    def condition(self, incident: Incident) -> str:
        """How the wearer of an open incident is, for a page. The Planner stores each change of it."""
        if incident.drill:
            return self.say("condition.drill")
        keys = [f"event.{incident.wearer_said[0]}"] if incident.wearer_said else []
        if incident.still is not None:
            keys.append(_condition(incident, incident.updated_at))
        if incident.is_watched:
            keys.append("suspected.watched")
        said = self._sentences(incident, keys, incident.updated_at, marked=False)
        return " ".join(filter(None, (self._reason(incident), said)))

    def _verdict(self, incident: Incident) -> str:
        if incident.was_fall:
            return self.say("verdict.fall")
        # Nobody took lost protection for a fall, so there is nothing to deny.
        denied = incident.was_fall is False and incident.kind != Kind.UNPROTECTED
        return self.say("verdict.no_fall") if denied else ""

    def _reason(self, incident: Incident) -> str:
        """It is stored as a sentence in the site's language."""
        if not incident.reason or self.language == self._directory.language_of():
            return incident.reason or ""
        with i18n.using(self.language):
            return translate_stored(incident.reason)

    def _by(self, incident: Incident) -> str:
        if incident.by_site:
            return self.say("someone")
        return incident.by_name or (self._directory.user_name(incident.by) if incident.by else "")

    def _where(self, incident: Incident, room: str) -> str:
        if incident.fix is not None and incident.opened_at - incident.fix.at < _FIX_REPLACES_ADDRESS_S:
            return self.say("where.located")
        return self.say("where", room=room) if room else ""

    def _sentences(self, incident: Incident, keys: list[str], now: float, *, marked: bool = True) -> str:
        """The sentences of these templates, after the marks of a simulation or a drill."""
        wearer = self._directory.wearer(incident.wearer)
        fields = {
            "name": wearer.name or wearer.id,
            "room": wearer.room,
            "where": self._where(incident, wearer.room),
            "time": self.time(_time_named(incident)),
            "until": self.time(incident.watch_ends_at) if incident.watch_ends_at else "",
            "by": self._by(incident),
            "number": self.say("emergency_number"),
            "reason": self._reason(incident),
            "verdict": self._verdict(incident),
        }
        fields["condition"] = self.say(_condition(incident, now)) if incident.detection else ""
        marks = ["mark.simulated"] * wearer.simulated + ["mark.drill"] * incident.drill if marked else []
        return " ".join(self.say(key, **fields).strip() for key in marks + keys)


def key_for_wearer(incident: Incident) -> str | None:
    """The template that tells the wearer how an incident stands. None: they read what caregivers read."""
    if incident.state == State.SUSPECTED:
        return "ask.dropped" if incident.path == "dropped" else "ask"
    subject = _subject(incident)
    if not incident.is_open or subject == Kind.UNPROTECTED:
        return None
    if incident.drill:
        return "wearer.drill"
    if incident.state == State.ACKNOWLEDGED:
        if not incident.is_urgent:
            # Whoever takes a warning has promised only to see to it.
            return None
        if incident.help_sent:
            return "wearer.help_sent"
        return "wearer.seen" if incident.by_site else "wearer.on_the_way"
    if incident.kind == Kind.UNPROTECTED:
        return "wearer.stirred" if incident.has_stirred else f"wearer.{subject}"
    if incident.someone_reached:
        return "help_is_called"
    return "wearer.nobody_coming" if incident.declined else "wearer.nobody_reached"


def _subject(incident: Incident) -> str:
    """What the title and the alert speak of: the incident's kind, or a cause that has words of its own."""
    if incident.cause in _ABOUT_THE_PERSON:
        return incident.cause
    if incident.is_in_doubt:
        return "possible_fall"
    return "lost_contact" if incident.urgent and incident.cause == "silent" else incident.kind


def _time_named(incident: Incident) -> float:
    """Contact can be lost after the protection was, as when a low battery runs out."""
    if _subject(incident) == "lost_contact":
        return incident.silent_since or incident.at
    return incident.began_at


def _state_key(incident: Incident) -> str:
    if incident.path == "dropped" and f"{incident.state}.dropped" in TEMPLATES:
        return f"{incident.state}.dropped"
    if incident.state == State.ALERTING:
        return "alerting.stirred" if incident.has_stirred else f"alerting.{_subject(incident)}"
    if incident.state == State.ACKNOWLEDGED and incident.help_sent:
        return "acknowledged.help_sent"
    if incident.state == State.ACKNOWLEDGED and incident.by_site:
        return "acknowledged.by_site"
    return str(incident.state)


def _condition(incident: Incident, now: float) -> str:
    paged_for_silence = incident.evidence == "silent" and incident.samples_have_ended(now)
    if paged_for_silence or incident.device_is_silent(now):
        return "condition.unheard" if incident.unheard_since_restart else "condition.silent"
    if incident.recent.endswith("www"):
        return _in_its_tense("condition.walking", incident)
    if incident.path == "dropped":
        # The device may not be on the wearer, so it says nothing of them.
        return "condition.dropped"
    return _in_its_tense("condition.still" if incident.still else "condition.moving", incident)


def _in_its_tense(key: str, incident: Incident) -> str:
    """What only a backlog has shown is told in the past tense."""
    return f"{key}.late" if incident.seen_late and f"{key}.late" in TEMPLATES else key
