"""The simulation passes, replays, and notices each fault whose fix is taken out."""

from itertools import islice

import pytest

from fallwise.domain import samples
from fallwise.errors import BadInput
from fallwise.lab.faults.checks import broken_promises
from fallwise.lab.faults.scenario import scenario_of
from fallwise.lab.faults.story import story_of
from fallwise.monitor.clock import Clock
from fallwise.monitor.coverage import Coverage
from fallwise.monitor.monitor import Monitor
from fallwise.monitor.sensor_faults import SensorCheck
from fallwise.monitor.shared_login import SharedLoginCheck
from fallwise.planner import falls, protection_tracker
from fallwise.planner.resent_falls import ResentFalls
from fallwise.runtime.device_queues import DeviceQueues
from fallwise.runtime.durability.unconfirmed_batches import UnconfirmedBatches
from fallwise.runtime.hearing import Hearing
from tests.support.live import fallwise

SEEDS = 200
FAILED_ONCE = (258, 445, 492, 874, 5146, 8376, 9744)


def test_the_first_seeds_keep_every_promise():
    broken = {seed: broken_promises(seed) for seed in (*range(SEEDS), *FAILED_ONCE)}
    assert {seed: sentences for seed, sentences in broken.items() if sentences} == {}


def test_a_seed_replays_exactly_in_another_process():
    seed = next(seed for seed in range(1000) if {"kill", "bad_bus", "falls"} <= features_of(seed))
    replayed = fallwise("simulate-faults", "--replay", seed, env={"PYTHONHASHSEED": "1"})
    assert replayed.stdout.splitlines() == [*story_of(seed), "1 of 1 seeds pass."]
    assert "suspected" in replayed.stdout


def features_of(seed):
    scenario = scenario_of(seed)
    return {
        *(plan.trouble for plan in scenario.wearers),
        *(plan.script for plan in scenario.wearers),
        *(trouble.kind for trouble in scenario.troubles),
    }


def refuse(*_):
    raise BadInput("too_many", "Too many.")


def nothing(*_, **__):
    return None


@pytest.mark.parametrize(
    ("owner", "name", "replacement", "features", "promise"),
    [
        pytest.param(DeviceQueues, "add", refuse, {"flood"}, "dropped", id="backlog"),
        pytest.param(
            Clock, "service_offset_s", lambda clock: clock.offset_s, {"old_backlog"}, "untrue", id="true time"
        ),
        pytest.param(
            ResentFalls, "without_resent", lambda _, found: found, {"resends", "falls"}, "untrue", id="resent"
        ),
        pytest.param(falls, "_had_ended_by", nothing, {"falls_again"}, "lost", id="fall after I am fine"),
        pytest.param(SharedLoginCheck, "hear", nothing, {"shares_login"}, "status", id="shared login"),
        pytest.param(SensorCheck, "follow", nothing, {"freezes"}, "status", id="frozen sensor"),
        pytest.param(Coverage, "has_gaps", False, {"dozes"}, "status", id="dozing phone"),
        pytest.param(
            protection_tracker,
            "_of_worn_devices",
            lambda _, problems: problems,
            {"dies_beside_a_phone"},
            "status",
            id="phone on a table",
        ),
        pytest.param(samples, "battery_level", nothing, {"runs_down"}, "status", id="battery"),
        pytest.param(Monitor, "move_clock", nothing, {"clock_step", "falls"}, "untrue", id="clock set"),
        pytest.param(Hearing, "deaf_s", lambda *_: 0.0, {"freeze"}, "false_warning", id="frozen service"),
        pytest.param(
            UnconfirmedBatches, "again", lambda *_: [], {"bad_bus", "falls"}, "lost", id="resending"
        ),
        pytest.param(Monitor, "restore", nothing, {"kill", "falls"}, "lost", id="journal"),
    ],
)
def test_a_seed_fails_when_a_fix_is_taken_out(monkeypatch, owner, name, replacement, features, promise):
    """Only seeds that have such a trouble are tried, to save time."""
    seeds = islice((seed for seed in range(10_000) if features <= features_of(seed)), 60)
    with monkeypatch.context() as patch:
        patch.setattr(owner, name, replacement)
        failing = next(seed for seed in seeds if any(s.startswith(promise) for s in broken_promises(seed)))
    assert broken_promises(failing) == []
