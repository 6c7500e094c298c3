"""Simulated markets as a source of updates."""

import math
from collections.abc import Iterator, Sequence

from qreactive.compiled.records import new
from qreactive.messages.updates import SECOND, SESSION_END, Update, Updates
from qreactive.simulator.recording import Recorder

START_NS = 1_767_605_400 * SECOND  # 2026-01-05 09:30 UTC


class SimulatedSource:
    """The symbols take turns of `turn` seconds. Without a duration it never ends."""

    def __init__(
        self, recorders: Sequence[Recorder], duration: float | None, turn: float = math.inf
    ) -> None:
        self.notes: list[str] = []
        self._recorders, self._duration, self._turn = recorders, duration or math.inf, turn

    def __iter__(self) -> Iterator[Updates]:
        until = 0.0
        while until < self._duration:
            until = min(until + self._turn, self._duration)
            for recorder in self._recorders:
                while recorder.time < until:
                    if len((updates := recorder.record(until)).rows):
                        yield updates
        for recorder in self._recorders:
            end = new(Update)
            end["kind"], end["ts_ns"] = SESSION_END, START_NS + int(until * SECOND)
            yield Updates(recorder.symbol, recorder.feed, end)

    def progress(self) -> float | None:
        return self._recorders[-1].time / self._duration if self._duration < math.inf else None

    def close(self) -> None:
        pass
