"""Finds a column that tells instruments or venues apart, whatever its name, from the books."""

import re

import numpy as np

from qreactive.compiled.records import Vector
from qreactive.messages.updates import Update
from qreactive.sources.levels import Integers, size_changes

_FAR_CLOSER = 4  # times, for the books of one value to count as a stream of their own
_MANY_CHANGES = 3  # levels at once, on average; one book's flicker changes fewer
_NAMELIKE = re.compile(r"market|coin|asset|product|stock|name|underlying", re.IGNORECASE)


def separates_books(
    name: str, labels: list[str], codes: Integers, streams: Integers, books: Vector[Update]
) -> bool:
    """`codes` are the column's values, and `streams` the symbols that are known already."""
    if not 2 <= len(labels) <= (len(codes) + 1) // 2 or not all(labels):
        return False
    if any(re.fullmatch(r"[-+]?\d*[.,][\d.,eE+-]*", one) for one in labels):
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
