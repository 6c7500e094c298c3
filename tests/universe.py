"""The real sessions of the shared folder, by venue and by kind of market."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

from qreactive.messages.settings import Settings
from qreactive.sources.open_files import open_files
from tests.books import joined
from tests.support import shared

VENUES = {
    "Binance": ("NEXOUSDT", "BTCUSDT", "ETHUSDT", "BTCUSDTPERP", "ETHUSDTPERP"),
    "Other crypto": ("HLBTC", "HLETH", "BITMEXBTC", "BITSTAMP2015"),
    "CME": ("ESH4", "GBPM3", "ETHU3"),
    "Shanghai": ("SH600961", "SH600536", "SH601825", "SH600519"),
    "Moscow": ("GAZP", "HYDR", "LKOH", "MGNT", "ROSN", "TRNFP", "VTBR"),
    "US stocks": ("MSFT", "AMZN", "AAPL", "BAC", "IBM"),
}


class Session(NamedTuple):
    name: str  # the symbol and the day
    symbol: str
    venue: str
    path: Path  # of its books, or of its messages

    @property
    def files(self):
        trades = self.path.with_name(self.path.name.replace("_book_", "_trades_"))
        return [*dict.fromkeys([self.path, trades])]

    def updates(self):
        return joined(open_files(self.files, Settings()))


@cache
def sessions():
    root, found = shared("universe").parent, []
    for pattern in ("universe/*/*_book_*", "universe/*/*_message_*", "data/market/*_message_*"):
        for path in root.glob(pattern):
            symbol, day = path.name.replace("_book", "").split(".")[0].split("_")[:2]
            (venue,) = (name for name, symbols in VENUES.items() if symbol in symbols)
            found.append(Session(f"{symbol}_{day}", symbol, venue, path))
    return sorted(found)


def session(name):
    """The first whose name starts so."""
    return next(each for each in sessions() if each.name.startswith(name))
