"""The directory is reloaded a record at a time, and survives rows that do not validate."""

import json
from dataclasses import astuple

import pytest
from msgspec.structs import replace

from fallwise.domain.directory import Channel, Device, User, Ward, Wearer
from fallwise.knowledge import records, tables, unreadable
from fallwise.runtime.context import LiveDirectory


@pytest.fixture
def live(knowledge):
    with records.editing(knowledge) as (db, _):
        records.put(db, Ward("east"), Wearer("room-1", "One", "1", "east"), Wearer("room-3"))
        records.put(db, Device("room-1", "clip"), User("nurse", "caregiver", wards=("east",), expires_at=5.0))
        records.put(db, Channel("pager", "webhook", "http://127.0.0.1:1/", user="nurse"))
    directory = LiveDirectory(knowledge)
    directory.load()
    return directory


def stored_body(knowledge, key):
    with knowledge.read() as db:
        return db.execute(tables.records.select().where(tables.records.c.key == key)).one().body


def damage(knowledge, key, body=None, **fields):
    body = body or json.dumps(json.loads(stored_body(knowledge, key)) | fields)
    with records.editing(knowledge) as (db, directory):
        this = tables.records.update().where(tables.records.c.key == key)
        db.execute(this.values(body=body, revision=directory.revision))


def test_a_change_reloads_only_its_record(knowledge, live, enrolment):
    before = live.current
    enrolment.change(User("nurse", "caregiver"), on_duty=("east",))
    live.load()
    assert live.current.users["nurse"].on_duty == ("east",)
    assert live.current.wearers["room-1"] is before.wearers["room-1"]
    assert before.users["nurse"].on_duty == ()


def test_an_edit_reads_only_what_changed_since_the_last_and_sees_nothing_of_a_failed_one(knowledge, live):
    with pytest.raises(ZeroDivisionError), records.editing(knowledge) as (db, first):
        records.put(db, Wearer("room-2"))
        first.wearers["room-2"] = Wearer("room-2")
        del first.wearers["room-3"]
        raise ZeroDivisionError
    with records.editing(knowledge) as (db, _):
        records.put(db, Wearer("room-4"))
    with records.editing(knowledge) as (_, second):
        assert list(second.wearers) == ["room-1", "room-3", "room-4"]
        assert second.wearers["room-1"] is first.wearers["room-1"]


def test_a_followed_directory_equals_one_read_afresh(knowledge, live, enrolment):
    for change in (
        lambda: enrolment.add(Wearer("room-2", ward="east")),
        lambda: enrolment.add_login(Device("room-2", "clip")),
        lambda: enrolment.remove(Wearer("room-1")),
        lambda: enrolment.remove(Ward("east")),
        lambda: enrolment.change(Wearer("room-3"), name="Three"),
    ):
        change()
        live.load()
        with knowledge.read() as db:
            afresh = records.load(db)
        assert astuple(live.current) == astuple(afresh)
        assert list(live.current.wearers) == sorted(afresh.wearers)


def test_a_wearer_whose_row_does_not_validate_stays_enrolled_and_is_reported(knowledge, live, caplog):
    damage(knowledge, "room-1", age=500)
    damage(knowledge, "room-3", body="torn")
    live.load()
    assert live.current.wearers == {
        "room-1": Wearer("room-1", "One", "1", "east"),
        "room-3": Wearer("room-3"),
    }
    assert "cannot be read whole: 2" in unreadable.warning(knowledge.engine)
    assert caplog.text.count("wearer room-1") == 1


def test_a_value_that_does_not_validate_is_kept_until_someone_sets_its_field(knowledge, live, enrolment):
    damage(knowledge, "room-1", age=500)
    with records.editing(knowledge) as (db, directory):
        records.put(db, replace(directory.wearers["room-1"], room="2"))
    assert json.loads(stored_body(knowledge, "room-1")).items() >= {"age": 500, "room": "2"}.items()
    enrolment.change(Wearer("room-1"), age=None)
    live.load()
    assert unreadable.warning(knowledge.engine) is None


def test_a_damaged_row_widens_nobodys_access(knowledge, live):
    damage(knowledge, "nurse", expires_at="yesterday")
    damage(knowledge, "pager", user=7)
    live.load()
    assert (live.current.users, live.current.channels) == ({}, {})
    assert list(live.current.devices) == [("room-1", "clip")]
