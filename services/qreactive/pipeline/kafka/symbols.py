"""The symbols of one partition of `events`: what the estimator and the predictor have in common."""

import logging
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Generic, Protocol, TypeVar

import msgspec

from qreactive.bus.clients.interface import Record
from qreactive.bus.event_records import can_join, joined
from qreactive.bus.logs import fields
from qreactive.bus.runtime import Runtime
from qreactive.bus.sequence import Cursor, read_events
from qreactive.messages.errors import InputError
from qreactive.messages.events import EventBatch

log = logging.getLogger(__name__)


class Restorable(Protocol):
    def snapshot(self) -> bytes: ...

    def restore(self, data: bytes) -> None: ...


Step = TypeVar("Step", bound=Restorable)


class _Saved(msgspec.Struct):
    cursor: Cursor
    state: bytes


@dataclass
class Arrival:
    """New books of one symbol, with the records that brought them."""

    batch: EventBatch
    first: Record
    last: Record


class Symbols(Generic[Step]):
    """A symbol that fails is set aside. Its last good state stays in the checkpoints."""

    def __init__(
        self, runtime: Runtime, new_step: Callable[[str], Step], snapshot: bytes | None
    ) -> None:
        self._runtime, self._new_step = runtime, new_step
        self._saved = msgspec.msgpack.decode(snapshot, type=dict[str, _Saved]) if snapshot else {}
        self.steps: dict[str, Step] = {}
        self._cursors: dict[str, Cursor] = {}
        self._changed: set[str] = set()
        self._taken_directly: dict[str, int] = {}  # the last such seq
        self.has_dropped = False  # the state of a symbol
        for symbol, saved in self._saved.items():
            self.steps[symbol] = new_step(symbol)
            self._cursors[symbol] = replace(saved.cursor)
            runtime.symbols.add(symbol)
            try:
                self.steps[symbol].restore(saved.state)
            except InputError as error:
                runtime.drop_damaged(symbol, error)
                self.steps[symbol], self.has_dropped = new_step(symbol), True
                self._changed.add(symbol)

    def step_for(self, symbol: str) -> Step | None:
        """For a change to it. None if it is set aside; InputError if it is one too many."""
        if symbol not in self._cursors:
            self._runtime.admit(symbol)
            self._cursors[symbol] = Cursor()
            try:
                self.steps[symbol] = self._new_step(symbol)
            except InputError as error:
                self._runtime.set_aside(symbol, error)
        self._changed.add(symbol)
        return self.steps.get(symbol)

    def arrivals(self, records: list[Record]) -> list[Arrival]:
        """Each symbol's new books, in as few batches as they can be."""
        found: dict[str, list[Arrival]] = {}
        for record in records:
            try:
                batch, epoch = read_events(record)
                if self.step_for(batch.symbol) is None:
                    continue
            except InputError as error:
                self._runtime.reject(error, record)
                continue
            fresh, missing = self._cursors[batch.symbol].unseen(batch, epoch)
            if fresh is not batch and not self._was_taken_directly(batch):
                self._runtime.metrics.repeats.inc(len(batch) - len(fresh))
            if missing:
                self._runtime.metrics.lost.inc(missing)
                log.error("updates are missing", extra=fields(symbol=batch.symbol, count=missing))
            if len(fresh):
                found.setdefault(batch.symbol, []).append(Arrival(fresh, record, record))
        return [arrival for each in found.values() for arrival in _merged(each)]

    def unseen(self, batch: EventBatch, epoch: int) -> EventBatch | None:
        """Of a batch that has not come by the topic. None if other records must come first."""
        cursor, first = self._cursors.get(batch.symbol), batch.states["seq"].item(0)
        if cursor is None or cursor.epoch != epoch or first > cursor.seq + 1:
            return None
        return batch if first > cursor.seq else batch.slice(cursor.seq + 1 - first)

    def take_directly(self, batch: EventBatch) -> None:
        """What `unseen` gave."""
        seq = self._taken_directly[batch.symbol] = batch.states["seq"].item(-1)
        self._cursors[batch.symbol].seq = seq

    def _was_taken_directly(self, batch: EventBatch) -> bool:
        return len(batch) > 0 and batch.states["seq"][0] <= self._taken_directly.get(
            batch.symbol, -1
        )

    def set_aside(self, symbol: str, error: Exception) -> None:
        del self.steps[symbol]
        self._runtime.set_aside(symbol, error)

    def snapshot(
        self,
        lock: AbstractContextManager[object] | None = None,
        later: Callable[[Step], Callable[[], bytes]] = lambda step: step.snapshot,
    ) -> bytes:
        """With a lock, `later` copies a step's state under it, to be packed outside."""
        for symbol in [*self._changed]:
            with lock or nullcontext():
                self._changed.discard(symbol)
                if symbol not in self.steps:
                    continue
                cursor, state = replace(self._cursors[symbol]), later(self.steps[symbol])
            self._saved[symbol] = _Saved(cursor, state())
        return msgspec.msgpack.encode(self._saved)

    def close(self) -> None:
        for symbol in self._cursors:
            self._runtime.release(symbol)


def _merged(arrivals: list[Arrival]) -> list[Arrival]:
    if len(arrivals) == 1:
        return arrivals
    runs = [[arrivals[0]]]
    for previous, arrival in pairwise(arrivals):
        if not can_join(previous.batch, arrival.batch):
            runs.append([])
        runs[-1].append(arrival)
    return [Arrival(joined([a.batch for a in run]), run[0].first, run[-1].last) for run in runs]
