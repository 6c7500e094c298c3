"""Which prices a venue has, where its tick depends on the price, and how far they are known to go.

Venues change their tick at round prices, such as 0.25, 20 or 3,000. So the prices between each two
round ones form a band, whose step is learned from those that the books have shown. A change inside
a band is found too, from more prices.
"""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.arithmetic import gcd
from qreactive.compiled.kernels import apart, inlined, subroutine
from qreactive.compiled.records import Matrix, Start, Vector
from qreactive.messages.updates import ASK, BID, DEPTH

_ROUND = np.array([10, 15, 20, 25, 30, 40, 50, 60, 70, 80, 90, 100])  # times a power of ten
_KEPT = 6
# Inside a band the tick may rise by these factors. Chance fits so many prices to one very rarely.
_FACTORS, _TELLING_PRICES = np.array([2, 5]), np.array([9, 4])
_FAR = 2**62


class Band(TypedDict):
    """In billionths. Its two ends belong to neither band."""

    low: int
    high: int
    divisor: int  # of its ends and of the prices between them
    least: int  # of those prices
    most: int
    prices: int  # how many different ones there were, at least
    quotes: int  # how often one was a best price
    # For each factor: the highest price that is off the coarser step, and how many lie above it.
    highest_off: Annotated[Vector[int], len(_FACTORS)]
    prices_above: Annotated[Vector[int], len(_FACTORS)]


class Bands(TypedDict):
    divisor: int  # of all prices
    tick: int  # of the last book
    band: Annotated[Vector[Band], _KEPT]
    # The lowest bid of the session, and its highest ask negated. A price limit may lie just past.
    furthest: Annotated[Vector[int], 2, Start(_FAR)]
    # The nearest price at which the tick may change, and the steps beside it, or 0 for the tick.
    edge: int
    step_below: int
    step_above: int


class Grid(TypedDict):
    """The same, in ticks. A step under 2 means every tick."""

    furthest: Annotated[Vector[int], 2, Start(-_FAR)]
    edge: int
    step_below: int
    step_above: int


@apart
def follow_prices(bands: Bands, px: Matrix[int], sz: Matrix[int]) -> None:
    """Of a book that has both sides."""
    for side in range(2):
        for rank in range(DEPTH):
            if sz[side, rank]:
                price = px[side, rank] * (1 - 2 * side)
                bands["furthest"][side] = min(bands["furthest"][side], price)
    mid = (px[BID, 0] + px[ASK, 0]) // 2
    if mid < _ROUND[0]:
        bands["step_below"] = bands["step_above"] = 0
        return
    for side in range(2):
        for rank in range(DEPTH):
            if sz[side, rank] and px[side, rank] >= _ROUND[0]:
                _add_price(bands, _band_of(bands, px[side, rank], mid), px[side, rank], rank)
    band = _band_of(bands, mid, mid)
    edge = band["low"] if 2 * mid < band["low"] + band["high"] else band["high"]
    inner_edge, inner_step = _inner_change(band)
    if inner_step and abs(inner_edge - mid) <= abs(edge - mid):
        edge, below, above = inner_edge, step_of(bands, band), inner_step
    else:
        below, above = 0, -1
        for band in bands["band"]:
            if band["high"] == edge:
                below = _inner_change(band)[1] or step_of(bands, band)
            elif band["low"] == edge and band["prices"] > 1:
                above = step_of(bands, band)
    bands["edge"], bands["step_below"] = edge, below
    bands["step_above"] = below if above < 0 else above


@inlined
def forget_the_session(bands: Bands) -> None:
    bands["furthest"][BID] = bands["furthest"][ASK] = _FAR


@apart
def follow_tick(bands: Bands, tick: int, px: Matrix[int], sz: Matrix[int]) -> None:
    """Until a finer tick was proved, the prices that prove it were rounded to the old one."""
    old, bands["tick"] = bands["tick"], tick
    for side in range(2 * (old > tick)):
        for rank in range(DEPTH):
            for band in bands["band"]:
                price = px[side, rank]
                if sz[side, rank] and price % old and band["low"] < price < band["high"]:
                    _empty(band)


@inlined
def _add_price(bands: Bands, band: Band, price: int, rank: int) -> None:
    if not band["low"] < price < band["high"]:
        return
    band["quotes"] += rank == 0
    if price % band["divisor"] or not bands["divisor"]:
        band["divisor"], old = gcd(band["divisor"], price), band["divisor"]
        bands["divisor"] = gcd(bands["divisor"], band["divisor"])
        for each in range(len(_FACTORS)):
            fits = old % (band["divisor"] * _FACTORS[each]) == 0
            band["highest_off"][each] = band["low"] if fits else band["most"]
            band["prices_above"][each] = band["prices"] * fits
    for each in range(len(_FACTORS)):
        step = band["divisor"] * _FACTORS[each]
        if price > band["highest_off"][each] and price % step:
            between = max(band["most"] - price + step - 1, 0) // step
            band["highest_off"][each] = price
            band["prices_above"][each] = min(band["prices_above"][each], between)
        elif price > band["most"]:
            band["prices_above"][each] += 1
    band["prices"] += not band["least"] <= price <= band["most"]
    band["least"], band["most"] = min(band["least"], price), max(band["most"], price)


@inlined
def _inner_change(band: Band) -> tuple[int, int]:
    """The price above which its step is coarser, and that step, or 0."""
    edge, factor = 0, 1
    for each in range(len(_FACTORS)):
        if band["prices_above"][each] >= _TELLING_PRICES[each]:
            edge, factor = max(edge, band["highest_off"][each]), factor * _FACTORS[each]
    return edge, band["divisor"] * factor * (factor > 1)


@inlined
def _band_of(bands: Bands, price: int, mid: int) -> Band:
    for band in bands["band"]:
        if band["low"] <= price < band["high"]:
            return band
    return _new_band(bands, price, mid)


@apart
def _new_band(bands: Bands, price: int, mid: int) -> Band:
    """In place of the one that is furthest from the market."""
    band = bands["band"][0]
    for other in bands["band"]:
        if band["high"] and (not other["high"] or _distance(other, mid) > _distance(band, mid)):
            band = other
    power, place = 1, 0
    while price // power >= _ROUND[-1]:
        power *= 10
    while price // power >= _ROUND[place + 1]:
        place += 1
    band["low"], band["high"] = _ROUND[place] * power, _ROUND[place + 1] * power
    _empty(band)
    return band


@inlined
def _empty(band: Band) -> None:
    band["divisor"] = gcd(band["low"], band["high"])
    band["least"], band["most"], band["prices"], band["quotes"] = band["high"], 0, 0, 0
    band["highest_off"][:] = band["prices_above"][:] = 0


@inlined
def _distance(band: Band, mid: int) -> int:
    return max(band["low"] - mid, mid - band["high"])


@subroutine
def step_of(bands: Bands, band: Band) -> int:
    """Or 0, unless its prices lie on a step that is coarser than elsewhere.

    That may be by chance, until more prices come. But the venue has every price on such a step.
    """
    return band["divisor"] if band["prices"] >= 2 and band["divisor"] > bands["divisor"] else 0


@inlined
def set_grid(grid: Grid, bands: Bands, tick: int) -> None:
    grid["step_below"] = grid["step_above"] = 0
    for side in range(2):
        grid["furthest"][side] = -(-bands["furthest"][side] // tick)
    if max(bands["step_below"], bands["step_above"]) > tick:
        grid["edge"] = bands["edge"] // tick
        grid["step_below"] = bands["step_below"] // tick * (bands["step_below"] % tick == 0)
        grid["step_above"] = bands["step_above"] // tick * (bands["step_above"] % tick == 0)


@inlined
def real_price(grid: Grid, side: int, price: int) -> int:
    """The nearest that the venue has, away from the other side. An ask's price is negated."""
    step = grid["step_above"] if price * (1 - 2 * side) > grid["edge"] else grid["step_below"]
    return price - price % step if step > 1 else price
