"""The market as the advice sees it, be it live, recorded or simulated."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Matrix, Start, Vector
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.price_bands import Grid, set_grid
from qreactive.predictor.activity import MEDIUM, price_unit, rate, usual_queue
from qreactive.predictor.recent import Recent, freshness

# Market time makes instruments alike. A unit of it passes when the mid has travelled so many
# price units, or when so many usual queues have traded.
_MOVED_IN_A_UNIT, _QUEUES_IN_A_UNIT = 2.0, 4.0


class MarketView(TypedDict):
    """Prices are in ticks, and an ask's are negated: for either side, higher is nearer a trade."""

    price: Annotated[Matrix[int], 2, DEPTH]  # by [side, rank]
    size: Annotated[Matrix[float], 2, DEPTH]  # lots; 0 where no level is shown
    grid: Grid  # the prices that the venue has
    p_up: float
    p_fill: Annotated[Vector[float], 2]
    usual_queue: float  # lots
    unit: Annotated[float, Start(1)]  # ticks in a price unit: see `activity.price_unit`
    moved: float  # price units that the mid travels in a second
    pace: float  # units of market time in a second
    traded: float  # lots a second, on both sides
    move_age: Annotated[float, Start(math.inf)]  # seconds since a best price changed
    just_traded: float  # from 1 at a trade to 0 long after it


@inlined
def set_book(view: MarketView, book: State, recent: Recent, lot: float) -> None:
    set_grid(view["grid"], recent["bands"], book["tick"])
    per_billionth = 1 / book["tick"]
    for side in range(2):
        for rank in range(DEPTH):
            ticks = signed(np.rint(book["px"][side, rank] * per_billionth))
            view["price"][side, rank] = ticks * (1 - 2 * side)
            view["size"][side, rank] = book["sz"][side, rank] * lot


@inlined
def set_activity(view: MarketView, recent: Recent) -> None:
    activity, view["move_age"] = recent["activity"], recent["memory"]["move_age"]
    view["unit"], view["just_traded"] = (
        price_unit(activity),
        freshness(recent["memory"]["trade_age"]),
    )
    usual = view["usual_queue"] = usual_queue(activity)
    moved = view["moved"] = rate(activity, activity["moves"], MEDIUM)
    traded = rate(activity, activity["traded"], MEDIUM)
    view["pace"], view["traded"] = market_pace(moved, traded / usual), traded


@inlined
def market_pace(moved_a_second: float, queues_a_second: float) -> float:
    return moved_a_second / _MOVED_IN_A_UNIT + queues_a_second / _QUEUES_IN_A_UNIT + 1e-6


@inlined
def set_signals(view: MarketView, p_up: float, p_fill_bid: float, p_fill_ask: float) -> None:
    """Until there is a model, the imbalance stands in for its signals."""
    if math.isnan(p_up + p_fill_bid + p_fill_ask):
        p_up = 0.5 + imbalance(view, BID, 0) / 3
        p_fill_bid, p_fill_ask = 1 - p_up, p_up
    view["p_up"], view["p_fill"][BID], view["p_fill"][ASK] = p_up, p_fill_bid, p_fill_ask


@inlined
def imbalance(view: MarketView, side: int, rank: int) -> float:
    own, opposite = view["size"][side, rank], view["size"][1 - side, rank]
    return (own - opposite) / (own + opposite + 1e-30)


@inlined
def near_price(view: MarketView, side: int) -> int:
    return view["price"][side, 0]


@inlined
def far_price(view: MarketView, side: int) -> int:
    return -view["price"][1 - side, 0]


@inlined
def may_exist(view: MarketView, side: int, price: int) -> bool:
    """Of a price behind the best. One past all that the session has shown may be past a limit."""
    is_known = price >= view["grid"]["furthest"][side]
    for rank in range(DEPTH):
        is_known |= view["size"][side, rank] > 0 and view["price"][side, rank] <= price
    return is_known


@inlined
def queue_at(view: MarketView, side: int, price: int) -> float:
    """The lots there. Past the last level that is shown, a usual queue is assumed."""
    for rank in range(DEPTH):
        if view["size"][side, rank] and view["price"][side, rank] <= price:
            return view["size"][side, rank] if view["price"][side, rank] == price else 0.0
    return view["usual_queue"]


@inlined
def is_pegged(view: MarketView, side: int, price: int, latency: float) -> bool:
    """At the best price, or behind one so new that it may be gone before an order arrives."""
    near = near_price(view, side)
    return price == near or (price < near and view["move_age"] < latency)


@inlined
def depth_cost(view: MarketView, side: int, lots: float) -> float:
    """The mean ticks beyond the far price that a market order pays.

    Past the last level that is shown, each price unit is taken to hold a usual queue.
    """
    left, cost, ticks = lots, 0.0, 0
    for rank in range(DEPTH):
        if left and view["size"][1 - side, rank]:
            taken = min(left, view["size"][1 - side, rank])
            ticks = view["price"][1 - side, 0] - view["price"][1 - side, rank]
            left, cost = left - taken, cost + taken * ticks
    return (
        cost + left * (ticks + view["unit"] * max((1 + left / view["usual_queue"]) / 2, 1.0))
    ) / lots
