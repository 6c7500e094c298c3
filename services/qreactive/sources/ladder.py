"""A whole book by price level, rebuilt from its changes.

`prices[side]` holds occupied prices from the worst to the best, where most changes fall.
"""

from typing import Any

import numpy as np

from qreactive.compiled.kernels import subroutine
from qreactive.messages.errors import InputError
from qreactive.messages.updates import BID, BOOK, DEPTH, NO_SIDE, Records
from qreactive.sources.levels import Integers, add_level, clear_side
from qreactive.sources.limits import MAX_PRICES

PRICE, SIZE, STAMP = range(3)  # STAMP is for the caller: when it last set the level

LADDER = np.dtype(
    [
        ("count", "i8", (2,)),
        ("tick", "i8"),  # to group by, or 0
        ("kind", "i8"),  # of the next update: SNAPSHOT after anything that was not order flow
        ("px", "i8", (2, DEPTH)),  # as last written
        ("sz", "i8", (2, DEPTH)),
    ]
)


def with_room(prices: Integers, ladder: Any, changes: int, label: str) -> Integers:
    """`prices`, or a longer copy if so many changes could overflow it."""
    count = int(ladder["count"].max())
    if count > MAX_PRICES:
        raise InputError(f"a book has more than the limit of {MAX_PRICES:,} prices a side", label)
    if count + changes <= prices.shape[1]:
        return prices
    longer = np.zeros((2, 2 * (count + changes), 3), np.int64)
    longer[:, :count] = prices[:, :count]
    return longer


@subroutine
def find_level(ladder: Any, prices: Integers, side: int, price: int) -> int:
    """Its place, where a level of no size is made if there was none."""
    count, inward = ladder["count"][side], 1 if side == BID else -1
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if (prices[side, middle, PRICE] - price) * inward < 0:
            low = middle + 1
        else:
            high = middle
    if low == count or prices[side, low, PRICE] != price:
        for at in range(count, low, -1):
            for part in range(3):
                prices[side, at, part] = prices[side, at - 1, part]
        prices[side, low, PRICE], prices[side, low, SIZE] = price, 0
        ladder["count"][side] += 1
    return low


@subroutine
def resize_level(ladder: Any, prices: Integers, side: int, place: int, size: int) -> None:
    prices[side, place, SIZE] = size
    if size <= 0:
        ladder["count"][side] -= 1
        for at in range(place, ladder["count"][side]):
            for part in range(3):
                prices[side, at, part] = prices[side, at + 1, part]


@subroutine
def write_book(
    ladder: Any, prices: Integers, rows: Records, at: int, ts_ns: int, source_row: int
) -> int:
    """Writes the top of the book at `at`. Returns 1, or 0 if the row has no news."""
    row = rows[at]
    row["ts_ns"], row["source_row"], row["kind"] = ts_ns, source_row, ladder["kind"]
    row["trade_px"], row["trade_sz"], row["trade_side"] = 0, 0, NO_SIDE
    news, ladder["kind"] = ladder["kind"] != BOOK, BOOK
    for side in range(2):
        clear_side(row, side)
        last, place = -1, ladder["count"][side] - 1
        while place >= 0 and last < DEPTH:
            price, size = prices[side, place, PRICE], prices[side, place, SIZE]
            last, place = add_level(row, side, last, price, size, ladder["tick"]), place - 1
        for rank in range(DEPTH):
            price, size = row["px"][side, rank], row["sz"][side, rank]
            news |= price != ladder["px"][side, rank] or size != ladder["sz"][side, rank]
            ladder["px"][side, rank], ladder["sz"][side, rank] = price, size
    return int(news)
