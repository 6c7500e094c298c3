"""The columns that Tardis's tables and the user's own share: time, symbol and trade."""

import re
from urllib.parse import unquote

import numpy as np

from qreactive.messages.updates import ASK, BID, NO_SIDE
from qreactive.sources.files.streams import InputFile, bare_name
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.book_rows import distinct
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.clock import Clock
from qreactive.sources.tables.dates import date_in_name, without_date
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.row_types import other_than_trades
from qreactive.sources.tables.spellings import meanings
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT
from qreactive.sources.tables.times import read_times

UNNAMED = "UNNAMED"
Owner = tuple[str, str]  # a symbol and its exchange, as a table names them

ROLE_IN_NAME = re.compile(
    r"(?<![a-z\d])((order_?)?books?|book_?ticker|quotes?|depth|levels?_?\d*|l\d+|lob|snapshots?"
    r"|(agg)?trades?|messages?)(?![a-z\d])",
    re.IGNORECASE,
)
HIT_BY = {
    **dict.fromkeys(("buy", "b", "buyer", "bought", "1", "+1", "1.0"), ASK),
    **dict.fromkeys(("sell", "s", "seller", "sold", "-1", "-1.0"), BID),
    # Some mean the aggressor by bid and ask, and some the side that was hit. The price will tell.
    **dict.fromkeys(("", "unknown", "n", "u", "0", "0.0", "bid", "ask", "a", "offer"), NO_SIDE),
}
TRUTH = {"true": 1, "1": 1, "1.0": 1, "false": 0, "0": 0, "0.0": 0}


class Keys:
    """When each row happened and arrived, and whose it is."""

    def __init__(self, table: Table, header: Header) -> None:
        self._header, self.tardis = header, header.is_tardis
        name, self._folders = bare_name(table.file.name), _folder_keys(table.file)
        day = date_in_name(self._folders.get("date", "")) or date_in_name(name)
        self._clock = Clock(table, header, day)
        self.columns = [*self._clock.columns, *header.present("symbol", "exchange")]
        self.columns += header.present("local_timestamp") if self.tardis else []
        name = ROLE_IN_NAME.sub("", without_date(name)).strip("_-. ")
        # For a table that does not name its symbol.
        self.fallback = None if "symbol" in header or "symbol" in self._folders else name or UNNAMED
        self.has_venues = "exchange" in header or "exchange" in self._folders

    def times(self, cells: Cells) -> tuple[Integers, Integers]:
        ts_ns = self._clock.read(cells)
        return ts_ns, read_times(cells, self._header["local_timestamp"]) if self.tardis else ts_ns

    def owners(self, cells: Cells) -> tuple[Integers, list[Owner]]:
        """The different symbols with their exchanges, and which of them each row has."""
        codes, symbols = self._names(cells, "symbol", self.fallback or "")
        for column in self._header.present("symbol"):
            cells.reject(np.array([not name for name in symbols])[codes], column, "is missing")
        venue_codes, venues = self._names(cells, "exchange", "")
        firsts, keys = distinct(codes, venue_codes)
        return keys, [(symbols[codes[at]], venues[venue_codes[at]]) for at in firsts]

    def _names(self, cells: Cells, key: str, default: str) -> tuple[Integers, list[str]]:
        if key in self._header:
            return cells.symbols(self._header[key])
        return np.zeros(len(cells), np.int64), [self._folders.get(key, default)]


def _folder_keys(file: InputFile) -> dict[str, str]:
    """A partitioned data set moves columns into its folders' names, as in symbol=X/date=Y."""
    folders = (folder.partition("=") for folder in file.folders)
    return {
        meaning.name: unquote(value)
        for key, _, value in folders
        for meaning in meanings(key)
        if value
    }


class TradeColumns:
    """Of a trades table, or of the trades that a book table carries in its rows."""

    def __init__(self, header: Header, *, inline: bool) -> None:
        def column(name: str) -> str:
            return f"trade_{name}" if inline or f"trade_{name}" in header else name

        self.price, self.size = header[column("price")], header[column("size")]
        self._sides = header.present(column("side"))
        self._makers = [] if self._sides else header.present("buyer_is_maker")
        self.columns, self._inline = [self.price, self.size, *self._sides, *self._makers], inline
        self._lobster, self._quoted = "lobster_type" in header, bool(header.ranks())
        self._types = [] if inline else header.present("lobster_type", "type")
        self.columns += self._types

    def pass_over_others(self, cells: Cells) -> None:
        """Before anything else is read from a table of trades."""
        what = "Rows passed over as no trades"
        for column in self._types:
            others = other_than_trades(cells, column, self._lobster)
            kind = f"{cells.names[column]} is {cells.cell(int(others.argmax()), column)[:50]!r}"
            cells.pass_over(others, what, kind)
        if self._quoted:
            empty = [cells.any_numbers(at)[EXPONENT] == EMPTY for at in (self.price, self.size)]
            cells.pass_over(empty[0] & empty[1], what, "it has no price and no size")

    def read(self, cells: Cells) -> tuple[Integers, Integers, Integers]:
        """Prices, sizes as digits and exponents, and the sides that were hit."""
        sizes, prices = cells.numbers([self.size]), cells.numbers([self.price])
        cells.reject(sizes[DIGITS] < 0, self.size, "is negative")
        no_size: Mask = sizes[EXPONENT] == EMPTY
        cells.reject(no_size & ((prices[0] != 0) | (not self._inline)), self.size, "is missing")
        hit = np.full(len(cells), NO_SIDE)
        if self._sides:
            hit = cells.choices(self._sides[0], HIT_BY, "buy or sell, the aggressor's side")
            # LOBSTER's direction is that of the resting order.
            hit = np.where(self._lobster & (hit != NO_SIDE), 1 - hit, hit)
        elif self._makers:
            hit = np.where(cells.choices(self._makers[0], TRUTH, "true or false"), BID, ASK)
        return cells.prices([self.price], sizes[DIGITS] != 0, prices)[:, 0], sizes, hit
