"""What the Monitor promises beyond single recordings."""

import gc
import json
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fallwise.corpus import Recording
from fallwise.domain.directory import Device, Directory
from fallwise.domain.internal_messages import Activity, Assignment
from fallwise.domain.samples import Samples
from fallwise.errors import BadInput
from fallwise.improvement.position.finder import position_finder
from fallwise.monitor.arrivals import Arrival
from fallwise.monitor.feed import Feed
from fallwise.monitor.intake import Intake
from fallwise.monitor.monitor import Monitor
from fallwise.simulator import simulate
from tests.monitor import field
from tests.monitor.rig import START_AT, Rig, Sent, sure_falls
from tests.support.live import packets

STILL = {"t0": 0, "rate_hz": 50, "unit": "g", "acc": [[0, 0, 1]] * 50}


def later(sent, by_s, clock_by_s=None):
    shift_s = by_s if clock_by_s is None else clock_by_s
    return [Sent(s.after_s + by_s, s.content | {"t0": s.content["t0"] + shift_s}) for s in sent]


def still(seconds, direction=(0, 0, 1), rate_hz=50):
    acc_g = np.random.default_rng(0).normal(direction, 0.005, (int(seconds * rate_hz), 3))
    return field.declared(Recording(acc_g, rate_hz, "still"))


def test_a_device_is_judged_the_same_whoever_else_is_judged_with_it():
    streams = {
        f"room-{n}": field.changing_rate(each, np.random.default_rng(n))
        for n, each in enumerate(sure_falls()[:6])
    }
    alone = {wearer: Rig().play({wearer: sent})[wearer] for wearer, sent in streams.items()}
    assert all(alone.values())
    assert Rig().play(streams) == alone


def test_each_second_gets_the_same_label_however_the_stream_is_cut():
    walk = Recording(simulate([("walk", 40)], "thigh", seed=0).acc_g, 50, "walk")
    rig = Rig()
    rig.play({f"room-{n}": field.any_packets(walk, np.random.default_rng(n)) for n in range(6)})
    assert len(set(rig.seconds.values())) == 1
    assert len(rig.seconds["room-0"]) == 40
    assert Activity.WALKING in rig.seconds["room-0"]


@pytest.mark.parametrize("pause_s", [0, 5, 70])
def test_a_second_fall_on_a_clock_that_began_again_is_a_second_incident(pause_s):
    first, second = sure_falls()[:2]
    lying = later(still(60, first.acc_g[-1]), first.seconds)
    again = later(field.declared(second), first.seconds + 60 + pause_s, 0)
    found = Rig().play({"room-1": [*field.declared(first), *lying, *again]})
    assert len(found["room-1"]) == 2


def test_a_backlog_that_comes_between_live_packets_is_judged_and_marked_late():
    fall = sure_falls()[0]
    standing, backlog = still(5, fall.acc_g[0]), later(field.declared(fall), 5)
    live = later(still(90, fall.acc_g[0]), 100)
    backlog = [Sent(160.5 + number / 2, sent.content) for number, sent in enumerate(backlog)]
    rig = Rig()
    (found,) = rig.play({"room-1": [*standing, *live, *backlog]})["room-1"]
    assert found.device_time_s == pytest.approx(5 + fall.impact_s, abs=1.5)
    assert all(incident.detection.cut.late for incident in rig.incidents.values())


def test_a_device_that_sends_only_around_movement_is_protected_and_its_fall_is_found():
    fall = sure_falls()[0]
    first = max(round((fall.impact_s - 5) * 50), 0)
    movement = later(field.declared(Recording(fall.acc_g[first:], 50, "fall")), 300)
    heartbeats = [Sent(after_s, {"acc": [], "battery": 0.8}) for after_s in range(0, 400, 30)]
    rig = Rig(silence_s=60)
    assert len(rig.play({"room-1": [*heartbeats, *movement]}, then_wait_s=10)["room-1"]) == 1
    assert {incident.kind for incident in rig.incidents.values()} == {"fall"}
    assert rig.statuses["room-1"].protected
    assert rig.statuses["room-1"].devices[0].battery == 0.8


@pytest.mark.parametrize(
    ("sent", "cause", "rate_hz"),
    [
        (still(12), None, 50),
        (still(12, rate_hz=5), "slow", 5),
        ([Sent(s.after_s, s.content | {"rate_hz": 50}) for s in still(12, rate_hz=10)], "slow", 10),
        ([Sent(s.after_s, s.content | {"rate_hz": 50}) for s in still(12, rate_hz=100)], None, 100),
        (still(12, (0, 0, 0)), "no_gravity", 50),
        ([Sent(s.after_s, s.content | {"unit": None}) for s in still(12, (0, 0, 16384))], None, 50),
        ([Sent(s.after_s, s.content | {"unit": None}) for s in still(12, (0, 0, 5e5))], "no_gravity", 50),
    ],
)
def test_the_status_gives_the_true_rate_and_names_what_is_wrong(sent, cause, rate_hz):
    rig = Rig(silence_s=60)
    rig.play({"room-1": sent}, then_wait_s=1)
    status = rig.statuses["room-1"]
    assert (status.cause, status.devices[0].rate_hz) == (cause, pytest.approx(rate_hz, rel=0.06))


@pytest.mark.parametrize("true_hz", [40, 49, 50, 51, 60])
@pytest.mark.parametrize("jitter_s", [0, 0.05, 0.3])
@pytest.mark.parametrize("listed", [False, True], ids=["declared", "listed"])
def test_loose_stamps_on_a_drifting_sensor_settle_into_an_unbroken_timeline(true_hz, jitter_s, listed):
    rng, feed, placed_s = np.random.default_rng(0), Feed("room-1", "phone"), []
    true_s = np.arange(200 * 50).reshape(200, 50) / true_hz
    for own_s in true_s:
        stamps_s = np.ceil(own_s * 5) / 5 if listed else own_s[0] + np.arange(50) / 50
        acc_g = rng.normal([0, 0, 1], 0.01, (50, 3))
        samples = Samples(stamps_s + rng.uniform(0, jitter_s), acc_g, None if listed else 50, "g")
        chunk = feed.add(feed.prepare(samples), START_AT + own_s[-1])[-1]
        placed_s.append(chunk.t_s() + chunk.origin_s)
    settled_s = np.concatenate(placed_s[100:])
    assert np.diff(settled_s).max() <= 0.31
    assert np.abs(settled_s - true_s[100:].ravel()).max() < 1


def test_a_fault_for_one_device_costs_no_other_its_fall(monkeypatch):
    rig, faults = Rig(), []
    rig.monitor = Monitor(rig.catalog, rig.assignment, position_finder(), on_fault=faults.append)
    rig.receive("room-2", STILL | {"t0": -1})
    monkeypatch.setattr(rig.monitor._devices["room-2", "phone"], "labeller", None)
    found = rig.play({f"room-{n}": field.declared(sure_falls()[0]) for n in range(5)})
    assert [len(falls) for falls in found.values()] == [1] * 5
    assert len(faults) == 1


def test_a_fault_while_one_packet_is_placed_costs_no_other_packet(monkeypatch):
    rig, faults = Rig(), []
    rig.monitor = Monitor(rig.catalog, rig.assignment, position_finder(), on_fault=faults.append)
    rig.receive("room-1", STILL | {"t0": -1})
    monkeypatch.setattr(rig.monitor._devices["room-1", "phone"].feed, "_units", None)
    samples = Samples(np.arange(50) / 50, np.ones((50, 3), np.float32), 50, "g")
    chunks = rig.monitor.receive_all([Arrival(f"room-{n}", "phone", samples, rig.now) for n in range(3)])
    assert [chunk.wearer for chunk in chunks] == ["room-0", "room-2"]
    assert len(faults) == 1


def test_a_service_that_is_behind_does_not_take_its_own_delay_for_silence():
    rig = Rig()
    rig.receive("room-1", STILL)
    rig.monitor.tick(START_AT)
    assert not rig.monitor.tick(START_AT + 10, heard_until=START_AT)
    (batch,) = rig.monitor.tick(START_AT + 11)
    assert batch.progress[0].stops_s


def test_devices_are_still_reported_after_the_machines_clock_is_set_back():
    rig = Rig()
    rig.receive("room-1", STILL)
    rig.monitor.tick(rig.now)
    rig.now -= 3600
    rig.receive("room-1", STILL | {"t0": 1})
    assert rig.monitor.tick(rig.now)[0].devices[0].heard_at == rig.now


def test_long_and_thin_messages_count_as_the_work_that_they_are():
    rig = Rig()
    for wearer, rate_hz, count in [("usual", 50, 50), ("long", 50, 10_000), ("thin", 1, 2_000)]:
        rig.receive(wearer, {"t0": 0, "rate_hz": rate_hz, "acc": [[0, 0, 1]] * count})
    work = [rig.monitor.take_extra_work(wearer, "phone") for wearer in ("usual", "long", "thin", "thin")]
    assert work == pytest.approx([0, 39, 1_900, 0], rel=0.01)


def test_hours_of_samples_may_come_at_once():
    rig = Rig()
    for number in range(40):
        rig.receive("room-1", {"t0": number * 500, "rate_hz": 20, "acc": [[0, 0, 1]] * 10_000})
    assert rig.monitor.tick(rig.now, final=True)[0].progress[0].seconds.count("s") >= 19_999


def test_a_device_whose_clock_never_settles_holds_little_memory():
    rig, rng = Rig(), np.random.default_rng(0)

    def chaos(count):
        for _ in range(count):
            rig.wait_until(rig.now - START_AT + 0.5)
            acc = (rng.normal(0, 0.01, (25, 3)) + np.eye(3)[rng.integers(3)]).tolist()
            rig.receive("room-1", STILL | {"t0": rng.uniform(0, 1e6), "acc": acc})

    chaos(50)
    tracemalloc.start()
    chaos(300)
    assert rig.monitor.tick(rig.now, final=True)[0].progress
    rig.seconds.clear()
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 100_000


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not_json"),
        (b"\xff\xfe", "not_json"),
        (b"[1]", "wrong_shape"),
        ({"acc": [[0, 1]], "t0": 0, "rate_hz": 50}, "wrong_shape"),
        ({"acc": [[0, 0, 1]], "t": [0, 1]}, "wrong_shape"),
        ({"acc": [[0, 0, 1]]}, "no_time"),
        (STILL | {"unit": "furlongs"}, "wrong_shape"),
        (STILL | {"acc": [[float("nan"), 0, 1]]}, "not_finite"),
        (STILL | {"acc": [[1e300, 0, 1]]}, "not_finite"),
        (STILL | {"acc": [[1e30, 0, 1]]}, "not_finite"),
        (STILL | {"rate_hz": 0}, "bad_rate"),
        (STILL | {"rate_hz": 1e9}, "bad_rate"),
        ({"acc": [[0, 0, 1]] * 5, "t": [0, 20, 40, 60, 80]}, "bad_rate"),
        ({"acc": [[0, 0, 1]] * 500, "t": [0, 0.02, 50, 50.02] * 125}, "bad_time"),
        (STILL | {"t0": 1.7e18}, "bad_time"),
        (STILL | {"acc": [[0, 0, 1]] * 10_001}, "too_large"),
        (STILL | {"padding": "x" * 2**20}, "too_large"),
        (STILL | {"extra": json.loads("[" * 16 + "]" * 16)}, "too_deep"),
        (b'{"acc": [], "extra": ' + b"[" * 100_000, "too_deep"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.filterwarnings("error")
def test_a_bad_packet_among_good_ones_is_refused_with_its_cause(payload, cause):
    intake = Intake(open=True)
    intake.read("room-1", "phone", json.dumps(STILL).encode(), Directory())
    payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    with pytest.raises(BadInput) as refusal:
        intake.read("room-1", "phone", payload, Directory())
    assert refusal.value.cause == cause


def test_only_an_open_service_takes_a_device_that_is_not_enrolled():
    payload = json.dumps(STILL).encode()
    with pytest.raises(BadInput, match="fallwise device add room-1 phone"):
        Intake().read("room-1", "phone", payload, Directory())
    assert Intake(open=True).read("room-1", "phone", payload, Directory()).unenrolled == (
        Device("room-1", "phone"),
    )


STEPS_S = st.sampled_from(
    [0, 1e-5, 1e-3, 0.01, 0.02, 0.02, 0.02, 0.04, 0.3, 0.9, 1, 2, 31, -0.02, -0.9, -5, -50, 1e6]
)
PACKETS = st.tuples(
    STEPS_S, STEPS_S, st.sampled_from([1, 2, 5, 50, 130]), st.sampled_from([None, 1, 25, 50, 9999])
)


@settings(max_examples=60)
@given(st.lists(st.tuples(PACKETS, st.integers(1, 5)), max_size=10), st.integers(0, 9))
def test_no_order_of_stamps_breaks_the_monitor_or_its_journal(packets, seed):
    rig, restored, rng, at_s = Rig(), Rig(), np.random.default_rng(seed), 0.0
    taken = False
    for (jump_s, step_s, count, rate_hz), repeats in packets:
        for _ in range(repeats):
            at_s += jump_s
            times = (
                {"t0": at_s, "rate_hz": rate_hz}
                if rate_hz
                else {"t": (at_s + np.arange(count) * step_s).tolist()}
            )
            at_s += count * step_s * (abs(step_s) < 0.1)
            rig.wait_until(rig.now - START_AT + rng.choice([0, 0.6, 3], p=[0.5, 0.4, 0.1]))
            try:
                chunks = rig.receive(
                    "room-1", {"acc": rng.normal([0, 0, 1], 0.01, (count, 3)).tolist()} | times
                )
            except BadInput:
                continue
            taken = True
            for chunk in chunks:
                assert (np.diff(chunk.all_ticks()) > 0).all()
                restored.monitor.restore(chunk, judged=seed % 2)
    for each in (rig, restored):
        each.monitor.tick(rig.now, final=True)
        assert len(each.monitor._devices) == taken
        for state in each.monitor._devices.values():
            assert all((np.diff(track.ticks) > 0).all() for track in state.feed.tracks)
    assert not rig.incidents


@pytest.mark.parametrize(("old", "new"), [("context", "svm"), ("svm", "context")])
def test_a_fall_after_a_swap_is_found_by_the_new_model(old, new):
    rig = Rig({"room-1": "waist"}, old)
    first, *rest = packets(simulate([("walk", 7), ("fall", 12)], "waist", seed=0).acc_g, 50)
    rig.receive("room-1", first)
    rig.monitor.assign(Assignment("room-1", "phone", "waist", f"{new}-waist"))
    rig.play({"room-1": [Sent(1, content) for content in rest]})
    assert [incident.detection.algorithm for incident in rig.incidents.values()] == [new]


@pytest.mark.parametrize(("old", "new"), [("context", "svm"), ("svm", "context"), ("svm", "xgboost")])
def test_a_swap_at_any_moment_of_a_fall_leaves_one_incident(old, new):
    sent = list(packets(simulate([("walk", 7), ("fall", 9)], "waist", seed=0).acc_g, 50, 25))
    swap_at = {f"room-{step}": step for step in range(8, 28)}
    rig = Rig(dict.fromkeys(swap_at, "waist"), old)
    for step, content in enumerate(sent):
        for wearer in swap_at:
            rig.receive(wearer, content)
            if step == swap_at[wearer]:
                rig.monitor.assign(Assignment(wearer, "phone", "waist", f"{new}-waist"))
        rig.wait_until(step / 2 + 0.5)
    assert [len(rig.falls(wearer)) for wearer in swap_at] == [1] * len(swap_at)
