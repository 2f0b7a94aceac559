"""A device that is heard and cannot deliver usable samples shows so, with the cause. A healthy one never."""

import json
from functools import cache
from itertools import islice

import numpy as np
import pytest

from fallwise.corpus import Recording, read_corpus
from fallwise.domain.samples import Samples
from fallwise.monitor.faults import DeviceFaults
from fallwise.monitor.feed import Feed
from fallwise.simulator import simulate
from tests.monitor import field
from tests.monitor.rig import START_AT, Rig, Sent
from tests.support.shared import shared


@cache
def pottering(seconds=60):
    return simulate([("walk", 10), ("sit", 15), ("stand", 5), ("walk", seconds - 30)], "waist", seed=1).acc_g


def at_rest(seconds, direction=(0, 0, 1), seed=0):
    return np.random.default_rng(seed).normal(direction, 0.004, (seconds * 50, 3))


def in_packets(acc_g, size=50, clock_s=0.0):
    recording = Recording(acc_g, 50, "made")
    return field.declared(recording, sizes=(size, size), stamps_s=field.times(recording) + clock_s)


def faults_in(sent):
    """The fault after each message, with the time at which that came."""
    feed, faults, found = Feed("room-1", "phone"), DeviceFaults(), []
    for after_s, content in sorted(sent, key=lambda each: each.after_s):
        acc = np.array(content["acc"], np.float32).reshape(-1, 3)
        t_s = (
            content["t"]
            if "t" in content
            else content.get("t0", 0) + np.arange(len(acc)) / content.get("rate_hz", 1)
        )
        samples = Samples(np.array(t_s), acc, content.get("rate_hz"), content.get("unit"))
        chunks = feed.add(feed.prepare(samples), START_AT + after_s)
        faults.hear(samples, chunks, feed.tracks, START_AT + after_s)
        found.append((after_s, faults.fault))
    return found


def check_shows_and_stays(sent, fault, by_s):
    found = faults_in(sent)
    assert {each for after_s, each in found if after_s >= by_s} == {fault}
    assert found[0][1] is None


def check_never_shows(sent):
    assert {fault for _, fault in faults_in(sent)} == {None}


@pytest.mark.parametrize(
    ("name", "cause", "words"),
    [
        ("frozen", "frozen", "faulty"),
        ("stuck-axis", "stuck_axis", "faulty"),
        ("battery-percent", "battery", ""),
    ],
)
def test_the_sample_payloads_show_their_cause(name, cause, words):
    lines = shared(f"samples/payloads/{name}.jsonl").read_text().splitlines()
    rig = Rig(silence_s=60)
    rig.play({"room-1": [Sent(n + 1, json.loads(line)) for n, line in enumerate(lines)]}, then_wait_s=1)
    status = rig.statuses["room-1"]
    assert (status.protected, status.cause) == (False, cause)
    assert words in status.reason


@pytest.mark.parametrize(("given", "level"), [(5, 0.05), (100, 1), (1, 1), (0.05, 0.05), (0, 0), (101, None)])
def test_a_battery_is_a_fraction_up_to_one_and_a_percentage_above(given, level):
    rig = Rig(silence_s=60)
    rig.play({"room-1": [Sent(0, {"acc": [], "battery": given})]}, then_wait_s=1)
    assert rig.statuses["room-1"].devices[0].battery == level


@pytest.mark.parametrize("size", [1, 50, 1000])
@pytest.mark.parametrize("from_s", [5, 20], ids=["walking", "sitting"])
@pytest.mark.parametrize("step_g", [0.001, 1 / 256])
def test_values_that_freeze(size, from_s, step_g):
    acc_g = np.rint(pottering() / step_g) * step_g
    acc_g[from_s * 50 :] = acc_g[from_s * 50]
    found = faults_in(in_packets(acc_g, size))
    assert {fault for after_s, fault in found if after_s >= from_s + 16} == {"frozen"}


def test_a_coarse_sensor_that_freezes_where_no_gravity_lies():
    acc_g = np.rint(pottering() * 32) / 32
    acc_g[250:] = [2, 0, 1]
    check_shows_and_stays(in_packets(acc_g), "frozen", by_s=21)


@pytest.mark.parametrize(("axis", "value", "step_g"), [(0, 0, 0.001), (1, -2, 0.001), (2, 0.3, 1 / 32)])
def test_an_axis_that_sticks(axis, value, step_g):
    acc_g = np.rint(pottering() / step_g) * step_g
    acc_g[100:, axis] = value
    check_shows_and_stays(in_packets(acc_g), "stuck_axis", by_s=18)


@pytest.mark.parametrize("period", [8, 32, 50, 250])
def test_samples_that_repeat(period):
    acc_g = np.concatenate([pottering()[:300], np.tile(pottering()[300 : 300 + period], (3000 // period, 1))])
    check_shows_and_stays(in_packets(acc_g), "looping", by_s=22)


def test_one_packet_that_comes_for_ever():
    sent = in_packets(pottering())
    check_shows_and_stays(
        sent[:5] + [Sent(each.after_s, sent[4].content) for each in sent[5:]], "looping", by_s=19
    )


def test_a_sensor_that_works_again_is_trusted_again():
    acc_g = pottering().copy()
    acc_g[250:1500] = acc_g[250]
    found = dict(faults_in(in_packets(acc_g)))
    assert [fault for after_s, fault in found.items() if 29 < after_s < 30 or 34 < after_s < 35] == [
        "frozen",
        None,
    ]


def test_the_flat_stretches_of_real_nights_are_no_fault():
    for night in islice(read_corpus(shared("corpus/nights.parquet")), 2):
        acc_g = night.acc_g[: 3 * 3600 * 50]
        assert (np.diff(acc_g, axis=0) == 0).all(axis=1).mean() > 0.5
        feed, faults = Feed("room-1", "watch"), DeviceFaults()
        for first in range(0, len(acc_g), 500):
            samples = Samples((first + np.arange(500)) / 50, acc_g[first : first + 500], 50, "g")
            faults.hear(samples, feed.add(feed.prepare(samples), first / 50), feed.tracks, first / 50)
            feed.tracks[-1].trim()
            assert faults.fault is None


@pytest.mark.parametrize(
    ("awake_s", "every_s", "by_s"), [(1, 15, 31), (10, 60, 121), (2, 5, 70), (30, 90, 181)]
)
@pytest.mark.parametrize("stamps", ["true", "counted"])
def test_a_phone_that_dozes(awake_s, every_s, by_s, stamps):
    sent = [each for n, each in enumerate(in_packets(at_rest(300))) if n % every_s < awake_s]
    if stamps == "counted":
        sent = [Sent(each.after_s, each.content | {"t0": n}) for n, each in enumerate(sent)]
    check_shows_and_stays(sent, "gaps", by_s)


def test_heartbeats_do_not_excuse_stretches_too_short_for_a_fall():
    heartbeats = [Sent(after_s + 0.5, {"acc": []}) for after_s in range(1, 120, 10)]
    check_shows_and_stays(in_packets(at_rest(120))[::15] + heartbeats, "gaps", by_s=31)


def test_a_phone_that_wakes_up_for_good_is_trusted_again():
    sent = in_packets(at_rest(150))
    found = faults_in(sent[:120:15] + sent[120:])
    assert (found[8][1], found[-15][1]) == ("gaps", None)


def test_outages_batches_and_saving_the_battery_are_not_dozing():
    sent = in_packets(at_rest(400))
    heartbeats = [Sent(after_s + 0.5, {"acc": []}) for after_s in range(0, 400, 30)]
    check_never_shows(sent[:5] + sent[100:160] + sent[300:])
    check_never_shows([Sent((each.after_s // 60 + 1) * 60, each.content) for each in sent])
    check_never_shows([each for n, each in enumerate(sent) if n % 100 < 10] + heartbeats)
    check_never_shows([each for n, each in enumerate(sent) if n % 5])


@pytest.mark.parametrize("clock_s", [0, 0.1, 0.5, -0.8, 1, 7])
@pytest.mark.parametrize(("size", "other_size"), [(50, 50), (10, 25), (50, 10)])
def test_two_devices_on_one_login(clock_s, size, other_size):
    drawer = [
        Sent(each.after_s + 0.03, each.content) for each in in_packets(at_rest(60), other_size, clock_s)
    ]
    check_shows_and_stays(in_packets(pottering(), size) + drawer, "shared_login", by_s=20)


def test_two_devices_on_one_login_that_lie_the_same_way():
    other = [Sent(each.after_s + 0.2, each.content) for each in in_packets(at_rest(60, seed=1), clock_s=0.2)]
    check_shows_and_stays(in_packets(at_rest(60)) + other, "shared_login", by_s=20)


def test_the_login_is_no_longer_shared_once_one_device_stops():
    found = faults_in(in_packets(pottering()) + in_packets(at_rest(20), clock_s=0.3))
    assert (found[38][1], found[-1][1]) == ("shared_login", None)


@pytest.mark.parametrize(
    "kind",
    [
        *(field.any_packets, field.times_in_a_list, field.catching_up, field.repeated, field.a_gap),
        *(field.repeated_in_other_packets, field.out_of_order, field.some_packets_late, field.clock_jump),
        *(field.every_other_packet_late, field.bursty_stamps, field.one_stamp_a_packet, field.clock_reset),
        *(field.backward_stamps, field.jittery_stamps, field.jittery_packets, field.wrong_declared_rate),
        *(field.packets_stamped_in_bursts, field.changing_rate, field.changing_rate_undeclared),
    ],
    ids=lambda kind: kind.__name__,
)
def test_what_the_monitor_mends_is_no_fault(kind):
    for seed in range(4):
        check_never_shows(kind(Recording(pottering(), 50, "made"), np.random.default_rng(seed)))
