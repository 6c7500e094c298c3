"""What the predictor sends: the newest signal at once, and every signal in batches."""

import math
import time
from collections.abc import Iterable

import msgspec

from qreactive.bus.pieces import by_rows
from qreactive.bus.runtime import Runtime
from qreactive.bus.signal_records import MAX_SIGNALS, encode_signals, joined_signals
from qreactive.bus.silences import Silences
from qreactive.bus.topics import ALL_SIGNALS, ORDER_OFFSET, ORDER_UPDATES, SCOREBOARDS, SIGNALS
from qreactive.messages.events import HALTED, STALE
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import SEQ, STATUS, Scoreboard, SignalBatch
from qreactive.pipeline.kafka.journal import Watermark
from qreactive.pipeline.quiet_hours import QuietHours

GATHER_SECONDS = 0.25
_MOST_RECORDS_A_SECOND = 200
MOST_GATHERED = 256  # batches, so that joining them is never a long pause
_BULK = 256  # signals; a batch of this many is not held back
_REVIEW_SECONDS = 1.0  # between two looks at the quiet hours

_to_json = msgspec.json.Encoder().encode


def gathering_seconds(symbols: int) -> float:
    """For which a symbol's rows are held back, to go in one record."""
    return max(GATHER_SECONDS, symbols / _MOST_RECORDS_A_SECOND)


class SignalPublisher:
    def __init__(self, runtime: Runtime, watermark: Watermark, quiet_hours: QuietHours) -> None:
        self._writer, self._metrics = runtime.writer, runtime.metrics
        self._symbols, self._watermark, self._quiet_hours = runtime.symbols, watermark, quiet_hours
        self._gathered: dict[str, list[SignalBatch]] = {}
        self._gathering_since, self._next_review = 0.0, -math.inf
        self._unannounced: dict[str, SignalBatch] = {}
        self._silences: Silences[SignalBatch] = Silences(runtime.policy.stale_after)
        self._late: set[str] = set()  # stale, although their books come
        self._was_quiet: dict[str, bool] = {}
        self.newest: dict[str, SignalBatch] = {}
        self.closed: set[str] = set()
        self.turned: list[str] = []  # have closed, or gone stale from that; for the task to empty

    def signals(self, batch: SignalBatch) -> None:
        symbol, now = batch.symbol, time.monotonic()
        newest = batch if len(batch) < _BULK else batch.last()
        self._unannounced[symbol] = batch
        self._late.discard(symbol)
        self.remember(newest, now)
        if not self._gathered:
            self._gathering_since = now
        self._gathered.setdefault(symbol, []).append(batch)
        if newest is not batch:
            self._send_all(self._gathered.pop(symbol))

    def mark_late(self, symbol: str) -> None:
        """Its book is so old that nobody should act on its signal."""
        if batch := self._unannounced.get(symbol):
            self._unannounced[symbol] = batch.gone_stale()
            self._late.add(symbol)

    def announce(self) -> None:
        """In one burst, which the producer sends as one request instead of one for each symbol."""
        if not self._unannounced:
            return
        announced, self._unannounced = self._unannounced, {}
        records, excused = [], set()
        for symbol, batch in announced.items():
            is_stale = batch.keys.item(STATUS, -1) == STALE
            if is_stale and self._is_excused(symbol):
                excused.add(symbol)
            else:
                records.append(
                    (self._writer.partition_of(symbol), symbol, batch.last_as_json(), is_stale)
                )
        records.sort()  # librdkafka sends a request for each partition, as soon as it can
        for _, symbol, record, _ in records:
            self._watermark.newest = self._writer.publish(SIGNALS, symbol, record)
        for _, symbol, _, is_stale in records:
            self._metrics.stale[symbol], self._metrics.closed[symbol] = is_stale, False
            if symbol in self.closed:
                self.closed.remove(symbol)
                self.turned.append(symbol)
            if len(self._gathered.get(symbol, ())) >= MOST_GATHERED:
                self._send_all(self._gathered.pop(symbol))
        for symbol in excused:
            self.close(symbol)

    def close(self, symbol: str, seq: int = -1) -> None:
        """`seq` is that of a session's end. Released clients know no status `closed`."""
        self.announce()
        if (last := self.newest.get(symbol)) is not None:
            notice = self.newest[symbol] = last.gone_stale()
            notice.keys[SEQ], notice.keys[STATUS] = max(seq, notice.keys.item(SEQ, 0)), HALTED
            record = _to_json(notice.record(0) | {"closed": True})
            self._watermark.newest = self._writer.publish(SIGNALS, symbol, record)
        self.remember_closed(symbol)
        self.turned.append(symbol)

    def remember(self, newest: SignalBatch, now: float) -> None:
        self.newest[newest.symbol] = newest
        self._silences.hear(newest.symbol, newest, now)

    def remember_closed(self, symbol: str) -> None:
        self.closed.add(symbol)
        self._silences.forget(symbol)
        self._metrics.stale[symbol], self._metrics.closed[symbol] = False, True

    def drop(self, symbol: str) -> None:
        self.close(symbol)
        self.flush()
        self.closed.remove(symbol)
        for known in (self.newest, self._was_quiet):
            known.pop(symbol, None)
        partition = self._writer.partition_of(symbol)
        self._writer.send(SCOREBOARDS, partition, symbol.encode(), None)

    def orders(self, updates: Iterable[OrderUpdate], offset: int = -1) -> None:
        """Of an order's `resting` updates, only the newest. They may answer the one at `offset`."""
        kept: dict[object, OrderUpdate] = {}
        for number, update in enumerate(updates):
            if update.state != "rejected":
                kept.pop(update.order_id, None)
            kept[update.order_id if update.state == "resting" else number] = update
        headers = [(ORDER_OFFSET, b"%d" % offset)] if offset >= 0 else None
        for update in kept.values():
            self._writer.publish(ORDER_UPDATES, update.symbol, _to_json(update), None, headers)

    def scoreboard(self, scoreboard: Scoreboard) -> None:
        scoreboard = msgspec.structs.replace(scoreboard, closed=scoreboard.symbol in self.closed)
        self._writer.publish(SCOREBOARDS, scoreboard.symbol, _to_json(scoreboard))
        self._metrics.scored(scoreboard)

    def tick(self, now: float) -> None:
        if now - self._gathering_since >= gathering_seconds(len(self._symbols)):
            self.flush()
        for last in self._silences.gone_quiet(now):
            self.flush()
            self._late.discard(last.symbol)
            notice, was_closed = last.gone_stale(), last.symbol in self.closed
            self._unannounced[notice.symbol] = notice
            self.announce()
            if not (was_closed or notice.symbol in self.closed):
                self._send_all([notice])
        if now >= self._next_review:
            self._next_review = now + _REVIEW_SECONDS
            for symbol in [*filter(self._quiet_hours.covers, self.newest)]:
                self._review(symbol, now)

    def flush(self) -> None:
        while self._gathered:
            self._send_all(self._gathered.popitem()[1])

    def _is_excused(self, symbol: str) -> bool:
        """Of one that is stale."""
        return symbol not in self._late and self._quiet_hours.holds(symbol, time.time())

    def _review(self, symbol: str, now: float) -> None:
        """When its quiet hours end, a symbol that stays silent goes stale."""
        was_quiet = self._was_quiet.get(symbol, True)
        is_quiet = self._was_quiet[symbol] = self._quiet_hours.holds(symbol, time.time())
        if self._metrics.stale.get(symbol) and self._is_excused(symbol):
            self.close(symbol)
        elif was_quiet and not is_quiet and symbol in self.closed:
            self.remember(self.newest[symbol], now)

    def _send_all(self, batches: list[SignalBatch]) -> None:
        batch = joined_signals(batches)

        def encode(start: int, stop: int) -> bytes:
            return encode_signals(batch.slice(start, stop))

        for record in by_rows(encode, len(batch), MAX_SIGNALS):
            self._writer.publish(ALL_SIGNALS, batch.symbol, record)
