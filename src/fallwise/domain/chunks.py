"""Samples that the Monitor has placed on a device's timeline, as the journal keeps them."""

import numpy as np
from msgspec import Struct

from fallwise.signals import Floats, Ints

TICKS_PER_S = 100_000
"""A timeline counts whole ticks of 10 µs, so that the same samples always land on the same places."""


class Chunk(Struct, array_like=True, gc=False):
    """Samples as they were placed, with all that is needed to place them so again: a journal record."""

    received_at: float
    wearer: str
    device: str
    epoch: int
    origin_s: float
    offset_s: float
    first_s: float
    ticks: bytes
    """Each sample's time after the first, as uint32 in steps of 10 µs."""
    values: bytes
    """x, y, z in g, as float32."""
    replaces: bool = False
    """These are the track's last samples once more, with better times."""
    summaries: bytes = b""
    """In place of samples: the packed summaries of the seconds from `first_s` on."""
    keeps_pace: bool = False
    """The stream was known to be live, so stamps behind the service's clock do not make it a backlog."""

    def all_ticks(self) -> Ints:
        return np.frombuffer(self.ticks, "<u4").astype(np.int64) + round(self.first_s * TICKS_PER_S)

    def t_s(self) -> Floats:
        return self.all_ticks() / TICKS_PER_S

    def acc_g(self) -> Floats:
        return np.frombuffer(self.values, "<f4").reshape(-1, 3)
