"""JSON books, one a line, from standard input or a file."""

import codecs
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import chain

import qreactive.messages.updates as up
from qreactive.ingestor.live.books import BookDecoder
from qreactive.ingestor.live.decoder import Decoder
from qreactive.ingestor.live.frames import DATA, Frame
from qreactive.ingestor.live.link import Link
from qreactive.ingestor.live.rows import TOP_AT
from qreactive.messages.books import MAX_MESSAGE_BYTES
from qreactive.messages.errors import InputError

CHUNK_BYTES = 1 << 16
BOOKS_BEFORE_A_TRADE = 2000  # after so many, a feed most likely has no trades


def utf8(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Windows tools write UTF-16, or a byte-order mark."""
    chunks, head = iter(chunks), b""
    while len(head) < 3 and (chunk := next(chunks, b"")):
        head += chunk
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in head[:2]:
        encoding = "utf-16-le" if head[0] else "utf-16-be"
    else:
        yield from chain([head.removeprefix(codecs.BOM_UTF8)], chunks)
        return
    for text in codecs.iterdecode(chain([head], chunks), encoding, "replace"):
        yield text.encode()


def split_lines(chunks: Iterable[bytes], limit: int) -> Iterator[bytes]:
    """Each with its newline, if it had one. A line that is too long is cut just past the limit."""
    line = bytearray()
    for chunk in chunks:
        *ends, rest = chunk.split(b"\n")
        for end in ends:
            yield (bytes(line) + end)[: limit + 1] + b"\n"
            line.clear()
        if len(line) <= limit:
            line += rest
    if line:
        yield bytes(line[: limit + 1])


class LinesDecoder(Decoder):
    """Given symbols are a filter."""

    def __init__(self, symbols: Sequence[str], tick: int, live: bool) -> None:
        super().__init__(symbols, tick, live)
        self._books = BookDecoder(tick=tick, live=live)
        self._untraded: Counter[str] = Counter()
        self._traded: set[str] = set()

    def finish(self) -> None:
        for symbol, count in self._untraded.items():
            if count < BOOKS_BEFORE_A_TRADE:
                self._warn_of_no_trades(symbol)
        super().finish()

    def _decode(self, frame: Frame) -> None:
        if frame.kind != DATA:
            return
        symbol, feed, row = self._books.row(frame.data, self.source_row)
        if self.symbols and symbol not in self.symbols:
            return
        tape = self._tapes.get(symbol)
        if tape and tape.in_session and tape.feed != feed:
            raise InputError(f"{symbol}: `feed` differs from that of its earlier messages")
        self._declare(symbol, feed)
        self._append(symbol, row)
        self.heard.add(symbol)
        tape, (ts_ns, _, kind, _, traded) = self._tapes[symbol], row[:5]
        tape.in_session = kind != up.SESSION_END
        if kind != up.TRADE or not tape.ts_ns:
            tape.ts_ns = ts_ns
        if kind != up.TRADE:
            tape.top = row[TOP_AT:] if kind <= up.RESUME else None
        if traded:
            self._traded.add(symbol)
            del self._untraded[symbol]
        elif feed.has_trades and symbol not in self._traded:
            self._untraded[symbol] += 1
            if self._untraded[symbol] == BOOKS_BEFORE_A_TRADE:
                self._warn_of_no_trades(symbol)

    def _warn_of_no_trades(self, symbol: str) -> None:
        self._note(
            f"{symbol}: no trade has come, so every decrease counts as a cancellation. If the "
            'feed has no trades, add "feed": {"has_trades": false} to each message'
        )


class StandardInput(Link):
    def __init__(self) -> None:
        if sys.stdin is None:
            raise InputError("standard input is closed; pipe JSON books into it")
        super().__init__("standard input", ())

    def _connect(self) -> None:
        # Past the buffer of sys.stdin, whose lock a blocked thread would hold at the exit.
        chunks = iter(partial(os.read, sys.stdin.fileno(), CHUNK_BYTES), b"")
        for line in split_lines(utf8(chunks), MAX_MESSAGE_BYTES):
            if self._closed.is_set():
                return
            if line.strip():
                self.inbox.put(DATA, line.removesuffix(b"\n"))
