"""Binance spot and USD-M futures: numbered changes on a stream, and snapshots over HTTP."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from decimal import Decimal

import msgspec
from msgspec.json import Decoder as Json

from qreactive.messages.books import MAX_SYMBOL_LENGTH
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID
from qreactive.sources.binance.order_book import (
    SNAPSHOT_LEVELS,
    Change,
    NumberedBook,
    NumberedState,
    OutOfStep,
)
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.frames import BOOK, DATA, LOST, OPEN, RULES, Frame
from qreactive.sources.live.parsing import checked_time, decimals_of, parse, price_of, size_of
from qreactive.sources.live.rows import Level
from qreactive.sources.live.state import Listing

_USUAL_SIZE_DECIMALS = 8
_OFF_BOOK = ("INSURANCE_FUND", "ADL", "NA")

_Levels = list[tuple[Decimal, Decimal]]


class _Envelope(msgspec.Struct):
    data: msgspec.Raw = msgspec.Raw()
    e: str = ""
    s: str = ""
    lastUpdateId: int | None = None
    error: object = None
    msg: str | None = None


class _Depth(msgspec.Struct):
    E: int
    U: int
    u: int
    b: _Levels
    a: _Levels
    T: int | None = None  # futures: when it was matched, on the clock of the trades
    pu: int | None = None


class _Trade(msgspec.Struct):
    p: Decimal
    q: Decimal
    T: int
    m: bool  # the buyer was resting
    X: str = ""
    nq: Decimal | None = None  # futures: without fills of retail orders, which the book hides


class _Snapshot(msgspec.Struct):
    lastUpdateId: int
    bids: _Levels
    asks: _Levels


class _Filter(msgspec.Struct):
    filterType: str
    tickSize: Decimal = Decimal(0)
    stepSize: Decimal = Decimal(0)


class _Rules(msgspec.Struct):
    symbol: str
    filters: list[_Filter]


class _Exchange(msgspec.Struct):
    symbols: list[_Rules]


class _State(msgspec.Struct):
    listing: Listing
    is_connected: bool
    book: NumberedState


_ENVELOPE, _DEPTH_EVENT, _TRADE = Json(_Envelope), Json(_Depth), Json(_Trade)
_SNAPSHOT, _EXCHANGE, _STATE = Json(_Snapshot), Json(_Exchange), Json(_State)


class BinanceDecoder(Decoder):
    """With no symbols given, as for a recording from elsewhere, it takes those that it meets."""

    trade_window_ns, conflated = 250_000_000, True

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        super().__init__(symbols, tick, live)
        self._books: defaultdict[str, NumberedBook] = defaultdict(NumberedBook)
        self._changes: Counter[str] = Counter()
        self._out_of_sight: Counter[str] = Counter()
        self._had_snapshot: set[str] = set()
        self._connected = True

    def step(self, frame: Frame) -> None:
        if frame.kind in (OPEN, LOST) and not frame.symbol:
            self._connected = frame.kind == OPEN
        super().step(frame)

    def finish(self) -> None:
        for symbol, count in self._changes.items():
            if symbol not in self._had_snapshot:
                self._note(
                    f"{symbol}: there is no snapshot, so levels that never changed are unknown. "
                    "The book is given only while it lies within prices that the market has "
                    f"crossed, where it is exact: {count - self._out_of_sight[symbol]:,} of "
                    f"{count:,} depth messages"
                )
        super().finish()

    def _forget(self, symbol: str) -> None:
        self._books.pop(symbol, None)

    def _state(self, symbol: str) -> _State:
        return _State(self._listings[symbol], self._connected, self._books[symbol].numbered_state())

    def _restore(self, symbol: str, state: bytes) -> None:
        saved, book = parse(_STATE, state), NumberedBook()
        self._declare_listed(symbol, saved.listing.tick, saved.listing.size_decimals)
        book.restore_numbered(saved.book)
        self._books[symbol], self._connected = book, saved.is_connected
        if book.anchored:
            self._had_snapshot.add(symbol)
        if book.ts_ns:
            self._publish(symbol)

    def _decode(self, frame: Frame) -> None:
        if frame.kind == RULES:
            self._take_rules(parse(_EXCHANGE, frame.data))
        elif frame.kind == OPEN:
            self.wanted.update(set(self.symbols) - self.left_out)
        elif frame.kind == BOOK and self._connected:
            self._take_snapshot(frame.symbol, frame.data, SNAPSHOT_LEVELS)
        elif frame.kind == DATA and self._connected:
            self._take_message(frame.data)

    def _take_rules(self, exchange: _Exchange) -> None:
        listed = {rules.symbol: rules.filters for rules in exchange.symbols}
        for symbol in self.symbols:
            if symbol not in listed:
                if symbol not in self._tapes:  # one that was delisted since the start goes stale
                    reason = f"binance has no symbol {symbol}; write it like BTCUSDT"
                    self._leave_out(symbol, reason)
                continue
            if symbol in self.left_out:
                self.left_out.remove(symbol)
                self.wanted.add(symbol)
            filters = {rule.filterType: rule for rule in listed[symbol]}
            missing = _Filter("")
            tick = price_of(filters.get("PRICE_FILTER", missing).tickSize.copy_abs())
            step = decimals_of(filters.get("LOT_SIZE", missing).stepSize)
            # Orders outlive a change of the step, so add decimals. Eight overflow for a cheap coin.
            self._declare_listed(symbol, tick, max(step, min(step + 3, _USUAL_SIZE_DECIMALS)))

    def _take_message(self, data: bytes | msgspec.Raw) -> None:
        outer = event = parse(_ENVELOPE, data)
        if len(outer.data):
            data, event = outer.data, parse(_ENVELOPE, outer.data)
        if event.s in self.left_out:
            return  # newly listed, and its rules have yet to be fetched
        if event.e == "depthUpdate":
            self._take_depth(self._known(event.s), data)
        elif event.e in ("trade", "aggTrade"):
            symbol, trade = self._known(event.s), parse(_TRADE, data)
            if trade.X not in _OFF_BOOK:
                shown = trade.q if trade.nq is None else trade.nq
                size = size_of(shown, self._tapes[symbol].feed.size_decimals)
                hit = price_of(trade.p), size, BID if trade.m else ASK
                self._trade(symbol, _nanoseconds(trade.T), hit)
        elif outer.lastUpdateId is not None:
            if len(self._tapes) == 1:
                self._take_snapshot(next(iter(self._tapes)), data, depth=0)
            else:
                self._note("a snapshot was left out, since it is not clear whose it is")
        elif outer.error or outer.msg:
            raise InputError(f"binance reports: {str(outer.error or outer.msg)[:200]}")

    def _known(self, symbol: str) -> str:
        if symbol not in self._tapes:
            if self.symbols or not symbol.isprintable() or not 0 < len(symbol) <= MAX_SYMBOL_LENGTH:
                raise InputError(f"the symbol {symbol[:40]!r} was not expected")
            self._declare_listed(symbol, 0, _USUAL_SIZE_DECIMALS)
        return symbol

    def _levels(self, symbol: str, written: _Levels) -> list[Level]:
        decimals = self._tapes[symbol].feed.size_decimals
        return [(price_of(price), size_of(size, decimals)) for price, size in written]

    def _take_depth(self, symbol: str, data: bytes | msgspec.Raw) -> None:
        try:
            depth = parse(_DEPTH_EVENT, data)
            bids, asks = self._levels(symbol, depth.b), self._levels(symbol, depth.a)
            ts_ns = _nanoseconds(depth.T or depth.E)
        except InputError as error:
            self._resynchronise(symbol, "a message was damaged")
            raise InputError(f"{symbol}: {error}") from None
        if self._follow(symbol, Change(ts_ns, depth.U, depth.u, depth.pu, bids, asks)):
            self._publish(symbol)
            self._changes[symbol] += 1
            self._out_of_sight[symbol] += self._tapes[symbol].top is None

    def _take_snapshot(self, symbol: str, data: bytes | msgspec.Raw, depth: int) -> None:
        """`depth` is the number of levels that was asked for, or 0 if that is not known."""
        old = self._books[self._known(symbol)]
        if old.anchored:
            return
        self.wanted.add(symbol)  # in case that this one is damaged
        snapshot, book = parse(_SNAPSHOT, data), NumberedBook()
        bids, asks = self._levels(symbol, snapshot.bids), self._levels(symbol, snapshot.asks)
        book.anchor(snapshot.lastUpdateId, bids, asks, max(depth, 1))
        self.wanted.discard(symbol)
        self._had_snapshot.add(symbol)
        self._books[symbol] = book
        for change in old.buffer:
            self._follow(symbol, change)
        if self._books[symbol].ts_ns:
            self._publish(symbol)

    def _follow(self, symbol: str, change: Change) -> bool:
        try:
            return self._books[symbol].follow(change)
        except OutOfStep as fault:
            self._resynchronise(symbol, str(fault))
            return False

    def _publish(self, symbol: str) -> None:
        book = self._books[symbol]
        if top := book.top(self._grid(symbol)):
            self.heard.add(symbol)
            self._show(symbol, book.ts_ns, top)
            return
        self._hide(symbol)
        if book.anchored:
            self._note(f"{symbol}: the book moved past the last level of its snapshot")
            book.anchored = False
            self.wanted.add(symbol)


def _nanoseconds(time: int) -> int:
    """Milliseconds, unless the stream was opened with timeUnit=MICROSECOND."""
    return checked_time(time * (10**6 if time < 10**14 else 10**3))
