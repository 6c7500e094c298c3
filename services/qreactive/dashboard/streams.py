"""Signals as server-sent events. A reader that is slow misses signals, and never delays them."""

import asyncio
import threading
from collections.abc import AsyncIterator

import msgspec
from prometheus_client import Gauge
from starlette.responses import StreamingResponse
from starlette.types import Receive, Scope, Send

from qreactive.dashboard.board import Board
from qreactive.dashboard.questions import BusyError

MAX_STREAMS = 32
MAX_STREAM_SYMBOLS = 32
PERIOD_SECONDS = 0.05
_HEARTBEAT_SECONDS = 5.0


class Streams:
    def __init__(self, board: Board, gauge: Gauge, closing: threading.Event) -> None:
        self._board, self._closing, self.open = board, closing, 0
        gauge.set_function(lambda: self.open)

    async def events(self, symbols: list[str]) -> AsyncIterator[bytes]:
        sent: dict[str, tuple[int, str]] = {}
        board, last_write = self._board, self._board.clock()
        while not self._closing.is_set():
            now, news = board.clock(), []
            for symbol in symbols:
                with board.reading(symbol) as state:
                    signal = state.signal(now)
                if signal and sent.get(symbol) != (mark := (signal["seq"], signal["status"])):
                    sent[symbol] = mark
                    news.append(b"data: %b\n\n" % msgspec.json.encode(signal))
            if news or now - last_write > _HEARTBEAT_SECONDS:
                last_write = now
                yield b"".join(news) or b": still here\n\n"
            await asyncio.sleep(PERIOD_SECONDS)


class SignalStream(StreamingResponse):
    """Holds one of the places for as long as it is being sent, however that ends."""

    media_type = "text/event-stream"

    def __init__(self, streams: Streams, symbols: list[str]) -> None:
        super().__init__(streams.events(symbols), headers={"X-Accel-Buffering": "no"})
        self._streams = streams

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if self._streams.open >= MAX_STREAMS:
            raise BusyError(f"{MAX_STREAMS} streams are open already; close one, or read Kafka")
        self._streams.open += 1
        try:
            await super().__call__(scope, receive, send)
        finally:
            self._streams.open -= 1
