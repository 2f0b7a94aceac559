"""Going on duty costs the same however many wearers there are."""

import sys
import tracemalloc
from contextlib import closing
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from fallwise.admin.alert_settings import AlertSettings
from fallwise.admin.broker_logins import BrokerLogins
from fallwise.algorithms.model import Model
from fallwise.bus.address import Address
from fallwise.bus.client import MqttBus
from fallwise.domain.directory import Device, User, Ward, Wearer
from fallwise.knowledge import models, records
from fallwise.runtime.context import ProcessContext
from fallwise.runtime.planner import PlannerRunner
from fallwise.runtime.runner import Runner
from fallwise.settings import Settings
from fallwise.topics import Shard

pytestmark = pytest.mark.parametrize("url", ["sqlite"], indirect=True)

NURSE = User("nurse", "caregiver", wards=("east",))


@pytest.fixture
def context(knowledge):
    with records.editing(knowledge) as (db, _):
        records.put_new(db, Ward("east"), NURSE)
    with closing(knowledge):
        yield ProcessContext(Settings(), knowledge)


def runner(kind, context):
    return kind(context, MqttBus(Address.parse("mqtt://127.0.0.1:1")), Shard())


def enrol(knowledge, numbers):
    with records.editing(knowledge) as (db, _):
        records.put_new(db, *(Wearer(f"room-{number}", ward="east") for number in numbers))
        records.put_new(db, *(Device(f"room-{number}", "watch") for number in numbers))


def set_duty(context, on):
    AlertSettings(context.settings, context.knowledge, "nurse", lambda _warning: None).set_duty("nurse", on)
    context.directory.load()


def lines_run(work):
    count = 0

    def trace(*_):
        nonlocal count
        count += 1
        return trace

    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        work()
    finally:
        sys.settrace(earlier)
    return count


def test_the_edit_the_reload_and_the_planner_look_at_no_wearer(context):
    planner = runner(PlannerRunner, context)

    def change(on):
        set_duty(context, on)
        planner._core.follow(planner.changed_directory())
        planner._core._planner._duty.check(0.0)
        assert context.directory.current.devices_of("room-0")
        assert planner._core._planner._context.directory.users["nurse"].on_duty == ("east",) * on

    lines = []
    for numbers in (range(10), range(10, 1000)):
        enrol(context.knowledge, numbers)
        change(True)
        change(False)
        lines.append(lines_run(lambda: change(True)))
    assert lines[1] - lines[0] < 990


def test_the_edit_copies_no_table_of_wearers_or_devices(context):
    enrol(context.knowledge, range(6000))
    for on in (True, False):
        set_duty(context, on)
    tracemalloc.start()
    try:
        set_duty(context, True)
        peak_bytes = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak_bytes < sys.getsizeof(context.directory.current.wearers)


def test_other_components_hear_of_every_change_but_duty(context, enrolment):
    other = runner(Runner, context)
    context.directory.load()
    assert other.changed_directory()
    set_duty(context, True)
    assert other.changed_directory() is None

    enrolment.change(NURSE, wards=(), on_duty=())
    context.directory.load()
    assert other.changed_directory()

    enrolment.change(NURSE, wards=("east",))
    context.directory.load()
    other.changed_directory()
    shipped = context.catalog[context.catalog.resolve("context", "wrist")]
    with records.editing(context.knowledge) as (db, _):
        models.add(db, Model(replace(shipped.card, name="added"), shipped.weights))
    set_duty(context, True)
    assert other.changed_directory(), "a model came in the same reading as the change of duty"


def test_the_broker_is_asked_only_when_rights_may_have_changed(context, enrolment, monkeypatch):
    asked = []
    broker = SimpleNamespace(bring_into_step=lambda: asked.append(True))
    monkeypatch.setattr(BrokerLogins, "of", lambda *_: broker)
    set_duty(context, True)
    assert not asked
    enrolment.change(NURSE, wards=())
    assert asked
