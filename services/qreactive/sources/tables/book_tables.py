"""Tardis's tables and the user's own: books, joined with their trades."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Vector, as_records
from qreactive.messages.errors import InputError
from qreactive.messages.inputs import Inputs
from qreactive.messages.updates import (
    BOOK,
    DEPTH,
    NO_ROW,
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
from qreactive.sources.tables.book_rows import by_key
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.columns import Keys, Owner
from qreactive.sources.tables.findings import Findings
from qreactive.sources.tables.headers import Header, describe
from qreactive.sources.tables.numbers import LARGEST_SIZE, scaled
from qreactive.sources.tables.off_book import Origins
from qreactive.sources.tables.price_limits import with_limits
from qreactive.sources.tables.running_totals import RunningTotals
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS
from qreactive.sources.tables.times import DAY_NS
from qreactive.sources.tables.timing import Timing
from qreactive.sources.tables.trade_fit import TradeFit
from qreactive.sources.tables.trades import TradeQueue, Trades
from qreactive.sources.trade_sizes import TradeUnit

_OWN_WINDOW_NS = 100_000_000
_TARDIS_WINDOW_NS = 200_000_000  # Binance's trades come up to 164 ms from their book change
_WORTHWHILE_ROWS, _MOST_WAITING_ROWS = 500, 200_000
_MOST_SIZE_DECIMALS = 8
_NO_TRADES_IN_TIME = "no trade falls within the times of its books", "Are both in one time zone?"
_NO_INLINE_TRADES = "its trade columns hold no trade", "Fill them, or leave them out."

Groups = list[tuple[Owner, Integers]]  # each owner with the indices of its rows


class Books(NamedTuple):
    """A run of one symbol's rows."""

    owner: Owner
    rows: Vector[Update]
    arrivals: Integers
    totals: NDArray[np.float64] | None = None
    inputs: NDArray[np.float64] | None = None
    limits: Integers | None = None


def _gathered(runs: Iterable[Books]) -> Iterator[Books]:
    """Joins short runs: among hundreds of symbols, a block holds only a few rows of each."""
    waiting: dict[Owner, list[Books]] = {}
    count = 0
    for run in runs:
        if len(run.rows):
            waiting.setdefault(run.owner, []).append(run)
            count += len(run.rows)
            if count >= min(_WORTHWHILE_ROWS * len(waiting), _MOST_WAITING_ROWS):
                yield from map(_joined, waiting.values())
                waiting, count = {}, 0
    yield from map(_joined, waiting.values())


def _joined(runs: list[Books]) -> Books:
    if len(runs) == 1:
        return runs[0]
    owners, rows, arrivals, totals, inputs, limits = zip(*runs, strict=True)
    return Books(
        owners[0],
        as_records(Update, np.concatenate(rows, dtype=rows[0].dtype)),
        np.concatenate(arrivals),
        None if totals[0] is None else np.concatenate(totals),
        None if inputs[0] is None else np.concatenate(inputs),
        None if limits[0] is None else np.concatenate(limits),
    )


def _with_inputs(updates: Updates, run: Books, names: tuple[str, ...]) -> Updates:
    """Trades have come between the rows of the run, so each is found by its row in the table."""
    if run.inputs is None:
        return updates
    wanted = updates.rows["source_row"]
    places = np.maximum.accumulate(run.rows["source_row"]).searchsorted(wanted)
    values = np.where((wanted != NO_ROW)[:, None], run.inputs.take(places, 0, mode="clip"), np.nan)
    return replace(updates, inputs=Inputs(names, values))


@dataclass
class BookTables:
    """What all the book tables of a run share."""

    reading: Reading
    trades: Trades
    findings: Findings

    def part(self, kind: type["BookReader"], table: Table, header: Header) -> Part:
        reader = kind(self, table, header)
        keys, start_ns = reader.keys, 0
        describe(self.reading, table, header, f"{'Tardis ' * keys.tardis}{reader.format}")
        if keys.fallback:
            self.trades.book_names.add(keys.fallback)
        self.trades.books_have_venues |= keys.has_venues
        if cells := table.first_rows(sorted(set(keys.columns)), self.reading):
            arrivals = keys.times(cells)[1][~cells.bad]
            start_ns = int(arrivals[0]) if len(arrivals) else 0
        return Part([table.file], start_ns, reader.read, keys.fallback, table.label, reader.finish)


@dataclass
class _Symbol:
    name: str
    feed: Feed
    trades: TradeQueue | None = None
    totals: RunningTotals | None = None
    fit: TradeFit | None = None
    origins: Origins | None = None
    last_ns: int = 0
    traded: bool = False


def _listed(symbols: Iterable[_Symbol]) -> str:
    names = [symbol.name for symbol in symbols]
    return ", ".join(names[:5]) + (f" and {len(names) - 5:,} more" if len(names) > 5 else "")


class BookReader(ABC):
    """One table."""

    format: str
    grouped = inline_trades = has_totals = False
    depth = DEPTH

    def __init__(self, run: BookTables, table: Table, header: Header) -> None:
        self.keys = Keys(table, header)
        self._run, self._reading, self._table = run, run.reading, table
        self._symbols: dict[Owner, _Symbol] = {}
        self._leading_snapshots: dict[Owner, int] = {}
        self._past_snapshots = set[Owner]()

    def read(self) -> Iterator[Updates]:
        names = self._reading.settings.inputs
        for run in _gathered(self._books()):
            for updates in self._updates_of(run):
                whole = _with_inputs(updates, run, names)
                if run.limits is None:
                    yield whole
                else:
                    yield from with_limits(whole, run.rows["source_row"], run.limits)
        for symbol in self._symbols.values():
            until_ns = symbol.last_ns + self._timing(symbol).feed.trade_window_ns
            none = np.zeros(0, np.int64)
            yield from self._with_trades(symbol, new_rows(none, TRADE), none, until_ns)

    def _updates_of(self, run: Books) -> Iterator[Updates]:
        owner, rows, arrivals, totals, *_ = run
        if owner not in self._symbols:
            self._symbols[owner] = self._start(owner, int(arrivals[0]))
        symbol = self._symbols[owner]
        if self._leading_snapshots.get(owner, 0) > 1:
            self._timing(symbol).declare_conflated()
        arrivals = np.maximum.accumulate(np.maximum(arrivals, symbol.last_ns))
        symbol.last_ns = int(arrivals[-1])
        if symbol.totals and totals is not None:
            rows = symbol.totals.with_trades(rows, totals)
            self._unit(symbol).correct(rows)
            yield Updates(symbol.name, symbol.feed, rows)
        else:
            yield from self._with_trades(symbol, rows, arrivals, symbol.last_ns)

    def finish(self) -> None:
        """Says what the rows so far have shown."""
        for symbol in self._symbols.values():
            if symbol.fit:
                symbol.fit.finish()
            for check in (symbol.origins, self._run.findings.of(symbol.name).unit):
                if check and (finding := check.finding(symbol.name)):
                    self._reading.note(f"{self._table.label}: {finding}")
        if names := _listed(symbol for symbol in self._symbols.values() if symbol.totals):
            self._reading.note(
                f"{self._table.label}: there are no trades for {names}, so they are inferred from "
                "the running volume. Their prices and sides are estimates."
            )
        untraded = [
            symbol for symbol in self._symbols.values() if not (symbol.traded or symbol.totals)
        ]
        if names := _listed(symbol for symbol in untraded if not symbol.feed.has_trades):
            self._reading.note(
                f"{self._table.label}: there are no trades for {names}, so cancellations and "
                "market orders cannot be told apart, and no fill probability is published."
            )
        if names := _listed(symbol for symbol in untraded if symbol.feed.has_trades):
            cause, cure = _NO_INLINE_TRADES if self.inline_trades else _NO_TRADES_IN_TIME
            self._reading.note(
                f"{self._table.label}: {cause} for {names}, so every decrease counts as a "
                f"cancellation. {cure}"
            )

    @abstractmethod
    def _books(self) -> Iterator[Books]: ...

    def _join_snapshots(self, owner: Owner, rows: Vector[Update]) -> None:
        """A feed of nothing but snapshots is conflated: order flow lies between them."""
        if owner not in self._past_snapshots:
            count = int(np.r_[rows["kind"] == SNAPSHOT, False].argmin())
            before = self._leading_snapshots.get(owner, 0)
            rows["kind"][(0 if before else 1) : count] = BOOK
            self._leading_snapshots[owner] = before + count
            if count < len(rows):
                self._past_snapshots.add(owner)

    def _timing(self, symbol: _Symbol) -> Timing:
        timings = self._run.findings.of(symbol.name).timings
        if symbol.feed not in timings:
            timings[symbol.feed] = Timing(symbol.feed)
        return timings[symbol.feed]

    def _unit(self, symbol: _Symbol) -> TradeUnit:
        return self._run.findings.of(symbol.name).unit

    def _name(self, owner: Owner) -> str | None:
        (name, venue), wanted = owner, self._reading.symbol
        if self.keys.fallback:
            if wanted and (not venue or wanted.endswith(f"@{venue}")):
                return wanted
            name = wanted or self.keys.fallback
            if not venue or (wanted and "@" in wanted):
                return None if wanted else name
        return self._reading.choose(name, self._table.label, venue)

    def _start(self, owner: Owner, start_ns: int) -> _Symbol:
        name = self._name(owner) or ""
        window = _TARDIS_WINDOW_NS if self.keys.tardis else _OWN_WINDOW_NS
        queue = None if self.inline_trades else self._run.trades.queue(name, *owner)
        if queue:
            queue.skip(start_ns - window - 1)
        has_trades = self.inline_trades or bool(queue and queue.any_until(start_ns + DAY_NS))
        feed = Feed(
            self._run.findings.of(name).size_decimals or 0,
            window,
            has_trades,
            conflated=owner[1].lower().startswith("binance"),
            grouped=self.grouped,
            depth=self.depth,
        )
        if self.has_totals and not has_trades:
            self._reading.trade_origins[name] = "inferred from the running volume"
            feed = replace(feed, trade_window_ns=0, has_trades=True, conflated=True)
            silence_ns = int(min(self._reading.settings.max_silence, 1e9) * SECOND)
            return _Symbol(name, feed, totals=RunningTotals(feed.size_decimals, silence_ns))
        if not has_trades:
            return _Symbol(name, feed)
        if queue:
            self._reading.trade_origins[name] = f"from {queue.label}"
        # Tardis states what its trades are, and whose sides they give.
        label = queue.label if queue else self._table.label
        fit = None if self.keys.tardis else TradeFit(name, label, self._reading)
        has_origins = queue and len(self._run.trades.origins) > 1
        origins = Origins(self._run.trades.origins) if has_origins else None
        return _Symbol(name, feed, queue, fit=fit, origins=origins)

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
            if symbol.origins:
                symbol.origins.correct(rows, places + np.arange(len(places)), taken["origin"])
        symbol.traded = symbol.traded or bool(rows["trade_sz"].any())
        if symbol.fit:
            self._unit(symbol).correct(rows)
            symbol.fit.correct(rows)
        for feed, run in self._timing(symbol).split(rows):
            yield Updates(symbol.name, feed, run)

    def _groups(self, cells: Cells, prices: Integers, sizes: Integers) -> tuple[Groups, Integers]:
        """The rows of each wanted symbol, and the size decimals of every row."""
        codes, owners = self.keys.owners(cells)
        groups, decimals = [], np.zeros((len(cells), 1), np.int64)
        for code, picked in by_key(codes, ~cells.bad):
            if name := self._name(owners[code]):
                if (known := self._run.findings.of(name)).size_decimals is None:
                    first = picked[(sizes[DIGITS, picked] > 0).any(axis=1).argmax()]
                    known.size_decimals = _size_decimals(prices[first], sizes[:, first])
                decimals[picked] = known.size_decimals
                groups.append((owners[code], picked))
        return groups, decimals


def _size_decimals(prices: Integers, sizes: Integers) -> int:
    """Eight, or fewer where a symbol's first row says that its sizes could outgrow 64 bits."""
    price_digits = len(str(np.abs(prices).max() or SECOND)) - PRICE_DECIMALS
    size_digits = len(str(scaled(sizes, 0).max()))
    decimals = min(_MOST_SIZE_DECIMALS, _MOST_SIZE_DECIMALS + price_digits - 1, 13 - size_digits)
    return max(decimals, 0)
