"""Makes of a recording the longer stories that no recording holds, by splicing real signal to it.

Recorded falls end within 12 s, and the second look needs minutes. What is spliced on comes from held-out
people, whom no model in an evaluation has learnt from, or else is the wearer's own walk.
"""

import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property

import numpy as np
from numpy.random import Generator

from fallwise.algorithms.methods.context.upright import walking_postures
from fallwise.corpus import Recording
from fallwise.lab.activities import (
    UP_AND_ABOUT_S,
    is_drop,
    is_fall_out_of_bed,
    is_turn_in_bed,
    is_walking,
    minute_of_walking,
)
from fallwise.lab.examples import impact_s_of, is_free_living, to_example
from fallwise.lab.splits import is_held_out
from fallwise.signals import RATE_HZ, Floats, magnitude


class Splice(StrEnum):
    """A story around a recording."""

    STAYS_DOWN = "stays down"
    STRUGGLES = "struggles"
    AFTER_REST = "after long rest"
    AFTER_A_WALK = "after a walk"
    POCKETED = "pocketed as before"
    POCKETED_TURNED = "pocketed another way"


@dataclass(frozen=True, slots=True, eq=False)
class Spliced:
    """A longer recording, and where the original one starts in it."""

    recording: Recording
    start_s: float = 0.0


_ONE_IN = 4
"""Most stories are told of one recording in this many. Each costs as much as ten short recordings."""
_SETTLED_S = 2.5
_REST_S = 130
_STRUGGLE_PIECES = 10
_PIECE_S = 20
_WALK_BEFORE_S = 20
_TURN_S = 3
_STILL_G = 0.05
_RESTLESS_SHARE = 0.5
_ASLEEP_SHARE = 0.6
"""A day or night with more still seconds than this was spent in bed."""
_SEAM = RATE_HZ // 5


def lends_signal(recording: Recording) -> bool:
    """Whether it may be spliced to others, so that no model may learn from its wearer."""
    is_pocket_walk = recording.mount == "trouser pocket" and is_walking(recording.dataset, recording.activity)
    return is_held_out(recording.person) and (
        is_free_living(recording) or (is_pocket_walk and recording.seconds >= 60)
    )


class Splicer:
    """Holds the signal to splice with. A story is left out where the corpus lacks what it needs."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        self._lent = [recording for recording in recordings if lends_signal(recording)]
        self._by_wearing: dict[tuple[str, str | None], list[Recording]] = defaultdict(list)
        for recording in recordings:
            self._by_wearing[recording.person, recording.position].append(recording)
        self._own_walks: dict[tuple[str, str | None], Floats | None] = {}

    @property
    def lenders(self) -> set[str]:
        return {recording.person for recording in self._lent}

    def stories(self, recording: Recording) -> Iterator[tuple[Splice, Spliced]]:
        """The same recording always gets the same stories."""
        if is_free_living(recording):
            return
        rng = np.random.default_rng(zlib.crc32(f"{recording.person} {recording.recording}".encode()))
        sampled = rng.integers(_ONE_IN) == 0
        if is_drop(recording):
            yield from self._pocketed(recording, rng)
            return
        in_bed = is_turn_in_bed(recording) or is_fall_out_of_bed(recording)
        if (in_bed or (sampled and recording.seconds <= 60)) and (
            walk := self._own_walk(recording)
        ) is not None:
            acc_g = to_example(recording).acc_g
            lead_in = np.concatenate([walk[: _WALK_BEFORE_S * RATE_HZ], _turning(walk, acc_g[:_SEAM])])
            yield Splice.AFTER_A_WALK, _told(recording, before=lead_in, own=acc_g)
        if recording.is_fall and (sampled or recording.position == "wrist"):
            yield from self._around_a_fall(recording, rng, all_stories=sampled)

    def _around_a_fall(
        self, fall: Recording, rng: Generator, *, all_stories: bool
    ) -> Iterator[tuple[Splice, Spliced]]:
        acc_g = to_example(fall).acc_g
        landed = acc_g[: round(((impact_s_of(fall) or 0) + _SETTLED_S) * RATE_HZ)]
        if self._rests:
            rest = self._rests[rng.integers(len(self._rests))]
            yield Splice.STAYS_DOWN, _told(fall, own=_joined([landed, rest]))
            if all_stories:
                lying = _mirrored(rest, rest[-_SEAM:], acc_g[:_SEAM])
                yield Splice.AFTER_REST, _told(fall, before=lying, own=acc_g)
        if self._restless and all_stories:
            pieces = [self._restless[at] for at in rng.integers(len(self._restless), size=_STRUGGLE_PIECES)]
            yield Splice.STRUGGLES, _told(fall, own=_joined([landed, *pieces]))

    def _pocketed(self, drop: Recording, rng: Generator) -> Iterator[tuple[Splice, Spliced]]:
        if self._pocket_walks:
            walk = self._pocket_walks[rng.integers(len(self._pocket_walks))]
            acc_g = to_example(drop).acc_g
            lead_in = np.concatenate([walk[: _WALK_BEFORE_S * RATE_HZ], _turning(walk, acc_g[:_SEAM])])
            upside_down = _mirrored(walk, walk, -walk)
            for story, after in ((Splice.POCKETED, walk), (Splice.POCKETED_TURNED, upside_down)):
                own = np.concatenate([acc_g, _turning(acc_g[-_SEAM:], after), after])
                yield story, _told(drop, before=lead_in, own=own)

    def _own_walk(self, recording: Recording) -> Floats | None:
        wearing = recording.person, recording.position
        if wearing not in self._own_walks:
            self._own_walks[wearing] = minute_of_walking(self._by_wearing[wearing], least_s=10)
        return self._own_walks[wearing]

    @cached_property
    def _pocket_walks(self) -> list[Floats]:
        walks = (minute_of_walking([each]) for each in self._lent if not is_free_living(each))
        return [walk for walk in walks if walk is not None]

    @cached_property
    def _days(self) -> list[tuple[Floats, Floats]]:
        """Each day or night as seconds × samples × 3, and the spread of each second."""
        days = []
        for recording in filter(is_free_living, self._lent):
            acc_g = to_example(recording).acc_g
            seconds = acc_g[: len(acc_g) // RATE_HZ * RATE_HZ].reshape(-1, RATE_HZ, 3)
            days.append((seconds, np.sqrt(seconds.var(axis=1).sum(axis=1))))
        return days

    @cached_property
    def _rests(self) -> list[Floats]:
        return [
            seconds[at : at + _REST_S].reshape(-1, 3)
            for seconds, spread_g in self._days
            for at in range(0, len(seconds) - _REST_S + 1, _REST_S)
            if (spread_g[at : at + _REST_S] < _STILL_G).all()
        ]

    @cached_property
    def _restless(self) -> list[Floats]:
        """Pieces from the middle of nights, with much movement and no steps."""
        pieces = [
            seconds[at : at + _PIECE_S].reshape(-1, 3)
            for seconds, spread_g in self._days
            if np.mean(spread_g < _STILL_G) > _ASLEEP_SHARE
            for at in _pieces_in_bed(len(seconds))
            if np.mean(spread_g[at : at + _PIECE_S] >= _STILL_G) >= _RESTLESS_SHARE
        ]
        return [piece for piece in pieces if not len(walking_postures(piece))]


def _pieces_in_bed(night_s: int) -> range:
    margin_s = min(UP_AND_ABOUT_S, night_s // 4)
    return range(margin_s, night_s - margin_s - _PIECE_S + 1, _PIECE_S)


def _told(recording: Recording, own: Floats, before: Floats | None = None) -> Spliced:
    start_s = 0.0 if before is None else len(before) / RATE_HZ
    acc_g = own if before is None else np.concatenate([before, own])
    impact_s = impact_s_of(recording)
    longer = replace(
        recording,
        acc_g=acc_g.astype(np.float32, copy=False),
        rate_hz=float(RATE_HZ),
        impact_s=None if impact_s is None else start_s + impact_s,
    )
    return Spliced(longer, start_s)


def _posture(acc_g: Floats) -> Floats:
    mean_g = acc_g.mean(axis=0)
    direction: Floats = mean_g / (magnitude(mean_g) + 1e-9)
    return direction


def _mirrored(acc_g: Floats, part: Floats, like: Floats) -> Floats:
    """The signal with its axes mirrored, so that `part` of it has the posture of `like`."""
    normal = _posture(part) - _posture(like)
    mirrored: Floats = acc_g - 2 * np.outer(acc_g @ normal, normal) / max(float(normal @ normal), 1e-9)
    return mirrored


def _joined(pieces: Sequence[Floats]) -> Floats:
    """Each piece goes on in the posture in which the one before it ended."""
    joined = [pieces[0]]
    for piece in pieces[1:]:
        joined.append(_mirrored(piece, piece[:_SEAM], joined[-1][-_SEAM:]))
    return np.concatenate(joined)


def _turning(first: Floats, second: Floats) -> Floats:
    """A slow turn from the posture of one signal to that of another. It is drawn, and has no jolt."""
    path = np.linspace(_posture(first), _posture(second), _TURN_S * RATE_HZ)
    turn: Floats = path / (magnitude(path)[:, None] + 1e-9)
    return turn
