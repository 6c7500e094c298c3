"""Databento's MBO, MBP-10 and MBP-1, in any of its encodings."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    DEPTH,
    GAP,
    NO_SIDE,
    SECOND,
    SNAPSHOT,
    TRADE,
    Feed,
    Update,
    Updates,
)
from qreactive.sources.databento.exports import Run, Runs
from qreactive.sources.databento.order_book import (
    CLEAR,
    F_MAYBE_BAD_BOOK,
    F_SNAPSHOT,
    F_TOP_OF_BOOK,
    TRADED,
    OrderBook,
    Record,
)
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.files.streams import InputFile
from qreactive.sources.levels import new_rows
from qreactive.sources.tables.book_rows import Holes, by_key

_TRADE_WINDOW_NS = 1_000_000  # a decrease shows with its trade, or in the next event
_SAME_DOWNLOAD_NS = 60 * SECOND  # a file that starts this soon after another carries on its books


@dataclass
class _Instrument:
    id: int
    known_until_ns: int = 0  # the end of the last file that held it
    book: OrderBook | None = None


class Databento:
    """Reads a run's files one after another, since an hourly file needs the orders of the last."""

    def __init__(self, reading: Reading) -> None:
        self._reading = reading
        self._instruments: dict[str, _Instrument] = {}
        self._feed = Feed(trade_window_ns=_TRADE_WINDOW_NS)

    def part(self, file: InputFile, label: str, runs: Runs) -> Part:
        first = next((run for run in runs(self._reading.scout()) if run.sound.any()), None)
        start_ns = int(first.records["ts_ns"][first.sound][0]) if first else 0
        read = partial(self._read, label, start_ns, runs(self._reading))
        return Part([file], start_ns, read, label=label)

    def _read(self, label: str, start_ns: int, runs: Iterator[Run]) -> Iterator[Updates]:
        self._instruments = {
            symbol: instrument
            for symbol, instrument in self._instruments.items()
            if start_ns < instrument.known_until_ns + _SAME_DOWNLOAD_NS
        }
        reading, holes, seen, end_ns = self._reading, Holes(), set(), start_ns
        levels_feed = replace(self._feed, grouped=reading.settings.tick is not None)
        best_level_feed = replace(self._feed, depth=1)
        for run in runs:
            holes.count(~run.sound)
            end_ns = int(run.records["ts_ns"].max(where=run.sound, initial=end_ns))
            self._check_flags(label, run)
            for key, picked in by_key(run.keys, run.sound):
                name, publisher, number = run.instruments[key]
                if not (symbol := reading.choose(name, label, venue=str(publisher))):
                    continue
                records = run.records[picked]
                rolled = symbol in self._instruments and self._instruments[symbol].id != number
                if rolled or symbol not in self._instruments:
                    yield from self._finish(label, symbol)
                    self._instruments[symbol] = _Instrument(number)
                if run.books is None:
                    book = self._order_book(label, symbol, records[0])
                    if symbol not in seen:
                        book.start_session()
                    yield Updates(symbol, self._feed, book.step(records))
                else:
                    books = run.books[picked]
                    holes.mark(symbol, books, picked)
                    if rolled:
                        books["kind"][0] = SNAPSHOT
                    shallow = run.depth < DEPTH or records["flags"][0] & F_TOP_OF_BOOK
                    feed = best_level_feed if shallow else levels_feed
                    yield Updates(symbol, feed, _with_trades(books, records))
                seen.add(symbol)
        for symbol in sorted(seen):
            self._instruments[symbol].known_until_ns = end_ns
            yield from self._finish(label, symbol)

    def _check_flags(self, label: str, run: Run) -> None:
        flags = run.records["flags"][run.sound]
        if run.books is None and (flags & F_TOP_OF_BOOK).any():
            raise InputError("its publisher sends only the best level; use MBP-1, not MBO", label)
        if (flags & F_MAYBE_BAD_BOOK).any():
            self._reading.note(f"{label}: Databento flags a gap in it; flagged rows have no book.")

    def _order_book(self, label: str, symbol: str, first: Record) -> OrderBook:
        instrument = self._instruments[symbol]
        if instrument.book is None:
            instrument.book = OrderBook(self._reading.settings.tick_billionths, label)
            if first["action"] != CLEAR and not first["flags"] & F_SNAPSHOT:
                self._reading.note(
                    f"{label}: {symbol} starts with no snapshot. Unless that is the start of its "
                    "session, orders from before are missing: queues are too short and spreads "
                    "too wide, so the probabilities are biased. Request the data from 00:00 UTC."
                )
        return instrument.book

    def _finish(self, label: str, symbol: str) -> Iterator[Updates]:
        if symbol in self._instruments and (book := self._instruments[symbol].book):
            yield Updates(symbol, self._feed, book.step(new(Record, 0), final=True))
            if unknown := book.take_unknown_orders():
                self._reading.note(
                    f"{label}: {symbol}: changes to orders that were never added: {unknown:,}."
                )


def _with_trades(books: Vector[Update], records: Vector[Record]) -> Vector[Update]:
    """A T row shows the book before its trade, so the trade comes after it, on its own."""
    books["kind"][(records["flags"] & F_SNAPSHOT > 0) | (records["action"] == CLEAR)] = SNAPSHOT
    books["kind"][records["flags"] & F_MAYBE_BAD_BOOK > 0] = GAP
    at = np.flatnonzero((records["action"] == TRADED) & (records["size"] > 0))
    aggressor, prices = records["side"][at], records["price"][at]
    shown = ((books["px"][at] == prices[:, None, None]) & (books["sz"][at] > 0)).any(axis=2)
    trades = new_rows(records["ts_ns"][at], TRADE)
    trades["trade_px"], trades["trade_sz"] = prices, records["size"][at]
    trades["trade_side"] = np.where(aggressor == NO_SIDE, shown.argmax(axis=1), 1 - aggressor)
    # Without a side, and at a price that the book does not show, it took hidden liquidity.
    visible = (aggressor != NO_SIDE) | shown.any(axis=1)
    return as_records(Update, np.insert(books, at[visible] + 1, trades[visible]))
