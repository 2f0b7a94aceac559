"""How many false alarms the threshold may give at each position, and the calibration that follows.

The budgets bind single members of the ensemble. Their mean, which is what runs, gives fewer.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fallwise.algorithms.calibration import MOST_SPREAD, Tail, fit_tail
from fallwise.algorithms.methods.context.pool import PLACES, PeakPool
from fallwise.signals import RATE_HZ, UNKNOWN, Bools, Floats, Ints

ALARMS_PER_DAY = 2.7
"""In each data set of free living. A smaller budget costs falls at the wrist."""
ALARMS_PER_DAY_UNKNOWN = 1.95
"""Stricter, since that threshold must also keep out stumbles at the thigh and knocks of the hand."""
ALARMED_SHARES = {"chest": 0.0175, "waist": 0.01, "thigh": 0.008, "wrist": 0.01, UNKNOWN: 0.025}
"""Of the scripted recordings, at a position with too little free living.

Falls are harder to tell at the chest, and where one threshold must serve every position.
"""

_ENOUGH_DAYS = 3
_SAME_INCIDENT = 10 * RATE_HZ
_LEAST_LEVEL = -3.0
"""However quiet the recordings to learn from, what looks this little like a fall is none."""


@dataclass(frozen=True, slots=True, eq=False)
class UnseenLogits:
    """Log odds of everyday peaks, by models that never saw their wearers: a row with up, and one without."""

    peak: Ints
    own: Floats
    """With the position known."""
    untold: Floats


def tail_for(position: str, peaks: PeakPool, kept: Bools, unseen: UnseenLogits) -> Tail:
    """The strictest that any of the position's budgets asks for, whether up is known or not.

    `kept` marks the examples that count.
    """
    tails = [
        fit_tail(alarms, budget)
        for logits in (unseen.untold if position == UNKNOWN else unseen.own)
        for place in (PLACES if position == UNKNOWN else (position,))
        for alarms, budget in _alarms(position, place, peaks, kept, unseen.peak, logits)
        if len(alarms) > 1
    ]
    return max([Tail(_LEAST_LEVEL, MOST_SPREAD), *tails]) if tails else Tail(0.0, 1.0)


def _alarms(
    position: str, place: str, peaks: PeakPool, kept: Bools, scored: Ints, logits: Floats
) -> Iterator[tuple[Floats, float]]:
    """For each budget, the log odds of all that could be a false alarm, and how many of those it allows.

    The recordings are those at `place`, and the model is that for `position`.
    """
    quiet = {
        number: example
        for number, example in enumerate(peaks.examples)
        if kept[number] and example.position == place and example.impact is None
    }
    example_of = peaks.example[scored]
    all_days = 0.0
    for dataset in sorted({example.dataset for example in quiet.values() if example.free_living}):
        own = [number for number, each in quiet.items() if each.free_living and each.dataset == dataset]
        days = sum(len(quiet[number].acc_g) for number in own) / RATE_HZ / 86_400
        all_days += days
        rows: Ints = np.flatnonzero(np.isin(example_of, own))
        rows = _highest(rows, logits, example_of[rows] * 2**32 + peaks.row[scored[rows]] // _SAME_INCIDENT)
        yield logits[rows], (ALARMS_PER_DAY_UNKNOWN if position == UNKNOWN else ALARMS_PER_DAY) * days
    if all_days < _ENOUGH_DAYS:
        scripted = [number for number, example in quiet.items() if not example.free_living]
        rows = np.flatnonzero(np.isin(example_of, scripted))
        yield logits[_highest(rows, logits, example_of[rows])], ALARMED_SHARES[position] * len(scripted)


def _highest(rows: Ints, logits: Floats, group: Ints) -> Ints:
    """The row with the highest log odds in each group, the highest first."""
    order = np.argsort(-logits[rows], kind="stable")
    best: Ints = rows[order][np.sort(np.unique(group[order], return_index=True)[1])]
    return best
