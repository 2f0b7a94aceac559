"""The public payloads. Other programs rely on them: add fields, and never change or remove one."""

import re
from datetime import UTC, datetime
from enum import StrEnum
from typing import Annotated, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from fallwise.errors import BadInput
from fallwise.signals import Unit

MAX_MESSAGE_BYTES = 2**20
MAX_SAMPLES = 10_000
MAX_MESSAGES_PER_S = 500
MAX_NESTING = 16
MAX_NOTE_LENGTH = 2_000


class PackedSummaries(Struct, omit_defaults=True):
    """A row of six bytes for each second from `t0`, in Base64: its posture and its movement."""

    t0: float
    rows_b64: str
    rate_hz: Annotated[float, Meta(ge=0, le=10_000)] | None = None


class Packet(Struct, omit_defaults=True):
    """Samples from a device, as rows in `acc` or packed in `acc_b64`. Without any it is a heartbeat."""

    acc: Annotated[list[tuple[float, float, float]], Meta(max_length=MAX_SAMPLES)] | None = None
    t0: float | None = None
    rate_hz: float | None = None
    t: Annotated[list[float], Meta(max_length=MAX_SAMPLES)] | None = None
    unit: Unit | None = None
    battery: object = None
    position: object = None
    """This and `battery` are hints, so a wrong one is passed over and costs no samples."""
    acc_b64: str | None = None
    """x, y, z in turn as little-endian int16, in Base64."""
    g_per_count: float | None = None
    summaries: PackedSummaries | None = None
    charging: object = None
    """True while the device lies on its charger."""
    location: object = None
    """`lat`, `lon` and `accuracy_m`. It is passed over unless the wearer has it switched on."""

    def __post_init__(self) -> None:
        if self.acc is None and self.acc_b64 is None and self.summaries is None:
            raise ValueError("Object missing required field `acc`")


class Kind(StrEnum):
    """What an incident is about."""

    FALL = "fall"
    HELP = "help"
    UNPROTECTED = "unprotected"


class State(StrEnum):
    """Where an incident stands."""

    SUSPECTED = "suspected"
    ALERTING = "alerting"
    ACKNOWLEDGED = "acknowledged"
    RECOVERED = "recovered"
    NOTED = "noted"
    CANCELLED = "cancelled"
    RESOLVED = "resolved"


OPEN_STATES = frozenset({State.SUSPECTED, State.ALERTING, State.ACKNOWLEDGED})


class Alert(Struct, frozen=True, kw_only=True):
    """An incident's new state. `id` and `revision` identify the message."""

    id: str
    revision: int
    kind: Kind
    state: State
    wearer: str
    at: str
    message: str
    device: str | None = None
    device_time_s: float | None = None
    position: str | None = None
    algorithm: str | None = None
    model: str | None = None
    score: float | None = None
    still: bool | None = None
    late: bool = False
    reason: str | None = None
    by: str | None = None
    was_fall: bool | None = None
    cause: str | None = None
    """Why an `unprotected` incident was raised, in the words of `Status.cause`."""
    urgent: bool = False
    """Whether it should wake someone: every fall and call for help, and some `unprotected`."""
    help_sent: bool = False
    """Whoever acknowledged it is not coming, and has sent someone else."""
    declined: tuple[str, ...] = ()
    """Those who have said that they cannot attend."""
    drill: bool = False
    simulated: bool = False
    evidence: str | None = None
    """What made a suspected fall page or end, such as `still`, `silent`, `no_walk`, `walked` or `dropped`."""
    watched_until: str | None = None
    """The latest that a suspected fall pages, if it may be watched beyond the grace time."""


Action = Literal["acknowledge", "hand_back", "resolve", "cancel", "help"]


class Response(Struct, frozen=True, omit_defaults=True):
    """An answer to an incident, from a caregiver or the wearer."""

    action: Action
    id: Annotated[str, Meta(max_length=64)] | None = None
    was_fall: bool | None = None
    note: Annotated[str, Meta(max_length=MAX_NOTE_LENGTH)] | None = None
    help_sent: bool = False
    """With `acknowledge`: the sender is not coming, and has sent someone else."""
    key: Annotated[str, Meta(min_length=1, max_length=128)] | int | None = None
    """Marks one press of a button, so that sending it again does no harm."""
    age_s: Annotated[float, Meta(ge=0)] | None = None
    """With `help`: how long ago the button was pressed, if the device could not send it at once."""


class DeviceStatus(Struct, frozen=True, kw_only=True):
    """One device's part of a wearer's status."""

    id: str
    position: str
    algorithm: str | None = None
    model: str | None = None
    why: str | None = None
    """Why the device has this position and model."""
    shadow: str | None = None
    fusion: str | None = None
    rate_hz: float | None = None
    battery: float | None = None
    problem: str | None = None


class Status(Struct, frozen=True, kw_only=True):
    """Whether a wearer is protected, and by which devices."""

    wearer: str
    protected: bool
    reason: str | None
    cause: str | None
    """A word for programs, where `reason` is a sentence for people."""
    updated_at: str
    open_incidents: tuple[str, ...]
    devices: tuple[DeviceStatus, ...]
    simulated: bool = False
    being_set_up: bool = False
    """They have never had a device. They are not protected, and that raises no alert."""


class Notice(Struct, frozen=True):
    """Something about the whole site that operators must know."""

    id: str
    cause: str
    at: str
    message: str


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


T = TypeVar("T")

_STRINGS = re.compile(rb'"(?:[^"\\]++|\\.?)*+"?', re.DOTALL)
_ONE_KIND_OF_BRACKET = bytes.maketrans(b"{}", b"[]")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise BadInput("too_large", "The message is larger than the limit of 1 MiB.")


def decode(payload: bytes, shape: type[T]) -> T:
    """Reads a payload from outside, within the limits."""
    check_size(payload)
    if _nested_too_deep(payload):
        raise BadInput("too_deep", f"The message is nested more than {MAX_NESTING} deep.")
    try:
        return msgspec.json.decode(payload, type=shape)
    except msgspec.ValidationError as error:
        cause = "too_large" if "length <=" in str(error) else "wrong_shape"
        raise BadInput(cause, f"The message has the wrong shape: {str(error)[:200]}.") from None
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        if b"NaN" in payload or b"Infinity" in payload:
            raise BadInput(
                "not_finite", "The message holds NaN or Infinity. Leave such samples out."
            ) from None
        raise BadInput("not_json", f"The message is not JSON: {error}.") from None


def _nested_too_deep(payload: bytes) -> bool:
    """Keeps only the brackets outside strings, and then removes one level of empty pairs at a time."""
    brackets = _STRINGS.sub(b"", payload).translate(_ONE_KIND_OF_BRACKET, _NOT_BRACKETS)
    for _ in range(MAX_NESTING):
        if b"[]" not in brackets:
            return brackets.count(b"[") > MAX_NESTING
        brackets = brackets.replace(b"[]", b"")
    return bool(brackets)
