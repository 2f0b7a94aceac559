"""Keeps the Monitor's batches until the Planner has stored what came of them."""

import secrets
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import count, islice

from fallwise.domain.internal_messages import WindowBatch, pack

MAX_BYTES = 64 * 2**20

_RESEND_AFTER_S = 2.0
_RESEND_AT_ONCE = 50
_NAMED_IN_A_BATCH = 50
"""A busy Monitor sends this many in 10 to 20 s, and each device that it hears has a newer report by then."""


@dataclass(slots=True)
class _Sent:
    payload: bytes
    after_page: int
    """Judging the journal from the page after this one would make the batch again."""
    has_windows: bool
    first_at: float
    turn: int
    """Its place among all that was sent."""


class UnconfirmedBatches:
    """The batches that have been sent and have no receipt yet."""

    def __init__(self) -> None:
        self._prefix = secrets.token_hex(4)
        self._turns = count(1)
        self._waiting: dict[str, _Sent] = {}
        self._bytes = 0
        self._answered_turn = 0
        self._moved_at = 0.0
        self.shed = 0

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, batch: WindowBatch, after_page: int, now: float) -> bytes:
        turn = next(self._turns)
        batch.id = f"{self._prefix}-{turn}"
        batch.unconfirmed = list(islice(reversed(self._waiting), _NAMED_IN_A_BATCH))
        payload = pack(batch)
        if batch.windows or batch.progress or batch.devices or batch.failures:
            self._moved_at = self._moved_at if self._waiting else now
            self._waiting[batch.id] = _Sent(payload, after_page, bool(batch.windows), now, turn)
            self._bytes += len(payload)
            if self._bytes > MAX_BYTES:
                self._shed()
        return payload

    def confirm(self, batch_ids: Iterable[str], now: float) -> None:
        for batch_id in batch_ids:
            if sent := self._waiting.pop(batch_id, None):
                self._bytes -= len(sent.payload)
                self._answered_turn, self._moved_at = max(self._answered_turn, sent.turn), now

    def again(self, now: float) -> list[bytes]:
        """What to send again: the batches that a later one has overtaken, or the oldest if none gets through.

        So a Planner that is only slow is not sent everything twice.
        """
        stalled = abs(now - self._moved_at) > _RESEND_AFTER_S
        lost = (sent for sent in self._waiting.values() if stalled or sent.turn < self._answered_turn)
        due = list(islice(lost, _RESEND_AT_ONCE))
        for sent in due:
            sent.turn, self._moved_at = next(self._turns), now
        return [sent.payload for sent in due]

    def confirmed_page(self, judged_page: int) -> int:
        oldest = next(iter(self._waiting.values()), None)
        return judged_page if oldest is None else oldest.after_page

    def behind_s(self, now: float) -> float:
        oldest = next(iter(self._waiting.values()), None)
        return 0.0 if oldest is None else now - oldest.first_at

    def _shed(self) -> None:
        """Batches without windows go first: losing one can turn a recovery into an alert, and no worse."""
        for batch_id in sorted(self._waiting, key=lambda each: self._waiting[each].has_windows):
            self._bytes -= len(self._waiting.pop(batch_id).payload)
            self.shed += 1
            if self._bytes <= MAX_BYTES * 3 // 4:
                return
