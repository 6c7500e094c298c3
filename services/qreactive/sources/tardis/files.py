"""Tardis's incremental_book_L2."""

from collections.abc import Iterator

import numpy as np

from qreactive.compiled.records import Vector, new, unfilled
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, Update
from qreactive.sources.levels import Integers
from qreactive.sources.tables.book_tables import BookReader, Books, BookTables
from qreactive.sources.tables.columns import TRUTH, Owner
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import EMPTY, EXPONENT
from qreactive.sources.tardis.order_book import Increment, IncrementBook

_SIDES = {"bid": BID, "ask": ASK}


class IncrementsReader(BookReader):
    """A row for each change to a level."""

    format = "changes to levels"

    def __init__(self, run: BookTables, table: Table, header: Header) -> None:
        super().__init__(run, table, header)
        self._columns = [header[name] for name in ("is_snapshot", "side", "price", "size")]

    def _books(self) -> Iterator[Books]:
        (snapshot, side, price, size), label = self._columns, self._table.label
        books: dict[Owner, IncrementBook] = {}
        for cells in self._table.read(sorted({*self.keys.columns, *self._columns}), self._reading):
            changes = unfilled(Increment, len(cells))
            changes["ts_ns"], changes["arrival_ns"] = self.keys.times(cells)
            changes["row"] = cells.rows
            changes["snapshot"] = cells.choices(snapshot, TRUTH, "true or false")
            changes["side"] = cells.choices(side, _SIDES, "bid or ask")
            prices = cells.prices([price], np.ones(len(cells), bool))
            amounts = cells.numbers([size])
            cells.reject(amounts[EXPONENT] == EMPTY, size, "is missing")
            groups, decimals = self._groups(cells, prices, amounts)
            changes["price"] = prices[:, 0]
            changes["size"] = cells.sizes([size], amounts, decimals)[:, 0]
            sound = cells.sound_rows()
            for owner, picked in groups:
                if owner not in books:
                    books[owner] = IncrementBook(self._reading.settings.tick_billionths, label)
                yield self._joined(owner, *books[owner].step(changes[picked[sound[picked]]]))
        for owner, book in books.items():
            yield self._joined(owner, *book.step(new(Increment, 0), final=True))
            for note in book.notes():
                self._reading.note(f"{label}: {owner[0]}: {note}.")
        if books and not any(self._leading_snapshots.values()):
            raise InputError("it has no snapshot, so its changes cannot be made into a book", label)

    def _joined(self, owner: Owner, rows: Vector[Update], arrivals: Integers) -> Books:
        self._join_snapshots(owner, rows)
        return Books(owner, rows, arrivals)
