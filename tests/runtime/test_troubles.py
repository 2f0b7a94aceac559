"""Single troubles of the service, on the simulation's clock and with the real runners' logic."""

import pytest

from fallwise.lab.faults.checks import check
from fallwise.lab.faults.run import FaultSimulation
from fallwise.lab.faults.scenario import COMPONENTS, START_AT, Scenario, ServiceTrouble, WearerPlan
from fallwise.runtime import device_queues


def wearer(script="falls", trouble="none", name="room-1", clock_origin_s=0.0):
    return WearerPlan(
        id=name,
        script=script,
        body=0,
        trouble=trouble,
        from_s=10,
        for_s=8,
        clock_origin_s=clock_origin_s,
        says_fine_after_s=None,
        calls_for_help_at_s=None,
        acknowledged_after_s=None,
        resolved_after_s=None,
    )


def simulated(wearers, *troubles, packet_s=2):
    record = FaultSimulation(Scenario(0, packet_s, 20.0, tuple(wearers), troubles)).run()
    assert list(check(record)) == []
    return record


def states(record, kind="fall"):
    return list(dict.fromkeys(alert.state for _, alert in record.alerts if alert.kind == kind))


@pytest.mark.parametrize("step_s", [-3600, 3600])
def test_a_fall_alerts_when_the_clock_is_set_just_after_it_and_the_device_goes_silent(step_s):
    record = simulated([wearer(trouble="breaks")], ServiceTrouble("clock_step", 15, 0, amount=step_s))
    assert states(record) == ["suspected", "alerting"]


@pytest.mark.parametrize("step_s", [-3600, 3600])
@pytest.mark.parametrize("kills", [(), COMPONENTS])
def test_a_fall_after_the_clock_was_set_has_its_time_and_is_not_late(step_s, kills):
    troubles = ServiceTrouble("clock_step", 7, 0, amount=step_s), ServiceTrouble("kill", 13, 2, kills)
    record = simulated([wearer()], *troubles)
    (fall,) = record.stored
    assert fall.at == pytest.approx(START_AT + step_s + 13, abs=1.5)
    assert not any(alert.late for _, alert in record.alerts)


@pytest.mark.parametrize("step_s", [-3600, 3600])
@pytest.mark.parametrize("clock_origin_s", [0.0, START_AT], ids=["time since start", "time of day"])
def test_the_journal_follows_the_clock_for_a_device_that_is_away_meanwhile(step_s, clock_origin_s):
    troubles = ServiceTrouble("clock_step", 12, 0, amount=step_s), ServiceTrouble("kill", 20, 6, COMPONENTS)
    (fall,) = simulated([wearer(trouble="flood", clock_origin_s=clock_origin_s)], *troubles).stored
    assert fall.at == pytest.approx(START_AT + step_s + 13, abs=1.5)


@pytest.mark.parametrize("frozen", [COMPONENTS, ("monitor",), ("analyzer",), ("planner",)], ids=str)
def test_a_frozen_service_warns_of_nobody_whose_samples_were_waiting(frozen):
    record = simulated([wearer("potters")], ServiceTrouble("freeze", 10, 25, frozen))
    assert not record.alerts
    assert all(status.protected for at_s, status in record.statuses if at_s > 3)


def test_a_wearer_who_got_up_while_the_service_was_frozen_pages_nobody():
    record = simulated([wearer("gets_up")], ServiceTrouble("freeze", 23, 25, COMPONENTS))
    assert states(record) == ["suspected", "recovered"]


def test_wearers_do_not_stay_protected_while_the_monitor_stays_dead():
    scenario = Scenario(0, 5, 20.0, (wearer("potters"),), (ServiceTrouble("kill", 10, 80, ("monitor",)),))
    statuses = FaultSimulation(scenario).run().statuses
    assert [status.protected for at_s, status in statuses if 6 < at_s < 75] == [False]
    assert statuses[-1][1].protected


@pytest.mark.parametrize("killed_at_s", [24, 25, 27])
@pytest.mark.parametrize("moment", range(3))
def test_a_backlog_that_waits_its_turn_outlives_a_kill(monkeypatch, killed_at_s, moment):
    monkeypatch.setattr(device_queues, "_LONGEST_TURN", 25.0)
    record = simulated(
        [wearer(trouble="flood")], ServiceTrouble("kill", killed_at_s, 2, COMPONENTS, moment), packet_s=5
    )
    assert states(record) == ["suspected", "alerting"]


def test_a_backlog_delays_no_other_wearer(monkeypatch):
    monkeypatch.setattr(device_queues, "_LONGEST_TURN", 25.0)
    other = wearer("falls_twice", name="room-2")

    def heard_of_the_other(*wearers):
        return [(at_s, alert.state) for at_s, alert in simulated(wearers).alerts if alert.wearer == other.id]

    assert heard_of_the_other(wearer("potters", "flood"), other) == heard_of_the_other(other)
