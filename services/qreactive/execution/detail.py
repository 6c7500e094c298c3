"""The deeper levels and the last trades, as either venue shows them to a tactic."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Vector
from qreactive.execution.tactics import LAST_TRADES, Now
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.predictor.advice.market_view import MarketView


class LastTrades(TypedDict):
    """They are numbered, and lie at their number modulo LAST_TRADES."""

    count: int
    ts_ns: Annotated[Vector[int], LAST_TRADES]
    price: Annotated[Vector[int], LAST_TRADES]  # ticks
    size: Annotated[Vector[float], LAST_TRADES]  # above 0 for a purchase


@inlined
def add_trade(trades: LastTrades, ts_ns: int, price: int, size: float) -> None:
    """The fills of one order at one price make one trade."""
    at = (trades["count"] - 1) % LAST_TRADES
    is_same = trades["ts_ns"][at] == ts_ns and trades["price"][at] == price
    if not (trades["count"] and is_same and trades["size"][at] * size > 0):
        at, trades["count"] = trades["count"] % LAST_TRADES, trades["count"] + 1
        trades["ts_ns"][at], trades["price"][at], trades["size"][at] = ts_ns, price, 0.0
    trades["size"][at] += size


@apart
def show_trades(trades: LastTrades, ts_ns: int, now: Now) -> None:
    for back in range(LAST_TRADES):
        at, is_there = (trades["count"] - 1 - back) % LAST_TRADES, back < trades["count"]
        now.trade_prices[back] = now.sign * trades["price"][at] * is_there
        now.trade_sizes[back] = now.sign * trades["size"][at] if is_there else 0.0
        now.trade_ages[back] = (ts_ns - trades["ts_ns"][at]) / SECOND if is_there else math.inf


@apart
def show_levels(view: MarketView, side: int, lot: float, unseen: int, now: Now) -> None:
    """`unseen` is the size of our order, if the view lacks it."""
    passed = 0
    for rank in range(DEPTH):
        now.far_sizes[rank] = round(view["size"][1 - side, rank] / lot)
        now.far_prices[rank] = -view["price"][1 - side, rank] * (now.far_sizes[rank] > 0)
        price, size = view["price"][side, passed], round(view["size"][side, passed] / lot)
        if unseen and (now.price > price or not size):
            price, size, unseen = now.price, unseen, 0
        else:
            passed += 1
            if unseen and now.price == price:
                size, unseen = size + unseen, 0
        now.near_prices[rank], now.near_sizes[rank] = price * (size > 0), size
