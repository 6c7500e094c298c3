"""Holds a table's trades against its books: are they trades, and whose sides do they give?"""

from collections import Counter

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, NO_SIDE, SECOND, TRADE, Update
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers, Mask, sizes_at

_JUDGED = 20_000  # trades; the verdict on them holds for the rest
_LONGEST_LAG_NS, _KEPT_BOOKS = SECOND, 4096
_BEYOND_DOUBT = 30  # trades
_MAJORITY = 3  # to one. A clock that lags also puts many trades on the wrong side
# What a trade can have in common with the books around it, and the share that is beyond chance.
_MISFITS = {
    "lie far from the books' prices, so the two have different scales or instruments": 0.5,
    "equal an increase of the book at their price, so they are order messages": 0.2,
    "equal the size that the book then shows at their price, so they are quotes": 0.5,
}
_BEHIND = "lie behind the best quotes: either they are order messages, or the two clocks differ"
_WORRYING_BEHIND = 0.3


class TradeFit:
    """One symbol's. Whether a side is turned round never depends on a later row."""

    def __init__(self, symbol: str, label: str, reading: Reading) -> None:
        self._symbol, self._label, self._reading = symbol, label, reading
        self._books, self._trades = new(Update, 0), 0
        self._for = self._against = 0  # trades whose side fits as the aggressor's, and not
        self._misfits: Counter[str] = Counter()

    def correct(self, rows: Vector[Update]) -> None:
        """Turns round the sides that are the maker's."""
        places = np.flatnonzero(rows["trade_sz"])
        votes = np.zeros(len(places), np.int64)
        if self._trades < _JUDGED:
            judged = places[: _JUDGED - self._trades]
            votes[: len(judged)] = self._judge(rows, judged)
        fitting, against = np.cumsum(votes > 0) + self._for, np.cumsum(votes < 0) + self._against
        makers = (against > _MAJORITY * fitting) & (rows["trade_side"][places] != NO_SIDE)
        rows["trade_side"][places[makers]] ^= 1
        self._for += int((votes > 0).sum())
        self._against += int((votes < 0).sum())

    def finish(self) -> None:
        if self._against > _MAJORITY * self._for:
            self._reading.note(
                f"{self._label}: the sides of {self._symbol}'s trades fit the books only as the "
                "maker's, not the aggressor's, so they are turned round."
            )
        elif _MAJORITY * self._against > max(2 * self._for, _BEYOND_DOUBT):
            self._reading.note(
                f"{self._label}: the sides of {self._symbol}'s trades fit the books about as well "
                "the other way round. Do the two clocks differ?"
            )
        for misfit, share in (_MISFITS | {_BEHIND: _WORRYING_BEHIND}).items():
            if self._misfits[misfit] > share * self._trades:
                self._reading.note(f"{self._label}: {self._told(misfit)}.")

    def _judge(self, rows: Vector[Update], places: Integers) -> Integers:
        is_book = rows["kind"] != TRADE
        books = as_records(Update, np.concatenate([self._books, rows[is_book]]))
        following = len(self._books) + (np.cumsum(is_book) - is_book)[places]
        if not len(books):
            return np.zeros(len(places), np.int64)
        times, trades = np.maximum.accumulate(books["ts_ns"]), rows[places]
        earlier = np.searchsorted(times, trades["ts_ns"] - _LONGEST_LAG_NS) - 1
        earlier = earlier.clip(following - _KEPT_BOOKS, following - 1)
        needed = np.searchsorted(times, times[-1] - 2 * _LONGEST_LAG_NS) - 1
        self._books = books[max(needed, len(books) - _KEPT_BOOKS, 0) :].copy()
        if not len(places):
            return places
        long_before, before, after = (
            books[at.clip(0, len(books) - 1)] for at in (earlier, following - 1, following)
        )
        self._count_misfits(trades, long_before, before, after)
        # A trade that is reported late can meet a book that has moved on, but hardly both books.
        hit = _side_at(before, trades["trade_px"])
        telling = (hit == _side_at(long_before, trades["trade_px"])) & (following > 0)
        telling &= (hit != NO_SIDE) & (trades["trade_side"] != NO_SIDE)
        return np.select([~telling, hit == trades["trade_side"]], [0, 1], -1)

    def _count_misfits(self, trades: Vector[Update], *books: Vector[Update]) -> None:
        price, size = trades["trade_px"], trades["trade_sz"]
        bids, asks = (np.stack([book["px"][:, side, 0] for book in books]) for side in (BID, ASK))
        quoted = (bids > 0).all(axis=0) & (asks > bids).all(axis=0)
        old, now = sizes_at(books[-2], price), sizes_at(books[-1], price)
        found: list[Mask] = [
            quoted & ((price < bids.min(axis=0) / 2) | (price / 2 > asks.max(axis=0))),
            (now - old == size) & (old > 0) & (trades["ts_ns"] == books[-1]["ts_ns"]),
            (now == size) & (old != 2 * size) & (trades["ts_ns"] == books[-1]["ts_ns"]),
            quoted & ((price < bids.min(axis=0)) | (price > asks.max(axis=0))),
        ]
        self._trades += len(trades)
        for misfit, wrong in zip([*_MISFITS, _BEHIND], found, strict=True):
            self._misfits[misfit] += int(wrong.sum())
        for misfit, share in _MISFITS.items():
            if self._misfits[misfit] > max(share * self._trades, _BEYOND_DOUBT):
                cure = "keep only the trades of these books, or name their type column"
                raise InputError(f"{self._told(misfit)}; {cure}", self._label)

    def _told(self, misfit: str) -> str:
        return f"{self._misfits[misfit]:,} of {self._trades:,} trades of {self._symbol} {misfit}"


def _side_at(books: Vector[Update], prices: Integers) -> Integers:
    bid, ask = books["px"][:, BID, 0], books["px"][:, ASK, 0]
    is_open = books["sz"][:, :, 0].all(axis=1) & (bid < ask)
    return np.select([~is_open, prices <= bid, prices >= ask], [NO_SIDE, BID, ASK], NO_SIDE)
