"""What every feed's decoder shares: frames in, updates out, with no clock and no socket."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import msgspec

import qreactive.messages.updates as up
from qreactive.messages.errors import FeedError, InputError, OptionError
from qreactive.messages.updates import NO_ROW, PRICE_SCALE, Feed, Updates
from qreactive.sources.limits import MAX_SYMBOLS
from qreactive.sources.live.frames import LOST, STALE, STATE, Frame
from qreactive.sources.live.rows import Hit, Row, Sent, Top, grouped_price, row_of, updates_of
from qreactive.sources.live.state import Listing

MAX_NOTES = 100

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Tape:
    """What one symbol's readers have been told."""

    feed: Feed
    ts_ns: int = 0  # of the last book. A break takes it too, since the venue gave it no time
    top: Top | None = None  # None while they have no book
    in_session: bool = False


class Decoder(ABC):
    """The same frames give the same updates, whether they are live or recorded."""

    trade_window_ns, conflated = 0, False  # of the venue's feed: see Feed

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        self.symbols, self.tick, self.live = tuple(symbols), tick, live
        self.notes: list[str] = []
        # The live source drains these two.
        self.heard: set[str] = set()  # symbols whose book has shown a sign of life
        self.wanted: set[str] = set()  # symbols that need a snapshot
        self.left_out: set[str] = set()  # symbols that the venue does not serve
        self.source_row = NO_ROW
        self._tapes: dict[str, Tape] = {}
        self._listings: dict[str, Listing] = {}
        self._runs: dict[str, list[tuple[Feed, list[Row], list[Sent]]]] = {}

    def step(self, frame: Frame) -> None:
        """Raises InputError for a bad message, after which the next frame is welcome."""
        if frame.kind == STALE:
            self._resynchronise(frame.symbol, "the feed went quiet", up.STALE)
        elif frame.kind == LOST:
            reason = frame.data[:300].decode(errors="replace")
            if frame.symbol:
                self._resynchronise(frame.symbol, reason)
            else:
                for symbol in self._tapes:
                    self._forget(symbol)
                    self._hide(symbol)
                self.wanted.clear()
        elif frame.kind == STATE:
            if frame.symbol not in self.symbols:
                raise InputError(f"the symbol {frame.symbol[:40]!r} was not expected")
            self._restore(frame.symbol, frame.data)
        else:
            self._decode(frame)

    def step_all(self, frames: Sequence[Frame]) -> list[tuple[Frame, InputError]]:
        """Returns the bad messages."""
        rejected = []
        for frame in frames:
            try:
                self.step(frame)
            except InputError as error:
                rejected.append((frame, error))
        return rejected

    def finish(self) -> None:
        for symbol in self._tapes:
            self._end_session(symbol)

    def take(self) -> list[Updates]:
        """The updates since the last call."""
        runs, self._runs = self._runs, {}
        return [updates_of(symbol, *run) for symbol in runs for run in runs[symbol]]

    def states(self) -> Iterator[tuple[str, bytes]]:
        """By symbol, the data of the STATE frames that let a new decoder carry on from here."""
        for symbol in self._listings:
            yield symbol, msgspec.json.encode(self._state(symbol))

    def _state(self, symbol: str) -> object:  # noqa: B027
        """Of a symbol that a venue lists. Where each message is a whole book, there is none."""

    def _restore(self, symbol: str, state: bytes) -> None:  # noqa: B027
        """Takes what `_state` gave, and shows the book."""

    @abstractmethod
    def _decode(self, frame: Frame) -> None: ...

    def _forget(self, symbol: str) -> None:  # noqa: B027
        """Drop the book that is kept for a symbol, if the feed needs one."""

    def _note(self, text: str) -> None:
        text += "."
        if self.live:
            log.warning("%s", text)
        if text not in self.notes and len(self.notes) < MAX_NOTES:
            self.notes.append(text)

    def _has_shown_a_book(self) -> bool:
        return any(tape.ts_ns for tape in self._tapes.values())

    def _leave_out(self, symbol: str, reason: str) -> None:
        """One expired symbol must not stop the others. A feed that starts with none is an error."""
        if symbol not in self.left_out:
            self.left_out.add(symbol)
            if self.left_out.issuperset(self.symbols) and not self._has_shown_a_book():
                raise FeedError(reason)
            self._note(f"{symbol} is left out: {reason}")

    def _declare(self, symbol: str, feed: Feed) -> None:
        """Sizes in another unit cannot be compared with the old ones, so a session ends there."""
        tape = self._tapes.get(symbol)
        if tape is None:
            if len(self._tapes) >= MAX_SYMBOLS:
                raise InputError(f"there are more than {MAX_SYMBOLS:,} symbols")
            self._tapes[symbol] = Tape(feed)
        elif tape.feed != feed:
            if tape.feed.size_decimals != feed.size_decimals:
                self._end_session(symbol)
                self._resynchronise(symbol, "the venue changed its lot size")
            tape.feed = feed

    def _declare_listed(self, symbol: str, tick: int, size_decimals: int) -> None:
        """`tick` is the venue's, or 0 if it has not said."""
        if tick and self.tick % tick:
            fault = (
                f"tick must be a multiple of {symbol}'s, which is {tick / PRICE_SCALE:g}, "
                f"not {self.tick / PRICE_SCALE:g}"
            )
            if symbol not in self._tapes and not self._has_shown_a_book():
                raise OptionError(fault)
            self._note(f"The venue has changed its tick: {fault}")  # the other symbols go on
        feed = Feed(
            size_decimals=size_decimals,
            trade_window_ns=self.trade_window_ns,
            conflated=self.conflated,
            live=self.live,
            tick=self.tick or tick,
            grouped=self.tick not in (0, tick),
        )
        self._declare(symbol, feed)
        self._listings[symbol] = Listing(tick, size_decimals)

    def _grid(self, symbol: str) -> int:
        """The tick to group by, or 0."""
        return self.tick if self._tapes[symbol].feed.grouped else 0

    def _show(self, symbol: str, ts_ns: int, top: Top, snapshot: bool = False) -> None:
        tape = self._tapes[symbol]
        if snapshot or top != tape.top:
            kind = up.SNAPSHOT if snapshot or tape.top is None else up.BOOK
            try:
                row = row_of(ts_ns, self.source_row, kind, top=top)
            except InputError:
                self._hide(symbol)
                raise
            self._append(symbol, row)
            tape.ts_ns, tape.top, tape.in_session = ts_ns, top, True

    def _trade(self, symbol: str, ts_ns: int, hit: Hit) -> None:
        """With no book on show there is no decrease to match, so the trade is left out."""
        price, size, side = hit
        if size and self._tapes[symbol].top is not None:
            hit = grouped_price(price, side, self._grid(symbol)), size, side
            self._append(symbol, row_of(ts_ns, NO_ROW, up.TRADE, hit))

    def _hide(self, symbol: str, kind: int = up.GAP) -> None:
        tape = self._tapes.get(symbol)
        if tape and tape.top is not None:
            self._append(symbol, row_of(tape.ts_ns, NO_ROW, kind))
            tape.top = None

    def _resynchronise(self, symbol: str, reason: str, kind: int = up.GAP) -> None:
        self._note(f"{symbol}: {reason}, so it waited for a new book")
        self._forget(symbol)
        self._hide(symbol, kind)
        self.wanted.add(symbol)

    def _end_session(self, symbol: str) -> None:
        tape = self._tapes[symbol]
        if tape.in_session:
            self._append(symbol, row_of(tape.ts_ns, NO_ROW, up.SESSION_END))
            tape.top, tape.in_session = None, False

    def _append(self, symbol: str, row: Row, inputs: Sent | None = None) -> None:
        feed, runs = self._tapes[symbol].feed, self._runs.setdefault(symbol, [])
        if not runs or runs[-1][0] is not feed or not _alike(runs[-1][2], inputs):
            runs.append((feed, [], []))
        _, rows, sent = runs[-1]
        rows.append(row)
        if inputs or sent:
            sent.append(inputs or dict.fromkeys(sent[0]))


def _alike(sent: list[Sent], inputs: Sent | None) -> bool:
    """Whether a row can join a run. One without inputs can join any."""
    return not inputs or (bool(sent) and [*sent[0]] == [*inputs])
