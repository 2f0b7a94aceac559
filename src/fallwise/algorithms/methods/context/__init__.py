"""The default detector: it judges each impact by the seconds before and after it."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from fallwise.algorithms.base import Algorithm, Cutter, Example, Parameters, Scorer, Trained, Weights
from fallwise.algorithms.methods.context import version_2
from fallwise.algorithms.methods.context.features import USES_POSTURE, features
from fallwise.algorithms.methods.context.scorer import CalibratedScorer, Ensemble
from fallwise.algorithms.methods.context.sequences import COURSE
from fallwise.algorithms.methods.context.window import CUTTER
from fallwise.signals import Floats

if TYPE_CHECKING:
    from fallwise.algorithms.methods.context.fit import ContextTrainer


class Context(Algorithm):
    """The default detector: it judges each impact by the seconds around it, and by the wearer's posture."""

    name = "context"
    feature_version = 4
    earlier_feature_versions = (2,)
    scorer_parameters = ("place", "level", "spread")

    def cutter(self, parameters: Parameters) -> Cutter:
        return CUTTER

    def features(self, windows: Floats, parameters: Parameters) -> Floats:
        return self.features_with_posture(windows, np.full((len(windows), 3), np.nan, np.float32), parameters)

    def features_with_posture(self, windows: Floats, up: Floats, parameters: Parameters) -> Floats:
        return features(windows, up) if parameters.get(USES_POSTURE) else version_2.features(windows)

    def train(self, examples: Sequence[Example], position: str, seed: int) -> Trained:
        return self.train_together(examples, [position], seed)[position]

    def train_together(
        self, examples: Sequence[Example], positions: Sequence[str], seed: int
    ) -> Mapping[str, Trained]:
        return self.fold_trainer(examples, seed).train(positions, left_out=())

    def fold_trainer(self, examples: Sequence[Example], seed: int) -> "ContextTrainer":
        from fallwise.algorithms.methods.context.fit import ContextTrainer

        return ContextTrainer(examples, seed)

    def load(self, weights: Weights, parameters: Parameters) -> Scorer:
        if parameters.get(USES_POSTURE):
            return CalibratedScorer(Ensemble(weights), parameters)
        return CalibratedScorer(Ensemble(weights, COURSE.size, version_2.NETWORK_SHARE), parameters)


ALGORITHMS = (Context(),)
