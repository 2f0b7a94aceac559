"""The encodings in a Parquet page: Thrift's compact protocol, runs of small numbers, and differences."""

import io
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

from fallwise.signals import Ints

PIECE_VALUES = 65_536
"""About how many numbers are decoded at once."""

_TRUE, _FALSE, _I16, _I32, _I64, _BINARY, _STRUCT = 1, 2, 4, 5, 6, 8, 12
_MAX_DEPTH = 8
_MAX_WIDTH_BITS = 64
_FLOAT_BITS = 53
"""A float holds this many exactly, and NumPy multiplies floats much faster than integers."""


class DamagedPage(OSError):
    """The bytes do not follow the format."""


def read_exactly(source: BinaryIO, size: int) -> bytes:
    """In steps, so that a damaged size does not claim the memory first."""
    parts = []
    while size > 0:
        if not (part := source.read(min(size, 64 * io.DEFAULT_BUFFER_SIZE))):
            raise DamagedPage("a page ends early")
        parts.append(part)
        size -= len(part)
    return b"".join(parts)


def read_struct(source: BinaryIO, depth: int = 0) -> dict[int, Any]:
    """A page's header, by the numbers of its fields."""
    fields: dict[int, Any] = {}
    number = 0
    while head := read_exactly(source, 1)[0]:
        number = number + (head >> 4) if head >> 4 else _signed(_varint(source))
        kind = head & 15
        if kind in (_TRUE, _FALSE):
            fields[number] = kind == _TRUE
        elif kind in (_I16, _I32, _I64):
            fields[number] = _signed(_varint(source))
        elif kind == _BINARY:
            fields[number] = read_exactly(source, _varint(source))
        elif kind == _STRUCT and depth < _MAX_DEPTH:
            fields[number] = read_struct(source, depth + 1)
        else:
            raise DamagedPage("a page's header is damaged")
    return fields


def run_length_pieces(source: BinaryIO, width_bits: int, count: int) -> Iterator[Ints]:
    """`count` numbers, from runs that either repeat one number or pack many."""
    packed = bytearray()
    packed_count = 0
    while count > 0:
        head = _varint(source)
        if head & 1:
            for groups_of_eight in _parts(head >> 1, PIECE_VALUES // 8):
                packed += read_exactly(source, groups_of_eight * width_bits)
                packed_count += 8 * groups_of_eight
                if packed_count >= min(PIECE_VALUES, count) > 0:
                    yield _unpacked_bits(packed, width_bits, packed_count)[:count]
                    count -= packed_count
                    packed, packed_count = bytearray(), 0
            continue
        if packed_count:
            yield _unpacked_bits(packed, width_bits, packed_count)
            count -= packed_count
            packed, packed_count = bytearray(), 0
        number = int.from_bytes(read_exactly(source, (width_bits + 7) // 8)[:4], "little")
        for part in _parts(min(head >> 1, count), PIECE_VALUES):
            yield np.full(part, number, np.int64)
            count -= part


def delta_pieces(source: BinaryIO, count: int) -> Iterator[Ints]:
    """`count` numbers, from the first one and blocks of differences. Each miniblock has its own width."""
    block_size, miniblocks, declared = (_varint(source) for _ in range(3))
    if declared != count or not 0 < 8 * miniblocks <= block_size <= PIECE_VALUES:
        raise DamagedPage("a page's differences are damaged")
    last = _signed(_varint(source))
    yield np.array([last], np.int64)[:count]
    size = block_size // miniblocks
    for wanted in _parts(count - 1, PIECE_VALUES // block_size * block_size):
        widths, offsets, packed = _miniblocks(source, -(-wanted // size), miniblocks, size)
        differences = np.empty((len(widths), size), np.int64)
        for width_bits, data in packed.items():
            rows = widths == width_bits
            differences[rows] = _unpacked_bits(data, width_bits, rows.sum() * size).reshape(-1, size)
        numbers = last + (differences + offsets[:, None]).ravel()[:wanted].cumsum()
        last = numbers[-1]
        yield numbers


def _miniblocks(
    source: BinaryIO, count: int, in_a_block: int, size: int
) -> tuple[Ints, Ints, dict[int, bytearray]]:
    """Each one's width and smallest difference, and the bytes of all those of each width."""
    widths: list[int] = []
    offsets: list[int] = []
    packed: dict[int, bytearray] = defaultdict(bytearray)
    for in_use in _parts(count, in_a_block):
        offsets += [_signed(_varint(source))] * in_use
        for width_bits in read_exactly(source, in_a_block)[:in_use]:
            widths.append(width_bits)
            packed[width_bits] += source.read(size * width_bits // 8)
    return np.array(widths), np.array(offsets, np.int64), packed


def _unpacked_bits(data: bytearray, width_bits: int, count: int) -> Ints:
    if width_bits > _MAX_WIDTH_BITS or 8 * len(data) != count * width_bits:
        raise DamagedPage("a page's packed numbers are damaged")
    bits = np.unpackbits(np.frombuffer(data, np.uint8), bitorder="little").reshape(count, width_bits)
    weights = 2.0 ** np.arange(width_bits)
    numbers: Ints = (bits @ (weights if width_bits <= _FLOAT_BITS else weights.astype(np.uint64))).astype(
        np.int64
    )
    return numbers


def _parts(total: int, longest: int) -> Iterator[int]:
    return (min(total - done, longest) for done in range(0, total, longest))


def _varint(source: BinaryIO) -> int:
    number = 0
    for shift in range(0, 70, 7):
        byte = read_exactly(source, 1)[0]
        number |= (byte & 127) << shift
        if byte < 128:
            return number & 2**64 - 1
    raise DamagedPage("a number in a page has no end")


def _signed(zigzag: int) -> int:
    return zigzag >> 1 ^ -(zigzag & 1)
