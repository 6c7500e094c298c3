"""What the predictor sends: the newest signal at once, and every signal in batches."""

import time
from collections.abc import Iterable

import msgspec

from qreactive.bus.pieces import by_rows
from qreactive.bus.runtime import Runtime
from qreactive.bus.signal_records import MAX_SIGNALS, encode_signals, joined_signals
from qreactive.bus.silences import Silences
from qreactive.bus.topics import ALL_SIGNALS, ORDER_UPDATES, SCOREBOARDS, SIGNALS
from qreactive.messages.events import STALE
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import STATUS, Scoreboard, SignalBatch

GATHER_SECONDS = 0.25
_MOST_RECORDS_A_SECOND = 200
MOST_GATHERED = 64  # batches, so that joining them is never a long pause
_BULK = 256  # signals; a batch of this many is not held back

_to_json = msgspec.json.Encoder().encode


def gathering_seconds(symbols: int) -> float:
    """For which a symbol's rows are held back, to go in one record."""
    return max(GATHER_SECONDS, symbols / _MOST_RECORDS_A_SECOND)


class SignalPublisher:
    def __init__(self, runtime: Runtime) -> None:
        self._writer, self._metrics = runtime.writer, runtime.metrics
        self._symbols = runtime.symbols
        self._gathered: dict[str, list[SignalBatch]] = {}
        self._gathering_since = 0.0
        self._unannounced: dict[str, SignalBatch] = {}
        self._silences: Silences[SignalBatch] = Silences(runtime.policy.stale_after)
        self.newest: dict[str, SignalBatch] = {}

    def signals(self, batch: SignalBatch, late: bool) -> None:
        """`late` says that its book waited so long for us that nobody should act on it."""
        symbol, now = batch.symbol, time.monotonic()
        newest = batch if len(batch) < _BULK else batch.last()
        self._unannounced[symbol] = batch.gone_stale() if late else newest
        self.remember(newest, now)
        if not self._gathered:
            self._gathering_since = now
        self._gathered.setdefault(symbol, []).append(batch)
        if newest is not batch:
            self._send_all(self._gathered.pop(symbol))

    def announce(self) -> None:
        """In one burst, which the producer sends as one request instead of one for each symbol."""
        if not self._unannounced:
            return
        announced, self._unannounced = self._unannounced, {}
        records = [(symbol, _to_json(batch.record(-1))) for symbol, batch in announced.items()]
        for symbol, record in records:
            self._writer.publish(SIGNALS, symbol, record)
        for symbol, batch in announced.items():
            self._metrics.stale[symbol] = batch.keys.item(STATUS, -1) == STALE
            if len(self._gathered.get(symbol, ())) >= MOST_GATHERED:
                self._send_all(self._gathered.pop(symbol))

    def remember(self, newest: SignalBatch, now: float) -> None:
        self.newest[newest.symbol] = newest
        self._silences.hear(newest.symbol, newest, now)

    def orders(self, updates: Iterable[OrderUpdate]) -> None:
        """Of an order's `resting` updates, only the newest."""
        kept: dict[object, OrderUpdate] = {}
        for number, update in enumerate(updates):
            if update.state != "rejected":
                kept.pop(update.order_id, None)
            kept[update.order_id if update.state == "resting" else number] = update
        for update in kept.values():
            self._writer.publish(ORDER_UPDATES, update.symbol, _to_json(update))

    def scoreboard(self, scoreboard: Scoreboard) -> None:
        self._writer.publish(SCOREBOARDS, scoreboard.symbol, _to_json(scoreboard))
        for score in scoreboard.targets:
            self._metrics.skill(scoreboard.symbol, score.target).set(score.skill)

    def tick(self, now: float) -> None:
        if now - self._gathering_since >= gathering_seconds(len(self._symbols)):
            self.flush()
        for last in self._silences.gone_quiet(now):
            self.flush()
            notice = last.gone_stale()
            self._unannounced[notice.symbol] = notice
            self.announce()
            self._send_all([notice])

    def flush(self) -> None:
        while self._gathered:
            self._send_all(self._gathered.popitem()[1])

    def _send_all(self, batches: list[SignalBatch]) -> None:
        batch = joined_signals(batches)

        def encode(start: int, stop: int) -> bytes:
            return encode_signals(batch.slice(start, stop))

        for record in by_rows(encode, len(batch), MAX_SIGNALS):
            self._writer.publish(ALL_SIGNALS, batch.symbol, record)
