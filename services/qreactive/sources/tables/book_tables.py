"""Tardis's tables and the user's own: books, joined with their trades."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from qreactive.compiled.records import Vector, as_records
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    DEPTH,
    NO_ROW,
    NO_SIDE,
    PRICE_DECIMALS,
    SECOND,
    SNAPSHOT,
    TRADE,
    Feed,
    Update,
    Updates,
)
from qreactive.sources.files.reading import Part, Reading
from qreactive.sources.levels import Integers, new_rows
from qreactive.sources.tables.book_rows import Holes, LevelColumns, by_key
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.columns import TRUTH, Keys, TradeColumns
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.numbers import LARGEST_SIZE, scaled
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT
from qreactive.sources.tables.timing import Timing
from qreactive.sources.tables.trades import TradeQueue, Trades

_OWN_WINDOW_NS = 100_000_000
_TARDIS_WINDOW_NS = 200_000_000  # Binance's trades come up to 164 ms from their book change
_DAY_NS = 86400 * SECOND
_MOST_SIZE_DECIMALS = 8


@dataclass
class BookTables:
    """What all the book tables of a run share."""

    reading: Reading
    trades: Trades
    size_decimals: dict[str, int] = field(default_factory=dict)
    timings: dict[tuple[str, Feed], Timing] = field(default_factory=dict)

    def part(self, kind: type["BookReader"], table: Table, header: Header) -> Part:
        reader = kind(self, table, header)
        keys, start_ns = reader.keys, 0
        self.trades.book_names |= {keys.fallback} if keys.fallback else set()
        for cells in table.read(sorted(set(keys.columns)), self.reading.scout()):
            arrivals = keys.times(cells)[1][~cells.bad]
            start_ns = int(arrivals[0]) if len(arrivals) else 0
            break
        return Part([table.file], start_ns, reader.read, keys.fallback, table.label)


@dataclass
class _Symbol:
    name: str
    feed: Feed
    trades: TradeQueue | None
    last_ns: int = 0
    traded: bool = False


def _listed(symbols: Iterable[_Symbol]) -> str:
    names = [symbol.name for symbol in symbols]
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


class BookReader(ABC):
    """One table."""

    grouped = inline_trades = False
    depth = DEPTH

    def __init__(self, run: BookTables, table: Table, header: Header) -> None:
        self.keys = Keys(table, header)
        self._run, self._reading, self._table = run, run.reading, table
        self._symbols: dict[tuple[str, str], _Symbol] = {}

    def read(self) -> Iterator[Updates]:
        for owner, rows, arrivals in self._books():
            if len(rows):
                if owner not in self._symbols:
                    self._symbols[owner] = self._start(owner, int(arrivals[0]))
                symbol = self._symbols[owner]
                arrivals = np.maximum.accumulate(np.maximum(arrivals, symbol.last_ns))
                symbol.last_ns = int(arrivals[-1])
                yield from self._with_trades(symbol, rows, arrivals, symbol.last_ns)
        for symbol in self._symbols.values():
            none, until_ns = np.zeros(0, np.int64), symbol.last_ns + symbol.feed.trade_window_ns
            yield from self._with_trades(symbol, new_rows(none, TRADE), none, until_ns)
        untraded = [symbol for symbol in self._symbols.values() if not symbol.traded]
        if names := _listed(symbol for symbol in untraded if not symbol.feed.has_trades):
            self._reading.note(
                f"{self._table.label}: there are no trades for {names}, so cancellations and "
                "market orders cannot be told apart, and no fill probability is published."
            )
        if names := _listed(symbol for symbol in untraded if symbol.feed.has_trades):
            self._reading.note(
                f"{self._table.label}: no trade falls within the times of its books for {names}, "
                "so every decrease counts as a cancellation. Are both in one time zone?"
            )

    @abstractmethod
    def _books(self) -> Iterator[tuple[tuple[str, str], Vector[Update], Integers]]:
        """Runs of one symbol's rows, and when they arrived."""

    def _name(self, owner: tuple[str, str]) -> str | None:
        if self.keys.fallback:
            return self._reading.symbol or self.keys.fallback
        return self._reading.choose(owner[0], self._table.label, venue=owner[1])

    def _start(self, owner: tuple[str, str], start_ns: int) -> _Symbol:
        name, window = (
            self._name(owner) or "",
            _TARDIS_WINDOW_NS if self.keys.tardis else _OWN_WINDOW_NS,
        )
        queue = None if self.inline_trades else self._run.trades.queue(name, *owner)
        if queue:
            queue.skip(start_ns - window - 1)
        has_trades = self.inline_trades or bool(queue and queue.any_until(start_ns + _DAY_NS))
        feed = Feed(
            self._run.size_decimals[name],
            window,
            has_trades,
            conflated=owner[1].startswith("binance"),
            grouped=self.grouped,
            depth=self.depth,
        )
        return _Symbol(name, feed, queue if has_trades else None)

    def _with_trades(
        self, symbol: _Symbol, rows: Vector[Update], arrivals: Integers, until_ns: int
    ) -> Iterator[Updates]:
        if symbol.trades and len(taken := symbol.trades.take(until_ns)):
            trades = new_rows(taken["ts_ns"], TRADE)
            trades["trade_px"], trades["trade_side"] = taken["price"], taken["side"]
            sizes = np.stack((taken["digits"], taken["exponent"]))
            trades["trade_sz"] = scaled(sizes, symbol.feed.size_decimals)
            if trades["trade_sz"].max() > LARGEST_SIZE:
                cause = f"a trade of {symbol.name} is far too large for the sizes of its book"
                raise InputError(cause, symbol.trades.label)
            places = np.searchsorted(arrivals, taken["arrival_ns"])
            rows = as_records(Update, np.insert(rows, places, trades))
        symbol.traded = symbol.traded or bool(rows["trade_sz"].any())
        timing = self._run.timings.setdefault((symbol.name, symbol.feed), Timing(symbol.feed))
        for feed, run in timing.split(rows):
            yield Updates(symbol.name, feed, run)

    def _groups(
        self, cells: Cells, prices: Integers, sizes: Integers
    ) -> tuple[list[tuple[tuple[str, str], Integers]], Integers]:
        """The rows of each wanted symbol, and the size decimals of every row."""
        codes, owners = self.keys.owners(cells)
        groups, decimals = [], np.zeros((len(cells), 1), np.int64)
        for code, picked in by_key(codes, ~cells.bad):
            if name := self._name(owners[code]):
                if name not in self._run.size_decimals:
                    first = picked[(sizes[DIGITS, picked] > 0).any(axis=1).argmax()]
                    self._run.size_decimals[name] = _size_decimals(prices[first], sizes[:, first])
                decimals[picked] = self._run.size_decimals[name]
                groups.append((owners[code], picked))
        return groups, decimals


def _size_decimals(prices: Integers, sizes: Integers) -> int:
    """Eight, or fewer where a symbol's first row says that its sizes could outgrow 64 bits."""
    price_digits = len(str(np.abs(prices).max() or SECOND)) - PRICE_DECIMALS
    size_digits = len(str(scaled(sizes, 0).max()))
    return max(
        0, min(_MOST_SIZE_DECIMALS, _MOST_SIZE_DECIMALS + price_digits - 1, 13 - size_digits)
    )


class LevelsReader(BookReader):
    """A row for each book."""

    depth = 1  # the other columns may be padding

    def __init__(self, run: BookTables, table: Table, header: Header) -> None:
        super().__init__(run, table, header)
        self._levels = LevelColumns(header, run.reading.settings.tick_billionths)
        self.grouped, self._snapshots = self._levels.grouped, header.present("is_snapshot")
        self._steps = np.zeros(2, np.int64)  # back in time, and forward
        self.inline_trades = "trade_price" in header or "trade_size" in header
        self._inline = TradeColumns(header, inline=True) if self.inline_trades else None

    def _books(self) -> Iterator[tuple[tuple[str, str], Vector[Update], Integers]]:
        levels, holes = self._levels, Holes()
        columns = {*self.keys.columns, *levels.prices, *levels.sizes, *self._snapshots}
        columns |= set(self._inline.columns if self._inline else ())
        for cells in self._table.read(sorted(columns), self._reading):
            ts_ns, arrivals = self.keys.times(cells)
            amounts, quotes = cells.numbers(levels.sizes), cells.numbers(levels.prices, levels=True)
            cells.reject(
                (amounts[EXPONENT] == EMPTY) & (quotes[DIGITS] != 0), levels.sizes, "has a price"
            )
            prices = cells.prices(levels.prices, amounts[DIGITS] != 0, quotes)
            groups, decimals = self._groups(cells, prices, amounts)
            rows = levels.rows(cells, ts_ns, prices, cells.sizes(levels.sizes, amounts, decimals))
            for column in self._snapshots:
                rows["kind"][cells.choices(column, TRUTH | {"": 0}, "true or false") > 0] = SNAPSHOT
            if self._inline:
                rows["trade_px"], traded, hit = self._inline.read(cells)
                rows["trade_sz"] = cells.sizes([self._inline.size], traded, decimals)[:, 0]
                rows["trade_side"] = np.where(rows["trade_sz"], hit, NO_SIDE)
                alone = (amounts[EXPONENT] == EMPTY).all(axis=1) & (rows["trade_sz"] > 0)
                rows["kind"][alone], rows["source_row"][alone] = TRADE, NO_ROW
            sound = cells.sound_rows()
            holes.count(~sound)
            for owner, picked in groups:
                if len(picked := picked[sound[picked]]):
                    self._check_order(arrivals[picked])
                    holes.mark(owner[0], books := rows[picked], picked)
                    yield owner, books, arrivals[picked]

    def _check_order(self, arrivals: Integers) -> None:
        steps = np.diff(arrivals)
        self._steps += np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
        # A venue's clock steps back now and then, but a reversed or shuffled table's always does.
        if self._steps[0] > max(2, 0.8 * self._steps[1]):
            cause = "its rows are not in time order; sort them from the oldest to the newest"
            raise InputError(cause, self._table.label)
