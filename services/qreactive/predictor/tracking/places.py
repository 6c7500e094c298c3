"""Moves all of a symbol's tracked orders through their queues.

Events are classified some time after their books. So an order is followed twice: through the
events, which decide its fills, and through the books, which give its place at once.
"""

import math
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import brief_kernel, inlined
from qreactive.compiled.records import Floats, Vector
from qreactive.matching.resting import LEFT_TO_QUOTES, OrderFlow, Resting, Rules, flow_of, follow
from qreactive.matching.rules import beyond
from qreactive.messages.advice import Conditions
from qreactive.messages.events import (
    CANCEL,
    CLOSED,
    LIMIT,
    MARKET,
    OK,
    OURS_ALONE,
    OUT_OF_SIGHT,
    Event,
    State,
)
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.model.queues import level_of

_CONDITIONS = len(Conditions._fields)
# An order's question starts as an Asked, for its advice, and goes on as a Query, for its outlook.
QUERY = 7 + _CONDITIONS
QUESTION_SIZE = QUERY + 5
SEEN, UNSEEN, CROSSING = range(3)  # where its price is


class Tracked(TypedDict):
    """Prices are in billionths, and volumes in lots. Our other orders are in neither place."""

    place: Resting  # by the events
    early: Resting  # by the books
    changed_ns: int  # of the last book that moved `early`
    expires_ns: int
    remaining: float
    fillable: float  # with what was reported, and has not been inferred yet
    shown: int
    infers_fills: int
    conditions: Annotated[Vector[float], _CONDITIONS]
    # Of the last book.
    reached: float  # what traded with it, or infinity if the other side quotes at its price
    is_over: int  # whether its time is
    market_ahead: float
    ahead: float  # with our shown orders
    sight: int


@brief_kernel
def follow_orders(
    orders: Vector[Tracked],
    by_priority: NDArray[np.int64],
    earlier: Vector[State],
    books: Vector[State],
    events: Vector[Event],
    lot: float,
    rule: int,
) -> bool:
    """Returns whether any was reached, or is over."""
    before, book, rules, found = earlier[0], books[0], Rules(rule, LEFT_TO_QUOTES), False
    for order in orders:
        order["reached"] = 0.0
    for event in events:
        if event["kind"] <= MARKET:
            _share_out(orders, by_priority, event, lot, rules)
    follows = not book["restart"] and book["open_ns"] != OURS_ALONE
    for order in orders:
        side, price = order["place"]["side"], price_of(order)
        if len(events) and events[-1]["ts_ns"] >= order["changed_ns"]:
            order["early"] = order["place"]
        if follows:
            _follow_book(order, before, book, lot, rules)
        order["is_over"] = book["ts_ns"] >= order["expires_ns"] or book["status"] == CLOSED
        is_quoted_at = book["status"] == OK and beyond(side, book["px"][1 - side, 0], price) >= 0
        if is_quoted_at and not order["is_over"]:
            order["place"]["ahead"] = order["early"]["ahead"] = 0.0
            order["reached"] = math.inf
        order["reached"] = order["reached"] if order["infers_fills"] else 0.0
        found |= order["is_over"] > 0 or order["reached"] > 0
    return found


@inlined
def price_of(order: Tracked) -> int:
    return order["place"]["price"] * (1 - 2 * order["place"]["side"])


@inlined
def _share_out(
    orders: Vector[Tracked], by_priority: NDArray[np.int64], event: Event, lot: float, rules: Rules
) -> None:
    """What one order gets of a trade, the next cannot. A shown one's fills are not in the flow."""
    flow, used = flow_of(event, lot, 1), 0.0
    for index in by_priority:
        order = orders[index]
        if event["ts_ns"] <= order["expires_ns"]:
            reach = follow(order["place"], flow, rules)
            if reach > used and not order["shown"]:
                gets = min(reach - used, order["fillable"] - order["reached"])
                order["reached"], used = order["reached"] + gets, used + gets


@inlined
def _follow_book(order: Tracked, before: State, book: State, lot: float, rules: Rules) -> None:
    side, price, seq = order["place"]["side"], price_of(order), book["seq"]
    old, new = _size_at(before, side, price), _size_at(book, side, price)
    if old == new or min(old, new) == OUT_OF_SIGHT:
        return
    order["changed_ns"], traded = book["ts_ns"], min(max(old - new, 0), book["traded"][side])
    if traded:
        flow = OrderFlow(seq, MARKET, side, price, traded * lot, old * lot, traded)
        follow(order["early"], flow, rules)
    if abs(new - old) > traded:
        kind, size = LIMIT if new > old else CANCEL, abs(new - old) - traded
        flow = OrderFlow(seq, kind, side, price, size * lot, (old - traded) * lot, size)
        follow(order["early"], flow, rules)


@inlined
def _size_at(book: State, side: int, price: int) -> int:
    for rank in range(DEPTH):
        if book["sz"][side, rank] and beyond(side, book["px"][side, rank], price) >= 0:
            return book["sz"][side, rank] * (book["px"][side, rank] == price)
    if book["status"] != OK:
        return OUT_OF_SIGHT
    level = level_of(side, price // book["tick"], book["reference"])
    return book["queue"][side, level - 1] if 0 < level <= DEPTH else OUT_OF_SIGHT


@brief_kernel
def write_questions(
    orders: Vector[Tracked],
    by_priority: NDArray[np.int64],
    books: Vector[State],
    lot: float,
    questions: Floats,
) -> None:
    """Also sets each order's `ahead` and `sight`."""
    book, tick, last = books[0], max(books[0]["tick"], 1), -1
    market = shown = imagined = 0.0
    for index in by_priority:
        order, question = orders[index], questions[index]
        side, price = order["place"]["side"], price_of(order)
        if last < 0 or (orders[last]["place"]["side"], price_of(orders[last])) != (side, price):
            market = shown = imagined = 0.0
        market, last, queue = (
            max(market, order["early"]["ahead"]),
            index,
            _size_at(book, side, price),
        )
        order["sight"] = UNSEEN if queue == OUT_OF_SIGHT or price % tick else SEEN
        if queue != OUT_OF_SIGHT:
            market = min(market, queue * lot)
        if book["status"] == OK and beyond(side, book["px"][1 - side, 0], price) >= 0:
            order["sight"] = CROSSING
        order["market_ahead"], order["ahead"] = market, market + shown
        ours, size = shown + imagined * (not order["shown"]), order["remaining"]
        left = max(order["expires_ns"] - book["ts_ns"], 1) / SECOND
        question[0], question[1], question[2], question[3] = side, size, left, price / tick
        question[4], question[5], question[6] = market + ours, ours, not order["shown"]
        for number in range(_CONDITIONS):
            question[QUERY - _CONDITIONS + number] = order["conditions"][number]
        question[QUERY], question[QUERY + 1], question[QUERY + 2] = side, price // tick, size
        question[QUERY + 3], question[QUERY + 4] = market + ours, left
        shown, imagined = shown + size * order["shown"], imagined + size * (not order["shown"])
