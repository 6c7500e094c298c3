"""Finds a column that tells instruments or venues apart, whatever its name, from the books."""

import re

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import Update
from qreactive.sources.levels import Integers, size_changes
from qreactive.sources.tables.cells import Cells

_FAR_CLOSER = 4  # times, for the books of one value to count as a stream of their own
_MANY_CHANGES = 3  # levels at once, on average; one book's flicker changes fewer
_FAR_JUMP = 3  # spreads
_NAMELIKE = re.compile(
    r"(market|coin|asset|product|stock|underlying|token|series|issue)[_ ]?(id|code|name|slug|key)?"
    r"|name|slug|condition_?id|(expiry|expiration|maturity|contract|delivery)[_ ]?(date|month)?"
    r"|con_?id|front[_ ]?(month)?|.+(symbol|ticker|contract)",
    re.IGNORECASE,
)


def separates_books(
    name: str, labels: list[str], codes: Integers, streams: Integers, books: Vector[Update]
) -> bool:
    """`codes` are the column's values, and `streams` the symbols that are known already."""
    if not 2 <= len(labels) <= (len(codes) + 1) // 2 or not all(labels):
        return False
    if _decimal(labels):
        return False
    before, own_before = _previous(streams), _previous(streams * len(labels) + codes)
    switches = np.flatnonzero((before >= 0) & (codes != codes[before]))
    if not len(switches):
        return False
    if _NAMELIKE.fullmatch(name):
        return True
    returns = switches[own_before[switches] >= 0]
    if not len(returns):
        # One instrument after another, each from the start of the same hours.
        backwards = (before >= 0) & (books["ts_ns"] < books["ts_ns"][before])
        return bool(backwards[switches].all() and backwards.sum() == len(switches))
    prices, levels, volume = _distances(books[returns], books[before[returns]])
    own_prices, own_levels, own_volume = _distances(books[returns], books[own_before[returns]])
    if levels >= max(_MANY_CHANGES, 2 * own_levels) or prices > max(_FAR_CLOSER * own_prices, 0.5):
        return True
    # A number may be derived from the book, so that equal books share it. A name is not.
    named = not any(re.fullmatch(r"[-+]?\d+|true|false", label.lower()) for label in labels)
    return named and volume > _FAR_CLOSER**2 * own_volume


def _decimal(labels: list[str]) -> bool:
    return any(re.fullmatch(r"[-+]?\d*[.,][\d.,eE+-]*", one) for one in labels)


def _previous(keys: Integers) -> Integers:
    """The last row before each that has its key, or -1."""
    order, previous = np.argsort(keys, kind="stable"), np.full(len(keys), -1)
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    previous[order[same + 1]] = order[same]
    return previous


def _distances(books: Vector[Update], others: Vector[Update]) -> tuple[float, float, float]:
    """How often their quotes are clear of each other, and the levels and volume that differ."""
    (bid, ask), (other_bid, other_ask) = books["px"][:, :, 0].T, others["px"][:, :, 0].T
    changes = np.concatenate([size_changes(books, others), size_changes(others, books)]).clip(0)
    return (
        float(np.mean((bid > other_ask) | (ask < other_bid))),
        np.count_nonzero(changes) / len(books),
        float(changes.sum(dtype=float)) / len(books),
    )


def may_name_contracts(name: str, labels: list[str], rows: int) -> bool:
    """Whether a column that is ignored should be watched for the start of another contract."""
    if _NAMELIKE.fullmatch(name):
        return True
    return len(labels) <= max(rows // 5, 1) and min(map(len, labels)) > 1 and not _decimal(labels)


class Contracts:
    """Finds where one contract follows another, by a column that changes with a jump in price."""

    def __init__(self, columns: list[int]) -> None:
        self.columns = columns
        self._labels: dict[int, Integers] = {}  # of the run in hand, as hashes
        self._last: dict[object, tuple[Vector[Update], dict[int, int]]] = {}  # by symbol

    def read(self, cells: Cells) -> None:
        found = {column: cells.labels(column) for column in self.columns}
        self._labels = {
            column: np.array([*map(hash, labels)])[codes]
            for column, (codes, labels) in found.items()
        }

    def starts(
        self, cells: Cells, symbol: object, rows: Vector[Update], picked: Integers
    ) -> Integers:
        """The places of the first books among `rows`, which are those `picked` from the cells."""
        quoted, found = np.flatnonzero(rows["sz"][:, :, 0].all(axis=1)), set[int]()
        if not (len(quoted) and self.columns):
            return quoted[:0]
        labels = {column: self._labels[column][picked[quoted]] for column in self.columns}
        last_book, last_labels = self._last.get(symbol, (rows[quoted[:1]], {}))
        bids, asks = np.concatenate([last_book["px"], rows["px"][quoted]])[:, :, 0].T
        gaps = np.maximum(bids[1:] - asks[:-1], bids[:-1] - asks[1:])
        jumps = gaps > _FAR_JUMP * np.maximum((asks - bids)[1:], (asks - bids)[:-1])
        for column, own in labels.items():
            name = cells.names[column]
            for at in np.flatnonzero(own != np.r_[last_labels.get(column, own[0]), own[:-1]]):
                if not (jumps[at] or _NAMELIKE.fullmatch(name)):
                    self.columns = [other for other in self.columns if other != column]
                    break
                row = int(picked[quoted[at]])
                first = cells.error(row, f"{name} becomes {cells.cell(row, column)[:50]!r}")
                cells.reading.tally("Changes of contract, which each end a session", first)
                found.add(int(quoted[at]))
        self._last[symbol] = rows[quoted[-1:]], {column: own[-1] for column, own in labels.items()}
        return np.array(sorted(found), np.int64)
