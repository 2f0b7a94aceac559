"""Trains the position classifier."""

import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fallwise.algorithms.base import Example
from fallwise.domain.positions import STRETCH
from fallwise.errors import FallwiseError
from fallwise.improvement.position.classifier import PositionCard, PositionClassifier, standardised
from fallwise.improvement.position.features import carries_evidence, position_features
from fallwise.lab.activities import is_walking
from fallwise.lab.training import provenance
from fallwise.signals import POSITIONS, RATE_HZ, Floats, Ints
from fallwise.simulator import simulate

_DRAWS = {"walking": 120, "other": 200, "free living": 1500, "simulated": 400}
"""How many stretches are drawn for each person and position, before the still ones are dropped."""

_WEIGHTS = {"walking": 15.0, "other": 1.0, "free living": 15.0, "simulated": 3.0}
"""Most of the other scripted movement is sport, which a wearer seldom does."""

_SIMULATED_PEOPLE = 40
"""The simulator's walks are unlike real ones. A few are added, so that the demo's wearers are placed too."""

_PACE = (0.75, 1.15)
"""Mostly slower: the volunteers walk faster than the people whom the service protects."""
_RATES_HZ = (20.0, 25.0, 32.0, 50.0, 50.0)
_NETWORKS = 5
_HIDDEN = (96, 32)
_ROWS = 250_000
_MOST_REPEATS = 16
"""Each network sees its rows once, so that a stretch that comes again has other noise."""


@dataclass(frozen=True, slots=True, eq=False)
class Stretches:
    """Varied copies of stretches of movement, as features. They are drawn once and serve every fold."""

    features: Floats
    position: Ints
    groups: list[tuple[str, str, str]]
    """Each row's person, data set and kind of movement."""


def draw_stretches(examples: Sequence[Example], seed: int) -> Stretches:
    sources = defaultdict(list)
    for example in examples:
        if example.position in POSITIONS and len(example.acc_g) > STRETCH:
            kind = "walking" if is_walking(example.dataset, example.activity) else "other"
            kind = "free living" if example.free_living else kind
            sources[example.person, example.dataset, kind, example.position].append(example.acc_g)
    for position in {key[3] for key in sources}:
        walks = [simulate([("walk", 16)], position, seed=1000 + n).acc_g for n in range(_SIMULATED_PEOPLE)]
        sources["simulated", "simulated", "simulated", position] = walks
    features = []
    positions = []
    groups = []
    for key, signals in sorted(sources.items()):
        rng = np.random.default_rng([seed, zlib.crc32(repr(key).encode())])
        drawn = np.stack(list(_varied(signals, _DRAWS[key[2]], rng)))
        if len(drawn := drawn[carries_evidence(drawn)]):
            features.append(position_features(drawn))
            positions += [POSITIONS.index(key[3])] * len(drawn)
            groups += [key[:3]] * len(drawn)
    return Stretches(np.concatenate(features) if features else np.empty(0), np.array(positions), groups)


def fit_classifier(
    examples: Sequence[Example], stretches: Stretches, seed: int, without: Collection[str] = ()
) -> PositionClassifier:
    """Learns from everyone but the people in `without`."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.neural_network import MLPClassifier

    rows = np.flatnonzero([person not in without for person, _, _ in stretches.groups])
    if absent := [p for at, p in enumerate(POSITIONS) if at not in stretches.position[rows]]:
        raise FallwiseError(f"No recording has over 10 s of movement at the {absent[0]}. Add some.")
    features = stretches.features[rows]
    mean = features.mean(axis=0)
    deviation = features.std(axis=0) + 1e-3
    features = standardised(features, mean, deviation)
    labels = stretches.position[rows]
    rng = np.random.default_rng(seed)
    networks = []
    shares = _shares(labels, [stretches.groups[row] for row in rows])
    for _ in range(_NETWORKS):
        drawn = rng.choice(len(rows), min(_ROWS, _MOST_REPEATS * len(rows)), p=shares)
        noisy = features[drawn] + 0.4 * rng.standard_normal(features[drawn].shape, np.float32)
        network = MLPClassifier(
            _HIDDEN, alpha=0.01, learning_rate_init=0.003, max_iter=1, random_state=int(rng.integers(2**31))
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            networks.append(network.fit(noisy, labels[drawn]))
    arrays = {"mean": mean, "deviation": deviation}
    for layer in range(len(_HIDDEN) + 1):
        arrays[f"weights_{layer}"] = np.stack([network.coefs_[layer] for network in networks])
        arrays[f"biases_{layer}"] = np.stack([network.intercepts_[layer] for network in networks])
    trained_on, terms = provenance([example for example in examples if example.person not in without])
    return PositionClassifier(
        PositionCard(seed=seed, trained_on=trained_on, terms=f"{terms} Also on simulated walks."), arrays
    )


def _shares(labels: Ints, groups: list[tuple[str, str, str]]) -> Floats:
    """Every position counts the same, and within it no data set or kind of movement drowns the others."""
    keys = [(label, *group[1:]) for label, group in zip(labels.tolist(), groups, strict=True)]
    sizes = Counter(keys)
    weights = np.array([sizes[key] ** -0.7 * _WEIGHTS[key[2]] for key in keys])
    weights /= np.bincount(labels, weights)[labels]
    shares: Floats = weights / weights.sum()
    return shares


def _varied(signals: list[Floats], count: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Stretches at another pace and vigour, as another sensor would have sampled them."""
    for _ in range(count):
        acc_g = signals[rng.integers(len(signals))]
        pace = min(rng.uniform(*_PACE), (len(acc_g) - 1) / STRETCH)
        first = rng.uniform(0, len(acc_g) - 1 - pace * STRETCH)
        stride = RATE_HZ / rng.choice(_RATES_HZ)
        taken = _between(acc_g, first + pace * np.arange(0, STRETCH + stride, stride))
        stretch = _between(taken, np.arange(STRETCH) / stride)
        mean_g = stretch.mean(axis=0)
        yield mean_g + (stretch - mean_g) * np.float32(pace * rng.uniform(0.8, 1.25))


def _between(acc_g: Floats, places: Floats) -> Floats:
    rows = np.minimum(places.astype(int), len(acc_g) - 2)
    share = np.minimum(places - rows, 1).astype(np.float32)[:, None]
    values: Floats = acc_g[rows] * (1 - share) + acc_g[rows + 1] * share
    return values
