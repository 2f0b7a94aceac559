"""Puts the packets of many devices on their timelines, one step for all of them and then the next.

That is faster: the code of one step stays in the processor's cache, and that of all the steps does not.
"""

from collections.abc import Callable, Iterable, Sequence

from msgspec import Struct

from fallwise.domain.chunks import Chunk
from fallwise.domain.samples import Samples
from fallwise.monitor.device_state import DeviceState
from fallwise.monitor.timing import Stamps

StateOf = Callable[[str, str, str | None, float], DeviceState]
"""From wearer, device, the position that it hints at, and the time."""


class Arrival(Struct, gc=False):
    """One device's samples from one message, and when that came."""

    wearer: str
    device: str
    samples: Samples
    at: float


class _Placing(Struct):
    """An arrival, with what the steps so far have made of it."""

    state: DeviceState
    samples: Samples
    at: float
    runs: list[Stamps] = []
    summarised: list[Chunk] = []
    placed: list[Chunk] = []


def place_all(
    arrivals: Sequence[Arrival], state_of: StateOf, on_fault: Callable[[Exception], None]
) -> list[Chunk]:
    """No device may come twice. A packet that causes a fault is left out, and the others go on."""
    packets = []
    for arrival in arrivals:
        try:
            state = state_of(arrival.wearer, arrival.device, arrival.samples.position, arrival.at)
            state.health.hear(arrival.samples, arrival.at)
            packets.append(_Placing(state, arrival.samples, arrival.at))
        except Exception as error:
            on_fault(error)
    for step in (_prepare, _place, _check):
        packets = _surviving(step, packets, on_fault)
    return [chunk for packet in packets for chunk in packet.summarised + packet.placed]


def _surviving(
    step: Callable[[_Placing], None], packets: Iterable[_Placing], on_fault: Callable[[Exception], None]
) -> list[_Placing]:
    done = []
    for packet in packets:
        try:
            step(packet)
            done.append(packet)
        except Exception as error:
            on_fault(error)
    return done


def _prepare(packet: _Placing) -> None:
    if packet.samples.summaries:
        packet.summarised = packet.state.feed.add_summaries(packet.samples.summaries, packet.at)
    packet.runs = packet.state.feed.prepare(packet.samples)


def _place(packet: _Placing) -> None:
    packet.placed = packet.state.feed.add(packet.runs, packet.at)


def _check(packet: _Placing) -> None:
    packet.state.faults.hear(packet.samples, packet.placed, packet.state.feed.tracks, packet.at)
