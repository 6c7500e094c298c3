"""The `events` stream: each book as it arrives, and the order flow once it is classified."""

from dataclasses import dataclass
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.records import Matrix, Vector, dtype_of, selected, unfilled
from qreactive.messages.inputs import Inputs
from qreactive.messages.updates import DEPTH, Feed

# The status of a book, and of its signal. CLOSED ends a session and gets no signal.
OK, WARMING_UP, NO_BOOK, HALTED, STALE, CLOSED = range(6)
STATUS_NAMES = ("ok", "warming_up", "no_book", "halted", "stale", "closed")

LIMIT, CANCEL, MARKET = range(3)
SNAPSHOT, GAP, HALT, RESUME, CROSSED, ONE_SIDED, SESSION_END, TICK_CHANGE = range(3, 11)
KIND_NAMES = (
    *("limit", "cancel", "market"),
    *("snapshot", "gap", "halt", "resume", "crossed", "one_sided", "session_end", "tick_change"),
)

OUT_OF_SIGHT = -1  # a queue that lies past the last level of a shallow or grouped book
NOT_OPEN = -1  # the step from the previous row does not count for estimation
# Also an `open_ns`, but never on a topic: the book differs from the last by our own orders alone.
OURS_ALONE = -2


class State(TypedDict):
    """One book, on the tick grid."""

    seq: int  # from 0 for each symbol, without holes
    ts_ns: int  # never steps back within a session
    source_row: int
    status: int  # never WARMING_UP. Unless OK, `reference` and `queue` mean nothing
    restart: int  # 1 unless this book came from the previous one by order flow alone
    model_version: int  # the model that is due: fitted up to the first row that names it
    open_ns: int  # time spent in the previous state, or NOT_OPEN
    tick: int  # billionths
    reference: int  # the paper's reference price, in half ticks: always odd
    traded: Annotated[Vector[int], 2]  # size units that hit each side since the previous row
    px: Annotated[Matrix[int], 2, DEPTH]  # as in Update
    sz: Annotated[Matrix[int], 2, DEPTH]
    queue: Annotated[Matrix[int], 2, DEPTH]  # [side, i]: size units i + 1/2 ticks from `reference`


class Event(TypedDict):
    """One limit order, cancellation, market order or break."""

    seq: int  # the book that first showed it
    known_seq: int  # the book with which it was classified and released; never falls
    ts_ns: int
    kind: int
    side: int  # the side of the book that changed; NO_SIDE for a break
    price: int  # billionths
    size: int  # size units, as are the volumes below
    # The tick that it met, from 1, by the reference price just before it. Negative for a limit
    # order that landed across the reference. 0 for a break, outside the trading hours, and for a
    # market order at a price that was out of sight.
    level: int
    queue: int  # the volume at that price just before it
    inner: int  # the volume between that price and the reference, just before it
    opposite: int  # the first queue across the reference from that price, just before it


STATE, EVENT = dtype_of(State), dtype_of(Event)


SMALL_ROWS = 64
_NO_EVENTS = unfilled(Event, 0)


@dataclass(slots=True)  # not frozen: that costs a microsecond for each update
class EventBatch:
    """Consecutive STATE rows of one symbol, with the EVENT rows that were released with them."""

    symbol: str
    feed: Feed
    states: Vector[State]
    events: Vector[Event]
    inputs: Inputs | None = None  # of each book

    def __len__(self) -> int:
        return len(self.states)

    def last_book(self) -> "EventBatch":
        """Without events. Of a large batch it is a copy, lest that stay in memory."""
        last = self.states[-1:] if len(self.states) < SMALL_ROWS else selected(self.states[-1:])
        return EventBatch(self.symbol, self.feed, last, _NO_EVENTS)

    def slice(self, start: int, stop: int | None = None) -> "EventBatch":
        states, known = self.states[start:stop], self.events["known_seq"]
        if len(states) == len(self.states):
            return self
        if not len(states):
            return EventBatch(self.symbol, self.feed, states, self.events[:0])
        first, last = np.searchsorted(known, (states["seq"][0], states["seq"][-1] + 1))
        inputs = self.inputs and self.inputs.of_rows(slice(start, stop))
        return EventBatch(self.symbol, self.feed, states, self.events[first:last], inputs)
