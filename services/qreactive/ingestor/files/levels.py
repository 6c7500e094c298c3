"""Cuts a deep book down to the five levels of an update."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.compiled import inlined, kernel
from qreactive.messages.updates import BID, DEPTH, Records

Integers = NDArray[np.int64]


@inlined
def group_of(side: int, price: int, tick: int) -> int:
    """Bids round down to the tick and asks round up, so that grouping never crosses a book."""
    if tick == 0:
        return price
    return price - price % tick if side == BID else price + -price % tick


@kernel
def cut_levels(levels: Integers, scale: int, tick: int, rows: Records) -> None:
    """A row of `levels` is ask price, ask size, bid price and bid size, for one rank after another.

    Prices are multiplied by `scale` and grouped by `tick`, unless that is 0.
    """
    depth = levels.shape[1] // 4
    for index in range(len(rows)):
        px, sz = rows[index]["px"], rows[index]["sz"]
        for side in range(2):
            column = 2 if side == BID else 0
            if tick and depth > DEPTH:
                _group(levels[index], column, side, scale, tick, px, sz)
                continue
            for rank in range(DEPTH):
                size = sz[side, rank] = levels[index, 4 * rank + column + 1]
                px[side, rank] = levels[index, 4 * rank + column] * scale if size else 0


@inlined
def _group(levels: Any, column: int, side: int, scale: int, tick: int, px: Any, sz: Any) -> None:
    for rank in range(DEPTH):
        px[side, rank] = sz[side, rank] = 0
    rank, price = -1, 0
    for at in range(column, len(levels), 4):
        if levels[at + 1] == 0:
            return
        price = levels[at] * scale
        group = group_of(side, price, tick)
        if rank < 0 or group != px[side, rank]:
            rank += 1
            if rank == DEPTH:
                return
        px[side, rank] = group
        sz[side, rank] += levels[at + 1]
    if price != px[side, rank] and rank:
        # The row ends inside this group, so more of it may lie out of sight.
        px[side, rank] = sz[side, rank] = 0
