"""Kraken's WebSocket v2: a book by level, proved by a checksum after every message."""

import zlib
from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from difflib import get_close_matches
from itertools import chain, islice
from typing import Annotated

import msgspec
from msgspec.json import Decoder as Json

from qreactive.messages.errors import FeedError, InputError
from qreactive.messages.updates import ASK, BID, PRICE_DECIMALS
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.deep_book import DeepBook
from qreactive.sources.live.frames import DATA, Frame
from qreactive.sources.live.parsing import checked_time, decimals_of, parse, price_of, size_of
from qreactive.sources.live.state import BookState, Listing, Time

_CHECKED_LEVELS = 10
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)

_Time = Annotated[datetime, msgspec.Meta(tz=True)]
_Precision = Annotated[int, msgspec.Meta(ge=0, le=18)] | None


class _Level(msgspec.Struct):
    price: Decimal
    qty: Decimal


class _Book(msgspec.Struct):
    symbol: str
    checksum: int
    bids: list[_Level] = []
    asks: list[_Level] = []
    timestamp: _Time | None = None


class _Trade(msgspec.Struct):
    symbol: str
    side: str  # the taker's
    price: Decimal
    qty: Decimal
    timestamp: _Time


class _Pair(msgspec.Struct):
    price_increment: Decimal
    qty_increment: Decimal
    price_precision: _Precision = None
    qty_precision: _Precision = None


class _Named(msgspec.Struct, frozen=True):
    symbol: str = ""
    channel: str = ""


class _Instruments(msgspec.Struct):
    pairs: list[msgspec.Raw] = []


class _Message(msgspec.Struct):
    channel: str = ""
    type: str = ""
    data: msgspec.Raw = msgspec.Raw(b"null")
    method: str = ""
    success: bool = True
    error: str = ""
    symbol: str = ""
    result: _Named = _Named()


class _State(msgspec.Struct):
    listing: Listing
    price_unit: Annotated[int, msgspec.Meta(ge=1)]
    has_worked: bool
    is_refused: bool
    ts_ns: Time
    book: BookState | None


_MESSAGE, _NAMED, _PARTS = Json(_Message), Json(_Named), Json(list[msgspec.Raw])
_BOOK, _TRADES = Json(_Book), Json(list[_Trade])
_INSTRUMENTS, _PAIR, _STATE = Json(_Instruments), Json(_Pair), Json(_State)


def checksum(book: DeepBook, price_unit: int) -> int:
    """Whole numbers of the pair's last decimals are its digits without dot or leading zeros."""
    levels = chain(*(islice(book.levels(side), _CHECKED_LEVELS) for side in (ASK, BID)))
    return zlib.crc32("".join(f"{price // price_unit}{size}" for price, size in levels).encode())


class KrakenDecoder(Decoder):
    trade_window_ns = 50_000_000

    def __init__(self, symbols: Sequence[str], tick: int, live: bool, depth: int) -> None:
        super().__init__(symbols, tick, live)
        self._depth = depth
        self._books: dict[str, DeepBook] = {}
        self._price_units: dict[str, int] = {}
        self._has_worked: set[str] = set()
        self._refused: set[str] = set()  # no book is shown until its trades are accepted too

    def _forget(self, symbol: str) -> None:
        self._books.pop(symbol, None)

    def _state(self, symbol: str) -> _State:
        book = self._books.get(symbol)
        return _State(
            self._listings[symbol],
            self._price_units[symbol],
            symbol in self._has_worked,
            symbol in self._refused,
            self._tapes[symbol].ts_ns,
            book.state() if book else None,
        )

    def _restore(self, symbol: str, state: bytes) -> None:
        saved = parse(_STATE, state)
        self._declare_listed(symbol, saved.listing.tick, saved.listing.size_decimals)
        self._price_units[symbol] = saved.price_unit
        if saved.has_worked:
            self._has_worked.add(symbol)
        if saved.is_refused:
            self._refused.add(symbol)
        if saved.book:
            book = self._books[symbol] = DeepBook()
            book.restore(saved.book)
            if saved.ts_ns and (top := book.top(self._grid(symbol))):
                self._show(symbol, saved.ts_ns, top)

    def _decode(self, frame: Frame) -> None:
        if frame.kind != DATA:
            return
        message = parse(_MESSAGE, frame.data)
        snapshot = message.type == "snapshot"
        if message.channel == "book":
            for part in parse(_PARTS, message.data):
                self._take_book(part, snapshot, frame.arrival_ns)
        elif message.channel == "trade" and not snapshot:  # a snapshot replays old trades
            for trade in parse(_TRADES, message.data):
                self._take_trade(trade)
        elif message.channel == "instrument":
            self._take_pairs(parse(_INSTRUMENTS, message.data).pairs, snapshot)
        elif not message.success and message.method != "unsubscribe":
            self._refuse(message.symbol, message.error[:200])
        elif message.method == "subscribe" and message.result.channel == "trade":
            self._refused.discard(message.result.symbol)

    def _refuse(self, symbol: str, reason: str) -> None:
        if symbol not in self.symbols:
            if self._has_worked:
                raise InputError(f"kraken reports: {reason}")
            raise FeedError(f"kraken refused {symbol or 'the subscription'}: {reason}")
        self._refused.add(symbol)
        if symbol in self._has_worked:
            self._resynchronise(symbol, f"kraken refused it ({reason})")
            return
        self._leave_out(symbol, f"kraken refused {symbol}: {reason}")
        if symbol in self._price_units:  # it is listed, so the refusal may pass
            self.wanted.add(symbol)

    def _take_pairs(self, parts: list[msgspec.Raw], snapshot: bool) -> None:
        pairs = {parse(_NAMED, part).symbol: part for part in parts}
        for symbol in self.symbols:
            if symbol in pairs:
                is_new = symbol not in self._price_units
                self._take_pair(symbol, parse(_PAIR, pairs[symbol]))
                if (snapshot or is_new) and symbol in self._price_units:
                    self.wanted.add(symbol)
            elif snapshot:
                similar = get_close_matches(symbol, pairs, 3)
                hint = f"; did you mean {' or '.join(similar)}?" if similar else ""
                self._refuse(symbol, f"there is no such pair{hint}")

    def _take_pair(self, symbol: str, pair: _Pair) -> None:
        price_decimals = max(pair.price_precision or 0, decimals_of(pair.price_increment))
        size_decimals = max(pair.qty_precision or 0, decimals_of(pair.qty_increment))
        if price_decimals > PRICE_DECIMALS:
            self._leave_out(symbol, f"{symbol} has prices with more than {PRICE_DECIMALS} decimals")
            return
        tick = price_of(pair.price_increment)
        self._declare_listed(symbol, tick, size_decimals)
        self._price_units[symbol] = 10 ** (PRICE_DECIMALS - price_decimals)

    def _take_book(self, part: msgspec.Raw, snapshot: bool, arrival_ns: int) -> None:
        symbol = parse(_NAMED, part).symbol
        if symbol not in self._price_units:
            raise InputError(f"a book of {symbol[:40]!r}, which was not asked for")
        if symbol in self._refused or not (snapshot or symbol in self._books):
            return
        try:
            message = parse(_BOOK, part)
            ts_ns = _nanoseconds(message.timestamp) if message.timestamp else arrival_ns
            book = self._apply(message, snapshot)
        except InputError as error:
            self._resynchronise(symbol, "a message was damaged or failed its checksum")
            raise InputError(f"{symbol}: {error}") from None
        self.heard.add(symbol)
        self._has_worked.add(symbol)
        self.left_out.discard(symbol)
        if top := book.top(self._grid(symbol)):
            self._show(symbol, ts_ns, top, snapshot)
        else:
            self._note(f"{symbol}: its {self._depth} levels did not reach far enough")
            self._hide(symbol)
            self.wanted.add(symbol)

    def _apply(self, message: _Book, snapshot: bool) -> DeepBook:
        symbol, decimals = message.symbol, self._tapes[message.symbol].feed.size_decimals
        book = self._books[symbol] = DeepBook() if snapshot else self._books[symbol]
        for side, written in ((BID, message.bids), (ASK, message.asks)):
            levels = [(price_of(level.price), size_of(level.qty, decimals)) for level in written]
            if snapshot:
                book.load(side, levels, self._depth)
            else:
                book.apply(side, levels)
            # Levels that are pushed out get no delete, and come back as if they were new.
            book.cut(side, self._depth)
            book.trust_window(side, self._depth)
        found = checksum(book, self._price_units[symbol])
        if found != message.checksum:
            raise InputError(f"the checksum is {message.checksum}, but the book gives {found}")
        return book

    def _take_trade(self, trade: _Trade) -> None:
        if trade.side not in ("buy", "sell"):
            raise InputError(f"a trade's side is {trade.side[:40]!r}")
        if tape := self._tapes.get(trade.symbol):
            size = size_of(trade.qty, tape.feed.size_decimals)
            hit = price_of(trade.price), size, ASK if trade.side == "buy" else BID
            self._trade(trade.symbol, _nanoseconds(trade.timestamp), hit)


def _nanoseconds(time: datetime) -> int:
    return checked_time((time - _EPOCH) // timedelta(microseconds=1) * 1000)
