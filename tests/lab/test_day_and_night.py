"""A fixed slice of the nights, the drops and the falls, through the shipped models and the second look.

Each limit is what the models make, so a change that makes one worse fails here. Tighten it when they improve.
"""

from functools import cache

import pytest

from fallwise.algorithms.catalog import ModelCatalog
from fallwise.lab.activities import is_turn_in_bed
from fallwise.lab.evaluation.splices import Splice, Splicer
from fallwise.lab.evaluation.trial import pages_of
from fallwise.lab.splits import is_held_out
from fallwise.signals import UNKNOWN
from tests.lab.judging import incidents
from tests.support.shared import corpus


@cache
def held_out(*names):
    return [each for name in names for each in corpus(name) if is_held_out(each.person)]


@cache
def splicer():
    return Splicer(held_out("nights", "motionsense", "sisfall"))


def pages(recording, told, start_s=0.0):
    return pages_of(recording, incidents(recording.acc_g, told, recording.rate_hz), start_s)


def pages_in(story, recordings, told):
    stories = (dict(splicer().stories(recording)) for recording in recordings)
    return [pages(own[story].recording, told, own[story].start_s) for own in stories if story in own]


def test_three_nights_bring_no_more_questions_or_pages():
    nights = [pages(night, "wrist") for night in held_out("nights")]
    assert len(nights) == 3
    assert sum(night.questions for night in nights) <= 2
    assert sum(night.pages for night in nights) <= 2


@pytest.mark.parametrize("story", [Splice.POCKETED, Splice.POCKETED_TURNED])
def test_a_dropped_phone_asks_and_pages_nobody_if_its_wearer_walks_on(story):
    drops = pages_in(story, corpus("drops"), UNKNOWN)
    assert (len(drops), sum(drop.pages for drop in drops)) == (24, 0)
    assert all(drop.questions for drop in drops)


def test_a_dropped_phone_that_goes_silent_pages():
    assert [pages(drop, UNKNOWN).pages for drop in corpus("drops")] == [1] * 24


def wrist_falls():
    return [
        each for each in held_out("fallalld", "umafall", "weda") if each.is_fall and each.position == "wrist"
    ]


def test_no_more_wrist_falls_go_unpaged_when_the_wearer_stays_down():
    assert ModelCatalog()["context-wrist"].card.weak
    falls = pages_in(Splice.STAYS_DOWN, wrist_falls(), "wrist")
    assert len(falls) == 115
    assert sum(not fall.pages for fall in falls) <= 2


def test_no_fewer_wrist_falls_are_paged_when_the_wearer_struggles():
    falls = pages_in(Splice.STRUGGLES, wrist_falls(), "wrist")
    assert len(falls) == 30
    assert sum(bool(fall.pages) for fall in falls) >= 27


def test_no_turn_in_bed_raises_an_incident_after_a_walk():
    turns = pages_in(Splice.AFTER_A_WALK, filter(is_turn_in_bed, held_out("sisfall")), "waist")
    assert (len(turns), sum(turn.questions for turn in turns)) == (15, 0)
