"""A table that gives one side of the book in each row, and leaves the other as it was."""

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.updates import TRADE, Update
from qreactive.sources.levels import Integers, Mask

_MOST_ROWS = 0.5  # in other tables an empty side is rare,
_SWITCHES = 0.05  # or stays the same one for long, as at a price limit


def has_single_sides(books: Vector[Update], streams: Integers) -> bool:
    """`streams` tells the symbols apart."""
    order = np.argsort(streams, kind="stable")
    has_bid, has_ask = (books["sz"][order, :, 0] > 0).T
    single = has_bid != has_ask
    switches = (np.diff(has_bid[single]) & (np.diff(streams[order][single]) == 0)).sum()
    is_usual = single.sum() > _MOST_ROWS * (has_bid | has_ask).sum()
    return bool(is_usual and switches >= max(_SWITCHES * single.sum(), 2))


class SingleSides:
    """One symbol's."""

    def __init__(self) -> None:
        self._last = new(Update)

    def complete(self, rows: Vector[Update]) -> Mask:
        """Returns the rows to keep: all but the books before both sides are known."""
        both = as_records(Update, np.concatenate([self._last, rows]))
        for side in range(2):
            given = np.where(both["sz"][:, side, 0] > 0, np.arange(len(both)), 0)
            for name in ("px", "sz"):
                both[name][:, side] = both[name][np.maximum.accumulate(given), side]
        is_book, self._last = rows["kind"] != TRADE, both[-1:].copy()
        rows[is_book] = both[1:][is_book]
        return np.asarray(~is_book | rows["sz"][:, :, 0].all(axis=1))
