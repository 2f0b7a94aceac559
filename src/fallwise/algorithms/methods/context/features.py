"""What the models see of a window: the wearer's posture through it, a summary of the movement, and sequences.

A feature of a span without samples is NaN. So is the whole posture while up is unknown.
"""

from collections.abc import Iterator

import numpy as np

from fallwise.algorithms.methods.context.sequences import close_up, course, squashed
from fallwise.algorithms.methods.context.window import (
    CUTTER,
    IMPACT_BLOCK,
    Window,
    direction,
    dot,
    length,
    prepare,
)
from fallwise.signals import Bools, Floats, Ints

_SPAN_STARTS = np.array([0, 15, 25, 30, 34, 37, 39, 42, 44, 47, 51, 56, 65])
"""The first block of each span. They are finest near the impact."""
_PHASE_STARTS = np.array([0, 28, 38, 43, 52])
"""Before, the descent, the impact, settling, and after."""
_TEXTURE_SPANS = ((-50, -10), (-10, 12), (12, 50), (-25, 25))
_OUTLINE_EDGES = np.array([-40, -30, -22, -16, -11, -7, -4, -1, 2, 5, 8, 12, 17, 23, 31, 41])
"""Both in samples from the peak."""
CHUNK = 256
"""Windows at a time, so that the work stays in the processor's cache."""

POSTURE_SIZE = len(_SPAN_STARTS) + 6
"""The first so many features are the posture."""
UP_IS_KNOWN = len(_SPAN_STARTS)
"""A feature of the posture that is NaN only while up is unknown."""
USES_POSTURE = "uses_posture"
"""The parameter that tells a model with these features from one of version 2."""


def features(windows: Floats, up: Floats) -> Floats:
    """`up` has a unit vector for each window, or NaN."""
    chunks = []
    for at in range(0, max(len(windows), 1), CHUNK):
        window = prepare(windows[at : at + CHUNK])
        posture = _posture(window, up[at : at + CHUNK])
        chunks.append(np.hstack([posture, summary(window), course(window), close_up(window)]))
    return np.concatenate(chunks)


def _posture(window: Window, up: Floats) -> Floats:
    """How upright the wearer is through the window, as cosines. A fall lowers it; a turn in bed does not."""
    up = up.T[:, :, None]
    before = dot(window.before, up)
    after = dot(window.after, up)
    upright = np.where(window.known, dot(window.gravity, up), np.nan)
    columns = [
        dot(direction(_Spans(window, _SPAN_STARTS).mean(window.block_g)), up),
        before,
        after,
        before - after,
        np.fmax.reduce(upright[:, :IMPACT_BLOCK], axis=1),
        np.fmin.reduce(upright[:, IMPACT_BLOCK:], axis=1),
        dot(direction(window.acc_g[:, :, CUTTER.before, None]), up),
    ]
    return np.column_stack(columns).astype(np.float32, copy=False)


def summary(window: Window) -> Floats:
    parts = [
        part for kind in (_spans, _phases, _descent, _impact, _texture, _outline) for part in kind(window)
    ]
    return np.column_stack(parts).astype(np.float32, copy=False)


class _Spans:
    """Statistics over the known blocks of each span."""

    def __init__(self, window: Window, starts: Ints) -> None:
        self._known = window.known
        self._starts = starts
        count = np.add.reduceat(window.known.astype(np.float32), starts, axis=-1)
        self._count = np.where(count > 0, count, np.nan)

    def mean(self, blocks: Floats | Bools) -> Floats:
        mean: Floats = np.add.reduceat(blocks * self._known, self._starts, axis=-1) / self._count
        return mean

    def max(self, blocks: Floats) -> Floats:
        return np.fmax.reduceat(np.where(self._known, blocks, np.nan), self._starts, axis=-1)


def _spans(window: Window) -> Iterator[Floats]:
    spans = _Spans(window, _SPAN_STARTS)
    posture = direction(spans.mean(window.block_g))
    yield spans.mean(window.block_size_g)
    yield spans.max(window.block_max_g)
    yield spans.max(-window.block_min_g)
    yield spans.mean(window.block_jerk_g)
    yield length(posture - window.before)
    yield length(posture - window.after)
    yield length(np.diff(posture))


def _phases(window: Window) -> Iterator[Floats]:
    phases = _Spans(window, _PHASE_STARTS)
    mean_g = phases.mean(window.block_g)
    along_g = dot(window.block_g, window.gravity)
    restless_g = phases.mean(np.abs(window.block_size_g - 1))
    jerk_g = phases.mean(window.block_jerk_g)
    highest_g = phases.max(window.block_max_g)
    yield length(mean_g)
    yield phases.mean(length(window.block_g - window.gravity * along_g))
    yield phases.mean(window.turn)
    yield phases.max(window.turn)
    yield phases.max(length(window.gravity - window.before))
    yield phases.mean(length(window.gravity - window.after))
    yield restless_g
    yield jerk_g
    yield restless_g / (jerk_g + 0.02)
    yield phases.mean(window.block_max_g > 1.4)
    yield phases.mean(window.block_min_g < 0.7)
    yield phases.mean(window.block_jerk_g < 0.06)
    yield highest_g / (window.size_g[:, CUTTER.before, None] + 0.01)
    yield jerk_g[:, 2:3] / (jerk_g[:, [0, 1, 3, 4]] + 0.02)
    yield length(window.before - window.after)


def _descent(window: Window) -> Iterator[Floats]:
    """The speed gained before the impact and lost in it, by several guesses at where down is."""
    blocks = slice(IMPACT_BLOCK - 12, IMPACT_BLOCK + 8)
    block_g = window.block_g[:, :, blocks]
    known = window.known[:, blocks]
    for upward_g in (
        window.block_size_g[:, blocks],
        length(block_g),
        dot(block_g, window.before),
        dot(block_g, window.gravity[:, :, blocks]),
    ):
        speed = np.cumsum((upward_g - 1) * known, axis=1)
        gained = np.maximum.accumulate(speed[:, :13], axis=1) - speed[:, :13]
        yield gained.max(axis=1)
        yield gained.sum(axis=1)
        yield speed[:, -1] - speed.min(axis=1)
        yield speed[:, -1]
    sideways_g = (block_g - window.before * dot(block_g, window.before)) * known
    yield length(sideways_g[:, :, :11].sum(axis=2))


def _impact(window: Window) -> Iterator[Floats]:
    peak = CUTTER.before
    near = slice(peak - 25, peak + 26)
    size_g = window.size_g[:, near]
    jerk_g = window.jerk_g[:, near]
    for level_g in (1.3, 1.8, 2.5):
        yield (size_g > level_g).sum(axis=1, dtype=np.float32)
    yield (size_g < 0.6).sum(axis=1, dtype=np.float32)
    yield np.sort(size_g, axis=1)[:, [2, 12, 25, 38, 45, 48]]
    yield jerk_g.max(axis=1)
    yield np.abs(np.diff(size_g)).sum(axis=1) / (jerk_g.sum(axis=1) + 0.1)
    tops = (size_g[:, 1:-1] > size_g[:, :-2] + 0.01) & (size_g[:, 1:-1] > size_g[:, 2:] - 0.01)
    yield (tops & (size_g[:, 1:-1] > 1.4)).sum(axis=1, dtype=np.float32)
    blow = direction(window.acc_g[:, :, peak, None])
    yield dot(blow, window.before)
    yield dot(blow, window.after)


def _texture(window: Window) -> Iterator[Floats]:
    """Whether the movement keeps to a line or a plane, and how it repeats. A shaken hand does both."""
    for start, stop in _TEXTURE_SPANS:
        acc_g = window.acc_g[:, :, CUTTER.before + start : CUTTER.before + stop]
        yield from _shape(acc_g - acc_g.mean(axis=2, keepdims=True), window, lags=(2, 4, 8))
        yield from _shape(np.diff(acc_g), window, lags=(1, 2, 3))


def _shape(vectors: Floats, window: Window, lags: tuple[int, ...]) -> Iterator[Floats]:
    scatter = np.einsum("iwt,jwt->ijw", vectors, vectors)
    energy = np.trace(scatter) + 0.001 * vectors.shape[2]
    (xx, xy, xz), (_, yy, yz), (_, _, zz) = shares = scatter / energy
    yield np.log(energy / vectors.shape[2])
    yield np.square(shares).sum(axis=(0, 1))
    volume = xx * yy * zz + 2 * xy * yz * xz - xx * yz**2 - yy * xz**2 - zz * xy**2
    yield np.cbrt(volume + 1e-5)
    for down in (window.before[:, :, 0], window.after[:, :, 0]):
        yield np.einsum("iw,ijw,jw->w", down, shares, down)
    for lag in lags:
        yield np.einsum("iwt,iwt->w", vectors[:, :, lag:], vectors[:, :, :-lag]) / energy


def _outline(window: Window) -> Iterator[Floats]:
    """The second and a half around the impact, in more detail than blocks give."""
    edges = CUTTER.before + _OUTLINE_EDGES
    sums_g = np.add.reduceat(window.acc_g[:, :, : edges[-1]], edges[:-1], axis=2)
    mean_g = sums_g / np.diff(edges).astype(np.float32)
    blow = direction(mean_g[:, :, 6:9].sum(axis=2, keepdims=True))
    yield squashed(length(mean_g))
    for way in (window.before, window.after, blow):
        yield squashed(dot(mean_g, way))
