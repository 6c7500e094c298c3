"""`estimate`: events into models."""

import time
from collections.abc import Mapping
from functools import partial

import msgspec

from qreactive.bus.cluster import Record
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS, MODELS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.pipeline.kafka.refits import Refits
from qreactive.pipeline.kafka.symbols import Symbols
from qreactive.pipeline.starts import StartCheck
from qreactive.predictor.tables.building import WARM_EVENTS

# A model is in no hurry, so the broker may gather events for 50 ms: far fewer fetches.
_GATHERING = {"fetch_min_bytes": 1 << 20, "fetch_max_wait_ms": 50}


def estimator_worker(
    runtime: Runtime, settings: Settings, start: Mapping[str, ModelRecord] | None = None
) -> Worker:
    """`start` is only for symbols that have no checkpoint."""
    start = start or {}
    check, refits = StartCheck(start), Refits()

    def new_estimator(symbol: str) -> Estimator:
        return Estimator(symbol, settings, start.get(symbol))

    def new_task(_: int, snapshot: bytes | None) -> Task:
        return _EstimateTask(runtime, Symbols(runtime, new_estimator, snapshot), check, refits)

    options = {"levels": str(settings.levels)}
    return Worker(runtime, Role("estimate", (EVENTS,), new_task, options, _GATHERING))


class _EstimateTask(Task):
    def __init__(
        self, runtime: Runtime, symbols: Symbols[Estimator], check: StartCheck, refits: Refits
    ) -> None:
        self._runtime, self._symbols, self._check, self._refits = runtime, symbols, check, refits
        self._is_warm: dict[str, bool] = {}  # of each symbol's last model

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        metrics = self._runtime.metrics
        for arrival in self._symbols.arrivals(records[EVENTS]):
            began, symbol = time.perf_counter(), arrival.batch.symbol
            if (estimator := self._symbols.step_for(symbol)) is None:
                continue
            self._check.on_events(arrival.batch)
            try:
                fittings = estimator.count(arrival.batch)
            except Exception as error:
                self._symbols.set_aside(symbol, error)
                continue
            for fitting in fittings:
                if self._can_wait(arrival.batch, fitting):
                    self._refits.add(symbol, partial(self._publish, symbol, fitting))
                else:
                    self._refits.drop(symbol)
                    self._publish(symbol, fitting)
            metrics.handled(arrival.batch, began)
            metrics.latency.observe(time.time() - arrival.first.timestamp / 1000)

    def tick(self, now: float, behind: bool) -> None:
        self._refits.run_due()

    def snapshot(self) -> bytes:
        return self._symbols.snapshot()

    def close(self) -> None:
        for symbol in self._is_warm:
            self._refits.drop(symbol)
        self._symbols.close()

    def _can_wait(self, batch: EventBatch, fitting: Fitting) -> bool:
        """A first model may carry a saved calibration, and a session's last is the one to keep."""
        is_first, ends = batch.symbol not in self._is_warm, CLOSED in batch.states["status"]
        warms_up = fitting.events >= WARM_EVENTS and not self._is_warm.get(batch.symbol)
        return batch.feed.live and not (is_first or warms_up or ends)

    def _publish(self, symbol: str, fitting: Fitting) -> None:
        if symbol not in self._symbols.steps:
            return
        try:
            model = fitting()
        except Exception as error:
            self._symbols.set_aside(symbol, error)
            return
        self._runtime.writer.publish(MODELS, symbol, msgspec.json.encode(model))
        self._is_warm[symbol] = model.events >= WARM_EVENTS
        self._runtime.metrics.models(symbol).inc()
        self._runtime.metrics.model_version(symbol).set(model.version)
