"""Finds out whether a table is conflated, and how far its trades are from their book changes.

Each finding holds from the row that proved it, so it never depends on a later one.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.updates import BOOK, TRADE, Feed, Update
from qreactive.sources.levels import Integers, Mask, size_changes
from qreactive.state.fields import by_name, from_names

_MS = 10**6
# A feed is conflated if so many of its books, and such a share, need several orders to explain.
_LEAST_NETTED, _NETTED_SHARE, _MOST_BOOKS = 10, 0.1, 200_000
_REVIEWS = 64 << np.arange(7)  # the numbers of trades at which the window is estimated
_WINDOWS_NS = 25 * _MS << np.arange(8)  # two streams always jitter, so none is 0
_LEAST_SHARE = 0.1  # of the trades whose lag can be told, for a lag to widen the window
_KEPT_DECREASES, _NEIGHBOURS = 1 << 15, 96
_TIME, _PRICE, _SIZE, _SINCE = range(4)  # of a trade or a decrease; _SINCE is the book before


class Timing:
    """One symbol's."""

    def __init__(self, feed: Feed) -> None:
        self.feed, self._usual_window_ns = feed, feed.trade_window_ns
        self._last_book = new(Update, 0)
        self._books = self._netted = 0
        self._trades, self._decreases = np.zeros((3, 0), np.int64), np.zeros((4, 0), np.int64)

    def declare_conflated(self) -> None:
        if not self.feed.conflated:
            self.feed = replace(self.feed, conflated=True)

    def snapshot(self) -> dict[str, Any]:
        return vars(self) | {"_last_book": by_name(Update, self._last_book)}

    def restore(self, saved: dict[str, Any]) -> None:
        vars(self).update(saved)
        self.feed, self._last_book = Feed(**saved["feed"]), from_names(Update, saved["_last_book"])

    def split(self, rows: Vector[Update]) -> Iterator[tuple[Feed, Vector[Update]]]:
        """The rows in runs, each with what was known of the feed when it began."""
        counts = self._trades.shape[1] + np.cumsum(rows["trade_sz"] > 0)
        reviews = np.flatnonzero((rows["trade_sz"] > 0) & np.isin(counts, _REVIEWS)) + 1
        for index, (start, stop) in enumerate(pairwise([0, *reviews, len(rows)])):
            run = rows[start:stop]
            if (proof := self._watch(run)) is not None:
                yield self.feed, run[:proof]
                self.feed, run = replace(self.feed, conflated=True), run[proof:]
            yield self.feed, run
            if index < len(reviews):
                self._review_window()
        if self._trades.shape[1] >= _REVIEWS[-1]:
            self._decreases = self._decreases[:, :0].copy()  # no review is left to need them

    def _watch(self, rows: Vector[Update]) -> int | None:
        """Returns the row that proves the feed to be conflated, if one does."""
        wants_trades = self.feed.has_trades and self._trades.shape[1] < _REVIEWS[-1]
        in_doubt = not self.feed.conflated and self._books < _MOST_BOOKS
        if not (wants_trades or in_doubt):
            return None
        places = np.flatnonzero(rows["kind"] != TRADE)
        books = as_records(Update, np.concatenate([self._last_book, rows[places]]))
        places, self._last_book = places[1 - len(self._last_book) :], books[-1:].copy()
        old, now = books[:-1], books[1:]
        follows = (now["kind"] == BOOK)[:, None, None]
        lost = size_changes(old, now).clip(0) * follows
        if wants_trades:
            self._keep(rows[rows["trade_sz"] > 0], old, now, lost)
        if not in_doubt:
            return None
        gained = (size_changes(now, old) > 0) & follows
        changed = (lost.any(axis=(1, 2))) | gained.any(axis=(1, 2))
        # One order adds at one price at most, and takes from one side at most.
        netted = (gained.sum(axis=(1, 2)) > 1) | lost.any(axis=2).all(axis=1)
        counts, proofs = self._books + np.cumsum(changed), self._netted + np.cumsum(netted)
        self._books, self._netted = self._books + changed.sum(), self._netted + netted.sum()
        proved = (proofs >= np.maximum(_LEAST_NETTED, _NETTED_SHARE * counts)) & netted
        proved &= counts < _MOST_BOOKS
        return int(places[proved.argmax()]) if proved.any() else None

    def _keep(
        self, trades: Vector[Update], old: Vector[Update], now: Vector[Update], lost: Integers
    ) -> None:
        self._trades = np.c_[
            self._trades, np.stack([trades[name] for name in ("ts_ns", "trade_px", "trade_sz")])
        ]
        row, side = np.nonzero(lost[:, :, 0])  # nearly every trade is at a best price
        found = now["ts_ns"][row], old["px"][row, side, 0], lost[row, side, 0], old["ts_ns"][row]
        self._decreases = np.c_[self._decreases, np.stack(found)][:, -_KEPT_DECREASES:]

    def _review_window(self) -> None:
        window = trade_window(self._trades, self._decreases, self.feed.conflated)
        if window is not None:
            # Only on a conflated feed does a window that is too wide do harm: it hides refills.
            least = 0 if self.feed.conflated else self._usual_window_ns
            if max(window, least) != self.feed.trade_window_ns:
                self.feed = replace(self.feed, trade_window_ns=max(window, least))


def trade_window(trades: Integers, decreases: Integers, conflated: bool) -> int | None:
    """The furthest lag at which trades meet decreases of their own size more often than by chance.

    None if there is no such lag.
    """
    if not decreases.shape[1]:
        return None
    lags, paired, equal = _pairs(_joined(trades), decreases, conflated)
    bins, equal = np.searchsorted(_WINDOWS_NS, lags), equal & paired
    # Were time of no account, a trade's equals would be spread evenly over its neighbours.
    by_chance = paired * (equal.sum(axis=1) / paired.sum(axis=1).clip(1))[:, None]
    counts = (bins == 0) | ~(equal & (bins == 0)).any(axis=1, keepdims=True)  # none is needed twice
    hits, chance = (
        np.bincount(bins.ravel(), (weights * counts).ravel(), len(_WINDOWS_NS) + 1)[:-1]
        for weights in (equal, by_chance)
    )
    excess = np.where(hits - chance > 3 * np.sqrt(chance + 2), hits - chance, 0)
    # Equal sizes also come in bursts, so a real lag must stand out about as the best one does.
    lift = excess / chance.clip(1)
    real = _WINDOWS_NS[(excess > _LEAST_SHARE * excess.sum()) & (lift > lift[excess.argmax()] / 3)]
    return int(real[-1]) if len(real) else None


def _joined(trades: Integers) -> Integers:
    """The fills of one order at one price make one decrease."""
    firsts = np.flatnonzero(np.diff(trades[:_SIZE], prepend=-1).any(axis=0))
    return np.vstack([trades[:_SIZE, firsts], np.add.reduceat(trades[_SIZE], firsts)])


def _pairs(trades: Integers, decreases: Integers, conflated: bool) -> tuple[Integers, Mask, Mask]:
    """[trade, nearby decrease]: the lag, and whether the prices and the sizes are equal."""
    both = np.c_[trades, decreases[:_SINCE]]
    order = np.lexsort((both[_TIME], both[_PRICE]))
    is_decrease = order >= trades.shape[1]
    decreases = decreases[:, order[is_decrease] - trades.shape[1]]
    trades = trades[:, order[~is_decrease]]
    near = np.cumsum(is_decrease)[~is_decrease, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS)
    inside = (near >= 0) & (near < decreases.shape[1])
    found, own = decreases[:, near * inside], trades[:, :, None]
    earliest = np.minimum(found[_SINCE] + 1, found[_TIME]) if conflated else found[_TIME]
    lags = np.maximum(own[_TIME] - found[_TIME], earliest - own[_TIME]).clip(0)
    return lags, inside & (found[_PRICE] == own[_PRICE]), found[_SIZE] == own[_SIZE]
