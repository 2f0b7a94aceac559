"""Boosted trees on a window's posture, its summary and its place."""

import lightgbm
import numpy as np

from fallwise.algorithms.export import lightgbm_to_onnx
from fallwise.algorithms.methods.context.features import POSTURE_SIZE
from fallwise.algorithms.methods.context.pool import PLACES
from fallwise.algorithms.methods.context.sequences import SEQUENCES_SIZE
from fallwise.algorithms.methods.context.training_set import WITHOUT_UP_SHARE, LabelledFeatures
from fallwise.signals import UNKNOWN

_SETTINGS = {
    "objective": "binary",
    "learning_rate": 0.15,
    "max_bin": 31,
    "bin_construct_sample_cnt": 20_000,
    "feature_fraction": 0.15,
    "extra_trees": True,
    "lambda_l2": 10,
    "num_threads": 1,
    "force_col_wise": True,
    "verbose": -1,
}
_TREES = 170
_UNTOLD_SHARE = 0.4
_MOST_WINDOWS = 130_000
"""It bounds the trees' training time."""


def train_trees(windows: LabelledFeatures, seed: int) -> bytes:
    """Learns from the windows, some of them without their position or their posture, and returns ONNX."""
    rng = np.random.default_rng(seed)
    count = min(len(windows.is_fall), _MOST_WINDOWS)
    untold = rng.random(count) < _UNTOLD_SHARE
    place = np.where(untold, PLACES.index(UNKNOWN), windows.place[:count]).astype(np.float32)
    table = np.column_stack([windows.features[:count, :-SEQUENCES_SIZE], place])
    table[rng.random(count) < WITHOUT_UP_SHARE, :POSTURE_SIZE] = np.nan
    weights = windows.weights[np.arange(count), untold.astype(int)]
    data = lightgbm.Dataset(table, windows.is_fall[:count], weight=weights)
    return lightgbm_to_onnx(lightgbm.train(_SETTINGS | {"seed": seed}, data, _TREES), table.shape[1])
