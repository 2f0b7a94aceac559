"""A window as sequences for a network's convolutions. They do not change when the sensor is turned.

Each step has channels of about unit size. Those of a step without samples are all 0.
"""

from typing import NamedTuple

import numpy as np

from fallwise.algorithms.methods.context.window import BLOCK, BLOCKS, CUTTER, Window, direction, dot, length
from fallwise.signals import Floats


class Shape(NamedTuple):
    """How a sequence lies in a row of features: step after step, each with all its channels."""

    steps: int
    channels: int

    @property
    def size(self) -> int:
        return self.steps * self.channels


COURSE = Shape(BLOCKS, 13)
CLOSE_UP = Shape(128, 8)
SEQUENCES_SIZE = COURSE.size + CLOSE_UP.size

_CLOSE_UP_BEFORE = 72
_BLOW_RADIUS = 4
"""Both in samples from the peak."""


def course(window: Window) -> Floats:
    """The whole window, block by block."""
    block_g = window.block_g
    gravity = window.gravity
    along_g = dot(block_g, gravity)
    heavy_tailed = [
        window.block_size_g - 1,
        window.block_max_g - 1,
        window.block_min_g - 1,
        along_g - 1,
        length(block_g - gravity * along_g),
        dot(block_g, window.before) - 0.5,
        dot(block_g, window.after) - 0.5,
        2 * window.turn,
        length(np.diff(block_g, prepend=block_g[:, :, :1])),
    ]
    channels = [
        *squashed(2 * np.stack(heavy_tailed)),
        0.6 * np.log(window.block_jerk_g + 0.04) + 1,
        length(gravity - window.before),
        length(gravity - window.after),
        np.ones_like(along_g),
    ]
    return _rows(np.stack(channels) * window.known)


def close_up(window: Window) -> Floats:
    """The descent, the impact and the first second after it, sample by sample."""
    peak = CUTTER.before
    near = slice(peak - _CLOSE_UP_BEFORE, peak - _CLOSE_UP_BEFORE + CLOSE_UP.steps)
    blocks = np.arange(near.start, near.stop) // BLOCK
    acc_g = window.acc_g[:, :, near]
    size_g = window.size_g[:, near]
    along_g = dot(acc_g, window.gravity[:, :, blocks])
    blow_g = window.acc_g[:, :, peak - _BLOW_RADIUS : peak + _BLOW_RADIUS + 1].sum(axis=2, keepdims=True)
    channels = [
        size_g - 1,
        along_g - 1,
        np.sqrt(np.maximum(size_g**2 - along_g**2, 0)),
        *(dot(acc_g, way) - 0.5 for way in (window.before, window.after, direction(blow_g))),
        window.jerk_g[:, near],
        np.ones_like(size_g),
    ]
    return _rows(squashed(2 * np.stack(channels)) * window.known[:, blocks])


def squashed(values: Floats) -> Floats:
    return np.copysign(np.log1p(np.abs(values)), values)


def _rows(channels: Floats) -> Floats:
    count, windows, steps = channels.shape
    return channels.transpose(1, 2, 0).reshape(windows, steps * count)
