"""One symbol's book from Binance's numbered changes and its snapshots."""

from collections import deque
from typing import NamedTuple

import msgspec

from qreactive.messages.updates import ASK, BID
from qreactive.sources.live.deep_book import DeepBook
from qreactive.sources.live.rows import Level
from qreactive.sources.live.state import BookState, Levels, Time

SNAPSHOT_LEVELS = 1000
MAX_KEPT_LEVELS = 10_000  # on each side
_BUFFERED_CHANGES = 256  # 25 seconds of them, while a snapshot is on its way


class Change(NamedTuple):
    ts_ns: Time
    first_id: int
    last_id: int
    previous_id: int | None  # futures only, whose numbers have holes
    bids: Levels
    asks: Levels


class NumberedState(msgspec.Struct):
    levels: BookState
    ts_ns: Time
    last_id: int | None
    anchored: bool
    buffer: list[Change]


class OutOfStep(Exception):
    """The book can no longer be trusted."""


class NumberedBook(DeepBook):
    """Changes are totals, so every level that one has named is right even without a snapshot.

    No bid rests at or above an ask. So from the moment that an ask is seen, the bids at those
    prices are all known, and the same holds for asks: sight grows wherever the market has been.
    """

    def __init__(self) -> None:
        super().__init__()
        self.ts_ns = 0  # of the last change; 0 until one has followed on from the snapshot
        self.anchored = False  # a snapshot has been taken, and still reaches far enough
        self.buffer: deque[Change] = deque(maxlen=_BUFFERED_CHANGES)
        self._last_id: int | None = None

    def numbered_state(self) -> NumberedState:
        return NumberedState(self.state(), self.ts_ns, self._last_id, self.anchored, [*self.buffer])

    def restore_numbered(self, state: NumberedState) -> None:
        self.restore(state.levels)
        self.ts_ns, self._last_id, self.anchored = state.ts_ns, state.last_id, state.anchored
        self.buffer += state.buffer

    def anchor(self, last_id: int, bids: list[Level], asks: list[Level], depth: int) -> None:
        self.load(BID, bids, depth)
        self.load(ASK, asks, depth)
        self._last_id, self.anchored = last_id, True

    def follow(self, change: Change) -> bool:
        """Returns False for a change that the book already holds."""
        last_id = self._last_id
        if last_id is not None:
            if change.last_id < last_id or (change.last_id == last_id and self.ts_ns):
                return False
            if change.previous_id is None:
                follows = change.first_id <= last_id + 1
            elif self.ts_ns:
                follows = change.previous_id == last_id
            else:
                follows = change.previous_id <= last_id
            if not follows:
                raise OutOfStep("the update numbers had a gap")
        if not self.anchored:
            self.buffer.append(change)
        self._last_id, self.ts_ns = change.last_id, change.ts_ns
        self.apply(BID, change.bids)
        self.apply(ASK, change.asks)
        if self.crossed():
            raise OutOfStep("the book was crossed")
        for side in (BID, ASK):
            self.cut(side, MAX_KEPT_LEVELS)
            self.trust_up_to_opposite(side)
        return True
