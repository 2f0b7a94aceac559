"""One epoch of a device's clock, and how it relates to the service's."""

import math
from collections import deque
from dataclasses import dataclass, field

from fallwise.domain.internal_messages import LATE_S

_PACE_CHECK_S = 60.0
_FIRST_PACE_CHECK_S = 10.0
_CATCHING_UP_S = 10.0
"""A stream that has gained this much on the service's clock is a backlog."""

_ON_TIME_S = 1.5
_OVERLAP_S = 3.0
_OLDEST_BACKLOG_S = 21 * 86_400.0


@dataclass(slots=True)
class Clock:
    """A device's clock between two resets. Times within that epoch count from its first sample."""

    epoch: int
    """Where the epoch starts on the device's timeline. It is also its name."""
    origin_s: float
    """What the device's clock says, or would have said, at the first sample."""
    offset_s: float
    """The service's time at the first sample. The quickest packet gives the best estimate."""
    follows_at: float = math.inf
    """The service's time at which the samples on the device's earlier clock ended, if it had one."""
    jumped: tuple[float, float] | None = None
    """The time of the clock's last jump, and the origin before it."""
    silences: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=8))
    """The ticks around the last gaps, whose samples may yet come as a backlog."""
    keeps_pace: bool = False
    """Whether the stream has ever been stamped with the present time, or come at the speed of time."""
    _checked: tuple[float, float] | None = None
    """When the pace was last checked, and the lag then."""
    _least_lag_s: float = math.inf
    _gained_s: float = 0.0

    @property
    def catching_up(self) -> bool:
        return not self.keeps_pace and self._gained_s > _CATCHING_UP_S

    def observe(self, end_s: float, now: float) -> None:
        lag_s = now - end_s
        if lag_s < self.offset_s:
            self._gained_s += self.offset_s - lag_s
            self.offset_s = lag_s
        self._least_lag_s = min(self._least_lag_s, lag_s)
        self.keeps_pace |= abs(lag_s - self.origin_s) < _ON_TIME_S
        checked_at, lag_then_s = self._checked = self._checked or (now, lag_s)
        if now - checked_at >= (_PACE_CHECK_S if self.keeps_pace else _FIRST_PACE_CHECK_S):
            # A stream that keeps pace with the service is not behind: its clock runs slow.
            if abs(lag_s - lag_then_s) < 0.1 * (now - checked_at):
                self.offset_s = self._least_lag_s if self.keeps_pace else self.offset_s
                self.keeps_pace = True
            self._checked, self._least_lag_s = (now, lag_s), lag_s

    def move_service_clock(self, step_s: float) -> None:
        self.offset_s += step_s
        self.follows_at += step_s
        self._least_lag_s += step_s
        if self._checked is not None:
            self._checked = (self._checked[0] + step_s, self._checked[1] + step_s)

    def jump(self, t_s: float, origin_s: float) -> None:
        self.jumped, self.origin_s = (t_s, self.origin_s), origin_s

    def device_time_s(self, t_s: float) -> float:
        return t_s + (self.jumped[1] if self.jumped and t_s < self.jumped[0] else self.origin_s)

    def service_offset_s(self) -> float:
        """Until a stream keeps pace it may be a backlog, so stamps that look like the time of day count."""
        least_s = 0.0 if self.catching_up else LATE_S
        # Samples that fit in after those of the earlier clock show only that the device's clock has jumped.
        may_be_old = not self.keeps_pace and self.offset_s < self.follows_at - _OVERLAP_S
        if may_be_old and least_s < self.offset_s - self.origin_s < _OLDEST_BACKLOG_S:
            return self.origin_s
        return self.offset_s
