"""Follows shadow orders: imaginary ones, which nobody sees or reacts to.

A shadow trades with whatever gets past the volume ahead of it, reaches a worse price, or is offered
at its price by the other side. Each horizon has shadows of its own, so none can crowd out another.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Float32, Matrix, Vector
from qreactive.messages.events import CANCEL, LIMIT, MARKET, Event
from qreactive.model.memory.top import outward
from qreactive.model.queue_position import after_cancellation, after_trade, odds_ahead
from qreactive.predictor.orders.terms import BY_TERM, Placed

SLOTS = 128
FIRST, COMPLETE, MOVE = range(3)  # what is predicted of an order


class Shadow(TypedDict):
    seq: int  # of the book that it joined
    ts_ns: int
    deadline_ns: int
    order: Placed  # as it joined
    weight: float  # the share of an independent case that it counts for
    trusted: int  # whether the signal's status was ok
    ahead: float  # lots, now
    traded: float
    move: float  # ticks in its favour: the mid's first change since it first traded, or NaN
    terms: Annotated[Matrix[Float32], 2, BY_TERM]  # for FIRST and COMPLETE
    # For the scoreboard: what was said of FIRST, COMPLETE and MOVE, and by the other two.
    said: Annotated[Vector[Float32], 3]
    by_start: Annotated[Vector[Float32], 3]
    by_baseline: Annotated[Vector[Float32], 2]


class Pool(TypedDict):
    """Shadows are numbered, and lie at their number modulo SLOTS."""

    freed: int  # the first that still needs its slot
    expired: int  # the first that is within its horizon
    made: int
    stamps: int  # since the last was made
    awaiting_move: int  # at least as many as have traded, and have not seen the mid move
    side: Annotated[Vector[int], SLOTS]
    price: Annotated[Vector[int], SLOTS]  # billionths, negated for a bid
    shadow: Annotated[Vector[Shadow], SLOTS]


@inlined
def meet_event(pool: Pool, event: Event, lot: float, rule: int) -> None:
    kind = event["kind"]
    side = event["side"] ^ (kind == LIMIT)  # an order can only reach the other side's shadows
    price = outward(side, event["price"])
    # Few shadows are concerned, so this loop only looks at prices.
    for number in range(pool["expired"], pool["made"]):
        slot = np.uint64(number & SLOTS - 1)
        past = price - pool["price"][slot]
        if (pool["side"][slot] == side) & (past >= 0) & ((past == 0) | (kind != CANCEL)):
            _meet(pool, pool["shadow"][slot], event, lot, past, rule)


@inlined
def _meet(pool: Pool, shadow: Shadow, event: Event, lot: float, past: int, rule: int) -> None:
    if event["seq"] <= shadow["seq"]:
        return
    size, queue = event["size"] * lot, event["queue"] * lot
    if event["kind"] == CANCEL:
        share = odds_ahead(shadow["ahead"], queue, rule) / queue
        shadow["ahead"] = after_cancellation(shadow["ahead"], queue, size, share)
        return
    if event["kind"] == MARKET and past == 0:
        shadow["ahead"], size = after_trade(shadow["ahead"], queue, size)
    if size > lot * 1e-6:
        pool["awaiting_move"] += shadow["traded"] == 0
        shadow["ahead"], shadow["traded"] = 0.0, shadow["traded"] + size


@subroutine
def meet_move(pool: Pool, ticks: float) -> None:
    for number in range(pool["freed"], pool["made"]):
        slot = number & SLOTS - 1
        shadow = pool["shadow"][slot]
        if shadow["traded"] and math.isnan(shadow["move"]):
            shadow["move"] = -ticks if pool["side"][slot] else ticks
    pool["awaiting_move"] = 0


@inlined
def is_complete(shadow: Shadow) -> bool:
    return shadow["traded"] > shadow["order"]["extra"]
