"""Level-5 updates and trades: the one record that every file and feed is turned into."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Annotated, Protocol, Self, TypedDict

from qreactive.compiled.records import Matrix, Vector, dtype_of
from qreactive.messages.inputs import Inputs

DEPTH = 5
BID, ASK = 0, 1
NO_SIDE = -1
SIDE_NAMES = ("bid", "ask")
PRICE_DECIMALS = 9
PRICE_SCALE = 10**PRICE_DECIMALS
SECOND = 10**9
NO_ROW = -1

# What an update is. Every kind but TRADE and SESSION_END gets a signal.
BOOK = 0  # the book after some order flow, and perhaps a trade
TRADE = 1  # a trade alone: `px` and `sz` mean nothing
SNAPSHOT = 2  # a book that did not come from the previous one by order flow
HALT = 3  # trading stops until RESUME; carries the book
RESUME = 4  # carries the book
GAP = 5  # data was lost: there is no book until the next one arrives
STALE = 6  # the feed went quiet: as GAP
SESSION_END = 7  # the symbol's day, file or stream is over


class Update(TypedDict):
    ts_ns: int  # since 1970, UTC
    source_row: int  # the book row of the file, from 0, or NO_ROW
    kind: int
    trade_px: int  # billionths
    trade_sz: int  # size units; 0 for no trade. Visible liquidity only, where the feed can tell
    trade_side: int  # the side that was hit (ASK for a market buy), or NO_SIDE
    # [side, rank]: occupied prices from the best. A missing level has size 0 at price 0.
    px: Annotated[Matrix[int], 2, DEPTH]  # billionths
    sz: Annotated[Matrix[int], 2, DEPTH]  # size units: 10 ** -size_decimals lots


UPDATE = dtype_of(Update)


@dataclass(frozen=True, slots=True)
class Feed:
    """What a source knows about one symbol's data, from the rows that it has given so far."""

    size_decimals: int = 0
    trade_window_ns: int = 0  # how far a trade can be from its book change, either way
    has_trades: bool = True
    conflated: bool = False  # changes within an interval are netted, so intensities come out low
    live: bool = False  # the predictor never waits for a model
    tick: int = 0  # in billionths, where the source states it
    grouped: bool = False  # on a coarser tick than the venue's: past the last level is unknown
    zone: str = "UTC"  # of the source's own clock, and so of trading hours that come without one
    depth: int = DEPTH  # levels a side that it is sure to show; a book that shows more raises it
    lower_limit: int = 0  # of the day's prices, in billionths, where the source states them
    upper_limit: int = 0


@dataclass(frozen=True, slots=True)
class Updates:
    """Consecutive UPDATE rows of one symbol, in the order of their arrival."""

    symbol: str
    feed: Feed
    rows: Vector[Update]
    inputs: Inputs | None = field(default=None, kw_only=True)

    def slice(self, start: int, stop: int | None = None) -> Self:
        inputs = self.inputs and self.inputs.of_rows(slice(start, stop))
        return replace(self, rows=self.rows[start:stop], inputs=inputs)


class Source(Protocol):
    """Files or a live feed."""

    notes: list[str]  # what the user should know about this data; grows as it is read

    def __iter__(self) -> Iterator[Updates | None]:
        """A live source yields None whenever it has no more for now, and while it is idle."""

    def progress(self) -> float | None:
        """The share read so far, or None for a stream without an end."""

    def close(self) -> None: ...
