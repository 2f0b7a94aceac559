"""Turns a device's message into samples, whichever app sent it and by whichever route."""

import re
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from msgspec.structs import replace

from fallwise import apps
from fallwise.apps import ITSELF, App, Reader
from fallwise.domain.directory import NATIVE_APP, Device, Directory
from fallwise.domain.samples import ParsedPacket, Samples, checked_samples, parse_packet
from fallwise.errors import BadInput
from fallwise.messages import check_size
from fallwise.monitor.arrival_clock import ArrivalClock
from fallwise.monitor.native_stream import NativeStream
from fallwise.topics import checked_id

_MAX_ID_LENGTH = 64
_PAST_A_LIMIT = ("too_large", "too_deep")
_ONLY_NATIVE = re.compile(rb'"(acc_b64|summaries)"')


class Received(NamedTuple):
    """What one message held."""

    samples: Mapping[str, Samples]
    """By device. It is empty when the message holds only other sensors."""
    unenrolled: tuple[Device, ...] = ()
    """Devices that the caller must enrol: a phone's watch, or any device of an open service."""
    app: App | None = None


class Intake:
    """Reads devices' messages, in the native format or an app's, and refuses those of unknown devices."""

    def __init__(self, *, open: bool = False, known_apps: Mapping[str, App] | None = None) -> None:
        self._open = open
        self._apps = apps.installed() if known_apps is None else known_apps
        self._readers: dict[tuple[str, str], tuple[App, Reader]] = {}
        self._fallback = next((app for app in self._apps.values() if app.is_fallback), None)
        self._native_streams: defaultdict[tuple[str, str], NativeStream] = defaultdict(NativeStream)
        self._arrival_clocks: defaultdict[tuple[str, str], ArrivalClock] = defaultdict(ArrivalClock)

    def read(
        self,
        wearer: str,
        device: str,
        payload: bytes,
        directory: Directory,
        now: float = 0.0,
        parsed: ParsedPacket | None = None,
    ) -> Received:
        """`now` is when the message came, which is the only time that some boards give.

        `parsed` is what `parse_ahead` has made of it, if that was asked.
        """
        enrolled = directory.devices.get((wearer, device))
        if enrolled is None:
            self._admit(wearer, device)
        check_size(payload)
        app = self._app_of(payload, enrolled)
        if app is None:
            samples = self._read_without_app(wearer, device, payload, now, parsed)
            return Received(
                {device: _as_shared(samples, wearer, directory)} if samples else {},
                () if enrolled else (Device(wearer, device),),
            )
        parts = self._read_with(app, wearer, device, payload)
        ids = {part: _id_of(device, part) for part in (ITSELF, *parts)}
        unenrolled = tuple(
            Device(wearer, its_id, app=app.name)
            for its_id in ids.values()
            if (wearer, its_id) not in directory.devices
        )
        return Received(
            {ids[part]: _as_shared(samples, wearer, directory) for part, samples in parts.items()},
            unenrolled,
            app,
        )

    def parse_ahead(
        self, wearer: str, device: str, payload: bytes, directory: Directory
    ) -> ParsedPacket | None:
        """Parses an enrolled device's native packet, and leaves all else, errors too, to `read`.

        Parsing many messages and then reading them all is quicker than doing both for each in turn.
        """
        enrolled = directory.devices.get((wearer, device))
        if enrolled is None or enrolled.app != NATIVE_APP or b'"acc"' not in payload:
            return None
        try:
            return parse_packet(payload)
        except Exception:
            return None

    def refresh(self, directory: Directory) -> None:
        """Forgets the devices that have been removed."""
        for by_device in (self._readers, self._native_streams, self._arrival_clocks):
            for key in by_device.keys() - directory.devices.keys():
                del by_device[key]

    def _admit(self, wearer: str, device: str) -> None:
        checked_id(wearer, "wearer")
        checked_id(device, "device")
        if not self._open:
            raise BadInput(
                "unknown_device", f"The device is not enrolled. Run `fallwise device add {wearer} {device}`."
            )

    def _app_of(self, payload: bytes, enrolled: Device | None) -> App | None:
        if enrolled is not None and enrolled.app != NATIVE_APP:
            app = self._apps.get(enrolled.app)
            if app is not None and app.recognises(payload):
                return app
        if b'"acc"' in payload:
            return None
        return next((app for app in self._apps.values() if app.recognises(payload)), None)

    def _read_without_app(
        self, wearer: str, device: str, payload: bytes, now: float, parsed: ParsedPacket | None
    ) -> Samples | None:
        """The native payload, or else whatever a home-made board sends."""
        stream = self._native_streams[wearer, device]
        try:
            samples = checked_samples(parsed or parse_packet(payload))
        except BadInput as error:
            if error.cause in _PAST_A_LIMIT or stream.is_sound(now) or _ONLY_NATIVE.search(payload):
                raise
            return self._read_home_made(wearer, device, payload, now, error)
        if len(samples.t_s):
            stream.hear(samples, now)
            if stream.counts_in_milliseconds and not _ONLY_NATIVE.search(payload):
                wrong_unit = BadInput("bad_time", "The times are not in seconds.")
                return self._read_home_made(wearer, device, payload, now, wrong_unit)
        return samples

    def _read_home_made(
        self, wearer: str, device: str, payload: bytes, now: float, native_error: BadInput
    ) -> Samples | None:
        if self._fallback is None:
            raise native_error
        try:
            samples = self._read_with(self._fallback, wearer, device, payload).get(ITSELF)
        except BadInput:
            if b'"acc"' in payload:
                raise native_error from None
            raise
        if samples is not None and samples.untimed:
            t_s = self._arrival_clocks[wearer, device].times_s(len(samples.acc), samples.rate_hz, now)
            return replace(samples, t_s=t_s, untimed=False)
        return samples

    def _read_with(self, app: App, wearer: str, device: str, payload: bytes) -> Mapping[str, Samples]:
        known = self._readers.get((wearer, device))
        if known is None or known[0] is not app:
            known = self._readers[wearer, device] = (app, app.reader())
        try:
            return known[1](payload)
        except BadInput:
            raise
        except Exception as error:
            raise BadInput("app_failed", f"The {app.name} adapter has failed: {error!r:.200}") from error


def _as_shared(samples: Samples, wearer: str, directory: Directory) -> Samples:
    """A location goes no further unless the wearer has it switched on."""
    if samples.location is None or directory.wearer(wearer).share_location:
        return samples
    return replace(samples, location=None)


def _id_of(device: str, part: str) -> str:
    if part == ITSELF:
        return device
    return checked_id(f"{device[: _MAX_ID_LENGTH - len(part) - 1]}-{part}", "device")
