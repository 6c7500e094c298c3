"""The books that the estimator counts: the market's own, as if our shown orders had not been."""

from typing import Any

import msgspec

from qreactive.compiled.records import Vector, selected
from qreactive.estimator.memory import EstimatorMemory
from qreactive.messages.events import CLOSED, OURS_ALONE, Event, EventBatch, State
from qreactive.own.shown import ShownOrders


class _Schedule(msgspec.Struct):
    """The stream calls for a model after so many books. Ours are no data, and do not count."""

    our_books: int = 0  # on this tick, in this session
    tick: int = 0
    version: int = -1  # that is due
    called: list[tuple[int, int]] = []  # each later version, with the first book that named it


class MarketBooks:
    def __init__(self) -> None:
        self.shown, self._schedule = ShownOrders(), _Schedule()

    def of(
        self, batch: EventBatch, memory: Vector[EstimatorMemory]
    ) -> tuple[Vector[State], Vector[Event]]:
        if (market := self.shown.without_ours(batch)) is batch and not self._schedule.our_books:
            return batch.states, batch.events
        states, schedule = market.states, self._schedule
        counted, versions = states["open_ns"] != OURS_ALONE, []
        if not schedule.our_books:
            schedule.version = int(memory[0]["model_version"])
        columns = (states[name].tolist() for name in ("seq", "model_version", "status", "tick"))
        for is_counted, seq, named, status, tick in zip(counted.tolist(), *columns, strict=True):
            if named > (schedule.called[-1][0] if schedule.called else schedule.version):
                schedule.called.append((named, seq))
            if status == CLOSED or (tick != schedule.tick and schedule.our_books):
                schedule.our_books = 0
            schedule.our_books, schedule.tick = schedule.our_books + (not is_counted), tick
            while schedule.called and schedule.called[0][1] <= seq - schedule.our_books:
                schedule.version = schedule.called.pop(0)[0]
            versions += [schedule.version] * is_counted
        states = selected(states, counted)
        states["model_version"] = versions
        return states, market.events

    def snapshot(self) -> dict[str, Any]:
        return {"shown": self.shown.snapshot(), "schedule": msgspec.msgpack.encode(self._schedule)}

    def restore(self, saved: dict[str, Any] | None) -> None:
        MarketBooks.__init__(self)
        if saved:
            self.shown.restore(saved["shown"])
            self._schedule = msgspec.msgpack.decode(saved["schedule"], type=_Schedule)
