"""Nobody is told of what did not happen."""

from dataclasses import replace

import pytest

from fallwise.domain import directory
from fallwise.domain.directory import Channel, Step
from fallwise.domain.internal_messages import Progress
from fallwise.messages import Response
from fallwise.planner.wording import Wording
from fallwise.web import words
from tests.planner.ward import MORNING, NURSE, PAGER, WEARER, WEARERS_PHONE, Ward, detection, home, scored

NOBODY_REACHED = "Nobody has been reached yet. Fallwise keeps trying. If you can, call 112."


def alerting(*more, **wearer):
    ward = Ward(home(WEARERS_PHONE, *more, **wearer))
    ward.fall()
    ward.do("s" * 31)
    return ward


def heard_by_wearer(ward):
    """After the question."""
    return [delivery.body for delivery in ward.sent("own-phone")[1:]]


def on_a_page(ward):
    return Wording(ward.directory, ward.policy.timezone).condition(ward.incident)


def test_with_every_channel_down_the_wearer_gets_the_emergency_number_until_someone_is_reached():
    ward = alerting()
    for channel in ("nurse-1-phone", "nurse-2-phone", "operator-1-phone"):
        ward.fail(channel)
    ward.wait(300)
    assert heard_by_wearer(ward) == [NOBODY_REACHED]
    ward.restart()
    ward.arrive("nurse-2-phone")
    ward.arrive("nurse-1-phone")
    ward.respond("nurse-2", "acknowledge")
    assert heard_by_wearer(ward) == [
        NOBODY_REACHED,
        "Help has been called for you.",
        "nurse-2 is on the way.",
    ]
    assert len({delivery.key for delivery in ward.deliveries}) == len(ward.deliveries)


def test_a_prompt_arrival_spares_the_wearer_the_fright():
    ward = alerting()
    ward.arrive("nurse-1-phone")
    ward.wait(10)
    assert heard_by_wearer(ward) == ["Help has been called for you."]


def test_the_emergency_number_is_the_sites_own():
    ward = alerting(documents={"templates": {"emergency_number": "999"}})
    ward.wait(5)
    assert heard_by_wearer(ward) == [NOBODY_REACHED.replace("112", "999")]


def test_when_all_who_were_reached_cannot_come_the_wearer_hears_that():
    ward = alerting()
    ward.arrive("nurse-1-phone")
    ward.respond("nurse-1", "hand_back")
    assert heard_by_wearer(ward)[-1].startswith("Nobody can come yet.")
    assert ward.paged() == ["nurse-1", "nurse-2"]


def test_one_refusal_neither_ends_nor_lengthens_a_step_that_has_others_in_it():
    ward = alerting(escalation=(Step(("nurse-1", "nurse-2"), delay_s=60),))
    due_at = ward.incident.due_at
    ward.wait(20)
    ward.respond("nurse-1", "hand_back")
    assert (ward.incident.due_at, ward.incident.step) == (due_at, 0)


@pytest.mark.parametrize("answer", [{"action": "hand_back"}, {"action": "acknowledge", "help_sent": True}])
def test_the_first_caregiver_keeps_the_alert_whatever_another_answers(answer):
    ward = alerting()
    ward.respond("nurse-1", "acknowledge")
    before = ward.incident
    ward.respond("operator-1", **answer)
    assert ward.incident == before


def test_someone_who_has_sent_help_is_not_said_to_be_on_the_way_until_they_set_off():
    ward = alerting(PAGER)
    ward.respond("nurse-1", "acknowledge", help_sent=True)
    assert (ward.alerts[-1].state, ward.alerts[-1].help_sent) == ("acknowledged", True)
    assert (
        ward.sent("pager")[-1].body == "nurse-1 has sent help to room-12 (Room 12), and is not going there."
    )
    assert heard_by_wearer(ward)[-1] == "nurse-1 has sent help to you."
    ward.respond("nurse-1", "acknowledge")
    assert heard_by_wearer(ward)[-1] == "nurse-1 is on the way."


def test_an_acknowledged_wearers_silent_device_is_reported_once_and_its_return_shows():
    ward = alerting()
    ward.respond("nurse-1", "acknowledge")
    ward.do("s" * 20)
    assert on_a_page(ward) == "They are lying still."
    for _ in range(2):
        ward.wait(20)
        assert on_a_page(ward) == "Their device has gone silent."
        ward.do("s" * 6)
        assert on_a_page(ward) == "They are lying still."
    assert [d.body for d in ward.sent("nurse-1-phone") if "silent" in d.body] == [
        "nurse-1 is attending to room-12 (Room 12). Their device has gone silent."
    ]


def test_an_alert_that_came_due_while_the_service_was_down_does_not_blame_the_device():
    ward = Ward(home())
    ward.fall()
    ward.do("s" * 10)
    ward.restart(down_s=40)
    ward.wait(3)
    assert ward.sent("nurse-1-phone")[0].body.endswith("has heard nothing from their device since.")
    ward.do("s" * 10)
    ward.wait(130)
    assert "gone silent" in ward.sent("nurse-1-phone")[-1].body


def test_a_restart_is_not_taken_for_a_silent_device():
    ward = alerting()
    ward.respond("nurse-1", "acknowledge")
    ward.restart(down_s=60)
    ward.wait(5)
    ward.do("s" * 30)
    assert not [delivery for delivery in ward.deliveries if "silent" in delivery.body]


def test_a_review_of_an_old_i_am_fine_is_no_news_to_the_wearer():
    ward = Ward(home(WEARERS_PHONE))
    ward.fall()
    ward.respond("watch", "cancel")
    heard = heard_by_wearer(ward)
    ward.respond("nurse-1", "resolve", was_fall=False)
    assert (ward.incident.state, heard_by_wearer(ward)) == ("resolved", heard)


def test_an_answer_through_a_channel_of_the_site_names_nobody_and_promises_no_visit():
    ward = alerting(Channel("home", "home-assistant", ""))
    for action in ("acknowledge", "resolve"):
        ward.planner.respond(WEARER, "home", Response(action, ward.incident.id), ward.now, trusted=True)
        ward.tick()
    assert [alert.message.partition(" from ")[0] for alert in ward.alerts[-2:]] == [
        "The alert for room-12 (Room 12) has been acknowledged.",
        "Someone has closed the alert for room-12 (Room 12)",
    ]
    assert heard_by_wearer(ward)[-2] == "Someone has seen your alert. If nobody comes, call 112."


def test_a_notice_about_a_ward_gives_its_name():
    site = home(escalation=(NURSE, Step(ward="w2")))
    ward = Ward(replace(site, wards={"w2": directory.Ward("w2", "Garden wing")}), tracks_protection=True)
    ward.send(200)
    assert ward.notices[0].message.startswith("Nobody is on duty in the ward Garden wing,")


@pytest.mark.parametrize(
    ("score", "own", "title", "start"),
    [
        (0.95, {}, "Fall", "room-12 (Room 12) has fallen"),
        (0.6, {}, "Possible fall", "room-12 (Room 12) may have fallen"),
        (0.3, {}, "Possible fall", "room-12 (Room 12) may have fallen"),
        (0.6, {"alerting.fall": "Go to $name", "title.fall": "Sturz: $name"}, "Sturz", "Go to room-12"),
    ],
)
def test_only_a_confident_detection_pages_as_a_fall(score, own, title, start):
    ward = Ward(home(documents={"templates": own}))
    ward.observe(scored(MORNING, score))
    ward.do("s" * 100)
    page = ward.sent("nurse-1-phone")[0]
    assert (page.title, page.body[: len(start)]) == (f"{title}: room-12", start)
    assert words.title(ward.incident) == ("Fall" if score > 0.9 else "Possible fall")


def test_closing_lost_protection_does_not_deny_a_fall():
    ward = Ward(tracks_protection=True)
    ward.send(10)
    ward.wait(130)
    ward.respond("nurse-1", "resolve", was_fall=False)
    assert ward.alerts[-1].message.endswith("from 09:00 on 02 Mar.")


def test_taking_a_warning_that_a_device_is_not_worn_promises_the_wearer_no_visit():
    ward = Ward(home(WEARERS_PHONE), tracks_protection=True)
    ward.send(12_000, step_s=60, moved_at=MORNING)
    ward.respond("nurse-1", "acknowledge")
    assert ward.incident.cause == "not_worn"
    assert ward.sent("own-phone")[-1].body == "nurse-1 is attending to room-12 (Room 12)."


def after_a_backlog(seconds, now=MORNING + 4 * 3600):
    """A fall at nine comes at `now`, with these seconds after it."""
    ward = Ward(now=now)
    after = Progress(WEARER, "watch", 0, int(MORNING), seconds, MORNING + len(seconds))
    ward.observe(detection(MORNING, received_at=now, cut={"late": True}), progress=[after])
    return ward


@pytest.mark.parametrize(
    ("seconds", "said"),
    [
        ("s" * 40, "They lay still afterwards. How they are now is not known."),
        ("m" * 40, "They moved afterwards, and may still be on the floor."),
        ("s" * 35 + "w" * 5, "They walked afterwards. How they are now is not known."),
    ],
    ids=["still", "moving", "walking"],
)
def test_what_a_backlog_shows_is_told_in_the_past_tense_until_live_samples_come(seconds, said):
    ward = after_a_backlog(seconds)
    assert said in ward.sent("nurse-1-phone")[0].body
    ward.send(20)
    assert on_a_page(ward) == said
    ward.do("s" * 10)
    assert on_a_page(ward) == "They are lying still."


def test_a_backlog_that_reaches_the_present_does_not_pass_off_its_first_minute_as_now():
    ward = after_a_backlog("s" * 60 + "m" * 240, now=MORNING + 300)
    assert "They lay still afterwards." in ward.alerts[-1].message


def test_a_walk_in_a_backlog_is_told_in_the_past_tense():
    ward = after_a_backlog("s" * 5 + "w" * 20)
    assert ward.states == ["suspected", "recovered"]
    assert "and then got up and walked." in ward.alerts[-1].message
