"""Takes the books in turn: fills resting orders, starts parent orders, and asks their tactics.

An order is filled at the time of the event that fills it, as the venue would report it. The advice
learns from an event only once the predictor would have had it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.execution.backtest.records import (
    INTERRUPTED,
    MARKET_CLOSED,
    NEVER,
    NO_QUOTES,
    OUTSIDE,
    RAN,
    WARMING_UP,
    Desk,
    Fill,
    Parent,
    RecordedOrder,
)
from qreactive.execution.backtest.venue import (
    MOST_FILLS_OF_AN_ACTION,
    RecordedVenue,
    meet_book,
    meet_event,
    work,
)
from qreactive.execution.detail import add_trade
from qreactive.execution.tactics import Now
from qreactive.messages.events import (
    CLOSED,
    GAP,
    HALTED,
    MARKET,
    NO_BOOK,
    OK,
    STALE,
    TICK_CHANGE,
    Event,
    State,
)
from qreactive.messages.updates import ASK, BID, SECOND
from qreactive.model.queues import shown_depth
from qreactive.predictor.advice.learning import AdviceLearner, follow_row, follow_view
from qreactive.predictor.advice.market_view import far_price, near_price

# Why a desk has handed back. One that asks an outsider says FAULT too.
DONE, FAULT, FULL = range(3)
# Where it is: in the rows, the events by when they were known and when they happened, and the row.
ROW, KNOWN, HAPPENED, STAGE, ORDER = range(5)
_NEW_ROW, _EVENTS, _STARTS, _TACTICS = range(4)
_LONGEST_WITHOUT_QUOTES_NS = 5 * SECOND  # after that, a locked or one-sided book is as a halt


class Books(NamedTuple):
    states: Vector[State]
    trusted: NDArray[np.bool_]
    closed_before: NDArray[np.bool_]
    values: Floats  # a column for each book
    events: Vector[Event]


@kernel
def work_orders(
    desks: Vector[Desk],
    learners: Vector[AdviceLearner],
    variants: Vector[RecordedOrder],
    parents: Matrix[Parent],
    orders: Matrix[RecordedOrder],
    fills: Matrix[Fill],
    nows: Vector[Now],
    at: NDArray[np.int64],
    states: Vector[State],
    trusted: NDArray[np.bool_],
    closed_before: NDArray[np.bool_],
    values: Floats,
    events: Vector[Event],
) -> None:
    """Each desk on its own, with its row of the tables. After FULL, grow and call again."""
    books = Books(states, trusted, closed_before, values, events)
    for each, desk in enumerate(desks):
        ours = variants, parents[each], orders[each], fills[each]
        desk["ended"] = _work_desk(desk, learners[each], ours, nows[each], at[each], books)


@inlined
def _work_desk(
    desk: Desk,
    learner: AdviceLearner,
    ours: tuple[Vector[RecordedOrder], Vector[Parent], Vector[RecordedOrder], Vector[Fill]],
    now: Now,
    at: NDArray[np.int64],
    books: Books,
) -> int:
    (variants, parents, orders, fills), (states, trusted, closed_before, values, events) = (
        ours,
        books,
    )
    while at[ROW] < desk["rows"]:
        row = at[ROW]
        state = states[row]
        closes = state["status"] == CLOSED or closed_before[row + 1]
        next_ns = state["ts_ns"] if closes else states[row + 1]["ts_ns"]
        venue = RecordedVenue(desk, learner, parents, orders, fills, values[:, row], next_ns)
        if at[STAGE] == _NEW_ROW:
            if desk["skips_advice"]:
                follow_view(learner, state, values, row)
            else:
                at[KNOWN] = follow_row(learner, state, events, at[KNOWN], values, row)
            at[STAGE], at[ORDER] = _EVENTS, 0
        while at[STAGE] == _EVENTS:
            if desk["fills"] + desk["working"] > len(fills):
                return FULL
            if at[HAPPENED] < len(events) and events[at[HAPPENED]]["seq"] <= state["seq"]:
                _follow_event(venue, events[at[HAPPENED]])
                at[HAPPENED] += 1
            else:
                _follow_book(venue, state, closes)
                at[STAGE] = _STARTS
        usable = state["status"] == OK
        while desk["started"] < len(parents) and parents[desk["started"]]["start_ns"] < next_ns:
            if next_ns == state["ts_ns"]:
                break  # it waits for the last book of a timestamp
            if desk["working"] + len(variants) > len(orders):
                return FULL
            _start(venue, variants, state["status"], trusted[row])
        while usable and next_ns > state["ts_ns"] and at[ORDER] < desk["working"]:
            order = orders[at[ORDER]]
            parent = parents[order["parent"]]
            if at[STAGE] == _STARTS:
                order["wake_ns"], at[STAGE] = max(state["ts_ns"], parent["start_ns"]), _TACTICS
            if not work(venue, order, now, desk["fault"]):
                desk["faulty"] = order["variant"]
                return FAULT
            if desk["fills"] + MOST_FILLS_OF_AN_ACTION > len(fills):
                return FULL
            at[STAGE] = _STARTS
            if order["remaining"] and parent["fate"] == RAN:
                at[ORDER] += 1
            else:
                desk["working"] -= 1
                orders[at[ORDER]] = orders[desk["working"]]
        at[ROW], at[STAGE] = row + 1, _NEW_ROW
        if desk["stops_when_done"] and desk["started"] == len(parents) and not desk["working"]:
            break
    return DONE


@inlined
def _follow_event(venue: RecordedVenue, event: Event) -> None:
    desk, orders = venue.desk, venue.orders
    if event["kind"] == GAP or event["kind"] == TICK_CHANGE:
        _leave_out(venue, event["ts_ns"], NEVER, INTERRUPTED)
        desk["trades"]["count"] = desk["has_best"][BID] = desk["has_best"][ASK] = 0
    elif event["kind"] <= MARKET:
        if event["level"] == 1:
            desk["sizes_seen"] += event["size"] * desk["scale"]
            desk["events_seen"] += 1
        for index in range(desk["working"]):
            if orders[index]["resting"]:
                meet_event(venue, orders[index], event)


@inlined
def _follow_book(venue: RecordedVenue, state: State, closes: bool) -> None:
    desk, parents, orders = venue.desk, venue.parents, venue.orders
    status, view, ts_ns = state["status"], venue.learner["view"], state["ts_ns"]
    while not desk["is_open"] and desk["started"] < len(parents):
        if parents[desk["started"]]["start_ns"] >= ts_ns:
            break
        parents[desk["started"]]["fate"] = MARKET_CLOSED if desk["has_opened"] else OUTSIDE
        desk["started"] += 1
    desk["trades"]["count"] *= desk["is_open"]
    for side in range(2):
        if state["traded"][side] and desk["is_open"] and desk["has_best"][side]:
            bought = state["traded"][side] * desk["scale"] * (2 * side - 1)
            add_trade(desk["trades"], ts_ns, desk["best"][side] // max(state["tick"], 1), bought)
        desk["best"][side], desk["has_best"][side] = state["px"][side, 0], state["sz"][side, 0] > 0
    desk["is_open"], desk["has_opened"] = not closes, True
    if closes or status in (HALTED, STALE):
        _leave_out(venue, ts_ns, NEVER, INTERRUPTED)
    elif status != OK and venue.until_ns > ts_ns:
        is_brief = venue.until_ns - desk["quoted_until_ns"] <= _LONGEST_WITHOUT_QUOTES_NS
        _leave_out(venue, ts_ns, venue.until_ns if is_brief else NEVER, NO_QUOTES)
    if status != OK:
        return
    desk["quoted_until_ns"], desk["depth"] = venue.until_ns, shown_depth(state["sz"], desk["depth"])
    for index in range(desk["working"]):
        meet_book(venue, orders[index], (state["seq"], ts_ns))
    desk["mid"] = (near_price(view, BID) + far_price(view, BID)) / 2


@subroutine
def _leave_out(venue: RecordedVenue, from_ns: int, until_ns: int, fate: int) -> None:
    """Each order whose deadline is in that time, done or not, so that none goes by its outcome."""
    desk, parents = venue.desk, venue.parents
    while desk["first_open"] < desk["started"]:
        first = parents[desk["first_open"]]
        if first["fate"] == RAN and first["deadline_ns"] >= from_ns:
            break
        desk["first_open"] += 1
    for parent in parents[desk["first_open"] : desk["started"]]:
        if parent["fate"] == RAN and from_ns <= parent["deadline_ns"] < until_ns:
            parent["fate"] = fate
    if until_ns == NEVER:
        desk["first_open"] = desk["started"]


@inlined
def _start(
    venue: RecordedVenue, variants: Vector[RecordedOrder], status: int, trusted: bool
) -> None:
    desk, learner, orders = venue.desk, venue.learner, venue.orders
    number, parent = desk["started"], venue.parents[desk["started"]]
    desk["started"] += 1
    if status != OK:
        parent["fate"] = NO_QUOTES if status == NO_BOOK else INTERRUPTED
    elif desk["skips_warm_up"] and not trusted:
        parent["fate"] = WARMING_UP
    if parent["fate"] != RAN:
        return
    parent["tick"], parent["mid"] = learner["tick"], desk["mid"] * (1 - 2 * parent["side"])
    parent["usual_queue"] = learner["view"]["usual_queue"]
    for variant in variants:
        orders[desk["working"]] = variant
        order, desk["working"] = orders[desk["working"]], desk["working"] + 1
        order["parent"], order["side"], order["start_mid"] = number, parent["side"], parent["mid"]
        order["quantity"] = order["remaining"] = parent["size"]
