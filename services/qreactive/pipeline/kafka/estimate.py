"""`estimate`: events into models."""

import time
from collections.abc import Mapping

import msgspec

from qreactive.bus.cluster import Record
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS, MODELS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.estimator.estimator import Estimator
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.pipeline.kafka.symbols import Symbols
from qreactive.pipeline.starts import StartCheck

# A model is in no hurry, so the broker may gather events for 50 ms: far fewer fetches.
_GATHERING = {"fetch_min_bytes": 256 << 10, "fetch_max_wait_ms": 50}


def estimator_worker(
    runtime: Runtime, settings: Settings, start: Mapping[str, ModelRecord] | None = None
) -> Worker:
    """`start` is only for symbols that have no checkpoint."""

    check = StartCheck(start or {})

    def new_task(_: int, snapshot: bytes | None) -> Task:
        def new_estimator(symbol: str) -> Estimator:
            return Estimator(symbol, settings, (start or {}).get(symbol))

        return _EstimateTask(runtime, Symbols(runtime, new_estimator, snapshot), check)

    options = {"levels": str(settings.levels)}
    return Worker(runtime, Role("estimate", (EVENTS,), new_task, options, _GATHERING))


class _EstimateTask(Task):
    def __init__(self, runtime: Runtime, symbols: Symbols[Estimator], check: StartCheck) -> None:
        self._runtime, self._symbols, self._check = runtime, symbols, check

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        metrics = self._runtime.metrics
        for arrival in self._symbols.arrivals(records[EVENTS]):
            began, symbol = time.perf_counter(), arrival.batch.symbol
            if (estimator := self._symbols.step_for(symbol)) is None:
                continue
            self._check.on_events(arrival.batch)
            try:
                models = estimator.step(arrival.batch)
            except Exception as error:
                self._symbols.set_aside(symbol, error)
                continue
            for model in models:
                self._runtime.writer.publish(MODELS, symbol, msgspec.json.encode(model))
                metrics.models(symbol).inc()
                metrics.model_version(symbol).set(model.version)
            metrics.handled(arrival.batch, began)
            metrics.latency.observe(time.time() - arrival.first.timestamp / 1000)

    def snapshot(self) -> bytes:
        return self._symbols.snapshot()

    def close(self) -> None:
        self._symbols.close()
