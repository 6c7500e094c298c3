"""Recorded data as a venue: what it would have done with our orders, had nobody seen them."""

import math
from typing import NamedTuple

import numpy as np

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.execution.backtest.fees import ticks_in_a_fee
from qreactive.execution.backtest.records import (
    NEVER,
    NO_VOLUME,
    RAN,
    Desk,
    Fill,
    Parent,
    RecordedOrder,
)
from qreactive.execution.backtest.taken import (
    add_beyond,
    add_taken,
    follow_taken,
    has_taken,
    last_price,
    left_at,
    levels_shown,
    price_beyond,
    take_out,
)
from qreactive.execution.detail import show_levels, show_trades
from qreactive.execution.driver import (
    ARRIVAL,
    DEADLINE,
    DECISION,
    LATER,
    advise_tactic,
    driver,
    must_cancel_first,
)
from qreactive.execution.tactics import NEEDS_ADVICE, POST, TAKE, WAIT, Now
from qreactive.matching.resting import DUST, TRADES_ITS_SIZE, Rules, flow_of, follow, join
from qreactive.messages.events import LIMIT, Event
from qreactive.messages.targets import EACH_HORIZON, FILL, FILL_WITHIN, TARGETS
from qreactive.messages.updates import DEPTH, PRICE_SCALE, SECOND
from qreactive.predictor.advice.learning import P_UP, AdviceLearner
from qreactive.predictor.advice.market_view import MarketView, far_price, near_price, queue_at
from qreactive.simulator.random import GAMMA, mix, uniform_of

MOST_FILLS_OF_AN_ACTION = DEPTH + 1


class RecordedVenue(NamedTuple):
    """At one book."""

    desk: Desk
    learner: AdviceLearner  # which has the book
    parents: Vector[Parent]
    orders: Vector[RecordedOrder]
    fills: Vector[Fill]
    signal: Floats
    until_ns: int  # when the next book comes


@subroutine
def _add_fill(
    venue: RecordedVenue, order: RecordedOrder, when: tuple[int, int], price: int, size: int
) -> Fill:
    """`when` is the book's number and the time."""
    desk, fill = venue.desk, venue.fills[venue.desk["fills"]]
    desk["fills"], order["remaining"] = desk["fills"] + 1, order["remaining"] - size
    fill["parent"], fill["variant"] = order["parent"], order["variant"]
    fill["seq"], fill["ts_ns"] = when
    fill["price"], fill["size"], fill["mid"] = price, size, desk["mid"] * (1 - 2 * order["side"])
    fill["passive"] = fill["beyond_book"] = False
    fill["posts"], fill["said"] = order["posts"], order["said"]
    return fill


@inlined
def _fill_resting(
    venue: RecordedVenue, order: RecordedOrder, when: tuple[int, int], size: int
) -> None:
    _add_fill(venue, order, when, order["price"], size)["passive"] = True
    order["resting"] -= size


@inlined
def meet_event(venue: RecordedVenue, order: RecordedOrder, event: Event) -> None:
    desk = venue.desk
    rules = Rules(desk["cancellations"], TRADES_ITS_SIZE)
    reach = follow(order["place"], flow_of(event, desk["scale"], 1), rules)
    filled = int(min(reach + 1 - DUST, order["resting"]))
    if filled:
        _fill_resting(venue, order, (event["seq"], event["ts_ns"]), filled)
        if event["kind"] == LIMIT:  # the next book will show it, although it has met our order
            price = event["price"] // venue.parents[order["parent"]]["tick"]
            add_taken(order["taken"], price * (1 - 2 * order["side"]), filled)


@inlined
def meet_book(venue: RecordedVenue, order: RecordedOrder, when: tuple[int, int]) -> None:
    view, side = venue.learner["view"], order["side"]
    if has_taken(order["taken"]):
        follow_taken(order["taken"], view, side, venue.desk["lot"])
    if order["resting"] and order["price"] >= far_price(view, side):
        _meet_quotes(venue, order, when)


@apart
def _meet_quotes(venue: RecordedVenue, order: RecordedOrder, when: tuple[int, int]) -> None:
    """What the other side shows at our price, or through it, would have traded with us."""
    filled = 0
    for rank in range(DEPTH):
        filled += _take_level(venue, order, rank, order["price"], order["resting"] - filled)
    if filled:
        _fill_resting(venue, order, when, filled)


@subroutine
def _take_level(
    venue: RecordedVenue, order: RecordedOrder, rank: int, limit: int, most: int
) -> int:
    view, side = venue.learner["view"], order["side"]
    price = -view["price"][1 - side, rank]
    if price > limit or not most:
        return 0
    size = min(left_at(order["taken"], view, side, rank, venue.desk["lot"]), most)
    if size:
        add_taken(order["taken"], price, size)
    return size


@inlined
def _next_step(venue: RecordedVenue, order: RecordedOrder) -> int:
    parent = venue.parents[order["parent"]]
    due_ns = order["wake_ns"] if order["arrival_ns"] == NEVER else order["arrival_ns"]
    ts_ns = max(min(due_ns, parent["deadline_ns"]), venue.learner["ts_ns"])
    is_full = venue.desk["fills"] + MOST_FILLS_OF_AN_ACTION > len(venue.fills)
    if ts_ns >= venue.until_ns or is_full or parent["fate"] != RAN:
        return LATER
    order["idle"], order["ts_ns"] = order["idle"] * (ts_ns == order["ts_ns"]), ts_ns
    if ts_ns >= parent["deadline_ns"]:
        return DEADLINE
    return DECISION if order["arrival_ns"] == NEVER else ARRIVAL


@inlined
def _show(venue: RecordedVenue, order: RecordedOrder, now: Now) -> None:
    """The book is as it would be: with our order, and without what that has taken."""
    desk, view, side = venue.desk, venue.learner["view"], order["side"]
    if has_taken(order["taken"]):
        view = _book_left(venue, order)
    parent, order["grid"] = venue.parents[order["parent"]], view["grid"]
    now.seconds = (order["ts_ns"] - parent["start_ns"]) / SECOND
    now.seconds_left = (parent["deadline_ns"] - order["ts_ns"]) / SECOND
    now.near, now.far, now.ahead = near_price(view, side), far_price(view, side), 0
    now.near_size = round(view["size"][side, 0] / desk["lot"])
    now.far_size = round(view["size"][1 - side, 0] / desk["lot"])
    if order["resting"]:
        price, queue = order["price"], queue_at(view, side, order["price"]) / desk["lot"]
        now.ahead = math.ceil(min(order["place"]["ahead"], queue) - DUST)
        if price >= now.near:
            now.near, now.near_size = price, order["resting"] + now.near_size * (price == now.near)
    now.aes = max(desk["sizes_seen"] / max(desk["events_seen"], 1.0), 1.0)
    order["asked"] += 1
    stream = mix(mix(np.uint64(desk["seed"]) + GAMMA) + np.uint64(parent["start_ns"] + side))
    now.random = uniform_of(mix(stream + np.uint64(order["asked"]) * GAMMA))
    for each in range(desk["inputs"]):
        now.inputs[each] = venue.signal[len(venue.signal) - desk["inputs"] + each]
    if order["needs_detail"]:
        now.time_of_day = (parent["time_of_day"] + now.seconds) % 86_400
        show_levels(view, side, desk["lot"], order["resting"], now)
        show_trades(desk["trades"], order["ts_ns"], now)
    if order["needs_predictions"]:
        _show_predictions(venue, order, view, now)


@apart
def _book_left(venue: RecordedVenue, order: RecordedOrder) -> MarketView:
    desk, view, side = venue.desk, venue.learner["view"], order["side"]
    desk["left"] = view
    left = desk["left"]
    take_out(order["taken"], view, side, desk["lot"], left)
    if order["resting"]:
        left["price"][1 - side, 0] = min(left["price"][1 - side, 0], -order["price"] - 1)
    return left


@inlined
def _show_predictions(
    venue: RecordedVenue, order: RecordedOrder, view: MarketView, now: Now
) -> None:
    desk, learner, signal, side = venue.desk, venue.learner, venue.signal, order["side"]
    now.p_up = 1 - signal[P_UP] if side else signal[P_UP]
    now.p_fill, in_ticks = signal[TARGETS[FILL]["column"][side]], PRICE_SCALE / learner["tick"]
    for horizon in range(desk["horizons"]):
        within = TARGETS[FILL_WITHIN + horizon * EACH_HORIZON]
        now.p_fill_within[horizon] = signal[within["column"][side]]
        column = len(signal) - desk["inputs"] - 2 * (desk["horizons"] - horizon)
        now.expected_move[horizon] = signal[column] * in_ticks * (1 - 2 * side)
        now.volatility[horizon] = signal[column + 1] * in_ticks
    question = desk["consultation"]["question"]
    ticks = ticks_in_a_fee(desk["fee_unit"], desk["mid"], learner["tick"])
    question["maker_fee"] = desk["maker_fee"] * ticks
    question["taker_fee"] = desk["taker_fee"] * ticks
    question["latency"] = order["latency_ns"] / SECOND
    advise_tactic(desk["consultation"], learner["weights"], view, order, desk["lot"], now)
    if order["asked"] == 1 and order["needs_predictions"] & NEEDS_ADVICE:
        order["said"] = now.expected_cost


@inlined
def _submit(venue: RecordedVenue, order: RecordedOrder) -> None:
    if order["action"] == WAIT:
        order["wake_ns"] = order["ts_ns"] + int(min(order["action_size"], 1e8) * SECOND)
    else:
        order["arrival_ns"] = order["ts_ns"] + order["latency_ns"]
        order["posts"] += order["action"] == POST and order["action_size"] > 0


@subroutine
def _execute(venue: RecordedVenue, order: RecordedOrder) -> None:
    """A limit order that crosses trades at once, as far as its price allows."""
    desk, view, side = venue.desk, venue.learner["view"], order["side"]
    left, is_market = min(int(order["action_size"]), order["remaining"]), order["action"] == TAKE
    limit = NEVER if is_market else order["action_price"]
    when = venue.learner["seq"], order["ts_ns"]
    order["arrival_ns"], order["wake_ns"] = NEVER, order["ts_ns"]
    if must_cancel_first(order):
        order["resting"] = 0
    for rank in range(DEPTH):
        size = _take_level(venue, order, rank, limit, left)
        if size:
            _add_fill(venue, order, when, -view["price"][1 - side, rank], size)
            left -= size
    if left and is_market:
        price = price_beyond(order["taken"], view, side, float(left), desk["lot"])
        if _runs_out(venue, order, price):
            venue.parents[order["parent"]]["fate"] = NO_VOLUME
        _add_fill(venue, order, when, price, left)["beyond_book"] = True
        add_beyond(order["taken"], last_price(view, side), left)
    elif left:
        order["resting"], order["price"] = left, limit
        ahead = queue_at(view, side, limit) / desk["lot"]
        join(order["place"], side, limit * venue.parents[order["parent"]]["tick"], -1, ahead)


@inlined
def _runs_out(venue: RecordedVenue, order: RecordedOrder, price: int) -> bool:
    """Whether the other side ends before that price: in sight, at zero, or at a price limit."""
    view, side, parent = venue.learner["view"], order["side"], venue.parents[order["parent"]]
    limit = parent["price_limit"] * (1 - 2 * side)
    return (
        levels_shown(view, 1 - side) < venue.desk["depth"]
        or last_price(view, side) < 0 <= price
        or (limit != 0 and price * parent["tick"] > limit)
    )


work = driver(_next_step, _show, _submit, _execute)
