"""Reads the JSON books of a user's own feed handler."""

import math
import re
from codecs import BOM_UTF8
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

import qreactive.messages.updates as up
from qreactive.compiled.records import Vector, as_records, unfilled, whole
from qreactive.messages.books import FORMAT, MAX_MESSAGE_BYTES, BookMessage, FeedTraits, Levels
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, NO_ROW, NO_SIDE, Feed, Update, Updates
from qreactive.sources.json_books.scanner import (
    CONFLATED,
    DECIMALS,
    END,
    HAS_TRADES,
    NOT_PLAIN,
    scan_books,
)
from qreactive.sources.live.parsing import checked_time, parse_versioned, price_of, size_of
from qreactive.sources.live.rows import (
    NO_HIT,
    NO_TOP,
    Hit,
    Level,
    Row,
    Sent,
    cut_levels,
    grouped_price,
    row_of,
    top_of,
    updates_of,
)

TRADE_WINDOW_NS = 100_000_000
_SURE_DEPTH = 1  # a user may send any number of levels

_WITH_BOOK = {None: up.BOOK, "snapshot": up.SNAPSHOT, "halt": up.HALT, "resume": up.RESUME}
_WITHOUT_BOOK = {None: up.TRADE, "gap": up.GAP, "stale": up.STALE, "session_end": up.SESSION_END}
_SIDE_HIT = {"buy": ASK, "sell": BID, None: NO_SIDE}
_SYMBOL = re.compile(rb'"symbol"\s*:\s*"([^"\\]+)"')
# Not strict: JavaScript and protobuf can write a 64-bit time only as a string.
_MESSAGE = msgspec.json.Decoder(BookMessage, strict=False)


class Run(NamedTuple):
    """One symbol's plain messages, with their places among those that were given."""

    symbol: str
    feed: Feed
    rows: Vector[Update]
    places: list[int]
    last_book_ns: int  # or 0, if it has trades alone


class BookDecoder:
    """Keeps no state, so a reader may start anywhere. `tick`, in billionths, groups prices."""

    def __init__(self, *, tick: int = 0, live: bool = True) -> None:
        self._tick, self._live = tick, live

    def decode(self, data: bytes) -> Updates:
        """One message as one row. A bad one raises InputError, whose text is the reason."""
        symbol, feed, row, inputs = self.row(data)
        return updates_of(symbol, feed, [row], [inputs] if inputs else ())

    def runs(self, messages: Sequence[bytes]) -> Iterator[list[Run] | int]:
        """Many at once, in their order: stretches of plain ones, and the place of each other."""
        data, count = END.join([*messages, b""]), len(messages)
        rows, found = unfilled(Update, count), np.empty((count, 3), np.int64)
        if self._tick or not scan_books(np.frombuffer(data, np.uint8), rows, found):
            yield from range(count)
            return
        stretch: dict[bytes, tuple[int, list[int]]] = {}
        for place, (start, end, traits) in enumerate(found.tolist()):
            known = stretch.get(symbol := data[start:end]) if traits != NOT_PLAIN else None
            if known and known[0] == traits:
                known[1].append(place)
                continue
            if stretch and (known or traits == NOT_PLAIN):
                yield self._runs_of(stretch, rows)
                stretch = {}
            if traits == NOT_PLAIN:
                yield place
            else:
                stretch[symbol] = traits, [place]
        if stretch:
            yield self._runs_of(stretch, rows)

    def _runs_of(
        self, stretch: dict[bytes, tuple[int, list[int]]], rows: Vector[Update]
    ) -> list[Run]:
        if len(rows) > 1:
            order = [place for _, places in stretch.values() for place in places]
            rows = as_records(Update, whole(rows)[order])
        runs, end, kinds, times = [], 0, rows["kind"].tolist(), rows["ts_ns"].tolist()
        for symbol, (traits, places) in stretch.items():
            first, end, last = end, end + len(places), end + len(places) - 1
            while last >= first and kinds[last] != up.BOOK:
                last -= 1
            feed, last_ns = _plain_feed(traits, self._live), times[last] * (last >= first)
            fields = symbol.decode(), feed, rows[first:end], places, last_ns
            runs.append(tuple.__new__(Run, fields))
        return runs

    def row(self, data: bytes, source_row: int = NO_ROW) -> tuple[str, Feed, Row, Sent]:
        message = _read(data)
        hit, top = self._hit(message), NO_TOP
        if message.bids is not None and message.asks is not None:
            if message.break_ not in _WITH_BOOK:
                raise InputError(f"a {message.break_} has no book; leave out bids and asks")
            kind, decimals = _WITH_BOOK[message.break_], message.feed.size_decimals
            bids = self._best(message.bids, BID, decimals)
            asks = self._best(message.asks, ASK, decimals)
            top = top_of(bids, asks)
        elif message.bids is not None or message.asks is not None:
            raise InputError("a book needs both bids and asks; write [] for an empty side")
        elif message.break_ not in _WITHOUT_BOOK:
            raise InputError(f"a {message.break_} needs the book: add bids and asks")
        elif message.break_ is None and message.trade is None:
            raise InputError("the message has no book, no trade and no break")
        else:
            kind = _WITHOUT_BOOK[message.break_]
        row = row_of(checked_time(message.ts_ns), source_row, kind, hit, top)
        for name, value in message.inputs.items():
            if value is not None and math.isinf(value):
                raise InputError(
                    f"the input {name[:40]!r} is infinite; send null if it is not known"
                )
        feed = _feed(message.feed, self._live, self._tick > 0)
        return message.symbol, feed, row, message.inputs

    def _best(self, written: Levels, side: int, decimals: int) -> list[Level]:
        levels = [(price_of(price), size_of(size, decimals)) for price, size in written]
        return cut_levels([level for level in levels if level[1]], side, self._tick, up.DEPTH)

    def _hit(self, message: BookMessage) -> Hit:
        trade = message.trade
        if trade is None:
            return NO_HIT
        if not message.feed.has_trades:
            raise InputError("the message has a trade, but its feed.has_trades is false")
        size, side = size_of(trade.size, message.feed.size_decimals), _SIDE_HIT[trade.side]
        if not size:
            raise InputError("the trade has no size")
        return grouped_price(price_of(trade.price), side, self._tick), size, side


def is_users_own(feed: Feed) -> bool:
    """Of a live feed: every venue is sure to show five levels."""
    return feed.depth == _SURE_DEPTH


def symbol_in(data: bytes) -> str | None:
    """Of a message that cannot be read, if it still shows whose it is."""
    names = set(_SYMBOL.findall(data))
    return names.pop().decode(errors="replace") if len(names) == 1 else None


def _read(data: bytes) -> BookMessage:
    if len(data) > MAX_MESSAGE_BYTES:
        raise InputError(f"the message is longer than {MAX_MESSAGE_BYTES:,} bytes")
    message = parse_versioned(_MESSAGE, data.removeprefix(BOM_UTF8), "the message", FORMAT)
    if not message.symbol.isprintable() or message.symbol != message.symbol.strip():
        raise InputError(f"the symbol {message.symbol!r} has outer spaces or control characters")
    return message


@cache
def _plain_feed(traits: int, live: bool) -> Feed:
    stated = traits // DECIMALS, bool(traits & HAS_TRADES), bool(traits & CONFLATED)
    return _feed(FeedTraits(*stated), live, False)


@cache
def _feed(traits: FeedTraits, live: bool, grouped: bool) -> Feed:
    return Feed(
        size_decimals=traits.size_decimals,
        trade_window_ns=TRADE_WINDOW_NS,
        has_trades=traits.has_trades,
        conflated=traits.conflated,
        live=live,
        grouped=grouped,
        depth=_SURE_DEPTH,
    )
