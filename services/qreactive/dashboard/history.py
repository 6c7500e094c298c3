"""One symbol's recent mids and probabilities, thinned by event time into a fixed space."""

from typing import Any

import numpy as np

from qreactive.messages.events import STATUS_NAMES
from qreactive.messages.signals import STATUS, TS_NS, SignalBatch
from qreactive.messages.targets import QUOTE_NAMES, forecast_names

STEP_MS = 500
POINTS = 1800  # fifteen minutes of a busy symbol, and more of a quiet one

_BID, _ASK = QUOTE_NAMES.index("bid"), QUOTE_NAMES.index("ask")


class History:
    """Keeps the last signal of each step. It starts afresh when the clock steps back."""

    def __init__(self, horizons: tuple[float, ...]) -> None:
        self.horizons, self._names = horizons, forecast_names(horizons)
        point = [("ms", "i8"), ("status", "i1"), ("mid", "f8"), ("p", "f4", (len(self._names),))]
        self._ring = np.zeros(POINTS, point)
        self._written = 0

    def add(self, batch: SignalBatch) -> None:
        times, start = batch.keys[TS_NS] // 10**6, 0
        newest = self._ring["ms"][(self._written - 1) % POINTS] if self._written else times[0]
        if len(back := np.flatnonzero(np.diff(times, prepend=newest) < 0)):
            self._written, start = 0, back[-1]
        steps = times[start:] // STEP_MS
        kept = start + np.flatnonzero(np.diff(steps, append=steps[-1] + 1))[-POINTS:]
        if self._written and times[kept[0]] // STEP_MS == newest // STEP_MS:
            self._written -= 1
        places, values = (self._written + np.arange(len(kept))) % POINTS, batch.values[:, kept]
        self._ring["ms"][places] = times[kept]
        self._ring["status"][places] = batch.keys[STATUS, kept]
        self._ring["mid"][places] = (values[_BID] + values[_ASK]) / 2
        self._ring["p"][places] = values[len(QUOTE_NAMES) :][: len(self._names)].T
        self._written += len(kept)

    def since(self, ms: int | None) -> dict[str, Any]:
        """By column, from the step that holds `ms`. NaN stands for no value."""
        places = np.arange(max(self._written - POINTS, 0), self._written) % POINTS
        times = self._ring["ms"][places]
        if ms is not None and ms <= times[-1]:
            places = places[times // STEP_MS >= ms // STEP_MS]
        points = self._ring[places]
        chances = points["p"].astype(float).round(6).T.tolist()
        return {
            "oldest_ms": int(times[0]),
            "columns": {
                "ms": points["ms"].tolist(),
                "status": [STATUS_NAMES[status] for status in points["status"].tolist()],
                "mid": points["mid"].tolist(),
                **dict(zip(self._names, chances, strict=True)),
            },
        }
