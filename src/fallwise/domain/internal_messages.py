"""What the components say to each other. It carries no promise to other programs.

Three clocks appear. `time_s` is on the device's timeline, which runs on across resets of its clock.
`device_time_s` is what the device itself said. A name that ends in `at` is on the service's clock.
"""

from enum import StrEnum
from typing import Literal, TypeVar

import msgspec
import numpy as np
from msgspec import Struct

from fallwise.domain.emergency import Fix
from fallwise.domain.profiles import DeviceProfile
from fallwise.messages import Action, Alert, Notice, Status
from fallwise.signals import Floats

LATE_S = 60.0
"""Samples that took longer to arrive are marked late."""


class Role(StrEnum):
    """The purpose for which a model runs on a device."""

    LIVE = "live"
    SHADOW = "shadow"
    """Its incidents page nobody."""
    STANDBY = "standby"
    """It protects the wearer while a learner has too little data."""
    FUSION = "fusion"
    """Its windows are judged only together with those of the wearer's other device."""


class Activity(StrEnum):
    """One second of movement and posture. A run of seconds travels as a string."""

    STILL = "s"
    STIRRING = "r"
    """Slight movement, as of someone who sits or lies."""
    MOVING = "m"
    WALKING = "w"
    """Walking in the wearer's usual upright posture."""
    STEPS = "g"
    """Walking that is not known to be the wearer's usual walk."""
    TURNED_STEPS = "o"
    """The rhythm of a walk, with the device turned far from how it lies in the usual one."""
    MISSING = "?"


COMBINED_SCORES = "scores"
"""The kind of fusion that needs no model of its own."""


class Choice(Struct, frozen=True):
    """What runs on a device at one position, and why."""

    model: str
    reason: str = ""
    shadow: str | None = None
    fusion: str | None = None
    """`COMBINED_SCORES`, or a model that judges two devices' features."""


class Assignment(Struct, frozen=True):
    """What runs on a device, wherever it turns out to be worn.

    The choice for each position is made ahead. So a move takes effect at the sample where it was found,
    however late or in whatever packets the samples come.
    """

    wearer: str
    device: str
    position: str
    """The starting point. The fields from `model` to `fusion` are the choice for it."""
    model: str
    reason: str = ""
    shadow: str | None = None
    fusion: str | None = None
    elsewhere: dict[str, Choice] = {}
    """The choice for each other position. Without any, the position is pinned."""
    stamp: int = 0
    """A checksum of the rest, by which a device's report shows whether it has arrived."""

    def at(self, position: str) -> Choice:
        return self.elsewhere.get(position) or Choice(self.model, self.reason, self.shadow, self.fusion)


class Adaptation(Struct, frozen=True):
    """A device has begun to run with another position or other models."""

    at: float
    wearer: str
    device: str
    position: str
    model: str
    reason: str
    shadow: str | None = None
    fusion: str | None = None


class Cut(Struct, frozen=True, array_like=True):
    """Where a window lies. All times but `time_s` are those of its impact."""

    wearer: str
    device: str
    epoch: int
    time_s: float
    impact_s: float
    device_time_s: float
    at: float
    received_at: float
    peak_g: float
    position: str
    role: Role = Role.LIVE
    partial: bool = False
    """Some of its samples may still come."""
    late: bool = False
    dropped: bool = False
    """The device fell freely before the impact, which a body does not."""


class Windows(Struct):
    """One model's windows in one tick: where each lies, and their features as rows of float32."""

    model: str
    cuts: list[Cut]
    features: bytes

    def rows(self) -> Floats:
        return np.frombuffer(self.features, np.float32).reshape(len(self.cuts), -1)


class Progress(Struct, frozen=True, array_like=True):
    """How far a device's timeline has come."""

    wearer: str
    device: str
    epoch: int
    from_s: int
    seconds: str
    """An `Activity` for each second from `from_s`."""
    until_s: float
    stops_s: tuple[float, ...] = ()
    """Where the samples stopped, at a hole or in silence."""
    rejudged_s: tuple[float, float] | None = None
    """The windows in this span replace those sent before."""
    offset_s: float = 0.0
    """The service's clock less the timeline. It aligns a wearer's devices."""
    catching_up: bool = False
    """The samples come faster than they were taken, so `offset_s` may still be too large."""


class DeviceReport(Struct, frozen=True, kw_only=True):
    """What the Monitor knows of one device: when it was heard, how well it works, and what runs on it."""

    wearer: str
    device: str
    heard_at: float
    moved_at: float
    position: str
    model: str
    algorithm: str
    why: str = ""
    shadow: str | None = None
    """The shadow model, while it really scores."""
    fusion: str | None = None
    stamp: int = 0
    """That of the assignment in force."""
    hint: str | None = None
    rate_hz: float | None = None
    peak_g: float = 0.0
    """The largest value seen on one axis, which bounds the sensor's range from below."""
    battery: float | None = None
    charging: bool = False
    fix: Fix | None = None
    has_gravity: bool = True
    has_moved: bool = True
    """Whether this Monitor has seen it move. If not, `moved_at` is only when it was first heard."""
    movement_late_s: float = 0.0
    """How long before `moved_at` the last movement really was. `moved_at` is when it arrived."""
    remedy: str = ""
    """Which setting to change, in the words of the device's app, if it is too slow or sends no gravity."""
    fault: str | None = None
    """What else makes its samples useless: `shared_login`, `frozen`, `stuck_axis`, `looping` or `gaps`."""
    has_varied: bool = True
    """Whether this Monitor has seen its values change. If not, it cannot tell whether they are frozen."""
    profile: DeviceProfile | None = None


class UnreadableMessage(Struct, frozen=True):
    """A device's message that was refused."""

    wearer: str
    device: str
    at: float
    cause: str
    explanation: str
    start: str
    """Its first characters. They may hold anything, so only an operator sees them and the explanation."""


class ShardBatch(Struct, kw_only=True):
    """One tick of one shard. The Monitor sends it again until the Planner's receipt comes."""

    id: str = ""
    shard: int = 0
    progress: list[Progress] = []
    devices: list[DeviceReport] = []
    unreadable: list[UnreadableMessage] = []
    failures: dict[str, str] = {}
    """What went wrong, by the name of the model."""
    behind_s: float = 0.0
    """The Monitor may not have read what was sent in this much of the latest time."""
    unconfirmed: list[str] = []
    """The latest of the earlier batches that have no receipt. By these the Planner sees that one was lost."""


class WindowBatch(ShardBatch):
    """A batch from the Monitor to the Analyzer, with the windows to score."""

    windows: list[Windows] = []


class Detection(Struct, frozen=True):
    """A window that a model took for a fall."""

    cut: Cut
    model: str
    algorithm: str
    score: float
    threshold: float
    n: int
    confident: bool
    features: bytes = b""
    familiar: bool = False
    """Personal learning knows this movement."""
    wait_s: float = 0.0
    """It counts after this long, unless the wearer's other device has it withdrawn by then."""
    calibrated: bool = False
    """Whether its score says how sure it is, so that the Planner may take a second look."""

    @property
    def is_weak(self) -> bool:
        """Whether it is only a weak candidate. A dropped device counts whatever its score."""
        return self.score < self.threshold and not self.cut.dropped


class DetectionBatch(ShardBatch):
    """A batch from the Analyzer to the Planner, with detections in place of windows."""

    detections: list[Detection] = []
    withdrawn: list[Detection] = []
    """Detections that were told to wait, and that fusion has since outvoted."""


class Receipt(Struct, frozen=True):
    """Tells the Monitor which batches' results are stored, and which models have failed."""

    batches: list[str]
    failed_models: list[str] = []


class Feedback(Struct, frozen=True):
    """A verdict on an incident, for the models that learn."""

    incident: str
    detection: Detection
    was_fall: bool


MQTT_CHANNEL = "mqtt"

Priority = Literal["urgent", "normal", "quiet"]


class Delivery(Struct, frozen=True, kw_only=True):
    """One message for one channel: a row of the outbox."""

    key: str
    channel: str
    content: Alert | None = None
    notice: Notice | None = None
    created_at: float
    recipient: str | None = None
    """The user who is told; None for the wearer and for the site."""
    title: str = ""
    body: str = ""
    priority: Priority = "normal"
    asks: Literal["wearer", "caregiver"] | None = None
    """Whose answer the message asks for."""
    buttons: tuple[tuple[Action, str], ...] = ()
    """The action and label of each link that it carries."""
    reminder: bool = False
    language: str = "en"
    perishable: bool = False
    """It would mislead if it came late, so it is dropped once there is newer word or a new state."""

    @property
    def subject(self) -> str:
        """The id of the incident or notice."""
        about = self.content or self.notice
        return about.id if about else self.key


class Decisions(Struct):
    """What the Planner hands to the Executor: messages to deliver, and statuses to publish."""

    deliveries: list[Delivery] = []
    statuses: list[Status] = []
    removed: list[str] = []
    """Wearers whose retained status must go."""


class Pulse(Struct, frozen=True):
    """Tells the Executor that batches reach the Planner, so that a fall would be found."""


class DeliveryArrival(Struct, frozen=True, tag=True):
    """A channel's service has taken an alert that asks for a caregiver."""

    wearer: str
    incident: str
    channel: str


class DeliveryFailure(Struct, frozen=True, tag=True):
    """A delivery has failed for now."""

    wearer: str
    incident: str
    key: str


T = TypeVar("T")


def pack(message: object) -> bytes:
    return msgspec.msgpack.encode(message)


def unpack(payload: bytes, shape: type[T]) -> T:
    return msgspec.msgpack.decode(payload, type=shape)
