"""How an ingestor's events leave it: on their topic, or first to a predictor in its own process."""

import logging
import threading
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Protocol

from qreactive.bus.clients.interface import Place
from qreactive.bus.event_records import MAX_ROWS, encode_events, joined
from qreactive.bus.logs import fields
from qreactive.bus.pieces import by_rows
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS
from qreactive.bus.writer import Receipt
from qreactive.messages.events import EventBatch
from qreactive.pipeline.kafka.signal_publisher import MOST_GATHERED, gathering_seconds

_LARGE_ROWS = 256  # such a batch is worth a record of its own
_LONGEST_UNANNOUNCED = 0.02  # seconds that a signal waits for others, while the input has more
_MOST_MISSED = 512  # batches of a symbol

log = logging.getLogger(__name__)


class EventSender:
    """Each batch goes to the topic at once."""

    runs_ahead = False  # whether a signal can be published before its events are

    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.receipts: dict[str, Receipt] = {}  # of each symbol's last record
        self.arrived_at: float | None = None  # when the input in hand came, if it has waited

    def send(self, batch: EventBatch, epoch: int) -> None:
        self._write(batch, epoch, None)

    def pause(self) -> None:
        """The input has no more for now."""

    def flush(self, symbol: str | None = None) -> None:
        """Writes what it has held back, of one symbol or of all."""

    def _write(self, batch: EventBatch, epoch: int, timestamp: int | None) -> None:
        def encode(start: int, stop: int) -> bytes:
            return encode_events(batch.slice(start, stop), epoch)

        for record in by_rows(encode, len(batch), MAX_ROWS):
            receipt = self._runtime.writer.publish(EVENTS, batch.symbol, record, timestamp)
            self.receipts[batch.symbol] = receipt


class Receiver(Protocol):
    """A predictor's task."""

    def take_directly(self, batch: EventBatch, epoch: int, arrived_at: float) -> bool:
        """Returns False unless that is just what it would next have read of the symbol."""

    def announce(self) -> None: ...

    def has_taken_over(self, models: Mapping[Place, int]) -> bool:
        """Whether its symbols use the newest of the models before these offsets."""


@dataclass(slots=True)
class _Gathered:
    epoch: int
    since: float  # by the wall clock, which orders are held against
    batches: list[EventBatch] = field(default_factory=list)


class Shortcut(EventSender):
    """The predictor gets each batch at once, and drops it as a repeat when the topic brings it.

    So the topics and checkpoints are those of the three services. Whatever it cannot take now, as
    after a restart or while it waits for a model, it reads from the topic like any predictor.
    """

    runs_ahead = True

    def __init__(self, runtime: Runtime) -> None:
        super().__init__(runtime)
        self.lock = threading.RLock()  # the predictor's thread works under it too
        self.receivers: dict[int, Receiver] = {}  # by partition
        self._gathered: dict[str, _Gathered] = {}  # the oldest first
        self._missed: dict[str, deque[EventBatch]] = {}
        self._unannounced, self._unannounced_since = dict[Receiver, None](), 0.0
        self._full, self._elsewhere = list[str](), set[str]()

    def send(self, batch: EventBatch, epoch: int) -> None:
        symbol, now = batch.symbol, time.time()
        with self.lock:
            receiver = self.receivers.get(self._runtime.cluster.partition_of(symbol))
            if receiver and self._hand_over(receiver, batch, epoch, self.arrived_at or now):
                if not self._unannounced:
                    self._unannounced_since = now
                self._unannounced[receiver] = None
                self._gather(batch, epoch, now)
                if now - self._unannounced_since > _LONGEST_UNANNOUNCED or self._full:
                    self.pause()
                return
            self.flush(symbol)
            self._write(batch, epoch, None)
            if receiver and len(batch) < _LARGE_ROWS:
                self._missed.setdefault(symbol, deque(maxlen=_MOST_MISSED)).append(batch)
            elif not receiver and self.receivers and symbol not in self._elsewhere:
                self._elsewhere.add(symbol)
                text = "another process predicts a symbol of ours, so its signals take two hops"
                log.warning(text, extra=fields(symbol=symbol))

    def pause(self) -> None:
        with self.lock:
            while self._unannounced:
                self._unannounced.popitem()[0].announce()
            while self._full:
                self.flush(self._full.pop())
            due = time.time() - gathering_seconds(len(self._runtime.symbols))
            while self._gathered and next(iter(self._gathered.values())).since < due:
                self.flush(next(iter(self._gathered)))

    def flush(self, symbol: str | None = None) -> None:
        with self.lock:
            for name in [*self._gathered] if symbol is None else [symbol]:
                if held := self._gathered.pop(name, None):
                    self._write(joined(held.batches), held.epoch, int(held.since * 1000))

    def _hand_over(self, receiver: Receiver, batch: EventBatch, epoch: int, since: float) -> bool:
        """The topic always lags a little, so the batches on their way there are offered again."""
        if (missed := self._missed.get(batch.symbol)) is not None:
            while missed and receiver.take_directly(missed[0], epoch, since):
                missed.popleft()
            if missed:
                return False
            del self._missed[batch.symbol]
        return receiver.take_directly(batch, epoch, since)

    def _gather(self, batch: EventBatch, epoch: int, now: float) -> None:
        held = self._gathered.get(batch.symbol)
        if held and (held.epoch, held.batches[0].feed) != (epoch, batch.feed):
            self.flush(batch.symbol)
        if batch.symbol not in self._gathered:
            held = self._gathered[batch.symbol] = _Gathered(epoch, now)
        assert held
        held.batches.append(batch)
        if len(held.batches) >= MOST_GATHERED or len(batch) >= _LARGE_ROWS:
            self._full.append(batch.symbol)
