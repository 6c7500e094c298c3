"""A source through the three services in one process.

One thread reads and counts. Recorded data is then fitted and predicted on all cores, each symbol on
one of them. Observers get the results in the order of the source, whatever the number of cores.
"""

import queue
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from functools import partial
from typing import NamedTuple

from qreactive.compiled.cores import usable_cores
from qreactive.compiled.records import Vector, new
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.outcomes import OutcomeBatch
from qreactive.messages.settings import Settings
from qreactive.messages.signals import Scoreboard
from qreactive.messages.updates import SECOND, Source, Updates
from qreactive.pipeline.symbol import Counted, SymbolPipeline
from qreactive.predictor.outcome_log import Log
from qreactive.predictor.predictor import Prediction
from qreactive.predictor.tables.building import Tables, build_tables
from qreactive.sources.limits import MAX_SYMBOLS

_SCOREBOARD_EVERY_NS = 10 * SECOND
_CHUNKS_AHEAD_FOR_A_CORE, _MOST_LANES = 3, 8


class _Predicted(NamedTuple):
    batch: EventBatch
    models: list[ModelRecord]
    prediction: Prediction
    outcomes: OutcomeBatch | None
    scoreboard: Scoreboard | None


Pending = Callable[[], _Predicted]


class _Symbols:
    """A lane is a thread that predicts for some of the symbols, batch after batch."""

    def __init__(
        self,
        settings: Settings,
        new_pipeline: Callable[[str], SymbolPipeline],
        logs: bool,
        lanes: int,
    ) -> None:
        self._settings, self._new_pipeline = settings, new_pipeline
        self._lanes = [ThreadPoolExecutor(1, "qreactive-predict") for _ in range(lanes)]
        self._fitters = ThreadPoolExecutor(lanes, "qreactive-fit")
        self._logs = [new(Log) if logs else None for _ in self._lanes]
        self._lane_of, self._scored_ns = dict[str, int](), dict[str, int]()
        self.pipelines: dict[str, SymbolPipeline] = {}

    def begin(self, updates: Updates) -> Pending:
        """A live batch is left to the caller's thread, which is the shortest way."""
        symbol = updates.symbol
        if symbol not in self.pipelines:
            if len(self.pipelines) >= MAX_SYMBOLS:
                raise InputError(f"more than {MAX_SYMBOLS} symbols; share them among several runs")
            self._lane_of[symbol] = len(self.pipelines) % len(self._lanes)
            self.pipelines[symbol] = self._new_pipeline(symbol)
        counted, lane = self.pipelines[symbol].count(updates), self._lane_of[symbol]
        if updates.feed.live:
            return partial(self._predict, counted, [], self._logs[lane])
        fitted = [self._fitters.submit(self._fit, fitting) for fitting in counted.fittings]
        predict = partial(self._predict, Counted(counted.batch, []), fitted, self._logs[lane])
        return self._lanes[lane].submit(predict).result

    def close(self) -> None:
        for threads in (*self._lanes, self._fitters):
            threads.shutdown(wait=False, cancel_futures=True)

    def _fit(self, fitting: Callable[[], ModelRecord]) -> tuple[ModelRecord, Vector[Tables]]:
        model = fitting()
        return model, build_tables(model, self._settings)

    def _predict(
        self,
        counted: Counted,
        fitted: list[Future[tuple[ModelRecord, Vector[Tables]]]],
        logs: Vector[Log] | None,
    ) -> _Predicted:
        batch, pipeline = counted.batch, self.pipelines[counted.batch.symbol]
        models, predictor, outcomes = pipeline.offer_models(counted), pipeline.predictor, None
        for model, tables in map(Future.result, fitted):
            predictor.offer(model, tables)
            models.append(model)
        if logs is None:
            prediction = predictor.step(batch)
        else:
            prediction, outcomes = predictor.step_with_outcomes(batch, logs)
        board = predictor.scoreboard() if _score_is_due(batch, self._scored_ns) else None
        return _Predicted(batch, models, prediction, outcomes, board)


def run_local(
    source: Source,
    settings: Settings,
    observers: Sequence[Observer],
    *,
    start: Mapping[str, ModelRecord] | None = None,
    progress: Callable[[float | None], None] | None = None,
    pipeline: SymbolPipeline | None = None,
) -> dict[str, dict[str, int]]:
    """Runs until the source ends, closes it, and returns each symbol's tally.

    A source of one symbol can carry on with that symbol's `pipeline`.
    """

    def new_pipeline(symbol: str) -> SymbolPipeline:
        return pipeline or SymbolPipeline(symbol, settings, (start or {}).get(symbol))

    lanes = 1 if pipeline else min(usable_cores(), _MOST_LANES)
    symbols = _Symbols(settings, new_pipeline, any(o.wants_outcomes for o in observers), lanes)
    ahead = _CHUNKS_AHEAD_FOR_A_CORE * lanes
    with closing(symbols), closing(_begun_ahead(source, symbols, ahead)) as stream:
        for pending in stream:
            if pending is not None:
                predicted = pending()
                for observer in observers:
                    _show(observer, predicted)
            if progress:
                progress(source.progress())
    return {symbol: pipeline.normaliser.tally() for symbol, pipeline in symbols.pipelines.items()}


def _show(observer: Observer, predicted: _Predicted) -> None:
    observer.on_events(predicted.batch)
    for model in predicted.models:
        observer.on_model(model)
    observer.on_signals(predicted.prediction.signals)
    if predicted.outcomes:
        observer.on_outcomes(predicted.outcomes)
    if predicted.scoreboard:
        observer.on_scoreboard(predicted.scoreboard)


def _score_is_due(batch: EventBatch, scored_ns: dict[str, int]) -> bool:
    if not len(batch):
        return False
    last = batch.states[-1]
    since = abs(last["ts_ns"] - scored_ns.get(batch.symbol, 0))
    if last["status"] != CLOSED and since < _SCOREBOARD_EVERY_NS:
        return False
    scored_ns[batch.symbol] = int(last["ts_ns"])
    return True


def _begun_ahead(
    source: Source, symbols: _Symbols, ahead: int
) -> Generator[Pending | None, None, None]:
    """Reads, normalises and counts on another thread, a few chunks ahead of the caller."""
    ready: queue.Queue[Pending | BaseException | None] = queue.Queue(ahead)
    stopping = threading.Event()

    def work() -> None:
        try:
            with closing(source):  # here, since it cannot be closed while it is being read
                for updates in source:
                    ready.put(None if updates is None else symbols.begin(updates))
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
