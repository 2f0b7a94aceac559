"""Many wearables in one thread, and the caregiver who hears of their falls.

The wearables write MQTT packets themselves, since a client library would take more CPU than the service.
"""

import socket
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Self

import msgspec
import paho.mqtt.client as paho
from paho.mqtt.enums import CallbackAPIVersion

from fallwise import topics
from fallwise.errors import FallwiseError
from fallwise.lab.bench.material import (
    FALL_SECONDS,
    IMPACT_SECOND,
    SAME_IMPACT_S,
    Seconds,
    is_found_offline,
    rows,
    turned,
)
from fallwise.lab.bench.servers import CAREGIVER, DEVICE, HOST, PASSWORD
from fallwise.messages import Alert, Kind, State
from fallwise.signals import Floats

_CONNECT, _PUBLISH = 0x10, 0x30
_ACCEPTED = b"\x20\x02\x00\x00"
_CLEAN_SESSION_WITH_LOGIN = b"\x00\x04MQTT\x04\xc2\x00\x00"


@dataclass(slots=True)
class PlayedFall:
    """A fall that one simulated wearer plays, and when its impact was sent and its alert heard."""

    number: int
    """The wearer's."""
    clip: int
    from_second: int
    impact_s: float = 0.0
    """On the device's clock."""
    sent_at: float | None = None
    suspected_at: float | None = None

    @property
    def delay_s(self) -> float | None:
        return None if self.sent_at is None or self.suspected_at is None else self.suspected_at - self.sent_at


class Crowd:
    """Simulated wearables that each send a packet a second, spread evenly over that second."""

    def __init__(self, port: int, wearers: Sequence[str], streams: list[Seconds], qos: int, *, logins: bool):
        self._port = port
        self._wearers = wearers
        self._streams = streams
        self._qos = qos
        self._topics = [_mqtt_string(topics.imu(wearer, DEVICE)) for wearer in wearers]
        own = [_connected(port, f"{wearer}.{DEVICE}") for wearer in (wearers if logins else wearers[:1])]
        self._sockets = own if logins else own * len(wearers)
        self._clips: dict[int, Seconds] = {}
        self._caregiver = paho.Client(CallbackAPIVersion.VERSION2)
        self._started_at = 0.0
        self._sent = 0
        self.falls: dict[str, PlayedFall] = {}
        self.second = 0

    def __enter__(self) -> Self:
        self._caregiver.username_pw_set(CAREGIVER, PASSWORD)
        self._caregiver.on_connect = lambda client, *_: client.subscribe(topics.alerts("+"), 1)
        self._caregiver.on_message = lambda _, __, message: self._hear(message.payload)
        self._caregiver.connect(HOST, self._port)
        self._caregiver.loop_start()
        self._started_at = time.time()
        return self

    def __exit__(self, *_: object) -> None:
        self._caregiver.disconnect()
        self._caregiver.loop_stop()
        for each in set(self._sockets):
            each.close()

    def fall(self, numbers: Iterable[int], clips: list[Seconds], over_s: int = 1) -> list[PlayedFall]:
        """Has these wearers begin to fall within the next `over_s` seconds."""
        falls = []
        for turn, number in enumerate(numbers):
            fall = PlayedFall(number, clip=turn % len(clips), from_second=self.second + turn * 7 % over_s)
            self.falls[self._wearers[number]] = fall
            self._clips[number] = turned(
                clips[fall.clip], self._everyday_second(number, fall.from_second - 1)
            )
            falls.append(fall)
        return falls

    def stream(self, seconds: int) -> None:
        count = len(self._wearers)
        for second in range(self.second, self.second + seconds):
            for number in range(count):
                due_at = self._started_at + second + number / count
                if payload := self._payload(number, second, due_at):
                    _sleep_until(due_at)
                    self._send(number, payload)
            _sleep_until(self._started_at + second + (count - 1) / count)
            for each in set(self._sockets):
                with suppress(BlockingIOError):
                    each.recv(2**20, socket.MSG_DONTWAIT)
        self.second += seconds

    def lost(self, falls: Iterable[PlayedFall]) -> int:
        """How many the service has not suspected, though `detect` finds them in the wearer's movement."""
        return sum(
            is_found_offline(self._worn_g(fall.number), fall.from_second + IMPACT_SECOND)
            for fall in falls
            if fall.suspected_at is None
        )

    def _worn_g(self, number: int) -> Floats:
        """All of the wearer's movement so far."""
        return rows([self._played_second(number, second) for second in range(self.second)])

    def _played_second(self, number: int, second: int) -> bytes:
        fall = self.falls.get(self._wearers[number])
        if fall is not None and 0 <= second - fall.from_second < FALL_SECONDS:
            return self._clips[number][second - fall.from_second]
        return self._everyday_second(number, second)

    def _everyday_second(self, number: int, second: int) -> bytes:
        """Wearers who share a recording are at different places in it."""
        stream = self._streams[number % len(self._streams)]
        return stream[(second + 37 * (number // len(self._streams))) % len(stream)]

    def _payload(self, number: int, second: int, due_at: float) -> bytes | None:
        """What the wearer sends in this second, if anything."""
        t0 = due_at - 1
        fall = self.falls.get(self._wearers[number])
        if fall is not None and second - fall.from_second == IMPACT_SECOND:
            fall.impact_s = t0
            fall.sent_at = due_at
        return b'{"t0":%.3f,"rate_hz":50,"unit":"g","acc":%s}' % (t0, self._played_second(number, second))

    def _send(self, number: int, payload: bytes) -> None:
        self._sent += 1
        packet_id = (self._sent % 65_535 + 1).to_bytes(2) if self._qos else b""
        self._sockets[number].sendall(
            _packet(_PUBLISH | self._qos << 1, self._topics[number] + packet_id + payload)
        )

    def _hear(self, payload: bytes | bytearray) -> None:
        alert = msgspec.json.decode(payload, type=Alert)
        fall = self.falls.get(alert.wearer)
        # Behind by more than the grace time, the service skips `suspected`.
        is_news = alert.kind == Kind.FALL and alert.state in (State.SUSPECTED, State.ALERTING)
        if (
            fall
            and is_news
            and fall.suspected_at is None
            and abs((alert.device_time_s or 0) - fall.impact_s) < SAME_IMPACT_S
        ):
            fall.suspected_at = time.time()


def _sleep_until(moment: float) -> None:
    if (early_s := moment - time.time()) > 0:
        time.sleep(early_s)


def _connected(port: int, username: str) -> socket.socket:
    link = socket.create_connection((HOST, port))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    link.sendall(
        _packet(_CONNECT, _CLEAN_SESSION_WITH_LOGIN + _mqtt_string(username) * 2 + _mqtt_string(PASSWORD))
    )
    if link.recv(4) != _ACCEPTED:
        raise FallwiseError(f"The broker has refused the login {username}.")
    return link


def _mqtt_string(text: str) -> bytes:
    return len(text).to_bytes(2) + text.encode()


def _packet(kind: int, body: bytes) -> bytes:
    header = bytearray([kind])
    length = len(body)
    while length > 127:
        header.append(length & 127 | 128)
        length >>= 7
    return bytes([*header, length]) + body
