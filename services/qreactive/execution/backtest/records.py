"""The records of a backtest's kernel. Prices and sizes are as a tactic sees them."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.records import Start, Vector
from qreactive.execution.backtest.taken import Taken
from qreactive.execution.checks import Fault
from qreactive.execution.detail import LastTrades
from qreactive.execution.driver import Consultation, Working
from qreactive.matching.resting import Resting
from qreactive.predictor.advice.market_view import MarketView

NEVER = 2**62
# What became of a parent order. Only those that RAN count. OUTSIDE is before or after all the data.
RAN, INTERRUPTED, OUTSIDE, WARMING_UP, MARKET_CLOSED, NO_QUOTES, NO_VOLUME, CHOOSING = range(8)


class Parent(TypedDict):
    start_ns: int
    deadline_ns: int
    side: int
    size: int
    fate: int
    tick: int  # billionths
    price_limit: int  # billionths: the furthest that the venue lets it pay, or 0
    mid: float  # at its start
    usual_queue: float  # lots, then
    time_of_day: float  # and the seconds since midnight


class RecordedOrder(Working):
    """A parent order in the hands of one variant: a tactic at a latency."""

    parent: int  # its place among the parents
    variant: int
    latency_ns: int
    place: Resting  # of its limit order, in billionths and sizes of 1
    taken: Taken
    ts_ns: int  # of its last step
    wake_ns: int  # when the tactic is next asked, if no book comes first
    arrival_ns: Annotated[int, Start(NEVER)]  # when its action reaches the venue
    asked: int  # how often the tactic has been
    posts: int
    said: Annotated[float, Start(math.nan)]  # the first advice's expected cost


class Fill(TypedDict):
    parent: int
    variant: int
    seq: int  # of the book
    ts_ns: int
    price: int
    size: int
    passive: int
    beyond_book: int  # whether the book showed no volume for it
    mid: float  # just before it
    posts: int  # limit orders that its parent has sent so far
    said: float


class Desk(TypedDict):
    """All that one symbol's orders share."""

    lot: float  # the lots in a size of 1
    scale: float  # and the size of one of the feed's size units
    horizons: int  # how many the signals have
    inputs: int
    cancellations: int  # the rule for where they fall
    seed: int
    skips_warm_up: int  # whether an order waits for the status ok
    depth: int  # the levels that the feed shows of a side that has so many
    maker_fee: float
    taker_fee: float
    fee_unit: int

    has_opened: int
    is_open: int  # since the last book
    quoted_until_ns: int  # when the last usable book was replaced
    sizes_seen: float  # the sum and the number of events at the first level, for AES
    events_seen: float
    mid: float  # as a buyer sees it, at the last usable book
    best: Annotated[Vector[int], 2]  # billionths, in the last book, even if that was crossed
    has_best: Annotated[Vector[int], 2]
    trades: LastTrades

    rows: int  # up to which it is to work
    stops_when_done: int  # whether it stops before `rows` once its parents are done
    skips_advice: int  # whether it follows the book without learning the advice
    ended: int  # why it has handed back
    started: int  # parents
    first_open: int  # the first whose deadline may lie ahead
    working: int  # how many of them are in use, and of the fills
    fills: int
    fault: Fault
    faulty: int  # the variant
    consultation: Consultation
    left: MarketView  # a buffer: the book without what an order has taken
