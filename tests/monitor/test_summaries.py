"""A device that sends summaries, and samples only around jolts, is judged as if it sent everything."""

import base64
import json
from itertools import groupby

import numpy as np
import pytest

from fallwise.domain.samples import read_packet, samples_in
from fallwise.domain.summaries import pack_rows
from fallwise.errors import BadInput
from fallwise.knowledge.journal import JournalPage
from fallwise.lab.protocol.sender import SmallDevice
from fallwise.monitor import progress
from fallwise.monitor.activity import summarise
from fallwise.simulator import simulate
from tests.monitor.rig import START_AT, Rig, Sent
from tests.support.live import packets

WEARER = "room-1"


def worn(*script, position="waist"):
    return simulate(script, position, seed=1).acc_g


def sent_by_small_device(acc_g, t0=int(START_AT), streams="when asked"):
    """With a service that replies to each message."""
    device = SmallDevice(acc_g, t0)
    device.hear(10 if streams == "always" else 0, in_incident=False)
    service = Rig({WEARER: "waist"})
    sent = []
    for message in device.messages():
        sent.append(Sent(device.now - t0, message))
        service.now = START_AT + sent[-1].after_s
        states = [incident.state for incident in service.incidents.values()]
        wanted = streams == "always" or (streams == "when asked" and "suspected" in states)
        device.hear(10 if wanted else 0, in_incident=bool(states))
        service.receive(WEARER, message)
        service.tick()
    return sent


def sent_in_full(acc_g):
    return [Sent(each["t0"] - START_AT + 1, each) for each in packets(acc_g, 50, t0=START_AT)]


def played(messages, then_wait_s=0, **policy):
    rig = Rig({WEARER: "waist"}, **policy)
    rig.play({WEARER: messages}, then_wait_s=then_wait_s)
    return rig


def falls(rig):
    found = [each for each in rig.incidents.values() if each.kind == "fall"]
    return [(round(each.detection.cut.device_time_s, 1), each.state, each.evidence) for each in found]


@pytest.fixture(scope="module")
def a_fall():
    return worn(("walk", 70), ("fall", 100))


def test_a_fall_pages_with_the_stillness_that_summaries_show(a_fall):
    small = played(sent_by_small_device(a_fall))
    assert falls(small) == falls(played(sent_in_full(a_fall)))
    assert falls(small)[0][1:] == ("alerting", "still")
    assert "?" not in small.seconds[WEARER]
    assert "w" in small.seconds[WEARER]


@pytest.mark.parametrize("streams", ["never", "when asked"])
def test_a_walk_ends_a_fall_whether_or_not_the_device_streams(streams):
    acc_g = worn(("walk", 70), ("fall", 6), ("walk", 60))
    messages = sent_by_small_device(acc_g, streams=streams)
    assert [state for _, state, _ in falls(played(messages, grace_s=60))] == ["recovered"]


def test_streaming_beside_summaries_labels_each_second_as_the_samples_alone_do():
    acc_g = worn(("walk", 30), ("sit", 10), ("walk", 20))
    both = played(sent_by_small_device(acc_g, streams="always"), then_wait_s=10).seconds[WEARER]
    assert both == played(sent_in_full(acc_g), then_wait_s=10).seconds[WEARER]


@pytest.mark.parametrize("seconds_at_once", [20, 4_096])
def test_summaries_are_labelled_the_same_whoever_else_sends_some(monkeypatch, seconds_at_once):
    monkeypatch.setattr(progress, "_SECONDS_AT_ONCE", seconds_at_once)
    scripts = [[("walk", 60)], [("walk", 20), ("fall", 40)], [("stand", 30), ("walk", 30)]]
    devices = {f"room-{n}": SmallDevice(worn(*script), 0) for n, script in enumerate(scripts)}
    streams = {
        wearer: [Sent(device.now // 30 * 30 + 30, message) for message in device.messages()]
        for wearer, device in devices.items()
    }
    together = Rig()
    together.play(streams, then_wait_s=5)
    for wearer, sent in streams.items():
        alone = Rig()
        alone.play({wearer: sent}, then_wait_s=5)
        assert together.seconds[wearer] == alone.seconds[wearer]
    assert len(set(together.seconds.values())) == 3


def test_messages_that_come_twice_change_nothing(a_fall):
    once = sent_by_small_device(a_fall)
    twice = played([each for each in once for _ in range(2)] + [Sent(once[-1].after_s, once[-4].content)])
    assert (falls(twice), twice.seconds) == (falls(played(once)), played(once).seconds)


def test_a_backlog_is_judged_as_it_would_have_been_live(a_fall):
    live = sent_by_small_device(a_fall)
    late = played([each if each.after_s < 40 else Sent(3600, each.content) for each in live], then_wait_s=1)
    assert falls(late) == falls(played(live))
    [incident] = late.incidents.values()
    assert incident.detection.cut.late
    assert incident.at == pytest.approx(START_AT + 71, abs=2)


def test_a_fall_after_the_devices_clock_was_reset_is_judged_with_its_own_summaries(a_fall):
    before = sent_by_small_device(worn(("sit", 200)), t0=0)
    after = [Sent(each.after_s + 200, each.content) for each in sent_by_small_device(a_fall, t0=0)]
    assert [each[1:] for each in falls(played(before + after))] == [("alerting", "still")]


def test_the_journal_brings_summaries_through_a_restart(a_fall):
    first = Rig({WEARER: "waist"})
    chunks = []
    for each in sent_by_small_device(a_fall):
        first.now = START_AT + each.after_s
        chunks += first.receive(WEARER, each.content)
    restarted = Rig({WEARER: "waist"})
    restarted.now = first.now
    for chunk in JournalPage.of(1, first.now, chunks).chunks():
        restarted.monitor.restore(chunk, judged=chunk.received_at < START_AT + 40)
    restarted.tick()
    assert falls(restarted) == falls(played(sent_by_small_device(a_fall)))


def changed(messages, **fields):
    return [Sent(at, content | {"summaries": content["summaries"] | fields}) for at, content in messages]


def test_summaries_show_whether_the_device_protects():
    def cause(messages, **policy):
        return played(messages, silence_s=60, **policy).statuses[WEARER].cause

    walking = worn(("walk", 200))
    assert cause(sent_by_small_device(walking), not_worn_s=100) is None
    assert cause(sent_by_small_device(walking - walking.mean(axis=0))) == "no_gravity"
    assert cause(changed(sent_by_small_device(walking), rate_hz=12)) == "slow"
    on_a_table = sent_by_small_device(np.random.default_rng(0).normal((0, 0, 1), 0.005, (50 * 200, 3)))
    by_day = [Sent(each.after_s + 12 * 3600, each.content) for each in on_a_table]
    rig = Rig({WEARER: "waist"}, silence_s=60, not_worn_s=100)
    rig.now = START_AT + 12 * 3600
    rig.play({WEARER: by_day}, then_wait_s=0)
    assert rig.statuses[WEARER].cause == "not_worn"


@pytest.mark.parametrize(
    ("summaries", "cause"),
    [
        ({"t0": 0, "rows_b64": "AAAA"}, "wrong_shape"),
        ({"t0": 0, "rows_b64": "?"}, "wrong_shape"),
        ({"rows_b64": "AAAAAAAA"}, "wrong_shape"),
        ({"t0": 1e15, "rows_b64": "AAAAAAAA"}, "bad_time"),
        ({"t0": 0, "rows_b64": base64.b64encode(bytes(6 * 3601)).decode()}, "too_large"),
    ],
)
def test_wrong_summaries_are_refused_with_their_cause(summaries, cause):
    with pytest.raises(BadInput) as refused:
        samples_in(read_packet(json.dumps({"summaries": summaries}).encode()))
    assert refused.value.cause == cause


@pytest.mark.parametrize("sent", [sent_by_small_device, sent_in_full])
def test_movement_in_a_backlog_is_reported_with_its_age(sent):
    rig = Rig({WEARER: "waist"})
    rig.now = START_AT + 5 * 3600
    for each in sent(worn(("walk", 20), ("lie", 80))):
        rig.receive(WEARER, each.content)
    (report,) = rig.monitor.tick(rig.now)[0].devices
    assert report.moved_at - report.movement_late_s == pytest.approx(START_AT + 22, abs=5, rel=0)


def summaries_of(acc_g, t0=0, after_s=0.0):
    """Only summaries, every 45 s."""
    packed = pack_rows(summarise(acc_g[: len(acc_g) // 50 * 50].reshape(-1, 50, 3).astype(np.float32)))
    messages = []
    for first in range(0, len(packed) // 6 - 44, 45):
        rows_b64 = base64.b64encode(packed[6 * first : 6 * (first + 45)]).decode()
        content = {"acc": [], "summaries": {"t0": t0 + first, "rows_b64": rows_b64}}
        messages.append(Sent(after_s + first + 45, content))
    return messages


def causes_shown(messages):
    rig, causes = Rig({WEARER: "waist"}, silence_s=120), []
    for each in sorted(messages, key=lambda each: each.after_s):
        rig.now = START_AT + each.after_s
        rig.receive(WEARER, each.content)
        rig.tick()
        causes.append(rig.statuses[WEARER].cause)
    return [cause for cause, _ in groupby(causes)]


def busy(seconds, seed=0):
    """An arm that moves and turns."""
    rng = np.random.default_rng(seed)
    up = rng.normal(size=(seconds, 3))
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    return up.repeat(50, axis=0) + rng.normal(0, 0.1, (seconds * 50, 3))


@pytest.mark.parametrize(
    ("broken", "causes"),
    [
        (np.tile((0.9, 1.2, 0.7), (4500, 1)), [None, "frozen", None]),
        (np.tile(busy(1), (90, 1)), [None, "looping", None]),
        (np.tile(busy(5), (18, 1)), [None, "looping", None]),
        (busy(90) * (1, 0, 1) + (0, 0.6, 0), [None, "stuck_axis", None]),
        (np.tile((0.0, 0.0, 1.0), (4500, 1)), [None]),
    ],
    ids=["frozen", "one second repeats", "five seconds repeat", "stuck axis", "coarse and at rest"],
)
def test_summaries_show_a_faulty_sensor_until_it_works_again(broken, causes):
    assert causes_shown(summaries_of(np.vstack([busy(90, 1), broken, busy(90, 2)]))) == causes


@pytest.mark.parametrize("apart_s", [0, 1, 20])
def test_summaries_show_a_shared_login_until_one_device_stops(apart_s):
    in_a_drawer = summaries_of(np.tile((0.0, 0.0, 1.0), (9000, 1)), apart_s, apart_s + 0.5)
    assert causes_shown(summaries_of(busy(450)) + in_a_drawer) == [None, "shared_login", None]


def test_one_device_that_restarts_and_repeats_its_messages_shares_no_login():
    lives = [summaries_of(busy(90, life), after_s=100 * life) for life in range(4)]
    messages = [each for life in lives for each in life]
    assert causes_shown(messages + [Sent(each.after_s + 50, each.content) for each in messages]) == [None]
