"""Reads a Parquet column of lists of numbers a piece at a time. PyArrow hands out only whole lists.

It follows the Apache Parquet specification of data pages.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, BinaryIO, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

from fallwise.corpus.page_encodings import (
    PIECE_VALUES,
    DamagedPage,
    delta_pieces,
    read_exactly,
    read_struct,
    run_length_pieces,
)

_TYPES = {"INT32": "<i4", "INT64": "<i8", "FLOAT": "<f4", "DOUBLE": "<f8"}
_RANGES = {
    "INT_8": (-(2**7), 2**7 - 1),
    "INT_16": (-(2**15), 2**15 - 1),
    "UINT_8": (0, 2**8 - 1),
    "UINT_16": (0, 2**16 - 1),
}
"""Of the types that are stored as `INT32`."""
_ENCODINGS = {"PLAIN", "PLAIN_DICTIONARY", "RLE_DICTIONARY", "RLE", "DELTA_BINARY_PACKED"}
_STREAMED_CODECS = {"ZSTD", "GZIP", "BROTLI"}
_CODECS = {*_STREAMED_CODECS, "SNAPPY", "UNCOMPRESSED"}

_DATA_PAGE, _DICTIONARY_PAGE = 0, 2
_PLAIN, _DELTAS = 0, 5
_FROM_DICTIONARY = (2, 8)


def can_read(column: pq.ColumnSchema, chunk: pq.ColumnChunkMetaData) -> bool:
    is_unsigned = column.converted_type in ("UINT_32", "UINT_64")
    return (
        column.max_repetition_level == 1
        and column.logical_type.type in ("NONE", "INT")
        and not is_unsigned
        and chunk.physical_type in _TYPES
        and chunk.compression in _CODECS
        and set(chunk.encodings) <= _ENCODINGS
    )


class _Page(NamedTuple):
    kind: int
    entries: int
    encoding: int
    repetition: bytes
    """A 0 for each entry that starts a row, and a 1 for the others."""
    definition: bytes
    """The highest level for each entry that is a value, and a lower one for a null or an empty list."""
    values: BinaryIO


@dataclass(frozen=True, slots=True)
class ListPages:
    """One column of one row group, of a kind that `can_read` admits."""

    source: BinaryIO
    column: pq.ColumnSchema
    chunk: pq.ColumnChunkMetaData

    def row_lengths(self) -> list[int] | None:
        """None if a list is empty, is null or has nulls."""
        highest = self.column.max_definition_level
        starts: list[int] = []
        count = 0
        for page in self._pages():
            if page.kind == _DICTIONARY_PAGE:
                continue
            levels = run_length_pieces(io.BytesIO(page.definition), highest.bit_length(), page.entries)
            if any((piece != highest).any() for piece in levels):
                return None
            for piece in run_length_pieces(io.BytesIO(page.repetition), 1, page.entries):
                starts += (count + np.flatnonzero(piece == 0)).tolist()
                count += len(piece)
            if count > self.chunk.num_values:
                raise DamagedPage("a column has more values than it declares")
        return [end - start for start, end in pairwise([*starts, count])]

    def values(self) -> Iterator[NDArray[Any]]:
        """Those of all rows, end to end. Only for a column that has `row_lengths`."""
        dictionary = np.empty(0)
        least, most = _RANGES.get(self.column.converted_type, (-np.inf, np.inf))
        for page in self._pages():
            if page.kind == _DICTIONARY_PAGE:
                dictionary = np.concatenate([np.empty(0), *self._plain(page.values, page.entries)])
            else:
                for piece in self._values_in(page, dictionary):
                    if (piece < least).any() or (piece > most).any():
                        raise DamagedPage("a value is too large for its column")
                    yield piece
            # A compressed page's checksum is at its end.
            while page.values.read(io.DEFAULT_BUFFER_SIZE):
                pass

    def _values_in(self, page: _Page, dictionary: NDArray[Any]) -> Iterator[NDArray[Any]]:
        if page.encoding == _PLAIN:
            yield from self._plain(page.values, page.entries)
        elif page.encoding == _DELTAS:
            for piece in delta_pieces(page.values, page.entries):
                yield piece.astype(_TYPES[self.chunk.physical_type])
        elif page.encoding not in _FROM_DICTIONARY:
            raise DamagedPage("a page's encoding is unknown")
        elif page.entries:
            width_bits = read_exactly(page.values, 1)[0]
            for indices in run_length_pieces(page.values, width_bits, page.entries):
                if not 0 <= indices.min() <= indices.max() < len(dictionary):
                    raise DamagedPage("a value is not in its dictionary")
                yield dictionary[indices]

    def _pages(self) -> Iterator[_Page]:
        position = self.chunk.dictionary_page_offset or self.chunk.data_page_offset
        end = position + self.chunk.total_compressed_size
        if position < 0 or end > self.source.seek(0, io.SEEK_END):
            raise DamagedPage("a column lies outside the file")
        while position < end:
            self.source.seek(position)
            header = read_struct(self.source)
            try:
                size = header[3]
                position = self.source.tell() + size
                page = self._page(header)
                is_sound = size >= 0 and position <= end and 0 <= page.entries <= self.chunk.num_values
            except (AttributeError, IndexError, KeyError, OverflowError, TypeError, ValueError):
                is_sound = False
            if not is_sound:
                raise DamagedPage("a page's header is damaged")
            yield page

    def _page(self, header: dict[int, Any]) -> _Page:
        """The numbers are those of the fields in the specification's `PageHeader`."""
        kind, unpacked_size, size = header[1], header[2], header[3]
        if kind == _DICTIONARY_PAGE:
            return _Page(kind, header[7][1], _PLAIN, b"", b"", self._unpacked(size, unpacked_size))
        if kind == _DATA_PAGE:
            body = self._unpacked(size, unpacked_size)
            repetition = read_exactly(body, int.from_bytes(read_exactly(body, 4), "little"))
            definition = read_exactly(body, int.from_bytes(read_exactly(body, 4), "little"))
            return _Page(kind, header[5][1], header[5][2], repetition, definition, body)
        # In the second version of a page the levels are not compressed, and the values need not be.
        fields = header[8]
        repetition = read_exactly(self.source, fields[6])
        definition = read_exactly(self.source, fields[5])
        levels = len(repetition) + len(definition)
        body = self._unpacked(size - levels, unpacked_size - levels, is_compressed=fields.get(7, True))
        return _Page(kind, fields[1], fields[4], repetition, definition, body)

    def _plain(self, page: BinaryIO, count: int) -> Iterator[NDArray[Any]]:
        dtype = np.dtype(_TYPES[self.chunk.physical_type])
        for done in range(0, count, PIECE_VALUES):
            yield np.frombuffer(read_exactly(page, min(count - done, PIECE_VALUES) * dtype.itemsize), dtype)

    def _unpacked(self, size: int, unpacked_size: int, *, is_compressed: bool = True) -> BinaryIO:
        """A page can be as long as a row. Only Snappy cannot be unpacked in pieces."""
        codec = self.chunk.compression if is_compressed else "UNCOMPRESSED"
        if codec in _STREAMED_CODECS:
            return io.BufferedReader(pa.CompressedInputStream(_Slice(self.source, size), codec.lower()))
        if codec == "SNAPPY":
            return io.BytesIO(pa.decompress(read_exactly(self.source, size), unpacked_size, "snappy", True))
        return io.BufferedReader(_Slice(self.source, size))


class _Slice(io.RawIOBase):
    """The next bytes of a file. Closing it leaves that file open."""

    def __init__(self, source: BinaryIO, size: int) -> None:
        self._source = source
        self._left = size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._source.read(max(min(len(buffer), self._left), 0))
        buffer[: len(data)] = data
        self._left -= len(data)
        return len(data)
