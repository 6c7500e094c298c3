"""`predict`: events, models and orders into signals, order updates and scoreboards."""

import math
import time
from collections.abc import Callable
from functools import partial

import msgspec

from qreactive.bus.clients.interface import Fetching, Record
from qreactive.bus.json_records import decode_json
from qreactive.bus.pieces import Pieces
from qreactive.bus.runtime import Runtime
from qreactive.bus.signal_records import decode_signals, encode_signals
from qreactive.bus.topics import (
    ALL_SIGNALS,
    EVENTS,
    MODELS,
    ORDER_UPDATES,
    ORDERS,
    SCOREBOARDS,
    SIGNALS,
    Topic,
)
from qreactive.bus.worker import Role, Task, Worker
from qreactive.messages.errors import BrokerError, InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, rejected
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND
from qreactive.pipeline.kafka.event_sender import Shortcut
from qreactive.pipeline.kafka.lateness import Lateness
from qreactive.pipeline.kafka.order_routing import OrderRouter
from qreactive.pipeline.kafka.signal_publisher import SignalPublisher
from qreactive.pipeline.kafka.symbols import Arrival, Symbols
from qreactive.pipeline.kafka.timeline import Timeline
from qreactive.predictor.model_versions import Build, check_model
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.tables.building import build_tables

SCOREBOARD_SECONDS = 5.0
_MOST_SCOREBOARDS_A_SECOND = 10
_ENQUIRY_SECONDS = 2.0  # between two checks of whether an awaited model can still come


def predictor_worker(
    runtime: Runtime,
    settings: Settings,
    fetching: Fetching | None = None,
    *,
    shortcut: Shortcut | None = None,
    build: Build = build_tables,
) -> Worker:
    """With a `shortcut`, an ingestor in this process hands it books on a thread of its own."""
    options = {
        "horizons": ",".join(f"{horizon:g}" for horizon in settings.horizons),
        "calibrate": str(settings.calibrated).lower(),
    }
    new_predictor = partial(_new_predictor, settings, build)
    new_task = partial(
        _PredictTask, runtime, new_predictor, Lateness(), shortcut or Shortcut(runtime)
    )
    inputs = EVENTS, MODELS, ORDERS
    outputs = SIGNALS, ALL_SIGNALS, SCOREBOARDS, ORDER_UPDATES
    return Worker(
        runtime, Role("predict", inputs, new_task, options, fetching or Fetching(), outputs)
    )


def _new_predictor(settings: Settings, build: Build, symbol: str) -> Predictor:
    predictor = Predictor(symbol, settings, build)
    predictor.skips_old_outlooks = True  # only the newest would be published
    return predictor


class _Saved(msgspec.Struct):
    symbols: bytes = b""
    newest: list[bytes] = []  # each symbol's last signal, so that a successor can call it stale
    models_read: int = 0
    model_pieces: Pieces = msgspec.field(default_factory=Pieces)
    orders_passed_on: dict[int, int] = {}


class _PredictTask(Task):
    def __init__(
        self,
        runtime: Runtime,
        new_predictor: Callable[[str], Predictor],
        lateness: Lateness,
        shortcut: Shortcut,
        partition: int,
        snapshot: bytes | None,
    ) -> None:
        self._runtime, self._partition, self._lateness = runtime, partition, lateness
        self._publisher = SignalPublisher(runtime)
        saved = msgspec.msgpack.decode(snapshot, type=_Saved) if snapshot else _Saved()
        self._symbols = Symbols(runtime, new_predictor, saved.symbols)
        for signal in saved.newest:
            self._publisher.remember(decode_signals(signal), time.monotonic())
        self._backlog: list[Arrival] = []
        router = OrderRouter(runtime, partition, saved.orders_passed_on, routes=True)
        self._timeline = Timeline(router)
        self._models_read, self._model_pieces = saved.models_read, saved.model_pieces
        self._next_enquiry = math.inf
        self._unscored: dict[str, float] = {}  # since when, the oldest first
        self.rereads = (MODELS,) * self._symbols.has_dropped
        self.unread = (ORDERS,)
        self._shortcut, shortcut.receivers[partition] = shortcut, self

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        for record in records.get(MODELS, ()):
            self._offer(record)
        with self._shortcut.lock:
            self._timeline.add(records)
            self._advance(behind)

    def take_directly(self, batch: EventBatch, epoch: int, arrived_at: float) -> bool:
        if self.waiting or ORDERS in self.unread:
            return False
        if (fresh := self._symbols.unseen(batch, epoch)) is None:
            return False
        if len(fresh.states):
            if not self._predict(fresh, arrived_at, arrived_at):
                return False
            self._symbols.take_directly(fresh)
        return True

    def announce(self) -> None:
        self._publisher.announce()

    def tick(self, now: float, behind: bool) -> None:
        if now >= self._next_enquiry:
            self._give_up_on_missing_models()
        with self._shortcut.lock:
            if self.waiting:
                self._advance(behind)
            self._publisher.tick(now)
        # Signals come first, and a checkpoint scores anyway.
        if self._unscored and not self._lateness.is_behind(now):
            with self._shortcut.lock:
                symbol, since = next(iter(self._unscored.items()))
            if now - since > self._score_seconds():
                self._score(symbol)

    def snapshot(self) -> bytes:
        """Books may come directly meanwhile, since each symbol's state has its own cursor."""
        for symbol in [*self._unscored]:
            self._score(symbol)
        symbols = self._symbols.snapshot(self._shortcut.lock, Predictor.snapshot_later)
        with self._shortcut.lock:
            self._shortcut.flush()  # no state may be ahead of the topic
            self._publisher.flush()
            newest = [encode_signals(signal.last()) for signal in self._publisher.newest.values()]
        inputs = self._models_read, self._model_pieces, self._timeline.router.passed_on
        return msgspec.msgpack.encode(_Saved(symbols, newest, *inputs))

    def close(self) -> None:
        with self._shortcut.lock:
            del self._shortcut.receivers[self._partition]
            self._symbols.close()

    def _score_seconds(self) -> float:
        return max(SCOREBOARD_SECONDS, len(self._runtime.symbols) / _MOST_SCOREBOARDS_A_SECOND)

    def _advance(self, behind: bool) -> None:
        while True:
            self._backlog += self._symbols.arrivals(self._timeline.events(self.unread))
            self._work_off_backlog()
            if self._backlog or (order := self._timeline.order(behind)) is None:
                break
            self._submit(order)
        self._publisher.announce()
        self.waiting = {*self._timeline.waiting, *(EVENTS,) * bool(self._backlog)}

    def _work_off_backlog(self) -> None:
        held: list[Arrival] = []
        for arrival in self._backlog:
            symbol = arrival.batch.symbol
            times = arrival.first.timestamp / 1000, arrival.last.timestamp / 1000
            is_behind = any(other.batch.symbol == symbol for other in held)
            if is_behind or not self._predict(arrival.batch, *times):
                held.append(arrival)
        if len(held) < len(self._backlog):
            self._next_enquiry = time.monotonic() + _ENQUIRY_SECONDS if held else math.inf
        elif held and self._next_enquiry == math.inf:
            self._next_enquiry = time.monotonic() + _ENQUIRY_SECONDS
        self._backlog = held

    def _predict(self, batch: EventBatch, first_sent_at: float, last_sent_at: float) -> bool:
        """Returns False if it has to wait for a model."""
        symbol, metrics, began = batch.symbol, self._runtime.metrics, time.perf_counter()
        if (predictor := self._symbols.step_for(symbol)) is None:
            return True
        try:
            if predictor.awaited(batch):
                return False
            prediction = predictor.step(batch)
        except Exception as error:
            self._symbols.set_aside(symbol, error)
            return True
        now = time.time()
        if len(prediction.signals):
            late = batch.feed.live and now - last_sent_at > self._runtime.policy.stale_after
            self._publisher.signals(prediction.signals, late)
        if prediction.orders:
            self._publisher.orders(prediction.orders)
        metrics.handled(batch, began)
        metrics.latency.observe(waited := now - first_sent_at)
        if batch.feed.live:
            self._lateness.note(symbol, waited, time.monotonic())
        if model := predictor.model:
            metrics.model_version[symbol] = model.version
            metrics.model_age[symbol] = (batch.states["ts_ns"].item(-1) - model.ts_ns) / SECOND
        self._unscored.setdefault(symbol, time.monotonic())
        if batch.states["status"].item(-1) == CLOSED:
            self._score(symbol)
        return True

    def _offer(self, record: Record) -> None:
        self._models_read = record.offset + 1
        try:
            if (whole := self._model_pieces.whole(record.value or b"")) is None:
                return
            model = decode_json(whole, ModelRecord)
            if record.key != model.symbol.encode():
                raise InputError("its key is not its symbol")
            check_model(model)
            with self._shortcut.lock:
                if predictor := self._symbols.step_for(model.symbol):
                    predictor.offer(model, is_checked=True)
        except InputError as error:
            self._runtime.reject(error, record)

    def _submit(self, order: Order) -> None:
        self._shortcut.flush(order.symbol)  # so that any reader puts it after the same books
        if order.symbol not in self._symbols.steps:
            reason = f"the predictor has no symbol {order.symbol!r}"
        else:
            predictor = self._symbols.step_for(order.symbol)
            assert predictor
            try:
                updates = predictor.submit(order)
            except Exception as error:  # a bad order must not stop the symbol's signals
                reason = str(error)
            else:
                self._publisher.orders(updates)
                return
        self._publisher.orders([rejected(order, reason)])

    def _score(self, symbol: str) -> None:
        with self._shortcut.lock:
            self._unscored.pop(symbol, None)
            if (predictor := self._symbols.steps.get(symbol)) is None:
                return
            scoreboard = predictor.scoreboard_later()
        self._publisher.scoreboard(scoreboard())

    def _give_up_on_missing_models(self) -> None:
        """If the estimator is past our events and we have read all its models, none will come."""
        cluster = self._runtime.cluster
        self._next_enquiry = time.monotonic() + _ENQUIRY_SECONDS
        if not cluster.answers():
            return
        estimated = cluster.committed("estimate").get(self._partition)
        place = cluster.place(MODELS, self._partition)
        if estimated is None or cluster.end_offsets([place])[place] > self._models_read:
            return
        for arrival in self._backlog:
            symbol = arrival.batch.symbol
            predictor = self._symbols.steps.get(symbol)
            if predictor is None or estimated.offset <= arrival.last.offset:
                continue
            if awaited := predictor.awaited(arrival.batch):
                cause = (
                    f"model {awaited[0]} of {symbol} is not in {place.topic}: it was compacted "
                    "away, or the estimator set the symbol aside"
                )
                with self._shortcut.lock:
                    self._symbols.set_aside(symbol, BrokerError(cause))
