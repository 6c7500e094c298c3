"""Tables with a row for each book: Tardis's snapshots and quotes, and the user's own."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from qreactive.compiled.records import Vector, as_records
from qreactive.messages.errors import InputError
from qreactive.messages.updates import (
    HALT,
    NO_ROW,
    NO_SIDE,
    PRICE_DECIMALS,
    RESUME,
    SESSION_END,
    SNAPSHOT,
    TRADE,
    Update,
)
from qreactive.sources.levels import Integers, Mask, new_rows
from qreactive.sources.tables.book_rows import Holes, LevelColumns
from qreactive.sources.tables.book_tables import BookReader, Books, BookTables, Groups
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.columns import TRUTH, Owner, TradeColumns
from qreactive.sources.tables.headers import TOTALS, Header
from qreactive.sources.tables.instruments import Contracts
from qreactive.sources.tables.numbers import scaled
from qreactive.sources.tables.off_book import OFF_THE_BOOK, OriginColumns
from qreactive.sources.tables.price_limits import LimitColumns
from qreactive.sources.tables.repeats import LastTrades
from qreactive.sources.tables.row_types import outside_continuous_trading
from qreactive.sources.tables.single_sides import SingleSides
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT


class LevelsReader(BookReader):
    format = "table of books"
    depth = 1  # the other columns may be padding

    def __init__(self, run: BookTables, table: Table, header: Header) -> None:
        super().__init__(run, table, header)
        self._levels = levels = LevelColumns(header, run.reading.settings.tick_billionths)
        self.grouped, self._snapshots = levels.grouped, header.present("is_snapshot")
        self._phases, self._halted = header.present("phase"), set[Owner]()
        self._steps = np.zeros(2, np.int64)  # back in time, and forward
        self._columns = {*self.keys.columns, *levels.prices, *levels.sizes}
        self._columns |= {*self._snapshots, *self._phases}
        self.inline_trades = "trade_price" in header or "trade_size" in header
        self._inline = TradeColumns(header, inline=True) if self.inline_trades else None
        self.has_totals = "total_volume" in header and not self.inline_trades
        self._totals = [header.present(name) for name in TOTALS if self.has_totals]
        self._columns.update(*self._totals, self._inline.columns if self._inline else ())
        self._origins = OriginColumns(header, with_venue=False) if self._inline else None
        self._contracts = Contracts(header.watched)
        self._types = header.present("type") if self._inline else []
        self._columns.update(
            header.watched, self._types, self._origins.columns if self._origins else ()
        )
        self._single_sides = (
            defaultdict[Owner, SingleSides](SingleSides) if header.single_sides else None
        )
        self._inputs, self._limits = header.inputs, LimitColumns(header)
        self._columns.update(header.inputs, self._limits.columns)
        header.used |= dict.fromkeys(header.inputs, "input")
        self._last_trades = defaultdict[Owner, LastTrades](LastTrades)

    def finish(self) -> None:
        super().finish()
        if count := sum(one.left_out for one in self._last_trades.values()):
            self._reading.note(
                f"{self._table.label}: its rows repeat the last trade until the next one. Each "
                f"trade counts once, and {count:,} repeats are left out. So is a second trade that "
                "equals the one before it, unless a type column marks the trades."
            )

    def _books(self) -> Iterator[Books]:
        holes = Holes()
        for cells in self._table.read(sorted(self._columns), self._reading):
            ts_ns, arrivals = self.keys.times(cells)
            groups, rows = self._rows(cells, ts_ns)
            inputs = np.array([cells.inputs(column) for column in self._inputs]).T
            limits = self._limits.read(cells, rows) if self._limits.columns else None
            halted, sound = self._outside_trading(cells), cells.sound_rows()
            holes.count(~sound)
            self._contracts.read(cells)
            missing = np.full(len(cells), np.nan)
            totals = np.array([cells.floats(*at) if at else missing for at in self._totals]).T
            for owner, picked in groups:
                if len(picked := picked[sound[picked]]):
                    self._check_order(arrivals[picked])
                    self._join_snapshots(owner, books := rows[picked])
                    holes.mark("@".join(owner), books, picked)
                    if self._phases:
                        self._mark_halts(owner, books, halted[picked])
                    books, picked = self._corrected(cells, owner, books, picked)
                    own_totals = totals[picked] if self.has_totals else None
                    own_inputs = inputs[picked] if self._inputs else None
                    own_limits = None if limits is None else limits[picked]
                    yield Books(owner, books, arrivals[picked], own_totals, own_inputs, own_limits)

    def _corrected(
        self, cells: Cells, owner: Owner, rows: Vector[Update], picked: Integers
    ) -> tuple[Vector[Update], Integers]:
        """With the row of the cells that each then goes by."""
        if self._single_sides is not None:
            kept = self._single_sides[owner].complete(rows)
            rows, picked = rows[kept], picked[kept]
        if self._inline and len(rows):
            types = cells.hashes(*self._types)[picked] if self._types else None
            self._last_trades[owner].correct(rows, types)
        if len(starts := self._contracts.starts(cells, owner, rows, picked)):
            ends = new_rows(rows["ts_ns"][starts], SESSION_END)
            rows = as_records(Update, np.insert(rows, starts, ends))
            picked = np.insert(picked, starts, picked[starts])
        return rows, picked

    def _rows(self, cells: Cells, ts_ns: Integers) -> tuple[Groups, Vector[Update]]:
        levels = self._levels
        amounts, quotes = cells.numbers(levels.sizes), cells.numbers(levels.prices, levels=True)
        cells.reject(
            (amounts[EXPONENT] == EMPTY) & (quotes[DIGITS] != 0), levels.sizes, "has a price"
        )
        # In a call auction the best prices meet, and behind them is what is unmatched, unpriced.
        ask, bid = scaled(quotes[:, :, :2], PRICE_DECIMALS).T
        is_quoted = (amounts[DIGITS, :, :2] != 0) & (quotes[EXPONENT, :, :2] < EMPTY)
        auction = (bid >= ask) & is_quoted.all(axis=1)
        amounts[DIGITS, auction] *= quotes[DIGITS, auction] != 0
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
        for off, cause in self._origins.off_book(cells) if self._origins else ():
            if (off := off & (rows["trade_sz"] > 0)).any():
                self._reading.tally(
                    OFF_THE_BOOK, cells.error(int(off.argmax()), cause), int(off.sum())
                )
                rows["trade_sz"][off] = 0
        return groups, rows

    def _outside_trading(self, cells: Cells) -> Mask:
        halted = np.zeros(len(cells), bool)
        for column in self._phases:
            if (halted := outside_continuous_trading(cells, column)).any():
                row = int(halted.argmax())
                first = cells.error(row, f"{cells.names[column]} is {cells.cell(row, column)!r}")
                what = "Books outside continuous trading, which count as a halt"
                self._reading.tally(what, first, int(halted.sum()))
        return halted

    def _mark_halts(self, owner: Owner, rows: Vector[Update], halted: Mask) -> None:
        places = np.flatnonzero(rows["kind"] != TRADE)
        states = np.r_[owner in self._halted, halted[places]]
        rows["kind"][places[states[1:]]] = HALT
        rows["kind"][places[states[:-1] & ~states[1:]]] = RESUME
        (self._halted.add if states[-1] else self._halted.discard)(owner)

    def _check_order(self, arrivals: Integers) -> None:
        steps = np.diff(arrivals)
        self._steps += np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)
        # A venue's clock steps back now and then, but a reversed or shuffled table's always does.
        if self._steps[0] > max(2, 0.8 * self._steps[1]):
            cause = "its rows are not in time order; sort them from the oldest to the newest"
            raise InputError(cause, self._table.label)
