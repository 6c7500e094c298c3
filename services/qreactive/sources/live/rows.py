"""UPDATE rows, built one at a time."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from qreactive.compiled.records import as_records
from qreactive.ingestor.grouping import outwards
from qreactive.messages.errors import InputError
from qreactive.messages.inputs import Inputs
from qreactive.messages.updates import (
    ASK,
    BID,
    DEPTH,
    NO_SIDE,
    PRICE_SCALE,
    SIDE_NAMES,
    Feed,
    Update,
    Updates,
)
from qreactive.sources.live.parsing import LARGEST

Level = tuple[int, int]  # price, size
Hit = tuple[int, int, int]  # a trade's price, size and the side that it hit
Top = tuple[int, ...]  # UPDATE's `px` and then its `sz`, flat
Row = tuple[int, ...]
Sent = dict[str, float | bool | None]  # a message's inputs

TOP_AT = 6  # where in a row its top begins
NO_HIT: Hit = (0, 0, NO_SIDE)
NO_TOP: Top = (0,) * (4 * DEPTH)


def grouped_price(price: int, side: int, tick: int) -> int:
    """Bids go down to the grid and asks up, so that grouping never crosses a book."""
    return price if not tick or side == NO_SIDE else outwards(price, side, tick)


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


def cut_levels(levels: Sequence[Level], side: int, tick: int, depth: int) -> list[Level]:
    """As `best_levels`, for a side that was sent whole, or cut if it has `depth` levels."""
    outward = -1 if side == BID else 1
    for (inner, _), (outer, _) in pairwise(levels):
        if (outer - inner) * outward <= 0:
            raise InputError(
                f"the {SIDE_NAMES[side]}s must {'fall' if side == BID else 'rise'} from the best, "
                f"but the price {outer / PRICE_SCALE} follows {inner / PRICE_SCALE}"
            )
    if levels and max(abs(levels[0][0]), abs(levels[-1][0])) >= LARGEST:
        raise InputError("a price is out of range")
    best = best_levels(levels, side, tick)
    if len(levels) >= depth and len(best) > 1:
        last = levels[-1][0]
        if last != best[-1][0] == grouped_price(last, side, tick):
            best.pop()  # more of this group may lie past the levels that were sent
    return best


def top_of(bids: Sequence[Level], asks: Sequence[Level]) -> Top:
    top = list(NO_TOP)
    for side, levels in ((BID, bids), (ASK, asks)):
        for at, (price, size) in enumerate(levels, side * DEPTH):
            top[at], top[2 * DEPTH + at] = price, size
    return tuple(top)


def row_of(ts_ns: int, source_row: int, kind: int, hit: Hit = NO_HIT, top: Top = NO_TOP) -> Row:
    if max(hit[1], *top[2 * DEPTH :]) >= LARGEST:
        raise InputError("a size is too large to hold with this feed's size_decimals")
    return (ts_ns, source_row, kind, *hit, *top)


def updates_of(symbol: str, feed: Feed, rows: Sequence[Row], sent: Sequence[Sent] = ()) -> Updates:
    """If there are inputs, each row has the same ones."""
    inputs = (
        Inputs((*sent[0],), np.array([[*one.values()] for one in sent], float)) if sent else None
    )
    records = as_records(Update, np.array(rows, np.int64).reshape(-1))
    return Updates(symbol, feed, records, inputs=inputs)
