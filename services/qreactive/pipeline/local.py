"""The three services in one process."""

import queue
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import closing
from typing import NamedTuple

from qreactive.compiled.records import new
from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.orders import Order, OrderUpdate, rejected
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND, Source, Updates
from qreactive.predictor.model_versions import BACKGROUND
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.predictor import Prediction, Predictor
from qreactive.sources.limits import MAX_SYMBOLS

_SCOREBOARD_EVERY_NS = 10 * SECOND
_CHUNKS_AHEAD = 2


class Counted(NamedTuple):
    """A batch on its way to the predictor, with the models that fell due in it."""

    batch: EventBatch
    fittings: list[Fitting]


class SymbolPipeline:
    """One symbol's services. `count` and `predict` may each run on their own thread."""

    def __init__(self, symbol: str, settings: Settings, start: ModelRecord | None = None) -> None:
        self.normaliser = Normaliser(symbol, settings)
        self.estimator = Estimator(symbol, settings, start)
        self.predictor = Predictor(symbol, settings)
        self._fitting: list[Future[ModelRecord]] = []

    def count(self, updates: Updates) -> Counted:
        batch = self.normaliser.step(updates)
        return Counted(batch, self.estimator.count(batch))

    def predict(self, counted: Counted) -> tuple[list[ModelRecord], Prediction]:
        return self.offer_models(counted), self.predictor.step(counted.batch)

    def offer_models(self, counted: Counted) -> list[ModelRecord]:
        batch, fittings = counted
        models = self._fitted(batch, fittings) if fittings or self._fitting else []
        for model in models:
            self.predictor.offer(model)
        return models

    def _fitted(self, batch: EventBatch, fittings: list[Fitting]) -> list[ModelRecord]:
        """Live, a model is fitted beside the stream, and only a session's last is waited for."""
        if not batch.feed.live:
            return [fitting() for fitting in fittings]
        for fitting in fittings:
            self._fitting = [job for job in self._fitting if not job.cancel()]
            self._fitting.append(BACKGROUND.submit(fitting))
        ended = len(batch) > 0 and batch.states[-1]["status"] == CLOSED
        models = []
        while self._fitting and (ended or self._fitting[0].done()):
            models.append(self._fitting.pop(0).result())
        return models


class _Pipelines(dict[str, SymbolPipeline]):
    def __init__(self, settings: Settings, start: Mapping[str, ModelRecord] | None) -> None:
        self._settings, self._start = settings, start or {}

    def __missing__(self, symbol: str) -> SymbolPipeline:
        if len(self) >= MAX_SYMBOLS:
            raise InputError(f"more than {MAX_SYMBOLS} symbols; share them among several runs")
        pipeline = self[symbol] = SymbolPipeline(symbol, self._settings, self._start.get(symbol))
        return pipeline


def run_local(
    source: Source,
    settings: Settings,
    observers: Sequence[Observer],
    *,
    start: Mapping[str, ModelRecord] | None = None,
    progress: Callable[[float | None], None] | None = None,
    orders: "queue.Queue[Order] | None" = None,
) -> dict[str, dict[str, int]]:
    """Runs until the source ends, closes it, and returns each symbol's tally."""
    pipelines, scored_ns = _Pipelines(settings, start), dict[str, int]()
    logs = new(Log) if any(observer.wants_outcomes for observer in observers) else None
    with closing(_counted_ahead(source, pipelines)) as stream:
        for counted in stream:
            updates = _submit(orders, pipelines) if orders else []
            if counted is not None:
                batch, pipeline = counted.batch, pipelines[counted.batch.symbol]
                models = pipeline.offer_models(counted)
                if logs is None:
                    prediction = pipeline.predictor.step(batch)
                else:
                    prediction, outcomes = pipeline.predictor.step_with_outcomes(batch, logs)
                    for observer in observers:
                        observer.on_outcomes(outcomes)
                updates += prediction.orders
                board = pipeline.predictor.scoreboard() if _score_is_due(batch, scored_ns) else None
                for observer in observers:
                    observer.on_events(batch)
                    for model in models:
                        observer.on_model(model)
                    observer.on_signals(prediction.signals)
                    if board:
                        observer.on_scoreboard(board)
            for observer in observers:
                for update in updates:
                    observer.on_order(update)
            if progress:
                progress(source.progress())
    return {symbol: pipeline.normaliser.tally() for symbol, pipeline in pipelines.items()}


def _score_is_due(batch: EventBatch, scored_ns: dict[str, int]) -> bool:
    if not len(batch):
        return False
    last = batch.states[-1]
    since = abs(last["ts_ns"] - scored_ns.get(batch.symbol, 0))
    if last["status"] != CLOSED and since < _SCOREBOARD_EVERY_NS:
        return False
    scored_ns[batch.symbol] = int(last["ts_ns"])
    return True


def _submit(orders: "queue.Queue[Order]", pipelines: _Pipelines) -> list[OrderUpdate]:
    updates = []
    while not orders.empty():
        order = orders.get()
        if order.symbol in pipelines:
            updates += pipelines[order.symbol].predictor.submit(order)
        else:
            updates.append(rejected(order, f"unknown symbol {order.symbol!r}"))
    return updates


def _counted_ahead(source: Source, pipelines: _Pipelines) -> Generator[Counted | None, None, None]:
    """Reads, normalises and counts on another thread, a few chunks ahead of the caller."""
    ready: queue.Queue[Counted | BaseException | None] = queue.Queue(_CHUNKS_AHEAD)
    stopping = threading.Event()

    def work() -> None:
        try:
            with closing(source):  # here, since it cannot be closed while it is being read
                for updates in source:
                    ready.put(None if updates is None else pipelines[updates.symbol].count(updates))
                    if stopping.is_set():
                        return
            ready.put(StopIteration())
        except BaseException as error:
            ready.put(error)

    thread = threading.Thread(target=work, name="qreactive-ingest", daemon=True)
    thread.start()
    try:
        while not isinstance(item := ready.get(), StopIteration):
            if isinstance(item, BaseException):
                raise item
            yield item
    finally:
        stopping.set()
        while not ready.empty():
            ready.get()
        thread.join(1.0)
