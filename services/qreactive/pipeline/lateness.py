"""Tells which signals of a live feed come too late to act on."""

import logging
import math
import time
from dataclasses import dataclass

from qreactive.messages.errors import OptionError
from qreactive.messages.events import CLOSED, OK, EventBatch
from qreactive.messages.updates import SECOND
from qreactive.sources.json_books.messages import is_users_own

LONGEST_BACKLOG = 86400.0  # seconds: an older book is history, whoever sends it
REMINDER_SECONDS = 30.0

log = logging.getLogger(__name__)


@dataclass(slots=True)
class _Symbol:
    ts_ns: int = 0  # of its last book
    is_current: bool = False  # its books are of the present, not history that is played again
    is_late: bool = False


class LateBooks:
    """Judges each book by its own time, since a backlog can lie at the venue, out of our sight.

    A venue's books are of the present. A user's own may be history, at any speed, so they are
    judged only once one of them has come on time.
    """

    def __init__(self, stale_after: float) -> None:
        if not stale_after > 0:
            raise OptionError(f"stale-after must be above 0, not {stale_after}")
        self._stale_after, self._warned_at = stale_after, -math.inf
        self._symbols: dict[str, _Symbol] = {}

    def last_is_late(self, batch: EventBatch, now: float) -> bool:
        return batch.feed.live and self.each_is_late(batch, now)[-1:] == [True]

    def each_is_late(self, batch: EventBatch, now: float) -> list[bool]:
        """One answer for each signal of the batch. `now` is the wall clock."""
        if not batch.feed.live:
            return [False] * int((batch.states["status"] != CLOSED).sum())
        if (symbol := self._symbols.get(batch.symbol)) is None:
            symbol = self._symbols[batch.symbol] = _Symbol()
        states, of_venue, late = batch.states, not is_users_own(batch.feed), []
        columns = states["ts_ns"].tolist(), states["status"].tolist(), states["restart"].tolist()
        for ts_ns, status, restart in zip(*columns, strict=True):
            if status == CLOSED or ts_ns < symbol.ts_ns:
                symbol.is_current = symbol.is_late = False
            if status == CLOSED:
                continue
            age = now - ts_ns / SECOND
            if abs(age) <= self._stale_after:
                symbol.is_current, symbol.is_late = True, False
            # A snapshot may carry an old time, and a break or a doubtful row repeats the last.
            elif status == OK and not restart and ts_ns != symbol.ts_ns:
                is_judged = symbol.is_current or (of_venue and age < LONGEST_BACKLOG)
                symbol.is_late = is_judged and age > 0
                if of_venue or symbol.is_late:
                    self._warn(batch.symbol, age, symbol.is_late)
            symbol.ts_ns = ts_ns
            late.append(symbol.is_late)
        return late

    def _warn(self, symbol: str, age: float, is_late: bool) -> None:
        if (now := time.monotonic()) - self._warned_at < REMINDER_SECONDS:
            return
        self._warned_at = now
        log.warning(
            "%s: its books are %.1f s %s this machine's clock, so %s",
            symbol,
            abs(age),
            "behind" if age > 0 else "ahead of",
            "its signals are stale; if that figure holds steady, check the clock"
            if is_late
            else "a delay at the venue cannot be judged; check the clock",
        )
