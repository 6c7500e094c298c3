"""The records of a backtest's kernel. Prices and sizes are as a tactic sees them."""

import math
from typing import Annotated, TypedDict

from qreactive.analysis.advised import Adviser
from qreactive.compiled.records import Start, Vector
from qreactive.simulator.tactics_checks import Fault

NEVER = 2**62
# What became of a parent order. Only those that RAN count.
RAN, INTERRUPTED, OUTSIDE, WARMING_UP = range(4)


class Parent(TypedDict):
    start_ns: int
    deadline_ns: int
    side: int
    size: int
    fate: int
    tick: int  # billionths
    mid: float  # at its start
    usual_queue: float  # lots, then


class Variant(TypedDict):
    """One tactic at one latency."""

    tactic: int  # the address of its compiled code
    needs_predictions: int
    latency_ns: int


class Working(TypedDict):
    """A parent order in the hands of one variant."""

    parent: int  # its place among the parents
    variant: int
    remaining: int
    resting: int  # the size of its limit order, or 0
    price: int
    ahead: float
    sizes_behind: int  # a bit for the size of each order that has joined behind it
    wake_ns: int  # when the tactic is next asked, if no book comes first
    asked: int  # how often it has been
    acted_ns: int  # when it last acted,
    idle: int  # and how often at that instant, without trading
    posts: int
    said: Annotated[float, Start(math.nan)]  # the first advice's expected cost
    memory: Annotated[Vector[float], 8]
    # The action that is on its way to the venue.
    arrival_ns: int  # or NEVER
    action: float
    action_price: int
    action_size: int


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
    lot: float  # the lots in a size of 1
    scale: float  # and the size of one of the feed's size units
    horizons: int  # how many the signals have
    cancellations: int  # the rule for where they fall
    conflated: int
    seed: int
    skips_warm_up: int  # whether an order waits for the status ok

    in_session: int
    sizes_seen: float  # the sum and the number of events at the first level, for AES
    events_seen: float
    mid: float  # as a buyer sees it, at the last usable book

    started: int  # parents
    first_open: int  # the first whose deadline may lie ahead
    working: int  # how many of them are in use, and of the fills
    fills: int
    fault: Fault
    faulty: int  # the variant
    adviser: Adviser
