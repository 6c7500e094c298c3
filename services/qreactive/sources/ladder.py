"""A whole book by price level, rebuilt from its changes: for files and live feeds alike.

`levels[side]` holds occupied prices from the worst to the best, where most changes fall.
"""

from typing import Annotated, TypedDict

from qreactive.compiled.kernels import subroutine
from qreactive.compiled.records import Matrix, Vector, new_matrix
from qreactive.messages.errors import InputError
from qreactive.messages.updates import BID, BOOK, DEPTH, NO_SIDE, Update
from qreactive.sources.levels import add_level, clear_side
from qreactive.sources.limits import MAX_PRICES


class PriceLevel(TypedDict):
    price: int  # billionths
    size: int  # size units
    stamp: int  # for the caller: when it last set the level


class Ladder(TypedDict):
    count: Annotated[Vector[int], 2]  # of each side's occupied prices
    tick: int  # billionths to group by, or 0
    kind: int  # of the next update: SNAPSHOT after anything that was not order flow
    px: Annotated[Matrix[int], 2, DEPTH]  # as last written
    sz: Annotated[Matrix[int], 2, DEPTH]


def grown(
    levels: Matrix[PriceLevel], ladder: Ladder, changes: int, label: str | None = None
) -> Matrix[PriceLevel]:
    """`levels`, or a longer copy if so many changes could overflow it."""
    count: int = max(ladder["count"].tolist())
    if count > MAX_PRICES:
        raise InputError(f"a book has more than the limit of {MAX_PRICES:,} prices a side", label)
    if count + changes <= levels.shape[1]:
        return levels
    longer = new_matrix(PriceLevel, 2, 2 * (count + changes))
    longer[:, :count] = levels[:, :count]
    return longer


@subroutine
def find_level(ladder: Ladder, levels: Matrix[PriceLevel], side: int, price: int) -> int:
    """Its place, where a level of no size is made if there was none."""
    count, inward = ladder["count"][side], 1 if side == BID else -1
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if (levels[side, middle]["price"] - price) * inward < 0:
            low = middle + 1
        else:
            high = middle
    if low == count or levels[side, low]["price"] != price:
        for at in range(count, low, -1):
            levels[side, at] = levels[side, at - 1]
        levels[side, low]["price"], levels[side, low]["size"] = price, 0
        ladder["count"][side] += 1
    return low


@subroutine
def resize_level(
    ladder: Ladder, levels: Matrix[PriceLevel], side: int, place: int, size: int
) -> None:
    levels[side, place]["size"] = size
    if size <= 0:
        ladder["count"][side] -= 1
        for at in range(place, ladder["count"][side]):
            levels[side, at] = levels[side, at + 1]


@subroutine
def write_book(
    ladder: Ladder,
    levels: Matrix[PriceLevel],
    rows: Vector[Update],
    at: int,
    ts_ns: int,
    source_row: int,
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
            price, size = levels[side, place]["price"], levels[side, place]["size"]
            last, place = add_level(row, side, last, price, size, ladder["tick"]), place - 1
        for rank in range(DEPTH):
            price, size = row["px"][side, rank], row["sz"][side, rank]
            news |= price != ladder["px"][side, rank] or size != ladder["sz"][side, rank]
            ladder["px"][side, rank], ladder["sz"][side, rank] = price, size
    return int(news)
