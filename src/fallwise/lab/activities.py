"""What the public data sets' activity codes mean, where a measurement needs to know."""

from collections.abc import Sequence

import numpy as np

from fallwise.corpus import Recording
from fallwise.lab.examples import to_example
from fallwise.signals import RATE_HZ, Floats

WALKING = {
    "dsads": ("a09", "a10", "a11"),
    "fallalld": ("A020", "A022", "A023"),
    "imufd": ("ADLs/NW",),
    "motionsense": ("wlk",),
    "sisfall": ("D01", "D02"),
    "umafall": ("Walking",),
    "weda": ("D01",),
    "wisdm": ("A",),
}
"""The activities that are level walking. FallAllD's were picked by their unbroken rhythm of steps."""

WALK_S = 61
"""A minute, and a second for the Monitor to see that it is over."""
UP_AND_ABOUT_S = 3600
"""People walk in the first and last stretch of a night's recording."""
_MOVING_G = 0.05


def is_walking(dataset: str | None, activity: str | None) -> bool:
    return activity in WALKING.get(str(dataset), ()) or str(activity).lower() in ("walk", "walking")


def is_turn_in_bed(recording: Recording) -> bool:
    return (recording.dataset, recording.activity) == ("sisfall", "D14")


def is_fall_out_of_bed(recording: Recording) -> bool:
    """FallAllD's two kinds of fall that begin lying down."""
    return recording.dataset == "fallalld" and recording.activity in ("A127", "A128")


def is_drop(recording: Recording) -> bool:
    return recording.activity in ("dropped", "tossed") and not recording.is_fall


def is_put_on_and_down(recording: Recording) -> bool:
    """Daphnet's recordings run from before the sensors are put on until after they are put down."""
    return recording.dataset == "daphnet"


def minute_of_walking(recordings: Sequence[Recording], least_s: int = 30) -> Floats | None:
    """Their walks end to end, without the standing around them. From `least_s` up, too few are repeated."""
    walks = []
    for recording in recordings:
        if is_walking(recording.dataset, recording.activity):
            acc_g = to_example(recording).acc_g
            seconds = acc_g[: len(acc_g) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ, 3)
            if len(moving := np.flatnonzero(seconds.var(axis=1).sum(axis=1) >= _MOVING_G**2)):
                walks.append(seconds[moving[0] : moving[-1] + 1].reshape(-1, 3))
        if sum(map(len, walks)) >= WALK_S * RATE_HZ:
            break
    if sum(map(len, walks)) < least_s * RATE_HZ:
        return None
    return np.resize(np.concatenate(walks), (WALK_S * RATE_HZ, 3))
