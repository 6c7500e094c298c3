"""`estimate`: events into models, without our shown orders."""

import logging
import time
from collections.abc import Mapping
from functools import partial

import msgspec

from qreactive.bus.clients.interface import Fetching, Record
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import EVENTS, MODELS, ORDERS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.pipeline.kafka.order_routing import OrderRouter
from qreactive.pipeline.kafka.refits import Refits
from qreactive.pipeline.kafka.symbols import Symbols
from qreactive.pipeline.kafka.timeline import Timeline
from qreactive.pipeline.starts import StartCheck
from qreactive.predictor.tables.building import WARM_EVENTS

log = logging.getLogger(__name__)

# A model is in no hurry, so the broker may gather events for 50 ms: far fewer fetches.
_GATHERING = Fetching(least_bytes=1 << 20, wait_ms=50)


class _Saved(msgspec.Struct, array_like=True):
    symbols: bytes
    orders_passed_on: dict[int, int]


def estimator_worker(
    runtime: Runtime, settings: Settings, start: Mapping[str, ModelRecord] | None = None
) -> Worker:
    """`start` is only for symbols that have no checkpoint."""
    start = start or {}
    check, refits = StartCheck(start), Refits()

    def new_estimator(symbol: str) -> Estimator:
        return Estimator(symbol, settings, start.get(symbol))

    def new_task(partition: int, snapshot: bytes | None) -> Task:
        saved = (
            msgspec.msgpack.decode(snapshot, type=_Saved | dict[str, msgspec.Raw])
            if snapshot
            else None
        )
        if not isinstance(saved, _Saved):  # an earlier release kept its symbols alone
            saved = _Saved(snapshot or b"", {})
        timeline = Timeline(OrderRouter(runtime, partition, saved.orders_passed_on, routes=False))
        symbols = Symbols(runtime, new_estimator, saved.symbols)
        return _EstimateTask(runtime, symbols, timeline, check, refits)

    options = {"levels": str(settings.levels)}
    return Worker(runtime, Role("estimate", (EVENTS, ORDERS), new_task, options, _GATHERING))


class _EstimateTask(Task):
    def __init__(
        self,
        runtime: Runtime,
        symbols: Symbols[Estimator],
        timeline: Timeline,
        check: StartCheck,
        refits: Refits,
    ) -> None:
        self._runtime, self._symbols, self._check, self._refits = runtime, symbols, check, refits
        self._timeline = timeline
        self._is_warm: dict[str, bool] = {}  # of each symbol's last model

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        self._timeline.add(records)
        while True:
            self._count(self._timeline.events(self.unread))
            if (order := self._timeline.order(behind)) is None:
                break
            if order.symbol in self._symbols.steps and (
                step := self._symbols.step_for(order.symbol)
            ):
                try:
                    step.submit(order)
                except Exception:  # a bad order must not stop the models
                    log.exception("an order could not be left out of the counts")
        self.waiting = self._timeline.waiting

    def _count(self, records: list[Record]) -> None:
        metrics = self._runtime.metrics
        for arrival in self._symbols.arrivals(records):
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
        if self.waiting:
            self.take({}, behind)
        self._refits.run_due()

    def snapshot(self) -> bytes:
        saved = _Saved(self._symbols.snapshot(), self._timeline.router.passed_on)
        return msgspec.msgpack.encode(saved)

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
        self._runtime.metrics.model_version[symbol] = model.version
