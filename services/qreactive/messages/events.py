"""The `events` stream: each book as it arrives, and the order flow once it is classified."""

from dataclasses import dataclass

import numpy as np

from qreactive.messages.updates import DEPTH, Feed, Records

# The status of a book, and of its signal. CLOSED ends a session and gets no signal.
OK, WARMING_UP, NO_BOOK, HALTED, STALE, CLOSED = range(6)
STATUS_NAMES = ("ok", "warming_up", "no_book", "halted", "stale", "closed")

LIMIT, CANCEL, MARKET = range(3)
SNAPSHOT, GAP, HALT, RESUME, CROSSED, ONE_SIDED, SESSION_END, TICK_CHANGE = range(3, 11)
KIND_NAMES = (
    *("limit", "cancel", "market"),
    *("snapshot", "gap", "halt", "resume", "crossed", "one_sided", "session_end", "tick_change"),
)

OUT_OF_SIGHT = -1  # a queue that lies past the last level of a grouped book
NOT_OPEN = -1  # the step from the previous row does not count for estimation

STATE = np.dtype(
    [
        ("seq", "i8"),  # from 0 for each symbol, without holes
        ("ts_ns", "i8"),  # never steps back within a session
        ("source_row", "i8"),
        ("status", "i8"),  # never WARMING_UP. Unless OK, `reference` and `queue` mean nothing
        ("restart", "i8"),  # 1 unless this book came from the previous one by order flow alone
        ("model_version", "i8"),  # the model that is due: fitted up to the first row that names it
        ("open_ns", "i8"),  # time spent in the previous state, or NOT_OPEN
        ("tick", "i8"),  # in billionths
        ("reference", "i8"),  # the paper's reference price, in half ticks: always odd
        ("traded", "i8", (2,)),  # volume reported to have hit each side since the previous row
        ("px", "i8", (2, DEPTH)),  # as in UPDATE
        ("sz", "i8", (2, DEPTH)),
        ("queue", "i8", (2, DEPTH)),  # [side, i]: the volume i + 1/2 ticks from the reference
    ]
)

EVENT = np.dtype(
    [
        ("seq", "i8"),  # the book that first showed it
        ("known_seq", "i8"),  # the book with which it was classified and released; never falls
        ("ts_ns", "i8"),
        ("kind", "i8"),
        ("side", "i8"),  # the side of the book that changed; NO_SIDE for a break
        ("price", "i8"),
        ("size", "i8"),
        # The tick that it met, from 1, by the reference price just before it. Negative for a limit
        # order that landed across the reference. 0 for a break, and outside the trading hours.
        ("level", "i8"),
        ("queue", "i8"),  # the volume at that price just before it
        ("inner", "i8"),  # the volume between that price and the reference, just before it
        ("opposite", "i8"),  # the first queue across the reference from that price, just before it
    ]
)


@dataclass(slots=True)  # not frozen: that costs a microsecond for each update
class EventBatch:
    """Consecutive STATE rows of one symbol, with the EVENT rows that were released with them."""

    symbol: str
    feed: Feed
    states: Records
    events: Records

    def __len__(self) -> int:
        return len(self.states)

    def slice(self, start: int, stop: int | None = None) -> "EventBatch":
        states, known = self.states[start:stop], self.events["known_seq"]
        if len(states) == len(self.states):
            return self
        if not len(states):
            return EventBatch(self.symbol, self.feed, states, self.events[:0])
        first, last = np.searchsorted(known, (states["seq"][0], states["seq"][-1] + 1))
        return EventBatch(self.symbol, self.feed, states, self.events[first:last])
