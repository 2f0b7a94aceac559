"""What the console tells people while alerts are ahead of the database."""

from types import SimpleNamespace

import msgspec
import pytest

from fallwise import topics
from fallwise.bus.base import BusMessage
from fallwise.domain.internal_messages import DeliveryArrival, pack
from fallwise.planner.wording import Wording
from fallwise.web.live_state import LiveState
from tests.planner.test_truthful_messages import NOBODY_REACHED, after_a_backlog, alerting
from tests.planner.ward import WEARER


class LaggingConsole:
    """Hears a ward's alerts and arrivals. Its database stays at `stored`."""

    def __init__(self, ward, stored=None):
        self._ward, self._stored, self._handlers = ward, stored, {}
        self._wording = Wording(ward.directory, ward.policy.timezone)
        bus = SimpleNamespace(subscribe=self._handlers.__setitem__, on_connect=lambda _: None)
        self._live = LiveState(SimpleNamespace(directory=SimpleNamespace(current=ward.directory)), bus, None)

    def hear_arrival(self, channel):
        topic, arrival = topics.internal("outcomes"), DeliveryArrival(WEARER, self._ward.incident.id, channel)
        self._handlers[topic](BusMessage(topic, pack([arrival])))

    def tells_wearer(self):
        return self._wording.to_wearer(self._latest(), self._ward.now)

    def condition(self):
        return self._wording.condition(self._latest())

    def _latest(self):
        for alert in self._ward.alerts:
            self._handlers[topics.alerts("+")](BusMessage(topics.alerts(WEARER), msgspec.json.encode(alert)))
        return self._live.latest(self._ward.incident.id, self._stored)


@pytest.mark.parametrize("arrival_is_stored", [False, True])
def test_a_caregiver_who_declined_is_no_help_that_has_been_called(arrival_is_stored):
    ward = alerting()
    ward.arrive("nurse-1-phone")
    console = LaggingConsole(ward, ward.incident if arrival_is_stored else None)
    console.hear_arrival("nurse-1-phone")
    assert console.tells_wearer() == "Help has been called for you."

    ward.respond("nurse-1", "hand_back")
    assert console.tells_wearer().startswith("Nobody can come yet.")

    ward.respond("watch", "help", id=ward.incident.id)
    assert console.tells_wearer() == NOBODY_REACHED
    console.hear_arrival("nurse-1-phone")
    assert console.tells_wearer() == "Help has been called for you."


def test_a_late_fall_that_is_not_stored_yet_is_told_in_the_past_tense():
    assert LaggingConsole(after_a_backlog("s" * 40)).condition().startswith("They lay still afterwards.")
