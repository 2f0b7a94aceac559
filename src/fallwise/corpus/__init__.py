"""The corpus format: Parquet with one row per stream. It is also the product's own recording format."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from fallwise.corpus.footer import check_footer
from fallwise.corpus.list_pages import ListPages
from fallwise.corpus.long_rows import SpooledAxis, SpooledSamples, long_row_group
from fallwise.errors import FallwiseError
from fallwise.signals import Floats

FORMAT_VERSION = 1
"""Kept in the file's metadata. A file without it is version 1."""
MAX_ROW_SAMPLES = 100_000_000
"""This is 11 days at 100 Hz."""

_VERSION_KEY = b"fallwise.format_version"
_SAMPLES_AT_ONCE = 200_000
_AXES = ("x", "y", "z")
_REQUIRED = (*_AXES, "rate_hz", "g_per_count")
_TEXT_COLUMNS = ("recording", "dataset", "subject", "activity", "position", "mount", "sex")
_NUMBER_COLUMNS = (
    *("rate_hz", "range_g", "age", "height_cm", "weight_kg"),
    *("impact_s", "fall_start_s", "fall_end_s"),
)
_SCHEMA = pa.schema(
    [
        *((name, pa.string()) for name in _TEXT_COLUMNS),
        *((name, pa.float64()) for name in (*_NUMBER_COLUMNS, "g_per_count")),
        ("is_fall", pa.bool_()),
        *((axis, pa.list_(pa.int16())) for axis in _AXES),
    ],
    metadata={_VERSION_KEY: str(FORMAT_VERSION)},
)


@dataclass(frozen=True, slots=True, eq=False)
class Recording:
    """One sensor during one recording: evenly spaced rows of x, y, z in g, the first at 0 s."""

    acc_g: Floats
    rate_hz: float
    recording: str
    dataset: str | None = None
    subject: str | None = None
    activity: str | None = None
    position: str | None = None
    mount: str | None = None
    range_g: float | None = None
    age: float | None = None
    height_cm: float | None = None
    weight_kg: float | None = None
    sex: str | None = None
    is_fall: bool | None = None
    impact_s: float | None = None
    fall_start_s: float | None = None
    fall_end_s: float | None = None

    @property
    def seconds(self) -> float:
        return len(self.acc_g) / self.rate_hz

    @property
    def person(self) -> str:
        """Unique across data sets, which `subject` is not."""
        return f"{self.dataset}/{self.subject}"


_LABELS = tuple(field.name for field in fields(Recording) if field.name != "acc_g")


def read_corpus(path: Path) -> Iterator[Recording]:
    """The recordings of a Parquet file, or of all those in a folder."""
    files = sorted(path.glob("*.parquet")) if path.is_dir() else [path]
    if not path.exists() or not files:
        raise FallwiseError(f"There are no recordings at {path}. Give a .parquet file or a folder of them.")
    for file in files:
        yield from read_parquet(file, str(file))


def read_parquet(source: Path | BinaryIO, name: str) -> Iterator[Recording]:
    """The recordings of one file, a few rows at a time. `name` is what errors call it."""
    with reading_parquet(name):
        file = pq.ParquetFile(source)
        _check_schema(file.schema_arrow, name)
        check_footer(file)
        yield from _recordings(file.iter_batches(_rows_at_once(file, name), use_threads=False), name, 0)


def stream_parquet(source: BinaryIO, name: str) -> Iterator[tuple[Recording, Floats | SpooledSamples]]:
    """As `read_parquet`, with the samples beside each recording. Those of a long row are not in its `acc_g`.

    They stay on disk until they are sliced, and outlive `source`.
    """
    with reading_parquet(name):
        file = pq.ParquetFile(source)
        _check_schema(file.schema_arrow, name)
        check_footer(file)
        rows_at_once = _rows_at_once(file, name)
        rows_before = 0
        for group in range(file.num_row_groups):
            if long_rows := long_row_group(file, source, group, _AXES):
                yield from _spooled(file, group, *long_rows, name, rows_before)
            else:
                batches = file.iter_batches(rows_at_once, [group], use_threads=False)
                yield from ((each, each.acc_g) for each in _recordings(batches, name, rows_before))
            rows_before += file.metadata.row_group(group).num_rows


def _recordings(batches: Iterable[pa.RecordBatch], name: str, rows_before: int) -> Iterator[Recording]:
    number = rows_before
    for batch in batches:
        labels = batch.select([column for column in _LABELS if column in batch.schema.names]).to_pylist()
        for row, row_labels in enumerate(labels):
            number += 1
            yield _recording(batch, row, row_labels, name, number)


def _spooled(
    file: pq.ParquetFile,
    group: int,
    columns: list[ListPages],
    lengths: list[int],
    name: str,
    rows_before: int,
) -> Iterator[tuple[Recording, SpooledSamples]]:
    _check_length(max(lengths), name)
    others = [column for column in file.schema_arrow.names if column in (*_LABELS, "g_per_count")]
    table = file.read_row_group(group, others, use_threads=False)
    for axis in _AXES:
        table = table.append_column(axis, pa.array([[]] * len(lengths), pa.list_(pa.int16())))
    axes = [SpooledAxis(column.values()) for column in columns]
    first = 0
    for row, recording in enumerate(_recordings(table.to_batches(), name, rows_before)):
        samples = SpooledSamples(axes, first, lengths[row], float(table["g_per_count"][row].as_py()))
        for start in range(0, len(samples), _SAMPLES_AT_ONCE):
            _check_finite(samples[start : start + _SAMPLES_AT_ONCE], f"{name}, row {rows_before + row + 1}")
        first += len(samples)
        yield recording, samples


@contextmanager
def reading_parquet(name: str) -> Iterator[None]:
    try:
        yield
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise FallwiseError(f"{name} cannot be read as Parquet ({error}). Copy it again.") from error


def _rows_at_once(file: pq.ParquetFile, name: str) -> int:
    """Many short recordings, or one long one."""
    longest = 1
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        values = max((group.column(n).num_values for n in range(group.num_columns)), default=0)
        longest = max(longest, values // max(1, group.num_rows))
    _check_length(longest, name)
    return int(np.clip(_SAMPLES_AT_ONCE // longest, 1, 64))


def _check_length(samples: int, name: str) -> None:
    if samples > MAX_ROW_SAMPLES:
        raise FallwiseError(
            f"{name} has rows of over {MAX_ROW_SAMPLES:,} samples. Cut them into shorter ones."
        )


def _check_finite(acc_g: Floats, where: str) -> None:
    if not np.isfinite(acc_g).all():
        raise FallwiseError(f"{where}: some samples are missing or are not numbers.")


def _check_schema(schema: pa.Schema, name: str) -> None:
    version = (schema.metadata or {}).get(_VERSION_KEY, b"1").decode(errors="replace")
    if version != str(FORMAT_VERSION):
        raise FallwiseError(f"{name} has format version {version}. Upgrade Fallwise to read it.")
    if missing := [column for column in _REQUIRED if column not in schema.names]:
        raise FallwiseError(f"{name} is not in the corpus format: it has no column {', '.join(missing)}.")


def _recording(batch: pa.RecordBatch, row: int, labels: dict[str, Any], name: str, number: int) -> Recording:
    where = f"{name}, row {number}"
    try:
        counts = [batch[axis][row].values.to_numpy(zero_copy_only=False) for axis in _AXES]
        with np.errstate(over="ignore", invalid="ignore"):
            acc_g = np.stack(counts, axis=1, dtype=np.float32)
            acc_g *= np.float32(float(batch["g_per_count"][row].as_py()))
        rate_hz = float(labels["rate_hz"])
    except (AttributeError, TypeError, ValueError) as error:
        raise FallwiseError(
            f"{where}: x, y and z must be lists of equal length, and rate_hz and g_per_count numbers."
        ) from error
    if not 1 <= rate_hz <= 10_000:
        raise FallwiseError(f"{where}: rate_hz is {rate_hz}. It must be from 1 to 10,000.")
    _check_finite(acc_g, where)
    labels |= {key: str(labels[key]) for key in _TEXT_COLUMNS if labels.get(key) is not None}
    labels.update(rate_hz=rate_hz, recording=labels.get("recording") or str(number))
    return Recording(acc_g, **labels)


def write_corpus(target: Path | BinaryIO, recordings: Iterable[Recording]) -> int:
    """Writes recordings, in steps of 1 mg where their range allows, and returns how many there were."""
    count = 0
    rows = []
    samples = 0
    with pq.ParquetWriter(target, _SCHEMA, compression="zstd") as writer:
        for recording in recordings:
            g_per_count = max(0.001, float(np.abs(recording.acc_g).max(initial=0)) / 32_000)
            counts = np.rint(recording.acc_g / g_per_count).astype(np.int16)
            labels = {label: getattr(recording, label) for label in _LABELS}
            rows.append(labels | {"g_per_count": g_per_count} | dict(zip(_AXES, counts.T, strict=True)))
            count = count + 1
            samples = samples + len(counts)
            if samples > 1_000_000:
                writer.write_table(pa.Table.from_pylist(rows, _SCHEMA))
                rows = []
                samples = 0
        if rows:
            writer.write_table(pa.Table.from_pylist(rows, _SCHEMA))
    return count
