"""A very long row of a Parquet file is read in pieces, and gives what PyArrow gives for the whole."""

import io
import random
import tracemalloc

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from fallwise.corpus import long_rows, read_parquet, stream_parquet
from fallwise.errors import FallwiseError
from fallwise.streams import read_streams

AXES = [f"{axis}.list.element" for axis in "xyz"]
DELTAS = {"use_dictionary": False, "column_encoding": dict.fromkeys(AXES, "DELTA_BINARY_PACKED")}


@pytest.fixture(autouse=True)
def short_rows_are_long(monkeypatch):
    monkeypatch.setattr(long_rows, "LONG_ROW_SAMPLES", 1000)


def counts(length, seed, dtype=np.int16):
    """Noise, stillness and the extremes, which are each encoded in their own way."""
    values = np.random.default_rng(seed).integers(-900, 900, length)
    values[length // 3 : length // 2] = 1000
    values[-2:] = (32_767, -32_768)[-length:]
    return values.astype(dtype)


def packed(lengths, dtype=np.int16, changes=None, **options):
    rows = {axis: [counts(length, seed, dtype) for length in lengths] for seed, axis in enumerate("xyz")}
    rows |= {"rate_hz": [50] * len(lengths), "g_per_count": [0.001 * (n + 1) for n in range(len(lengths))]}
    file = io.BytesIO()
    pq.write_table(pa.table(rows | (changes or {})), file, **options)
    return file


@pytest.mark.parametrize(
    ("dtype", "options"),
    [
        (np.int16, {"compression": "zstd"}),
        (np.int16, {"compression": "zstd", **DELTAS}),
        (np.int64, {"compression": "none", "data_page_version": "2.0", **DELTAS}),
        (np.int16, {"compression": "snappy", "data_page_size": 4000}),
        (
            np.int32,
            {
                "compression": "gzip",
                "compression_level": 1,
                "data_page_version": "2.0",
                "use_dictionary": False,
            },
        ),
        (np.float32, {"compression": "zstd", "dictionary_pagesize_limit": 100, "write_page_index": True}),
        (np.float64, {"compression": "brotli", "compression_level": 1, "row_group_size": 2}),
    ],
)
def test_each_way_of_writing_gives_the_same_samples(dtype, options):
    file = packed([5, 140_001, 1, 3000], dtype, **options)
    streamed = list(stream_parquet(file, "long"))
    for (labels, samples), whole in zip(streamed, read_parquet(file, "long"), strict=True):
        assert isinstance(samples, long_rows.SpooledSamples)
        assert (labels.recording, labels.rate_hz) == (whole.recording, whole.rate_hz)
        assert np.array_equal(samples[:], whole.acc_g)
        assert np.array_equal(samples[::700], whole.acc_g[::700])


def test_differences_that_take_all_64_bits_are_read():
    extremes = np.tile([2**63 - 1, 0, -(2**63), 12_345], 300)
    file = packed([1200], changes={"y": [extremes]}, **DELTAS)
    ((_, samples),) = stream_parquet(file, "long")
    assert isinstance(samples, long_rows.SpooledSamples)
    assert np.array_equal(samples[:], next(read_parquet(file, "long")).acc_g)


def test_a_damaged_count_that_no_longer_fits_its_type_is_refused():
    file = packed([1200], compression="none", use_dictionary=False, write_statistics=False)
    largest = (32_767).to_bytes(4, "little")
    with pytest.raises(FallwiseError, match="too large for its column"):
        list(stream_parquet(io.BytesIO(file.getvalue().replace(largest, b"\xff\x7f\x01\0", 1)), "long"))


def test_a_page_whose_checksum_fails_is_refused():
    whole = packed([9000], np.float32, compression="gzip", use_dictionary=False).getvalue()
    chunk = pq.ParquetFile(io.BytesIO(whole)).metadata.row_group(0).column(0)
    damaged = bytearray(whole)
    damaged[chunk.data_page_offset + chunk.total_compressed_size - 6] ^= 1
    with pytest.raises(FallwiseError, match="cannot be read as Parquet"):
        list(stream_parquet(io.BytesIO(damaged), "long"))


@pytest.mark.parametrize("read", [read_parquet, stream_parquet])
def test_a_footer_that_would_make_pyarrow_abort_is_refused(read):
    optional, required = b"%\x02\x18\x07element", b"%\x00\x18\x07element"
    damaged = required.join(packed([1200]).getvalue().rsplit(optional, 1))
    with pytest.raises(FallwiseError, match="cannot be read as Parquet"):
        list(read(io.BytesIO(damaged), "long"))


def test_memory_does_not_grow_with_the_row(tmp_path):
    peaks = []
    for length in (2_000, 250_000, 1_000_000):
        path = tmp_path / "long.parquet"
        path.write_bytes(packed([length], compression="zstd", use_dictionary=False).getvalue())
        by_arrow = pa.default_memory_pool().total_bytes_allocated
        tracemalloc.start()
        before = by_arrow()
        assert sum(len(block.t_s) for stream in read_streams(str(path)) for block in stream.blocks) == length
        peaks.append(tracemalloc.get_traced_memory()[1] + by_arrow() - before)
        tracemalloc.stop()
    assert peaks[2] < 1.2 * peaks[1]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"y": [[1.0] * 1999 + [None]]}, "missing or are not numbers"),
        ({"y": [[1.0] * 1999 + [np.nan]]}, "missing or are not numbers"),
        ({"y": [[1] * 1999]}, "equal length"),
        ({"g_per_count": [None]}, "g_per_count numbers"),
        ({"rate_hz": [0]}, "rate_hz is 0"),
    ],
)
def test_a_faulty_long_row_is_refused_as_a_short_one_is(changes, cause):
    with pytest.raises(FallwiseError, match=f"row 1: .*{cause}"):
        list(stream_parquet(packed([2000], changes=changes), "long"))


@pytest.mark.parametrize("options", [{}, DELTAS, {"data_page_version": "2.0"}])
def test_damage_to_a_page_is_never_a_crash(options):
    whole = packed([1200], compression="none", **options).getvalue()
    first_page = pq.ParquetFile(io.BytesIO(whole)).metadata.row_group(0).column(0).data_page_offset
    chance = random.Random(0)
    refused = 0
    for _ in range(60):
        damaged = bytearray(whole)
        damaged[chance.choice([4, first_page]) + chance.randrange(80)] = chance.randrange(256)
        try:
            list(stream_parquet(io.BytesIO(damaged), "long"))
        except FallwiseError:
            refused += 1
    assert refused > 5
