"""What a part of the reproduction measured, and how it is kept between runs."""

from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from fallwise.errors import FallwiseError

NOTABLE_GAP = 0.05


class ResultRow(Struct, frozen=True, omit_defaults=True):
    """One row of a table: our figure, and the paper's where it has one."""

    label: str
    ours: float | None
    """None where the recordings do not give it."""
    paper: tuple[float, float] | None = None
    """The least and the most that the paper reports."""
    differs: str = ""
    also: dict[str, float | None] = {}
    """Further columns."""

    @property
    def gap(self) -> float | None:
        if self.paper is None or self.ours is None:
            return None
        return self.ours - min(max(self.ours, self.paper[0]), self.paper[1])


def row(
    label: str,
    ours: float,
    paper: float | tuple[float, float] | None = None,
    differs: str = "",
    also: dict[str, float] | None = None,
) -> ResultRow:
    span = paper if paper is None or isinstance(paper, tuple) else (paper, paper)
    return ResultRow(label, _kept(ours), span, differs, {name: _kept(x) for name, x in (also or {}).items()})


def _kept(value: float) -> float | None:
    return round(float(value), 4) if value == value else None


Tables = dict[str, list[ResultRow]]


class Results(Struct, frozen=True, kw_only=True):
    """The tables of one part, as they are saved between runs."""

    format_version: Literal[1] = 1
    seed: int
    folds: int
    cpu_s: float
    tables: Tables

    def updated(self, newer: "Results") -> "Results":
        """With these rows in place of those of the same label."""
        tables = {
            name: list({each.label: each for each in (*self.tables.get(name, ()), *rows)}.values())
            for name, rows in newer.tables.items()
        }
        return msgspec.structs.replace(newer, tables=tables, cpu_s=max(self.cpu_s, newer.cpu_s))


def save(path: Path, results: Results) -> None:
    path.write_bytes(msgspec.json.format(msgspec.json.encode(results), indent=1) + b"\n")


def load(path: Path) -> Results | None:
    if not path.exists():
        return None
    try:
        return msgspec.json.decode(path.read_bytes(), type=Results)
    except (OSError, msgspec.MsgspecError) as error:
        raise FallwiseError(f"{path} cannot be read: {error}. Delete it and run its part again.") from error
