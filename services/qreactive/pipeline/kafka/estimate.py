"""`estimate`: events into models, without our shown orders."""

import logging
import time
from collections.abc import Mapping
from functools import partial

import msgspec

from qreactive.bus.clients.interface import Fetching, Record
from qreactive.bus.json_records import decode_command
from qreactive.bus.logs import fields
from qreactive.bus.pieces import Pieces
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import COMMANDS, EVENTS, MODELS, ORDERS, Topic
from qreactive.bus.worker import Role, Task, Worker
from qreactive.estimator.estimator import Fitting
from qreactive.messages.commands import Command, CommandResult
from qreactive.messages.errors import InputError
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order
from qreactive.messages.settings import Settings
from qreactive.model.counts import Counts
from qreactive.model.suitability import market_objections
from qreactive.pipeline.kafka.commanded import CommandedEstimator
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
    command_pieces: Pieces = msgspec.field(default_factory=Pieces)


def estimator_worker(
    runtime: Runtime, settings: Settings, start: Mapping[str, ModelRecord] | None = None
) -> Worker:
    """`start` is only for symbols that have no checkpoint."""
    start = start or {}
    check, refits = StartCheck(start, strict=None), Refits()

    def new_estimator(symbol: str) -> CommandedEstimator:
        return CommandedEstimator(symbol, settings, start.get(symbol))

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
        for symbol in symbols.steps.keys() & start.keys():
            log.warning(
                "--start has no effect on a symbol that is already running; use `qreactive model "
                "load`",
                extra=fields(symbol=symbol),
            )
            check.pass_over(symbol)
        return _EstimateTask(runtime, symbols, timeline, check, refits, saved.command_pieces)

    inputs, options = (EVENTS, ORDERS, COMMANDS), {"levels": str(settings.levels)}
    return Worker(runtime, Role("estimate", inputs, new_task, options, _GATHERING))


class _EstimateTask(Task):
    def __init__(
        self,
        runtime: Runtime,
        symbols: Symbols[CommandedEstimator],
        timeline: Timeline,
        check: StartCheck,
        refits: Refits,
        command_pieces: Pieces,
    ) -> None:
        self._runtime, self._symbols, self._check, self._refits = runtime, symbols, check, refits
        self._timeline = timeline
        self._is_warm: dict[str, bool] = {}  # of each symbol's last model
        self._command_pieces = command_pieces
        for symbol, step in symbols.steps.items():
            if step.estimator is None:
                runtime.release(symbol)
            else:
                runtime.metrics.pinned[symbol] = step.is_pinned

    def take(self, records: dict[Topic, list[Record]], behind: bool) -> None:
        self._timeline.add(records)
        for record in records.get(COMMANDS, ()):
            self._read_command(record)
        while True:
            self._count(self._timeline.events(self.unread))
            if (sent := self._timeline.next_sent(behind)) is None:
                break
            if isinstance(sent.message, Order):
                self._submit(sent.message)
            else:
                self._obey(sent.message, sent.offset)
        self.waiting = self._timeline.waiting

    def _submit(self, order: Order) -> None:
        step = self._symbols.step_for(order.symbol) if order.symbol in self._symbols.steps else None
        try:
            if step and step.estimator:
                step.estimator.submit(order)
        except Exception:  # a bad order must not stop the models
            log.exception("an order could not be left out of the counts")

    def _read_command(self, record: Record) -> None:
        try:
            whole = self._command_pieces.whole(record.value or b"")
            if whole is not None and isinstance(command := decode_command(whole), Command):
                if self._runtime.cluster.partition_of(command.symbol) != record.partition:
                    raise InputError("it is not in its symbol's partition")
                self._timeline.add_command(record, command)
        except InputError as error:
            self._runtime.reject(error, record)

    def _obey(self, command: Command, offset: int) -> None:
        symbol, runtime = command.symbol, self._runtime
        details = fields(symbol=symbol, action=command.action, note=command.note[:200])
        try:
            if symbol not in self._symbols.steps and command.action != "load":
                raise InputError(f"the estimator has no symbol {symbol!r}")
            if (step := self._symbols.step_for(symbol)) is None:
                raise InputError(f"the estimator has set {symbol} aside; restart it first")
            model = step.obey(command, offset)
        except Exception as error:  # nor must a bad command
            log.warning("refused a command: %s", error, extra=details)
            result = CommandResult(
                id=command.id, symbol=symbol, service=runtime.service, refusal=str(error)[:1000]
            )
            runtime.writer.publish(COMMANDS, symbol, msgspec.json.encode(result))
        else:
            log.info("carried out a command", extra=details)
            self._refits.drop(symbol)
            self._check.pass_over(symbol)
            runtime.symbols.add(symbol)
            self._send(model)

    def _count(self, records: list[Record]) -> None:
        metrics = self._runtime.metrics
        for arrival in self._symbols.arrivals(records):
            began, symbol = time.perf_counter(), arrival.batch.symbol
            if (step := self._symbols.step_for(symbol)) is None or step.estimator is None:
                continue
            self._check.on_events(arrival.batch)
            if self._check.lacks(symbol) and arrival.batch.states["seq"].item(0) == 0:
                log.warning("--start has no model for a new symbol", extra=fields(symbol=symbol))
            try:
                fittings = step.count(arrival.batch)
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
        saved = _Saved(
            self._symbols.snapshot(), self._timeline.router.passed_on, self._command_pieces
        )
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
        self._send(model)

    def _send(self, model: ModelRecord) -> None:
        symbol, metrics = model.symbol, self._runtime.metrics
        self._runtime.writer.publish(MODELS, symbol, msgspec.json.encode(model))
        self._is_warm[symbol] = model.events >= WARM_EVENTS
        if model.is_drop:
            self._runtime.release(symbol)
            return
        metrics.models(symbol).inc()
        metrics.model_version[symbol] = model.version
        metrics.pinned[symbol] = bool(model.command and model.command.pinned)
        if model.kind != "memory" and model.counts:
            counts = Counts.from_bytes(model.counts)
            metrics.suits[symbol] = not market_objections(counts, model.kind)
