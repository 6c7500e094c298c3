"""The lowest and the highest price at which a venue lets a symbol trade, from a table's columns."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import NO_ROW, PRICE_DECIMALS, Update, Updates
from qreactive.sources.levels import Integers
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import LIMITS, Header
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.text import EMPTY, EXPONENT

_FURTHEST = 10  # times the price. Vendors write a huge number for no limit


class LimitColumns:
    def __init__(self, header: Header) -> None:
        self._columns = {LIMITS.index(name): header[name] for name in LIMITS if name in header}
        self.columns = [*self._columns.values()]

    def read(self, cells: Cells, rows: Vector[Update]) -> Integers:
        """By row, the lower and the upper. One that its book contradicts, such as a flag, is 0."""
        limits, shown = np.zeros((len(rows), 2), np.int64), rows["sz"] > 0
        for which, column in self._columns.items():
            numbers = cells.any_numbers(column)
            limits[:, which] = scaled(numbers, PRICE_DECIMALS) * (numbers[EXPONENT] < EMPTY)
        highest = np.where(shown, rows["px"], 0).max(axis=(1, 2))
        lowest = np.where(shown, rows["px"], highest[:, None, None]).min(axis=(1, 2))
        lower, upper = limits.T
        lower *= (lowest // _FURTHEST < lower) & (lower <= lowest)
        upper *= (highest <= upper) & (upper // _FURTHEST < highest)
        return limits


def with_limits(updates: Updates, source_rows: Integers, limits: Integers) -> Iterator[Updates]:
    """Cut wherever they change. Trades have come between the table's rows, and go by the last."""
    wanted = np.maximum.accumulate(np.r_[NO_ROW, updates.rows["source_row"]])[1:]
    own = limits.take(np.maximum.accumulate(source_rows).searchsorted(wanted), 0, mode="clip")
    changes = np.flatnonzero(np.diff(own, axis=0).any(axis=1)) + 1
    for start, stop in pairwise([0, *changes.tolist(), len(own)] if len(own) else []):
        lower, upper = own[start].tolist()
        feed = replace(updates.feed, lower_limit=lower, upper_limit=upper)
        yield replace(updates.slice(start, stop), feed=feed)
