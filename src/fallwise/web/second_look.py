"""What the incident's page shows of the second look: the minutes that were watched, and what decided."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from fallwise.domain.incidents import Evidence, FallPath, Incident
from fallwise.i18n import N_, _
from fallwise.web.signal_charts import percent_along, stretches_of, ticks_between

_SHORTEST_S = 30

_PATHS: Mapping[FallPath, str] = {
    "doubtful": N_("The score left room for doubt."),
    "weak": N_("The score alone was too low, but the wearer then lay still for a minute."),
    "dropped": N_("The device fell freely, as it does when it is dropped."),
}

_EVIDENCE: Mapping[Evidence, str] = {
    "still": N_("Caregivers were alerted because the wearer lay still."),
    "silent": N_("Caregivers were alerted because no more samples came."),
    "no_walk": N_("Caregivers were alerted because the wearer moved, but was not seen to walk."),
    "dropped": N_("Caregivers were alerted because nobody answered or walked on with the device."),
    "walked": N_("The wearer was seen to walk again."),
    "familiar": N_("Nobody was alerted, because the movement was familiar and the wearer moved on."),
    "said_fine": N_("It ended because the wearer said “I am fine”."),
    "asked_for_help": N_("Caregivers were alerted because the wearer asked for help."),
    "caregiver": N_("A caregiver answered while the wearer was still being asked."),
}


@dataclass(frozen=True, slots=True)
class WatchedMinutes:
    """The wearer's activity after an impact, in percent from the left, ready for `second_look.html`."""

    stretches: list[tuple[float, float, str, int]]
    ticks: list[tuple[float, str]]
    decided: float | None


@dataclass(frozen=True, slots=True)
class SecondLook:
    """The panel on what followed an impact."""

    sentences: list[str]
    minutes: WatchedMinutes | None


def second_look_of(incident: Incident) -> SecondLook | None:
    """A shadow's incident alerted nobody, so its page gets the drawing alone."""
    if incident.detection is None:
        return None
    texts = [_PATHS.get(incident.path)]
    if incident.evidence and not incident.shadow:
        texts.append(_EVIDENCE[incident.evidence])
    sentences = [_(text) for text in texts if text]
    minutes = _minutes(incident) if incident.aftermath else None
    return SecondLook(sentences, minutes) if sentences or minutes else None


def _minutes(incident: Incident) -> WatchedMinutes:
    decided_s = incident.decided_after_s
    until_s = max(len(incident.aftermath) + 1, _SHORTEST_S, math.ceil(decided_s or 0))
    if incident.is_watched and incident.detection:
        # The whole watch is drawn from the start, so that the picture fills and does not shrink.
        until_s = max(until_s, round((incident.watch_ends_at or 0) - incident.detection.cut.received_at))
    return WatchedMinutes(
        stretches=stretches_of(incident.aftermath, 0, until_s),
        ticks=ticks_between(0, until_s),
        decided=None if decided_s is None else percent_along(decided_s, 0, until_s),
    )
