"""Scores with the mean log odds of a model's trees and networks."""

import numpy as np

from fallwise.algorithms.base import Parameters, Weights
from fallwise.algorithms.calibration import Tail
from fallwise.algorithms.methods.context.sequences import SEQUENCES_SIZE
from fallwise.algorithms.onnx import OnnxModel, OnnxScorer
from fallwise.signals import Floats, Ints

_NETWORK_SHARE = 2 / 3
"""So the trees and each of the two kinds of network count alike."""
_SKIP_BELOW_LOG_ODDS = -6.5
"""Below this log odds from the first trees the other members are skipped. That saves most of the time."""


class Ensemble:
    """Files called trees-… read the place as a feature. Those called network-… answer for every place.

    A place is an index of `PLACES`. The last `sequences_size` features are for the networks alone.
    """

    def __init__(
        self, weights: Weights, sequences_size: int = SEQUENCES_SIZE, network_share: float = _NETWORK_SHARE
    ) -> None:
        self._trees = [OnnxScorer(content) for content in _files_named(weights, "trees-")]
        self._networks = [OnnxModel(content) for content in _files_named(weights, "network-")]
        self._sequences_size = sequences_size
        self._network_share = network_share
        if not self._trees:
            raise ValueError("There is no file of trees.")

    def logits(self, features: Floats, place: int | Ints) -> Floats:
        places = np.broadcast_to(place, len(features))
        told = np.column_stack([features[:, : -self._sequences_size], places.astype(np.float32)])
        logits = _log_odds(self._trees[0].score(told))
        if len(rows := np.flatnonzero(logits > _SKIP_BELOW_LOG_ODDS)):
            others = [_log_odds(trees.score(told[rows])) for trees in self._trees[1:]]
            logits[rows] = np.mean([logits[rows], *others], axis=0)
        if len(rows) and self._networks:
            theirs = np.mean([network.run(features[rows]) for network in self._networks], axis=0)
            logits[rows] += self._network_share * (theirs[np.arange(len(rows)), places[rows]] - logits[rows])
        return logits


def _files_named(weights: Weights, prefix: str) -> list[bytes]:
    return [weights[name] for name in sorted(weights) if name.startswith(prefix)]


def _log_odds(chances: Floats) -> Floats:
    logits: Floats = -np.log(1 / chances.astype(np.float64).clip(1e-6, 1 - 1e-6) - 1)
    return logits


class CalibratedScorer:
    """Turns the ensemble's log odds into the calibrated score for one position."""

    def __init__(self, ensemble: Ensemble, parameters: Parameters) -> None:
        self._ensemble = ensemble
        self._place = int(parameters["place"])
        self._tail = Tail(float(parameters["level"]), float(parameters["spread"]))

    def score(self, features: Floats) -> Floats:
        return self._tail.scores(self._ensemble.logits(features, self._place))
