"""Samples pass through the journal, and are kept for set times."""

import numpy as np
import pytest

from fallwise.domain.chunks import Chunk
from fallwise.domain.incidents import Incident
from fallwise.knowledge import incidents, journal, retention, signals
from fallwise.knowledge.counters import Fence
from fallwise.messages import Kind, State
from fallwise.settings import Settings
from fallwise.topics import Shard

START = 1_800_000_000.0
HOUR_S = 3600


def wave(t_s):
    return np.column_stack([np.sin(t_s * 5) * 20, np.cos(t_s), np.ones_like(t_s)]).astype("<f4")


def chunk(wearer, second):
    t_s = second + np.arange(50) / 50
    acc_g = wave(t_s) if wearer == "walker" else np.tile(np.float32([0, 0, 1]), (50, 1))
    return Chunk(
        received_at=START + second + 1,
        wearer=wearer,
        device="clip",
        epoch=int(START),
        origin_s=0.0,
        offset_s=START,
        first_s=float(second),
        ticks=(np.arange(50) * 2000).astype("<u4").tobytes(),
        values=acc_g.tobytes(),
    )


def fill(knowledge, seconds, confirmed):
    pages = [
        journal.JournalPage.of(s + 1, START + s + 1, [chunk("walker", s), chunk("sleeper", s)])
        for s in range(seconds)
    ]
    with knowledge.write() as db:
        journal.append(db, Shard(), pages, confirmed)
        return Fence.claim(db, "monitor")


def turn_over(knowledge, fence, now):
    while retention.turn_over(knowledge, Shard(), fence, {"walker", "sleeper"}, now):
        pass


def test_what_the_planner_has_not_confirmed_stays_and_is_replayed_after_its_context(knowledge):
    turn_over(knowledge, fill(knowledge, 200, confirmed=150), START + HOUR_S)
    with knowledge.read() as db:
        for shard in (Shard(), Shard(1, 4)):
            replayed = [(page.number, judged) for page, judged in journal.to_replay(db, shard)]
            assert replayed == [(number, number <= 150) for number in range(90, 201)]


def test_only_movement_is_kept_and_only_for_its_time(knowledge):
    turn_over(knowledge, fill(knowledge, 60, confirmed=60), START + HOUR_S)
    with knowledge.read() as db:
        assert list(journal.pages(db)) == []
        assert signals.movement(db, "sleeper", START, START + 60) == {}
        kept = signals.movement(db, "walker", START, START + 60)["clip"]
    assert kept.at - START == pytest.approx(np.arange(3000) / 50, abs=1e-3)
    assert kept.acc_g == pytest.approx(wave(np.arange(3000) / 50), abs=1e-3)

    for hours, left in ((23, 1), (25, 0)):
        retention.expire(knowledge, Settings(), START + hours * HOUR_S)
        with knowledge.read() as db:
            assert len(signals.movement(db, "walker", START, START + 60)) == left


def test_movement_that_is_packed_together_is_stored_as_each_would_be_alone():
    runs = [
        [chunk(wearer, s) for s in range(n, 2 * n + 1)] for n, wearer in enumerate(["walker", "sleeper"] * 3)
    ]
    alone = [signals.row_of("walker", "clip", signals.signal_of(run)) for run in runs[::2]]
    runs[2] = [*reversed(runs[2]), runs[2][0]]
    assert signals.movement_rows(runs) == alone


def test_a_trace_shows_at_once_holds_the_stillness_too_and_outlasts_the_movement(knowledge):
    at = START + 30
    incident = Incident(
        id="a", kind=Kind.HELP, state=State.ALERTING, wearer="sleeper", at=at, opened_at=at, updated_at=at
    )
    fence = fill(knowledge, 80, confirmed=80)
    with knowledge.write() as db:
        incidents.save(db, [incident])
        assert len(signals.trace(db, incident)["clip"].at) == 50 * 50

    retention.keep_traces(knowledge, Shard(), START + 80)
    turn_over(knowledge, fence, START + HOUR_S)
    for days, expected in ((300, ["clip"]), (400, [])):
        retention.expire(knowledge, Settings(), START + days * 24 * HOUR_S)
        with knowledge.read() as db:
            assert list(signals.trace(db, incident)) == expected
