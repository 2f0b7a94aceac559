"""The features of version 2, for the models of that version that users have stored.

They are a window's summary and its course, without the posture or the close-up.
"""

import numpy as np

from fallwise.algorithms.methods.context.features import CHUNK, summary
from fallwise.algorithms.methods.context.sequences import course
from fallwise.algorithms.methods.context.window import prepare
from fallwise.signals import Floats

NETWORK_SHARE = 0.65
"""Of the ensemble's log odds. Their thresholds were set with it."""


def features(windows: Floats) -> Floats:
    chunks = (prepare(windows[at : at + CHUNK]) for at in range(0, max(len(windows), 1), CHUNK))
    return np.concatenate([np.hstack([summary(chunk), course(chunk)]) for chunk in chunks])
