"""What one parent order has taken from the other side, which the recorded books still show.

It stays taken: only what the data adds at a price can be taken again. Prices are as the order's
tactic sees them, and sizes are in its unit, which is `lot` lots.
"""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.messages.updates import DEPTH
from qreactive.model.price_bands import real_price
from qreactive.predictor.advice.market_view import MarketView

_PRICES = 16


class Taken(TypedDict):
    count: int
    price: Annotated[Vector[int], _PRICES]
    size: Annotated[Vector[int], _PRICES]
    beyond: int  # taken past the last level. It is laid on the levels that come into view
    beyond_price: int  # after this one


@inlined
def has_taken(taken: Taken) -> bool:
    return taken["count"] > 0 or taken["beyond"] > 0


@inlined
def levels_shown(view: MarketView, side: int) -> int:
    levels = 0
    for rank in range(DEPTH):
        levels += view["size"][side, rank] > 0
    return levels


@inlined
def last_price(view: MarketView, side: int) -> int:
    """Of the other side."""
    return -view["price"][1 - side, levels_shown(view, 1 - side) - 1]


@subroutine
def left_at(taken: Taken, view: MarketView, side: int, rank: int, lot: float) -> int:
    """Of the other side's level."""
    left: int = round(view["size"][1 - side, rank] / lot)
    for index in range(taken["count"]):
        left -= taken["size"][index] * (taken["price"][index] == -view["price"][1 - side, rank])
    return max(left, 0)


@apart
def add_taken(taken: Taken, price: int, size: int) -> None:
    prices, sizes, furthest = taken["price"], taken["size"], 0
    for index in range(taken["count"]):
        if prices[index] == price:
            sizes[index] += size
            return
        furthest = index if prices[index] > prices[furthest] else furthest
    if taken["count"] < _PRICES:
        furthest, taken["count"] = taken["count"], taken["count"] + 1
    else:
        add_beyond(taken, prices[furthest] - 1, sizes[furthest])
    prices[furthest], sizes[furthest] = price, size


@inlined
def add_beyond(taken: Taken, after_price: int, size: int) -> None:
    earlier = taken["beyond_price"] if taken["beyond"] else after_price
    taken["beyond"], taken["beyond_price"] = taken["beyond"] + size, min(earlier, after_price)


@apart
def follow_taken(taken: Taken, view: MarketView, side: int, lot: float) -> None:
    """To a new book. When a level shrinks, what we had left of it goes first."""
    last, kept = last_price(view, side), 0
    for index in range(taken["count"]):
        price, size, shown = taken["price"][index], taken["size"][index], 0.0
        for rank in range(DEPTH):
            shown += view["size"][1 - side, rank] * (-view["price"][1 - side, rank] == price)
        size = size if price > last else min(size, round(shown / lot))
        taken["price"][kept], taken["size"][kept] = price, size
        kept += size > 0
    taken["count"] = kept
    for rank in range(levels_shown(view, 1 - side)):
        price = -view["price"][1 - side, rank]
        if taken["beyond"] and price > taken["beyond_price"]:
            size = min(taken["beyond"], left_at(taken, view, side, rank, lot))
            taken["beyond"], taken["beyond_price"] = taken["beyond"] - size, price
            add_taken(taken, price, size)


@subroutine
def price_beyond(taken: Taken, view: MarketView, side: int, size: float, lot: float) -> int:
    """The mean for so much more. Past the last level, each price unit holds a usual queue."""
    units = (taken["beyond"] + size / 2) * lot / view["usual_queue"] + 0.5
    price = last_price(view, side) + int(view["unit"] * units + 0.999)
    return -real_price(view["grid"], 1 - side, -price)


@apart
def take_out(taken: Taken, view: MarketView, side: int, lot: float, left: MarketView) -> None:
    """Of `left`, which starts as a copy of the view."""
    far, kept = 1 - side, 0
    for rank in range(DEPTH):
        size, left["size"][far, rank] = left_at(taken, view, side, rank, lot), 0.0
        if size:
            left["price"][far, kept], left["size"][far, kept] = view["price"][far, rank], size * lot
            kept += 1
    if not kept:
        usual = max(view["usual_queue"], lot)
        left["price"][far, 0] = -price_beyond(taken, view, side, usual / lot, lot)
        left["size"][far, 0] = usual
