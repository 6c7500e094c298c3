"""JSON books, one a line, from standard input or a file."""

from collections import Counter
from collections.abc import Sequence

import qreactive.messages.updates as up
from qreactive.messages.errors import InputError
from qreactive.messages.updates import Feed, Updates
from qreactive.sources.json_books.messages import BookDecoder, Run, symbol_in
from qreactive.sources.live.decoder import Decoder
from qreactive.sources.live.frames import DATA, Frame
from qreactive.sources.live.rows import TOP_AT, Row, Sent

BOOKS_BEFORE_A_TRADE = 2000  # after so many, a feed most likely has no trades


class LinesDecoder(Decoder):
    """Given symbols are a filter."""

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        super().__init__(symbols, tick, live)
        self._books = BookDecoder(tick=tick, live=live)
        self._untraded: Counter[str] = Counter()
        self._traded: set[str] = set()
        self._ready: list[Updates] = []

    def step_all(self, frames: Sequence[Frame]) -> list[tuple[Frame, InputError]]:
        """Once a symbol has a book, its plain messages go in bulk."""
        messages = [frame.data for frame in frames if frame.kind == DATA]
        if not 0 < len(messages) == len(frames):
            return super().step_all(frames)
        rejected = []
        for runs in self._books.runs(messages):
            if isinstance(runs, int):
                rejected += super().step_all(frames[runs : runs + 1])
                continue
            if self._runs:
                self._ready += super().take()
            for run in runs:
                if not self._take_run(run):
                    rejected += super().step_all([frames[place] for place in run.places])
        return rejected

    def take(self) -> list[Updates]:
        ready, self._ready = self._ready, []
        return ready + super().take() if self._runs else ready

    def finish(self) -> None:
        for symbol, count in self._untraded.items():
            if count < BOOKS_BEFORE_A_TRADE:
                self._warn_of_no_trades(symbol)
        super().finish()

    def _decode(self, frame: Frame) -> None:
        if frame.kind != DATA:
            return
        try:
            self._take_row(*self._books.row(frame.data, self.source_row))
        except InputError:
            # What the line held is lost, so the next book does not follow from the last.
            named = symbol_in(frame.data)
            for symbol in self._tapes if named is None else [named]:
                self._hide(symbol)
            raise

    def _take_row(self, symbol: str, feed: Feed, row: Row, inputs: Sent) -> None:
        if self.symbols and symbol not in self.symbols:
            return
        tape = self._tapes.get(symbol)
        if tape and tape.in_session and tape.feed != feed:
            raise InputError(f"{symbol}: `feed` differs from that of its earlier messages")
        self._declare(symbol, feed)
        self._append(symbol, row, inputs)
        self.heard.add(symbol)
        tape, (ts_ns, _, kind, _, traded) = self._tapes[symbol], row[:5]
        tape.in_session = kind != up.SESSION_END
        if kind != up.TRADE or not tape.ts_ns:
            tape.ts_ns = ts_ns
        if kind != up.TRADE:
            tape.top = row[TOP_AT:] if kind <= up.RESUME else None
        self._note_trades(symbol, feed, traded > 0, 1)

    def _take_run(self, run: Run) -> bool:
        """Returns False if its messages must be judged one by one."""
        symbol, feed, rows, _, last_book_ns = run
        tape = self._tapes.get(symbol)
        if not (tape and tape.feed is feed and tape.top is not None):
            return bool(self.symbols) and symbol not in self.symbols
        self._ready.append(Updates(symbol, feed, rows))
        self.heard.add(symbol)
        tape.ts_ns = last_book_ns or tape.ts_ns
        if symbol not in self._traded:
            self._note_trades(symbol, feed, bool(rows["trade_sz"].any()), len(rows))
        return True

    def _note_trades(self, symbol: str, feed: Feed, has_traded: bool, books: int) -> None:
        if has_traded:
            self._traded.add(symbol)
            del self._untraded[symbol]
        elif feed.has_trades and symbol not in self._traded:
            self._untraded[symbol] += books
            if 0 <= self._untraded[symbol] - BOOKS_BEFORE_A_TRADE < books:
                self._warn_of_no_trades(symbol)

    def _warn_of_no_trades(self, symbol: str) -> None:
        self._note(
            f"{symbol}: no trade has come, so every decrease counts as a cancellation. If the "
            'feed has no trades, add "feed": {"has_trades": false} to each message'
        )
