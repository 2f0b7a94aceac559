"""Checks what a packet holds, and turns it into arrays."""

import binascii
import struct
from collections.abc import Mapping
from functools import lru_cache
from itertools import chain

import numpy as np
from msgspec import MsgspecError, Struct, convert, json
from msgspec.structs import replace

from fallwise.domain.emergency import Location
from fallwise.domain.summaries import MAX_SUMMARIES, ROW_BYTES, Summaries
from fallwise.errors import BadInput
from fallwise.messages import MAX_MESSAGE_BYTES, MAX_NESTING, MAX_SAMPLES, PackedSummaries, Packet, decode
from fallwise.signals import POSITIONS, Floats, Unit

MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 10_000.0
MAX_VALUE = 1e7
"""More than any sensor shows in any unit."""
MAX_TIME_S = 1e11
"""Past this, a float no longer tells two samples apart. Such times are milliseconds or nanoseconds."""

BREAK_S = 1.0
"""A larger step between two stamps, either way, is a gap or a change of clock and not a burst."""

_MAX_BREAKS = 200
_MAX_BURST_SAMPLES = 200
_PACKED_ROW_BYTES = 6
_DECODER = json.Decoder(Packet)


class Samples(Struct, frozen=True, gc=False):
    """Times on the device's clock and values in its unit. `rate_hz` is set if the times follow from it."""

    t_s: Floats
    acc: Floats
    rate_hz: float | None = None
    unit: Unit | None = None
    battery: float | None = None
    position: str | None = None
    unusable: bool = False
    """The app is sending, but nothing from which acceleration with gravity follows."""
    remedies: Mapping[str, str] | None = None
    """The app's own words for a wrong setting, by cause."""
    untimed: bool = False
    """The message gave no times, so `t_s` means nothing yet. Only a fallback app may set it."""
    summaries: Summaries | None = None
    charging: bool = False
    location: Location | None = None


def read_packet(payload: bytes) -> Packet:
    """As `decode` does. With hardly more brackets than rows, it is spared the search for deep nesting."""
    if len(payload) <= MAX_MESSAGE_BYTES:
        try:
            packet = _DECODER.decode(payload)
        except (MsgspecError, UnicodeError, RecursionError):
            return decode(payload, Packet)
        if payload.count(b"[") + payload.count(b"{") - len(packet.acc or ()) < MAX_NESTING:
            return packet
    return decode(payload, Packet)


class ParsedPacket(Struct, frozen=True, gc=False):
    """A packet whose rows are in an array. Nothing has been checked yet, which takes NumPy."""

    packet: Packet
    acc: Floats


def parse_packet(payload: bytes) -> ParsedPacket:
    packet = read_packet(payload)
    acc = _as_array(packet.acc or [])
    packet.acc = []
    return ParsedPacket(packet, acc)


def samples_in(packet: Packet) -> Samples:
    return checked_samples(ParsedPacket(packet, _as_array(packet.acc or [])))


def checked_samples(parsed: ParsedPacket) -> Samples:
    packet = parsed.packet
    samples = _timed_samples(packet, parsed.acc)
    if packet.location is not None:
        samples = replace(samples, location=location_in(packet.location))
    if packet.summaries is None and packet.charging is None:
        return samples
    summaries = _summaries(packet.summaries) if packet.summaries else None
    return replace(samples, summaries=summaries, charging=packet.charging in (True, "true"))


def _summaries(sent: PackedSummaries) -> Summaries:
    _check_time(sent.t0)
    return Summaries(sent.t0, from_base64(sent.rows_b64, "rows_b64", ROW_BYTES, MAX_SUMMARIES), sent.rate_hz)


def _timed_samples(packet: Packet, rows: Floats) -> Samples:
    if len(rows) and packet.acc_b64 is not None:
        raise BadInput("wrong_shape", "The message has samples in both `acc` and `acc_b64`. Send one.")
    acc = _sane(rows) if packet.acc_b64 is None else _unpacked_g(packet)
    unit = packet.unit if packet.acc_b64 is None else "g"
    count = len(acc)
    level = battery_level(packet.battery)
    hint = str(packet.position) if packet.position in POSITIONS else None
    if not count:
        return Samples(np.empty(0), acc, battery=level, position=hint)
    if packet.t is not None:
        return Samples(checked_times(np.array(packet.t), count), acc, None, unit, level, hint)
    if packet.t0 is None or packet.rate_hz is None:
        raise BadInput("no_time", "The samples have no times. Send `t0` and `rate_hz`, or a list `t`.")
    _check_time(packet.t0)
    t_s = _offsets_s(count, checked_rate(packet.rate_hz)) + packet.t0
    return Samples(t_s, acc, packet.rate_hz, unit, level, hint)


def battery_level(given: object) -> float | None:
    """From 0 to 1 it is a fraction, and from there to 100 a percentage. Anything else is passed over."""
    if isinstance(given, bool) or not isinstance(given, int | float) or not 0 <= given <= 100:
        return None
    return float(given) if given <= 1 else given / 100


def location_in(given: object) -> Location | None:
    """Reads `lat`, `lon` and `accuracy_m`. Anything else is passed over, as is the 0, 0 of no fix."""
    try:
        location = convert(given, Location, strict=False)
    except MsgspecError:
        return None
    return location if location.lat or location.lon else None


def from_base64(text: str | None, field: str, row_bytes: int, most_rows: int) -> bytes:
    """The bytes of a field that holds whole rows."""
    try:
        raw = binascii.a2b_base64("".join((text or "").split()), strict_mode=True)
    except ValueError as error:
        raise BadInput("wrong_shape", f"`{field}` is not Base64: {error}.") from None
    if len(raw) % row_bytes:
        raise BadInput("wrong_shape", f"`{field}` holds {len(raw):,} bytes, and a row has {row_bytes}.")
    if len(raw) > most_rows * row_bytes:
        raise BadInput("too_large", f"`{field}` holds over {most_rows:,} rows. Send them more often.")
    return raw


def _unpacked_g(packet: Packet) -> Floats:
    raw = from_base64(packet.acc_b64, "acc_b64", _PACKED_ROW_BYTES, MAX_SAMPLES)
    if raw and not 0 < (packet.g_per_count or 0) <= 1:
        raise BadInput("wrong_shape", "Packed samples need `g_per_count`, above 0 and at most 1.")
    acc_g: Floats = np.frombuffer(raw, "<i2").reshape(-1, 3) * np.float32(packet.g_per_count or 0)
    return acc_g


def _as_array(rows: list[tuple[float, float, float]]) -> Floats:
    """The quickest way from tuples to an array."""
    try:
        packed = struct.pack(f"={3 * len(rows)}f", *chain.from_iterable(rows))
    except OverflowError:
        return np.full((len(rows), 3), np.inf, np.float32)
    return np.ndarray((len(rows), 3), np.float32, packed)


def _sane(acc: Floats) -> Floats:
    """One sum of squares shows that nearly any packet is sane."""
    return acc if np.vdot(acc, acc) <= MAX_VALUE**2 else checked(acc)


@lru_cache(maxsize=32)
def _offsets_s(count: int, rate_hz: float) -> Floats:
    return np.arange(count) / rate_hz


def checked(acc: Floats) -> Floats:
    if not np.abs(acc).max(initial=0) <= MAX_VALUE:
        raise BadInput("not_finite", "A sample is NaN, infinite or absurdly large. Leave such samples out.")
    return acc.astype(np.float32)


def checked_rate(rate_hz: float) -> float:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise BadInput("bad_rate", f"The rate is {rate_hz:g} Hz. It must be from 1 to 10,000; 50 is best.")
    return rate_hz


def checked_times(t_s: Floats, count: int) -> Floats:
    if t_s.shape != (count,):
        raise BadInput("wrong_shape", f"There are {t_s.size} times for {count} samples.")
    if not count:
        return t_s
    least_s, most_s = (t_s.item(0),) * 2 if count == 1 else (float(t_s.min()), float(t_s.max()))
    _check_time(least_s)
    _check_time(most_s)
    span_s = most_s - least_s
    if count > 2 and 2 * span_s > (count - 1) / MIN_RATE_HZ and np.median(np.diff(t_s)) > 1 / MIN_RATE_HZ:
        raise BadInput("bad_rate", "The samples are over a second apart. Times must be in seconds.")
    if _MAX_BREAKS < count <= MAX_SAMPLES and np.count_nonzero(np.abs(np.diff(t_s)) > BREAK_S) > _MAX_BREAKS:
        raise BadInput("bad_time", f"The times jump by over a second more than {_MAX_BREAKS} times.")
    if count > _MAX_BURST_SAMPLES and span_s < (count - 1) / MAX_RATE_HZ / 2:
        raise BadInput("bad_rate", "The times hardly advance. Give each sample its own, in seconds.")
    return t_s


def _check_time(t_s: float) -> None:
    if not abs(t_s) < MAX_TIME_S:
        raise BadInput("bad_time", f"The time {t_s:g} cannot be right. Times must be in seconds.")
