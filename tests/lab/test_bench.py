"""The benchmark measures what it says. No test here asserts a speed."""

import re
from collections import defaultdict
from functools import cache

import pytest

from fallwise.cli.commands.bench import BenchPart, bench
from fallwise.lab.bench import compose, crowd, load, material, week
from fallwise.lab.bench.servers import CannotMeasure
from fallwise.lab.bench.small_devices import SmallDeviceCrowd
from fallwise.lab.bench.suite import BenchRow, Suite
from tests.support.live import fallwise
from tests.support.shared import ROOT, program, shared


@cache
def small():
    return material.load_material(shared("corpus"), streams=3, falls=2)


def test_a_trial_times_each_fall_from_its_impact_to_the_caregiver():
    program("mosquitto")
    with load.trial(small(), small().living, 10, load.Layout.MOSQUITTO, qos=1) as trial:
        result = trial.measure("test", load.IdleBaseline(defaultdict(float), 0))
    assert (result.falls, result.suspected, result.lost) == (1, 1, 0)
    assert result.later_p50_s > 2.5, "the detector looks at the 3 s after an impact"
    assert result.cpu_us > 0


@pytest.mark.parametrize("protocol", ["streaming", "small devices"])
def test_an_unheard_fall_is_lost_unless_detect_misses_it_too(monkeypatch, protocol):
    monkeypatch.setattr(crowd, "_connected", lambda *_: None)
    lying_still = [[b"[%s]" % b",".join([b"[0,0,1]"] * 50)] * material.FALL_SECONDS]
    lost = []
    for clips in (small().falls, lying_still):
        if protocol == "streaming":
            wearers = crowd.Crowd(0, ["a", "b"], small().living, 1, logins=False)
            wearers.second = 10
            (fall,) = wearers.fall([1], clips)
        else:
            wearers = SmallDeviceCrowd(0, ["a", "b"], small().living, 1)
            fall = wearers.plan_fall(1, clips, 0, from_second=10)
        wearers.second = 30
        lost.append(wearers.lost([fall]))
    assert lost == [1, 0]


def test_the_compose_layout_has_the_processes_and_the_broker_settings_of_the_real_one():
    described = (ROOT / "docker-compose.yml").read_text()
    assert tuple(re.findall(r"command: \[serve, --only, (\w+)\]", described)) == compose.COMPONENTS
    lines = (ROOT / "deploy/mosquitto/mosquitto.conf").read_text().splitlines()
    portable = [line for line in lines if line and not re.search("^#|^listener|/", line)]
    assert compose.MOSQUITTO_SETTINGS.splitlines() == portable


def test_a_part_whose_program_is_missing_is_left_out_unless_it_was_asked_for(tmp_path, monkeypatch, capsys):
    for part in BenchPart:
        monkeypatch.setattr(Suite, part, lambda _, part=part: [BenchRow(part, {})])
    monkeypatch.setattr(Suite, "compose", lambda _: compose._postgres_program("not-installed"))
    bench(tmp_path)
    printed = capsys.readouterr()
    assert "Left out: compose." in printed.err
    assert len(printed.out.splitlines()) == len(BenchPart) - 1
    with pytest.raises(CannotMeasure, match="not-installed"):
        bench(tmp_path, [BenchPart.COMPOSE])


def test_memory_stays_flat_from_day_to_day():
    held, falls = week.held_each_day(small(), days=6, day_s=1440)
    assert falls >= 20
    assert max(held[3:]) - max(held[:3]) < 20_000


def test_without_the_data_sets_it_says_how_to_get_them(tmp_path):
    done = fallwise("bench", "--corpus", tmp_path, "--only", "week")
    assert done.returncode == 2
    assert "fallwise import nurses" in done.stderr
