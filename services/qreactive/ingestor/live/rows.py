"""UPDATE rows, built one at a time."""

from collections.abc import Iterable, Sequence

import numpy as np

from qreactive.ingestor.live.numbers import LARGEST
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, DEPTH, NO_SIDE, UPDATE, Feed, Updates

Level = tuple[int, int]  # price, size
Hit = tuple[int, int, int]  # a trade's price, size and the side that it hit
Top = tuple[int, ...]  # UPDATE's `px` and then its `sz`, flat
Row = tuple[int, ...]

NO_HIT: Hit = (0, 0, NO_SIDE)
NO_TOP: Top = (0,) * (4 * DEPTH)


def grouped_price(price: int, side: int, tick: int) -> int:
    """Bids go down to the grid and asks up, so that grouping never crosses a book."""
    if not tick or side == NO_SIDE:
        return price
    return price - price % tick if side == BID else price + -price % tick


def best_levels(levels: Iterable[Level], side: int, tick: int) -> list[Level]:
    """The first five occupied prices of the grid, from levels that run outwards from the best."""
    best: list[Level] = []
    for price, size in levels:
        price = grouped_price(price, side, tick)
        if best and best[-1][0] == price:
            best[-1] = price, best[-1][1] + size
        elif len(best) == DEPTH:
            break
        else:
            best.append((price, size))
    return best


def top_of(bids: Sequence[Level], asks: Sequence[Level]) -> Top:
    top = list(NO_TOP)
    for side, levels in ((BID, bids), (ASK, asks)):
        for at, (price, size) in enumerate(levels, side * DEPTH):
            top[at], top[2 * DEPTH + at] = price, size
    return tuple(top)


def row_of(ts_ns: int, source_row: int, kind: int, hit: Hit, top: Top) -> Row:
    if max(hit[1], *top[2 * DEPTH :]) >= LARGEST:
        raise InputError("a size is too large to hold with so many size decimals")
    return (ts_ns, source_row, kind, *hit, *top)


def updates_of(symbol: str, feed: Feed, rows: Sequence[Row]) -> Updates:
    return Updates(symbol, feed, np.array(rows, np.int64).view(UPDATE).reshape(-1))
