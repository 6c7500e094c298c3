"""Databento's live MBP-10 records, each of which holds the whole top of the book."""

import re
import struct
from collections.abc import Sequence

import msgspec
from databento_dbn import (
    F_BAD_TS_RECV,
    F_MAYBE_BAD_BOOK,
    F_SNAPSHOT,
    UNDEF_ORDER_SIZE,
    UNDEF_PRICE,
    ErrorCode,
    RType,
    SystemCode,
)

from qreactive.messages.errors import FeedError, InputError
from qreactive.messages.updates import ASK, BID
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.frames import DATA, OPEN, Frame
from qreactive.sources.live.parsing import LARGEST, checked_time, parse
from qreactive.sources.live.rows import Level, cut_levels, top_of
from qreactive.sources.live.state import Levels, Time

CONTINUOUS = re.compile(r"(?i)(.+)(\.[cnv]\.\d+)")
# Publishers of trades made away from the book: each venue's XOFF, and FINRA's facilities.
OFF_MARKET = frozenset(
    (84, 85, 98, 100, 103, 104, 106, 17, 18, 19, 54, 55, 56, 68, 69, 70, 82, 83, 130, 131, 132)
)
_LEVELS = 10

# DBN version 3, to which the client upgrades all that it receives.
_HEADER = struct.Struct("<xBHIQ")  # type, publisher, instrument, ts_event
_MBP10 = struct.Struct("<16xqIccBxQ8x" + "qqII8x" * _LEVELS)
_MAPPING = struct.Struct("<17x71s88x")  # the symbol as we asked for it
_ERROR = struct.Struct("<16x302sBx")
_SYSTEM = struct.Struct("<16x303xB")
_SIDE_HIT = {b"B": ASK, b"A": BID}
_SLOW_READER = int(SystemCode.SLOW_READER_WARNING)
_LOSSES = (int(ErrorCode.INTERNAL_ERROR), int(ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING))
# After these the gateway closes the session, and would close the next one too.
_REFUSALS = (
    int(ErrorCode.AUTH_FAILED),
    int(ErrorCode.API_KEY_DEACTIVATED),
    int(ErrorCode.CONNECTION_LIMIT_EXCEEDED),
    int(ErrorCode.INVALID_SUBSCRIPTION),
)


class _State(msgspec.Struct):
    connections: int
    instrument: int | None
    publisher: int | None
    book: tuple[Time, Levels, Levels] | None


_STATE = msgspec.json.Decoder(_State)


def name_of(symbol: str) -> str:
    """ESH7 of GLBX.MDP3:ESH7."""
    return symbol.partition(":")[2]


def spelt_for_databento(symbol: str) -> str:
    """As its client sends it: in capitals, but for the rule of a continuous symbol like ES.c.0."""
    parts = CONTINUOUS.fullmatch(symbol)
    return parts[1].upper() + parts[2].lower() if parts else symbol.upper()


class DatabentoDecoder(Decoder):
    trade_window_ns = 1_000_000

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        super().__init__([name_of(symbol) for symbol in symbols], tick, live)
        self._spelt = {spelt_for_databento(symbol): symbol for symbol in self.symbols}
        self._names: dict[int, str] = {}
        self._publishers: dict[str, int] = {}
        self._last_books: dict[str, tuple[int, list[Level], list[Level]]] = {}  # not grouped
        self._connections = self._unresolved = 0
        for symbol in self.symbols:
            self._declare_listed(symbol, tick=0, size_decimals=0)

    def _state(self, symbol: str) -> _State:
        instrument = next((number for number, name in self._names.items() if name == symbol), None)
        book = None if self._tapes[symbol].top is None else self._last_books[symbol]
        return _State(self._connections, instrument, self._publishers.get(symbol), book)

    def _restore(self, symbol: str, state: bytes) -> None:
        saved = parse(_STATE, state)
        self._connections = saved.connections
        if saved.instrument is not None:
            self._names[saved.instrument] = symbol
        if saved.publisher is not None:
            self._publishers[symbol] = saved.publisher
        if saved.book:
            self._show_sides(symbol, *saved.book, snapshot=True)

    def _decode(self, frame: Frame) -> None:
        if frame.kind == OPEN:
            self._connections, self._unresolved = self._connections + 1, 0
            self._names.clear()
            self._publishers.clear()
        elif frame.kind == DATA:
            try:
                self._take_record(frame.data)
            except struct.error:
                raise InputError(f"a record has the wrong length, {len(frame.data)}") from None

    def _take_record(self, record: bytes) -> None:
        rtype, publisher, instrument, ts_event = _HEADER.unpack_from(record)
        if rtype == int(RType.MBP_10) and publisher not in OFF_MARKET:
            symbol = self._names.get(instrument)
            if symbol is None:
                raise InputError(f"instrument {instrument} has no symbol")
            if self._is_of_its_venue(symbol, publisher, record):
                self._take_book(symbol, ts_event, record)
        elif rtype == int(RType.SYMBOL_MAPPING):
            asked = spelt_for_databento(_text(_MAPPING.unpack(record)[0]))
            self._map(self._spelt.get(asked, asked), instrument)
        elif rtype == int(RType.ERROR):
            text, code = _ERROR.unpack(record)
            self._take_error(_text(text), code)
        elif rtype == int(RType.SYSTEM) and _SYSTEM.unpack(record)[0] == _SLOW_READER:
            self._note("databento warns that we read too slowly, so books come late")

    def _take_error(self, text: str, code: int) -> None:
        if code == int(ErrorCode.SYMBOL_RESOLUTION_FAILED):
            self._take_unresolved(text)
            return
        if code in _REFUSALS and self._connections <= 1:
            raise FeedError(f"databento refused the subscription: {text}")
        if code in _LOSSES:
            for symbol in self._names.values():
                self._resynchronise(symbol, "the gateway lost records")
        raise InputError(f"databento reports: {text}")

    def _take_unresolved(self, text: str) -> None:
        """The gateway sends one error for each such symbol, which only its free text names."""
        self._unresolved += 1
        reason, unmapped = f"databento reports: {text}", set(self.symbols) - {*self._names.values()}
        named = [s for s in unmapped if re.search(rf"(?i)(?<![\w.]){re.escape(s)}(?!\w)", text)]
        if self._unresolved >= len(self.symbols) and not (self._names or self._has_shown_a_book()):
            raise FeedError(f"no symbol could be resolved; {reason}")
        if named:
            self._leave_out(max(named, key=len), reason)  # a spread's name holds those of its legs
        else:
            self._note(f"A symbol is left out: {reason}")

    def _is_of_its_venue(self, symbol: str, publisher: int, record: bytes) -> bool:
        """A symbol's venue is the first to show a level: one without any may be off-market."""
        if self._publishers.get(symbol) == publisher:
            return True
        levels = list(_MBP10.unpack(record)[-4 * _LEVELS :])
        if not (_side(levels, BID) or _side(levels, ASK)):
            return False
        if self._publishers.setdefault(symbol, publisher) != publisher:
            raise InputError(f"{symbol} has books of several venues; use a dataset of one")
        return True

    def _map(self, symbol: str, instrument: int) -> None:
        if symbol not in self._tapes or self._names.get(instrument) == symbol:
            return
        if instrument in self._names:
            self._note(f"{symbol} is now the instrument that {self._names[instrument]} was")
            self._hide(self._names[instrument])
        # A continuous symbol has rolled: the new contract's book does not follow from the old.
        self._hide(symbol)
        self._names = {old: name for old, name in self._names.items() if name != symbol}
        self._names[instrument] = symbol
        self.left_out.discard(symbol)

    def _take_book(self, symbol: str, ts_event: int, record: bytes) -> None:
        price, size, action, side, flags, ts_recv, *levels = _MBP10.unpack(record)
        self.heard.add(symbol)
        if flags & F_MAYBE_BAD_BOOK:
            if self._tapes[symbol].top is not None:
                self._resynchronise(symbol, "the venue's own feed had a gap")
            return
        # A snapshot keeps the times of its orders, which may be days old.
        old = flags & F_SNAPSHOT and flags & F_BAD_TS_RECV
        ts_ns = checked_time(ts_recv if old else ts_event)
        snapshot = bool(flags & F_SNAPSHOT) or action == b"R"
        sides = _side(levels, BID), _side(levels, ASK)
        bids, asks = self._show_sides(symbol, ts_ns, *sides, snapshot=snapshot)
        # A trade's record shows the book before it. The decrease comes with a later record.
        if action == b"T" and abs(price) < LARGEST:
            # Without a side, and at a price that the book does not show, it took hidden liquidity.
            shown = BID if price in dict(bids) else ASK if price in dict(asks) else None
            if (hit := _SIDE_HIT.get(side, shown)) is not None:
                self._trade(symbol, ts_ns, (price, size, hit))

    def _show_sides(
        self, symbol: str, ts_ns: int, bids: list[Level], asks: list[Level], snapshot: bool
    ) -> tuple[list[Level], list[Level]]:
        """Returns the levels that are shown."""
        tick = self._grid(symbol)
        best = cut_levels(bids, BID, tick, _LEVELS), cut_levels(asks, ASK, tick, _LEVELS)
        self._show(symbol, ts_ns, top_of(*best), snapshot)
        self._last_books[symbol] = ts_ns, bids, asks
        return best


def _side(fields: list[int], side: int) -> list[Level]:
    pairs = zip(fields[side::4], fields[2 + side :: 4], strict=True)
    return [
        (price, size)
        for price, size in pairs
        if price != UNDEF_PRICE and size not in (0, UNDEF_ORDER_SIZE)
    ]


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode(errors="replace")
