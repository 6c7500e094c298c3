"""The columns that Tardis's tables and the user's own share: time, symbol and trade."""

import re
from datetime import date
from zoneinfo import ZoneInfo

import numpy as np

from qreactive.messages.updates import ASK, BID, NO_SIDE
from qreactive.sources.files.streams import bare_name
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.book_rows import distinct
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.headers import Header
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT
from qreactive.sources.tables.times import read_times

UNNAMED = "UNNAMED"

_DAY_IN_NAME = re.compile(r"(?<!\d)((?:19|20)\d\d)([-_.]?)(\d\d)\2(\d\d)(?!\d)")
_ROLE_IN_NAME = re.compile(
    r"(?<![a-z\d])((order_?)?books?|quotes?|depth|levels?_?\d*|l\d+|lob|snapshots?|trades?)(?![a-z\d])",
    re.IGNORECASE,
)
_HIT_BY = {
    **dict.fromkeys(("buy", "b", "buyer", "bought", "1", "+1", "1.0"), ASK),
    **dict.fromkeys(("sell", "s", "seller", "sold", "-1", "-1.0"), BID),
    # Some mean the aggressor by bid and ask, and some the side that was hit. The price will tell.
    **dict.fromkeys(("", "unknown", "n", "u", "0", "0.0", "bid", "ask", "a", "offer"), NO_SIDE),
}
TRUTH = {"true": 1, "1": 1, "1.0": 1, "false": 0, "0": 0, "0.0": 0}


class Keys:
    """When each row happened and arrived, and whose it is."""

    def __init__(self, table: Table, header: Header) -> None:
        self._header, self.tardis = header, "exchange" in header and "local_timestamp" in header
        self.columns = [header["ts"], *header.present("date", "symbol")]
        self.columns += header.present("exchange", "local_timestamp") if self.tardis else []
        name = bare_name(table.file.name)
        self._day = header["date"] if "date" in header else _day_in(name)
        name = _ROLE_IN_NAME.sub("", _DAY_IN_NAME.sub("", name)).strip("_-. ")
        # For a table without a symbol column.
        self.fallback = None if "symbol" in header else name or UNNAMED

    def times(self, cells: Cells) -> tuple[Integers, Integers]:
        header = self._header
        zone = ZoneInfo("UTC") if header.utc else None
        ts_ns = read_times(cells, header["ts"], unit=header.time_unit, zone=zone, day=self._day)
        return ts_ns, read_times(cells, header["local_timestamp"]) if self.tardis else ts_ns

    def owners(self, cells: Cells) -> tuple[Integers, list[tuple[str, str]]]:
        """The different symbols with their exchanges, and which of them each row has."""
        header, none = self._header, np.zeros(len(cells), np.int64)
        if self.fallback:
            return none, [(self.fallback, "")]
        codes, symbols = cells.symbols(header["symbol"])
        cells.reject(
            np.array([not name for name in symbols])[codes], header["symbol"], "is missing"
        )
        venue_codes, venues = cells.symbols(header["exchange"]) if self.tardis else (none, [""])
        firsts, keys = distinct(codes, venue_codes)
        return keys, [(symbols[codes[at]], venues[venue_codes[at]]) for at in firsts]


def _day_in(name: str) -> date | None:
    match = _DAY_IN_NAME.search(name)
    try:
        return date(int(match[1]), int(match[3]), int(match[4])) if match else None
    except ValueError:
        return None


class TradeColumns:
    """Of a trades table, or of the trades that a book table carries in its rows."""

    def __init__(self, header: Header, *, inline: bool) -> None:
        def column(name: str) -> str:
            return f"trade_{name}" if inline or f"trade_{name}" in header else name

        self.price, self.size = header[column("price")], header[column("size")]
        self._sides = header.present(column("side"))
        self._makers = [] if self._sides else header.present("buyer_is_maker")
        self.columns, self._inline = [self.price, self.size, *self._sides, *self._makers], inline

    def read(self, cells: Cells) -> tuple[Integers, Integers, Integers]:
        """Prices, sizes as digits and exponents, and the sides that were hit."""
        sizes, prices = cells.numbers([self.size]), cells.numbers([self.price])
        cells.reject(sizes[DIGITS] < 0, self.size, "is negative")
        no_size: Mask = sizes[EXPONENT] == EMPTY
        cells.reject(no_size & ((prices[0] != 0) | (not self._inline)), self.size, "is missing")
        hit = np.full(len(cells), NO_SIDE)
        if self._sides:
            hit = cells.choices(self._sides[0], _HIT_BY, "buy or sell, the aggressor's side")
        elif self._makers:
            hit = np.where(cells.choices(self._makers[0], TRUTH, "true or false"), BID, ASK)
        return cells.prices([self.price], sizes[DIGITS] != 0, prices)[:, 0], sizes, hit
