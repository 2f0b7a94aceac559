"""Builds the public alert for an incident, and the delivery that carries it on one channel."""

from collections.abc import Iterable, Mapping
from typing import Literal

from fallwise.domain.directory import Channel, Directory
from fallwise.domain.incidents import Incident
from fallwise.domain.internal_messages import MQTT_CHANNEL, Delivery
from fallwise.messages import Action, Alert, iso_time
from fallwise.notifiers import traits_of
from fallwise.planner.context import PlannerContext
from fallwise.planner.pacing import priority_of
from fallwise.planner.wording import Wording

_BUTTONS: Mapping[str | None, tuple[Action, ...]] = {
    "wearer": ("cancel", "help"),
    "caregiver": ("acknowledge",),
    None: (),
}
_KEYS = {**_BUTTONS, "caregiver": ("acknowledge", "hand_back")}
"""What the keys 1 and 2 do in a call."""


def channels_of_users(directory: Directory, users: Iterable[str]) -> list[Channel]:
    return [channel for user in users for channel in directory.channels_of(user=user)]


def alert_of(directory: Directory, incident: Incident, message: str) -> Alert:
    found = incident.detection
    return Alert(
        id=incident.id,
        revision=incident.revision,
        kind=incident.kind,
        state=incident.state,
        wearer=incident.wearer,
        at=iso_time(incident.at),
        message=message,
        device=incident.device,
        device_time_s=round(found.cut.device_time_s, 3) if found else None,
        position=found.cut.position if found else None,
        algorithm=found.algorithm if found else None,
        model=found.model if found else None,
        score=incident.score,
        still=incident.still,
        late=found is not None and found.cut.late,
        reason=incident.reason,
        by=incident.by,
        was_fall=incident.was_fall,
        cause=incident.cause,
        urgent=incident.is_urgent,
        help_sent=incident.help_sent,
        declined=tuple(incident.declined),
        drill=incident.drill,
        evidence=incident.evidence,
        watched_until=iso_time(incident.watch_ends_at or 0) if incident.is_watched else None,
        simulated=directory.wearer(incident.wearer).simulated,
    )


def add_delivery(
    context: PlannerContext,
    incident: Incident,
    alert: Alert,
    channel: Channel | None,
    now: float,
    *,
    title: str = "",
    body: str = "",
    asks: Literal["wearer", "caregiver"] | None = None,
    reminder: bool = False,
    key_suffix: str = "",
) -> str:
    """Puts one message in the outbox, and returns its key. Without a channel it goes to MQTT.

    A second message of one revision on one channel needs a `key_suffix`.
    """
    channel_id = channel.id if channel else MQTT_CHANNEL
    key = f"{incident.id}/{incident.revision}/{channel_id}{key_suffix}"
    wording = context.wording_for(channel.user if channel else None)
    calls = channel is not None and traits_of(channel).calls
    to_wearer = channel is not None and channel.wearer is not None
    gets_no_updates = calls or (channel is not None and channel.only is not None)
    context.changes.deliveries.append(
        Delivery(
            key=key,
            channel=channel_id,
            content=alert,
            created_at=now,
            recipient=channel.user if channel else None,
            title=title,
            body=body,
            priority=priority_of(incident),
            asks=asks,
            buttons=buttons_for(wording, asks, calls=calls),
            reminder=reminder,
            language=wording.language,
            perishable=gets_no_updates or (to_wearer and incident.is_open),
        )
    )
    return key


def buttons_for(wording: Wording, asks: str | None, *, calls: bool) -> tuple[tuple[Action, str], ...]:
    """Each action with its label, or in a call with the sentence that offers its key."""
    if calls:
        return tuple((action, wording.say(f"call.{action}")) for action in _KEYS[asks])
    return tuple((action, wording.say(f"link.{action}")) for action in _BUTTONS[asks])
