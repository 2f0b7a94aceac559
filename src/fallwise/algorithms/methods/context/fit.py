"""Trains an ensemble of three. Each member leaves out a third of the people, who then set the threshold."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib.util import find_spec

import numpy as np

from fallwise.algorithms.base import Example, Trained, Weights
from fallwise.algorithms.methods.context.budgets import UnseenLogits, tail_for
from fallwise.algorithms.methods.context.features import POSTURE_SIZE, USES_POSTURE
from fallwise.algorithms.methods.context.pool import PLACES, THIRDS, PeakPool
from fallwise.algorithms.methods.context.scorer import Ensemble
from fallwise.algorithms.methods.context.training_set import TrainingSet, draw_training_set, labelled
from fallwise.algorithms.methods.context.trees import train_trees
from fallwise.algorithms.methods.context.weaknesses import weaknesses
from fallwise.algorithms.methods.context.window import CUTTER
from fallwise.errors import FallwiseError
from fallwise.signals import UNKNOWN, Bools

_WEAK = {"wrist": 0.1, UNKNOWN: 0.1}
"""Elsewhere nearly every fall reaches the threshold, so weak candidates would bring only false pages."""
_FEWEST_FALLERS_TO_SHARE = 12
"""With fewer people who fell, a fold could empty a third. It then deals and draws its own."""


@dataclass(frozen=True, slots=True)
class _Fitted(Trained):
    sensitivity: Mapping[str, float] = field(default_factory=lambda: {"low": 0.75, "high": 0.25})
    calibrated: bool = True
    weak: float | None = None
    weaknesses: tuple[str, ...] = ()


class ContextTrainer:
    """Draws augmented windows once, and trains on those in which no left-out person has a part."""

    def __init__(self, examples: Sequence[Example], seed: int) -> None:
        self._examples = examples
        self._seed = seed
        self._has_networks = find_spec("torch") is not None

    def train(self, positions: Sequence[str], left_out: Collection[str]) -> Mapping[str, Trained]:
        kept = np.array([example.person not in left_out for example in self._examples])
        examples = [example for example in self._examples if example.person not in left_out]
        fallers = {example.person for example in examples if example.impact is not None}
        if not kept.all() and len(fallers) < _FEWEST_FALLERS_TO_SHARE:
            return ContextTrainer(examples, self._seed).train(positions, ())
        peaks, _ = self._drawn
        _check(peaks, peaks.each(kept))
        members = [self._member(kept, third) for third in range(THIRDS)]
        weights = {name: content for member in members for name, content in member.items()}
        unseen = self._unseen_logits(members, kept)
        fitted = {}
        for position in positions:
            tail = tail_for(position, peaks, kept, unseen)
            place = PLACES.index(position)
            fitted[position] = _Fitted(
                weights,
                {"place": place, "level": tail.level, "spread": tail.spread, USES_POSTURE: True},
                weak=_WEAK.get(position),
                weaknesses=weaknesses(examples, position, has_network=self._has_networks),
            )
        return fitted

    @cached_property
    def _drawn(self) -> tuple[PeakPool, TrainingSet]:
        rng = np.random.default_rng(self._seed)
        peaks = PeakPool(self._examples, rng)
        _check(peaks, np.ones(len(peaks), bool))
        return peaks, draw_training_set(peaks, rng, for_networks=self._has_networks)

    def _member(self, kept: Bools, third: int) -> Weights:
        peaks, drawn = self._drawn
        rows = np.flatnonzero(kept[drawn.sources].all(axis=1) & (peaks.third[drawn.peak] != third))
        windows = labelled(peaks, drawn, rows)
        seed = int(np.random.default_rng([self._seed, third]).integers(2**31))
        member = {f"trees-{third + 1}.onnx": train_trees(windows, seed)}
        if self._has_networks:
            from fallwise.algorithms.methods.context.network import train_networks

            for kind, network in train_networks(windows, seed).items():
                member[f"network-{kind}-{third + 1}.onnx"] = network
        return member

    def _unseen_logits(self, members: Sequence[Weights], kept: Bools) -> UnseenLogits:
        """Each everyday peak is scored by the member that left its person out."""
        peaks, drawn = self._drawn
        rows = np.flatnonzero(peaks.each(kept)[drawn.plain_peak])
        chosen = drawn.plain_peak[rows]
        unseen = UnseenLogits(chosen, own=np.zeros((2, len(rows))), untold=np.zeros((2, len(rows))))
        for third, member in enumerate(members):
            ensemble = Ensemble(member)
            theirs = peaks.third[chosen] == third
            with_up = drawn.plain_features[rows[theirs]].astype(np.float32)
            without_up = with_up.copy()
            without_up[:, :POSTURE_SIZE] = np.nan
            for way, features in enumerate((with_up, without_up)):
                unseen.own[way, theirs] = ensemble.logits(features, peaks.place[chosen[theirs]])
                unseen.untold[way, theirs] = ensemble.logits(features, PLACES.index(UNKNOWN))
        return unseen


def _check(peaks: PeakPool, kept: Bools) -> None:
    for kind, what in ((peaks.is_fall, "with a fall"), (~peaks.is_fall, "without a fall")):
        if len(np.unique(peaks.third[kind & kept])) < 2:
            raise FallwiseError(
                f"Too few recordings {what} show a jolt of {CUTTER.wake_g} g to train context on. "
                "Add some, from three people or more, and check that the samples are in g."
            )
