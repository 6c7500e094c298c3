"""Leaves what happens outside the trading hours out of the estimation."""

from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.events import NOT_OPEN, EventBatch
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND

_OFFSETS_CHANGE_EVERY = 900  # seconds: every zone's clock changes on a quarter of an hour


class TradingHours:
    def __init__(self, settings: Settings, default_zone: str) -> None:
        self._zone, self._ranges = settings.zone(default_zone), settings.hour_ranges()

    def mask(self, batch: EventBatch) -> None:
        if not len(batch):
            return
        times, open_ns = batch.states["ts_ns"], batch.states["open_ns"]
        open_ns[~(self._within(times) & self._within(times - open_ns.clip(0)))] = NOT_OPEN
        batch.events["level"][~self._within(batch.events["ts_ns"])] = 0

    def _within(self, ts_ns: NDArray[np.int64]) -> NDArray[np.bool_]:
        seconds = ts_ns // SECOND
        quarters, quarter_of = np.unique(seconds // _OFFSETS_CHANGE_EVERY, return_inverse=True)
        offsets = np.array([self._offset(q * _OFFSETS_CHANGE_EVERY) for q in quarters.tolist()])
        clock = (seconds + offsets[quarter_of]) % 86400
        within = np.zeros(len(clock), bool)
        for start, stop in self._ranges:
            after, before = clock >= start, clock < stop
            within |= (after & before) if start < stop else (after | before)
        return within

    def _offset(self, seconds: int) -> float:
        offset = datetime.fromtimestamp(seconds, self._zone).utcoffset()
        return offset.total_seconds() if offset else 0.0
