"""What every table with a row of levels for each book has in common."""

from collections.abc import Iterator

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import BOOK, DEPTH, SNAPSHOT, Update
from qreactive.sources.levels import UNSORTED, Integers, Mask, cut_levels, new_rows
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import Header


class LevelColumns:
    """Reads five levels, or all of them if they are to be grouped onto the user's tick."""

    def __init__(self, header: Header, tick: int) -> None:
        self.prices, self.sizes = header.level_columns() if tick else header.level_columns(DEPTH)
        self.grouped = len(self.prices) > 2 * DEPTH
        self._tick = tick if self.grouped else 0

    def rows(
        self, cells: Cells, ts_ns: Integers, prices: Integers, sizes: Integers
    ) -> Vector[Update]:
        rows = new_rows(ts_ns, BOOK)
        rows["source_row"] = cells.rows
        cells.reject_rows(fill_books(rows, prices, sizes, self._tick), UNSORTED)
        return rows


def fill_books(rows: Vector[Update], prices: Integers, sizes: Integers, tick: int) -> Mask:
    """Returns which rows have their levels out of order."""
    levels = np.stack((prices, sizes), axis=2).reshape(len(rows), -1)
    unsorted = np.empty(len(rows), bool)
    cut_levels(levels, 1, tick, rows, unsorted)
    return unsorted


class Holes:
    """A book that follows a skipped line did not come from the previous book by order flow."""

    def __init__(self) -> None:
        self._skipped = 0
        self._before = np.zeros(0, np.int64)
        self._seen: dict[str, int] = {}

    def count(self, bad: Mask) -> None:
        self._before = self._skipped + np.cumsum(bad)
        self._skipped = int(self._before[-1])

    def mark(self, symbol: str, rows: Vector[Update], picked: Integers) -> None:
        """`rows` are those `picked` from the run that was counted last."""
        before = self._before[picked]
        follows = np.diff(before, prepend=self._seen.get(symbol, before[0])) > 0
        rows["kind"][follows & (rows["kind"] == BOOK)] = SNAPSHOT
        self._seen[symbol] = int(before[-1])


def by_key(keys: Integers, wanted: Mask) -> Iterator[tuple[int, Integers]]:
    """Each key with the indices of its wanted rows, in the order in which the keys first come."""
    indices = np.flatnonzero(wanted)
    indices = indices[np.argsort(keys[indices], kind="stable")]
    groups = np.split(indices, np.flatnonzero(np.diff(keys[indices])) + 1) if len(indices) else []
    for group in sorted(groups, key=lambda group: group[0]):
        yield int(keys[group[0]]), group


def distinct(*columns: Integers) -> tuple[Integers, Integers]:
    """A row for each different combination of values, and which of those each row has."""
    keys = np.zeros(len(columns[0]), np.int64)
    firsts = keys[:1]
    for column in columns:
        if (column != column[0]).any():
            mixed = keys * len(column) + np.unique(column, return_inverse=True)[1]
            _, firsts, keys = np.unique(mixed, return_index=True, return_inverse=True)
    return firsts, keys
