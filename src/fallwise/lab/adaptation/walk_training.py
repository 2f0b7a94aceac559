"""Trains the walk classifier, and scores it on the third of the people whom it leaves out.

What it must never take for a walk is someone who struggles on the floor. No recording shows that, so restless
nights, scripted movements on the spot, and simulated struggles, crawls and beating arms stand in.
"""

import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import msgspec
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fallwise.algorithms.base import Example
from fallwise.corpus import Recording
from fallwise.errors import FallwiseError
from fallwise.lab.activities import UP_AND_ABOUT_S, is_walking
from fallwise.lab.examples import to_example
from fallwise.lab.training import provenance
from fallwise.monitor import gait
from fallwise.monitor.activity import CONTEXT_S, STILL_G
from fallwise.monitor.walk_classifier import Source, WalkCard, WalkClassifier
from fallwise.planner.second_look import WALK_S
from fallwise.signals import POSITIONS, RATE_HZ, Bools, Floats, Ints
from fallwise.simulator import simulate

ON_THE_SPOT = {
    "dsads": ("a01", "a02", "a03", "a04", "a07", "a15", "a16", "a17"),
    "fallalld": tuple(f"A{code:03}" for code in range(1, 13)),
    "mertz": ("Clap", "Lay down and keep still", "Sit down and stand up"),
    "motionsense": ("sit",),
    "sisfall": tuple(f"D{code:02}" for code in range(7, 17)),
    "umafall": ("Aplausing", "HandsUp", "MakingACall", "Sitting_GettingUpOnAChair", "LyingDown_OnABed"),
    "weda": ("D04", "D05", "D09", "D10"),
    "wisdm": ("D", "F", "G", "H", "I", "J", "K", "L", "Q", "R", "S"),
}
"""The activities in which nobody walks."""

_WEIGHTS = {"walk": 4.0, "simulated walk": 0.3, "night": 2.0, "on the spot": 2.0, "simulated struggle": 1.5}
_SLOWER = ((0.85, 0.75), (0.7, 0.5))
"""The pace and vigour of copies of each walk. The volunteers walk faster than frail people do."""
_SIMULATED_PEOPLE = 60
_BEATS = 900
_HIDDEN = 32
_EPOCHS = 12
_ROWS = 80_000


@dataclass(frozen=True, slots=True, eq=False)
class Movement:
    """The gait features of those seconds of a signal that could be of a walk."""

    kind: str
    example: Example
    """Whose it is. It holds no samples."""
    seconds: Ints
    features: dict[Source, Floats]
    moving_s: int
    """How many seconds of the signal were not still."""

    @property
    def left_out(self) -> bool:
        return zlib.crc32(self.example.person.encode()) % 3 == 0


def train_walk_classifier(recordings: Iterable[Recording], seed: int) -> WalkClassifier:
    return fit_walk_classifier(movements_of(recordings, seed), seed)


def movements_of(recordings: Iterable[Recording], seed: int) -> list[Movement]:
    signals = [_recorded(recordings), _simulated(np.random.default_rng(seed))]
    return [
        _movement(kind, example)
        for source in signals
        for kind, example in source
        if len(example.acc_g) >= CONTEXT_S * RATE_HZ
    ]


def fit_walk_classifier(movements: list[Movement], seed: int) -> WalkClassifier:
    taught = [each for each in movements if not each.left_out and len(each.seconds)]
    if missing := {"walk", "night"} - {each.kind for each in taught}:
        raise FallwiseError(f"No recording to train on shows a {min(missing)}. Add some.")
    groups = [
        (each.kind, each.example.dataset, each.example.position) for each in taught for _ in each.seconds
    ]
    sizes = Counter(groups)
    kinds = np.array([kind for kind, _, _ in groups])
    shares = np.array([sizes[group] ** -0.6 for group in groups])
    for kind in set(kinds):
        shares[kinds == kind] *= _WEIGHTS[kind] / shares[kinds == kind].sum()
    rng = np.random.default_rng(seed)
    rows = rng.choice(len(groups), min(_ROWS, 4 * len(groups)), p=shares / shares.sum())
    walks = np.char.endswith(kinds, "walk")[rows]
    arrays: dict[str, Floats] = {}
    for source in taught[0].features:
        features = np.concatenate([each.features[source] for each in taught])[rows]
        arrays |= {f"{source}_{name}": array for name, array in _fit_network(features, walks, rng).items()}
    trained_on, terms = provenance([each.example for each in taught if each.example.dataset != "simulated"])
    card = WalkCard(seed=seed, trained_on=trained_on, terms=f"{terms} Also on simulated movement.")
    figures = _figures(WalkClassifier(card, arrays), [each for each in movements if each.left_out])
    return WalkClassifier(msgspec.structs.replace(card, figures=figures), arrays)


def _fit_network(features: Floats, walks: Bools, rng: np.random.Generator) -> dict[str, Floats]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    mean = features.mean(axis=0)
    deviation = features.std(axis=0) + 1e-3
    noisy = (features - mean) / deviation + 0.2 * rng.standard_normal(features.shape)
    network = MLPClassifier(
        (_HIDDEN,),
        alpha=0.02,
        learning_rate_init=0.003,
        max_iter=_EPOCHS,
        random_state=int(rng.integers(2**31)),
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        network.fit(noisy, walks)
    hidden = network.coefs_[0] / deviation[:, None]
    return {
        "hidden": hidden,
        "hidden_biases": network.intercepts_[0] - mean @ hidden,
        "output": network.coefs_[1][:, 0],
        "output_bias": network.intercepts_[1],
    }


def _figures(classifier: WalkClassifier, movements: list[Movement]) -> dict[str, Any]:
    """For each kind of movement: its minutes, and the share of them in a walk long enough to count."""
    moving_s: Counter[str] = Counter()
    walking_s: dict[Source, Counter[str]] = defaultdict(Counter)
    for each in movements:
        name = f"walk, {each.example.position}" if each.kind == "walk" else each.kind
        name = f"{name}, slowed" if each.example.activity == "slowed" else name
        moving_s[name] += each.moving_s
        for source, features in each.features.items():
            seconds = each.seconds[classifier.is_walk(features, source)]
            runs = np.split(seconds, np.flatnonzero(np.diff(seconds) > 1) + 1)
            walking_s[source][name] += sum(len(run) for run in runs if len(run) >= WALK_S)
    return {
        name: {"minutes_moving": round(total_s / 60)}
        | {f"walking_by_{source}": round(found[name] / total_s, 4) for source, found in walking_s.items()}
        for name, total_s in sorted(moving_s.items())
        if total_s
    }


def _movement(kind: str, example: Example) -> Movement:
    whole = len(example.acc_g) // RATE_HZ
    by_second = example.acc_g[: whole * RATE_HZ].reshape(whole, RATE_HZ, 3)
    summaries = sliding_window_view(gait.summarise(by_second), CONTEXT_S, axis=0).transpose(0, 2, 1)
    seconds = np.flatnonzero(gait.could_be_walk(summaries))
    coarse = gait.summary_features(summaries[seconds])
    features: dict[Source, Floats] = {}
    if len(seconds):
        windows = by_second[seconds[:, None] + np.arange(CONTEXT_S)].reshape(len(seconds), -1, 3)
        rhythm, _ = gait.rhythm_features(windows, gait.up_of(summaries[seconds]))
        features = {"samples": np.hstack([coarse, rhythm]), "summaries": coarse}
    moving_s = int((summaries[:, -1, gait.SPREAD] >= STILL_G).sum())
    return Movement(kind, replace(example, acc_g=np.empty((0, 3))), seconds, features, moving_s)


def _recorded(recordings: Iterable[Recording]) -> Iterator[tuple[str, Example]]:
    for recording in recordings:
        if is_walking(recording.dataset, recording.activity):
            example = to_example(recording)
            yield "walk", example
            for pace, vigour in _SLOWER:
                yield "walk", replace(example, acc_g=_slowed(example.acc_g, pace, vigour), activity="slowed")
        elif recording.dataset == "nights":
            example = to_example(recording)
            margin = UP_AND_ABOUT_S * RATE_HZ
            yield "night", replace(example, acc_g=example.acc_g[margin:-margin])
        elif recording.activity in ON_THE_SPOT.get(str(recording.dataset), ()):
            yield "on the spot", to_example(recording)


def _slowed(acc_g: Floats, pace: float, vigour: float) -> Floats:
    rows = np.arange(0, len(acc_g) - 1, pace)
    slow_g = np.column_stack([np.interp(rows, np.arange(len(acc_g)), axis) for axis in acc_g.T])
    gravity_g = slow_g.mean(axis=0) / np.linalg.norm(slow_g.mean(axis=0))
    weaker_g: Floats = gravity_g + vigour * (slow_g - gravity_g)
    return weaker_g.astype(np.float32)


def _simulated(rng: np.random.Generator) -> Iterator[tuple[str, Example]]:
    def example(acc_g: Floats, number: int, position: str) -> Example:
        return Example(acc_g, None, f"simulated/{number}", "simulated", position, "")

    for number in range(1000, 1000 + _SIMULATED_PEOPLE):
        for position in POSITIONS:
            for move in ("walk", "struggle", "crawl"):
                acc_g = simulate([(move, 20)], position, seed=number).acc_g
                yield (
                    "simulated walk" if move == "walk" else "simulated struggle",
                    example(acc_g, number, position),
                )
    for number in range(_BEATS):
        yield "simulated struggle", example(_beating_arm(rng), number, "unknown")


def _beating_arm(rng: np.random.Generator) -> Floats:
    """An arm that moves to and fro at the pace of steps, in any direction, and may strike the floor."""
    t_s = np.arange(14 * RATE_HZ) / RATE_HZ
    drift = rng.uniform(0, 0.6) * np.sin(2 * np.pi * rng.uniform(0.1, 0.4) * t_s)
    phase = 2 * np.pi * rng.uniform(1.0, 2.8) * t_s + drift
    up = np.array([0, 0, 1.0])
    way = rng.uniform(0, 1) ** 2 * 2 * rng.standard_normal(3) + up
    size_g = rng.uniform(0.1, 0.9)
    acc_g = up + np.outer(size_g * np.sin(phase), way / np.linalg.norm(way))
    for harmonic in (1, 2):
        extra_g = size_g * rng.uniform(0, 1) ** 2 * 0.4 / harmonic * rng.standard_normal(3)
        acc_g += np.outer(np.sin(harmonic * phase + rng.uniform(0, 2 * np.pi)), extra_g)
    if rng.uniform() < 0.4:
        acc_g += np.outer(rng.uniform(0.3, 1.5) * np.exp(30 * (np.sin(phase) - 1)), up)
    noisy_g: Floats = acc_g + rng.uniform(0, 0.05) * rng.standard_normal(acc_g.shape)
    return noisy_g.astype(np.float32)
