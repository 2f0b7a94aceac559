"""Chooses what to learn from: every fall many times over, and the everyday peaks that most resemble one."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from fallwise.algorithms.methods.context.features import features
from fallwise.algorithms.methods.context.likeness import likeness
from fallwise.algorithms.methods.context.pool import PLACES, PeakPool, draw, varied
from fallwise.algorithms.methods.context.window import CUTTER
from fallwise.signals import UNKNOWN, Bools, Floats, Ints

_WINDOWS_PER_FALL = 130
_WINDOWS_PER_FALL_FOR_TREES = 44
"""The networks go on gaining from more windows. The trees use only so many, so they get fewer."""
_FEWEST_WINDOWS = 3_000
_MOST_WINDOWS = 600_000
_FALL_SHARE = 0.35
_CALIBRATING_PEAKS = 45_000
"""Only this many peaks, those most like a fall, are scored to set a threshold."""
_CHUNK = 256

WITHOUT_UP_SHARE = 0.4
"""In this share of training the posture is hidden, so that a model also works before any walk."""
_FREE_LIVING_WEIGHT = 3.0
_UNTOLD_SCRIPTED_WEIGHTS = {"chest": 0.25, "waist": 0.08, "thigh": 1.2, "wrist": 0.5, UNKNOWN: 0.2}
_UNTOLD_FALL_WEIGHTS = {"chest": 1.3, "waist": 2.5, "thigh": 0.7, "wrist": 1.0, UNKNOWN: 1.0}
"""One threshold serves an unknown position. These make each position reach its budget near the same one."""


@dataclass(frozen=True, slots=True, eq=False)
class TrainingSet:
    """Features in half precision, which keeps those of the public corpus to 3 GB."""

    features: Floats
    """Of augmented windows."""
    peak: Ints
    """The peak that each was drawn around."""
    sources: Ints
    """For each, a row with the examples that it is made of."""
    plain_features: Floats
    """Of everyday windows as they were recorded, to set thresholds on."""
    plain_peak: Ints


def draw_training_set(peaks: PeakPool, rng: Generator, *, for_networks: bool) -> TrainingSet:
    per_fall = _WINDOWS_PER_FALL if for_networks else _WINDOWS_PER_FALL_FOR_TREES
    count = int(np.clip(per_fall * peaks.is_fall.sum(), _FEWEST_WINDOWS, _MOST_WINDOWS))
    everyday = np.flatnonzero(~peaks.is_fall)
    fall_likeness = np.zeros(len(peaks))
    fall_likeness[everyday] = _in_chunks(lambda part: likeness(peaks.cut(part, CUTTER)), everyday)

    chances = peaks.chances()
    falls = chances * peaks.is_fall * np.where(peaks.place == PLACES.index("wrist"), 1.5, 1)
    others = chances * ~peaks.is_fall * np.where(peaks.free_living, 1.5, 1)
    others *= (fall_likeness.clip(0, 0.5) + 0.002) ** 0.7
    fall_count = int(count * _FALL_SHARE)
    drawn = rng.permutation(np.append(draw(falls, fall_count, rng), draw(others, count - fall_count, rng)))
    rows, sources = _augmented_features(peaks, drawn, rng)

    plain = np.sort(everyday[np.argsort(-fall_likeness[everyday])[:_CALIBRATING_PEAKS]])
    return TrainingSet(
        features=rows,
        peak=drawn,
        sources=sources,
        plain_features=_in_chunks(
            lambda part: features(peaks.cut(part, CUTTER), peaks.up[part]).astype(np.float16), plain
        ),
        plain_peak=plain,
    )


def _augmented_features(peaks: PeakPool, drawn: Ints, rng: Generator) -> tuple[Floats, Ints]:
    """With the examples that each row is made of. The rows are filled in place, to be held only once."""
    rows = np.empty((0, 0), np.float16)
    sources = []
    at = 0
    for windows, their_sources in varied(peaks, drawn, rng):
        batch = features(windows.acc_g, windows.up)
        if not at:
            rows = np.empty((len(drawn), batch.shape[1]), np.float16)
        rows[at : at + len(batch)] = batch
        at += len(batch)
        sources.append(their_sources)
    return rows, np.concatenate(sources)


@dataclass(frozen=True, slots=True, eq=False)
class LabelledFeatures:
    """What one member learns from. `weights` has two columns: with the position known, and without."""

    features: Floats
    is_fall: Bools
    place: Ints
    weights: Floats


def labelled(peaks: PeakPool, drawn: TrainingSet, rows: Ints) -> LabelledFeatures:
    chosen = drawn.peak[rows]
    is_fall = peaks.is_fall[chosen]
    place = peaks.place[chosen]
    weights = np.ones((len(rows), 2), np.float32)
    if (free_living := peaks.free_living[chosen]).any():
        of_falls = np.array([_UNTOLD_FALL_WEIGHTS[name] for name in PLACES])
        of_scripted = np.array([_UNTOLD_SCRIPTED_WEIGHTS[name] for name in PLACES])
        weights[:, 1] = np.where(is_fall, of_falls[place], of_scripted[place])
        weights[free_living] = _FREE_LIVING_WEIGHT
    return LabelledFeatures(drawn.features[rows], is_fall, place, weights)


def _in_chunks(work: Callable[[Ints], Floats], peaks: Ints) -> Floats:
    return np.concatenate([work(peaks[at : at + _CHUNK]) for at in range(0, len(peaks), _CHUNK)])
