"""Cuts a deep book down to the five levels of an update."""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Vector, new
from qreactive.ingestor.grouping import outwards
from qreactive.messages.updates import BID, DEPTH, NO_ROW, NO_SIDE, Update

Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]

UNSORTED = "the bids do not fall, or the asks do not rise, from the best level outwards"


def new_rows(ts_ns: Integers, kind: int) -> Vector[Update]:
    """Updates without a book, a trade or a source row."""
    rows = new(Update, len(ts_ns))
    rows["ts_ns"], rows["kind"] = ts_ns, kind
    rows["source_row"], rows["trade_side"] = NO_ROW, NO_SIDE
    return rows


def sizes_at(books: Vector[Update], prices: Integers) -> Integers:
    """What each book holds at its price, on either side."""
    sizes: Integers = (books["sz"] * (books["px"] == prices[:, None, None])).sum(axis=(1, 2))
    return sizes


def size_changes(books: Vector[Update], others: Vector[Update]) -> Integers:
    """[row, side, rank]: how much more each level of a book holds than its price does in the other.

    It is 0 for a price past the other's last level.
    """
    changes = np.empty((len(books), 2, DEPTH), np.int64)
    _size_changes(books, others, changes)
    return changes


@kernel
def _size_changes(books: Vector[Update], others: Vector[Update], changes: Integers) -> None:
    for row in range(len(books)):
        book, other = books[row], others[row]
        for side in range(2):
            for rank in range(DEPTH):
                price, size, seen = book["px"][side, rank], book["sz"][side, rank], False
                change = size
                for theirs in range(DEPTH):
                    if other["sz"][side, theirs]:
                        further = (other["px"][side, theirs] - price) * (2 * side - 1)
                        change -= other["sz"][side, theirs] * (further == 0)
                        seen |= further >= 0
                changes[row, side, rank] = change if size and seen else 0


@inlined
def clear_side(row: Update, side: int) -> None:
    for rank in range(DEPTH):
        row["px"][side, rank] = row["sz"][side, rank] = 0


@inlined
def add_level(row: Update, side: int, last: int, price: int, size: int, tick: int) -> int:
    """Adds the next price outwards. Returns the rank that it joined, or DEPTH if it is too far."""
    if tick:
        price = outwards(price, side, tick)
    if last < 0 or price != row["px"][side, last]:
        last += 1
    if last < DEPTH:
        row["px"][side, last] = price
        row["sz"][side, last] += size
    return last


@kernel
def cut_levels(
    levels: Integers, scale: int, tick: int, rows: Vector[Update], unsorted: Mask
) -> None:
    """A row of `levels` is ask price, ask size, bid price and bid size, for one rank after another.

    Prices are multiplied by `scale`, and grouped by `tick` unless that is 0.
    """
    for index in range(len(rows)):
        row, unsorted[index] = rows[index], False
        for side in range(2):
            clear_side(row, side)
            outward, last, price, size = -1 if side == BID else 1, -1, 0, 0
            for at in range(2 if side == BID else 0, levels.shape[1], 4):
                size = levels[index, at + 1]
                if size:
                    inner, price = price, levels[index, at] * scale
                    unsorted[index] |= last >= 0 and (price - inner) * outward <= 0
                    last = add_level(row, side, last, price, size, tick)
                    if last == DEPTH:
                        break
            if size and 0 < last < DEPTH and price != row["px"][side, last]:
                # The row ends inside this group, so more of it may lie out of sight.
                row["px"][side, last] = row["sz"][side, last] = 0
