"""`predict`: events, models and orders into signals, order updates and scoreboards."""

import math
import time
from collections.abc import Callable, Mapping
from copy import deepcopy
from functools import partial
from typing import NamedTuple

import msgspec

from qreactive.bus.clients.interface import Fetching, Place, Record
from qreactive.bus.json_records import decode_json
from qreactive.bus.pieces import Pieces
from qreactive.bus.runtime import Runtime
from qreactive.bus.signal_records import decode_signals, encode_signals
from qreactive.bus.topics import (
    ALL_SIGNALS,
    EVENTS,
    JOURNAL,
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
from qreactive.pipeline.kafka.journal import Journal, Trail
from qreactive.pipeline.kafka.journaled import JournaledPredictor
from qreactive.pipeline.kafka.lateness import Lateness
from qreactive.pipeline.kafka.order_routing import OrderRouter
from qreactive.pipeline.kafka.outputs import Outputs
from qreactive.pipeline.kafka.signal_publisher import SignalPublisher
from qreactive.pipeline.kafka.symbols import Arrival, Symbols
from qreactive.pipeline.kafka.timeline import Timeline
from qreactive.pipeline.lateness import LateBooks
from qreactive.pipeline.quiet_hours import NO_QUIET_HOURS, QuietHours
from qreactive.predictor.model_versions import Build, check_model
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.tables.building import build_tables

_BOOKS_SECONDS = 5.0  # for a killed ingestor's books to come again, once the group has missed it
_ENQUIRY_SECONDS = 2.0  # between two checks of whether an awaited model can still come


def predictor_worker(
    runtime: Runtime,
    settings: Settings,
    fetching: Fetching | None = None,
    *,
    quiet_hours: QuietHours = NO_QUIET_HOURS,
    shortcut: Shortcut | None = None,
    build: Build = build_tables,
) -> Worker:
    """With a `shortcut`, an ingestor in this process hands it books on a thread of its own."""
    options = {
        "horizons": ",".join(f"{horizon:g}" for horizon in settings.horizons),
        "calibrate": str(settings.calibrated).lower(),
    }
    shortcut = shortcut or Shortcut(runtime)
    new_task = partial(
        _PredictTask, _Shared(runtime, settings, build, quiet_hours, shortcut, Lateness())
    )
    inputs = EVENTS, MODELS, ORDERS
    outputs = SIGNALS, ALL_SIGNALS, SCOREBOARDS, ORDER_UPDATES, JOURNAL
    return Worker(
        runtime, Role("predict", inputs, new_task, options, fetching or Fetching(), outputs)
    )


class _Shared(NamedTuple):
    """By the tasks of one process."""

    runtime: Runtime
    settings: Settings
    build: Build
    quiet_hours: QuietHours
    shortcut: Shortcut
    lateness: Lateness

    def new_predictor(self, symbol: str) -> Predictor:
        predictor = Predictor(symbol, self.settings, self.build)
        predictor.skips_old_outlooks = True  # only the newest would be published
        return predictor


class _Saved(msgspec.Struct):
    symbols: bytes = b""
    newest: list[bytes] = []  # each symbol's last signal, so that a successor can call it stale
    models_read: int = 0
    model_pieces: Pieces = msgspec.field(default_factory=Pieces)
    orders_passed_on: dict[int, int] = {}
    written: dict[str, int] | None = None  # as `Journal.offsets` gives them
    closed: set[str] = set()


class _PredictTask(Task):
    def __init__(self, shared: _Shared, partition: int, snapshot: bytes | None) -> None:
        runtime = self._runtime = shared.runtime
        self._partition, self._lateness, self._settings = (
            partition,
            shared.lateness,
            shared.settings,
        )
        journal = self._journal = Journal(runtime, partition, shared.settings)
        self._publisher = SignalPublisher(runtime, journal.of_signals, shared.quiet_hours)
        first = _Saved(written=None if runtime.policy.start_over else {})
        saved = msgspec.msgpack.decode(snapshot, type=_Saved) if snapshot else first
        self._outputs = Outputs(runtime, self._publisher)
        new_step = partial(JournaledPredictor, shared.new_predictor, journal, self._outputs)
        self._symbols = Symbols(runtime, new_step, saved.symbols)
        for signal in saved.newest:
            self._publisher.remember(decode_signals(signal), time.monotonic())
        for symbol in saved.closed:
            self._publisher.remember_closed(symbol)
        for symbol, step in self._symbols.steps.items():
            if step.predictor is None:
                runtime.release(symbol)
            elif step.predictor.model:
                runtime.metrics.model_version[symbol] = step.predictor.model.version
        self._backlog, self._late_books = list[Arrival](), LateBooks(runtime.policy.stale_after)
        router = OrderRouter(runtime, partition, saved.orders_passed_on, routes=True)
        self._timeline = Timeline(router)
        self._models_read, self._model_pieces = saved.models_read, saved.model_pieces
        self._next_enquiry = math.inf
        self.rereads = (MODELS,) * self._symbols.has_dropped
        self.unread = (ORDERS,)
        if saved.written is not None:
            self._follow(journal.trails(saved.written))
        self._shortcut, shared.shortcut.receivers[partition] = shared.shortcut, self

    def _follow(self, trails: dict[str, Trail]) -> None:
        pieces = deepcopy(self._model_pieces)
        models = self._journal.named_models(trails.values(), self._models_read, pieces)
        for symbol, trail in trails.items():
            self._with(symbol, partial(JournaledPredictor.follow, trail=trail, models=models))

    def _with(self, symbol: str, action: Callable[[JournaledPredictor], None]) -> None:
        try:
            if step := self._symbols.step_for(symbol):
                action(step)
        except Exception as error:
            if symbol in self._symbols.steps:
                self._symbols.set_aside(symbol, error)

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        for record in records.get(MODELS, ()):
            self._offer(record)
            self._models_read = record.offset + 1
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

    def has_taken_over(self, models: Mapping[Place, int]) -> bool:
        end = models[self._runtime.cluster.place(MODELS, self._partition)]
        steps = self._symbols.steps.values()
        is_at_rest = all(step.is_at_rest for step in steps) and not self._outputs.owes_a_scoreboard
        return self._models_read >= end and is_at_rest

    def tick(self, now: float, behind: bool) -> None:
        if now >= self._next_enquiry:
            self._give_up_on_missing_models()
        patience = math.inf if behind else self._runtime.policy.session_seconds + _BOOKS_SECONDS
        with self._shortcut.lock:
            if self.waiting:
                self._advance(behind)
            for symbol in [s for s, step in self._symbols.steps.items() if not step.is_at_rest]:
                self._with(symbol, lambda step: step.rest(now - patience))
            self._publisher.tick(now)
            due = self._outputs.scores_due(now, self._lateness.is_behind(now))
        self._journal.offsets()
        self._journal.send_states(1)
        for symbol in due:
            self._score(symbol)

    def snapshot(self) -> bytes:
        """Books may come directly meanwhile, since each symbol's state has its own cursor."""
        written = self._journal.offsets()
        for symbol in [*self._outputs.unscored]:
            self._score(symbol)
        symbols = self._symbols.snapshot(self._shortcut.lock, JournaledPredictor.snapshot_later)
        self._journal.send_states()
        with self._shortcut.lock:
            self._shortcut.flush()  # no state may be ahead of the topic
            self._publisher.flush()
            newest = [encode_signals(signal.last()) for signal in self._publisher.newest.values()]
            closed = {*self._publisher.closed}
        inputs = self._models_read, self._model_pieces, self._timeline.router.passed_on
        return msgspec.msgpack.encode(_Saved(symbols, newest, *inputs, written, closed))

    def close(self) -> None:
        with self._shortcut.lock:
            del self._shortcut.receivers[self._partition]
            self._symbols.close()

    def _advance(self, behind: bool) -> None:
        while True:
            self._backlog += self._symbols.arrivals(self._timeline.events(self.unread))
            self._work_off_backlog()
            if self._backlog or (sent := self._timeline.next_sent(behind)) is None:
                break
            assert isinstance(sent.message, Order)
            self._submit(sent.message, sent.offset)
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
        if (step := self._symbols.step_for(symbol)) is None:
            return True
        try:
            if step.awaited(batch):
                return False
            step.step(batch)
        except Exception as error:
            self._symbols.set_aside(symbol, error)
            return True
        if (predictor := step.predictor) is None:
            return True
        now = time.time()
        has_waited = batch.feed.live and now - last_sent_at > self._runtime.policy.stale_after
        if self._late_books.last_is_late(batch, now) or has_waited:
            self._publisher.mark_late(symbol)
        metrics.handled(batch, began)
        metrics.latency.observe(waited := now - first_sent_at)
        if batch.feed.live:
            self._lateness.note(symbol, waited, time.monotonic())
        if model := predictor.model:
            metrics.model_age[symbol] = (step.ts_ns - model.ts_ns) / SECOND
        self._outputs.unscored.setdefault(symbol, time.monotonic())
        if batch.states["status"].item(-1) == CLOSED:
            self._publisher.close(symbol, step.seq)
        return True

    def _offer(self, record: Record) -> None:
        try:
            if (whole := self._model_pieces.whole(record.value or b"")) is None:
                return
            model = decode_json(whole, ModelRecord)
            if record.key != model.symbol.encode():
                raise InputError("its key is not its symbol")
            check_model(model)
            with self._shortcut.lock:
                step = self._symbols.step_for(model.symbol)
        except InputError as error:
            self._runtime.reject(error, record)
            return
        if step and step.is_new_command(model) and not model.is_drop:
            step.built[model.version] = build_tables(model, self._settings)  # outside the lock
        with self._shortcut.lock:
            self._with(model.symbol, lambda step: step.offer(model))

    def _submit(self, order: Order, offset: int) -> None:
        self._shortcut.flush(order.symbol)  # so that any reader puts it after the same books
        if order.symbol in self._symbols.steps:
            self._with(order.symbol, lambda step: step.submit(order, offset))
        else:
            reason = f"the predictor has no symbol {order.symbol!r}"
            self._publisher.orders([rejected(order, reason)], offset)

    def _score(self, symbol: str) -> None:
        with self._shortcut.lock:
            self._outputs.unscored.pop(symbol, None)
            step = self._symbols.steps.get(symbol)
            if not (step and step.predictor):
                return
            later = step.predictor.scoreboard_later()
        scoreboard = later()
        with self._shortcut.lock:
            if step.predictor:  # it may have been dropped meanwhile
                self._publisher.scoreboard(scoreboard)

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
