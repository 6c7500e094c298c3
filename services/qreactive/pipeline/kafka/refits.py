"""Rations the time that an estimator spends on fitting models for live symbols."""

import time
from collections.abc import Callable

SHARE = 0.07  # of the time. That makes models about as fast as a predictor turns them into tables
BURST_SECONDS = 0.5  # of fitting that may be saved up, so that a few symbols never wait


class Refits:
    """One for a whole process. Symbols take turns, and each fits only its newest model."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self._waiting = clock, dict[str, Callable[[], None]]()
        self._allowance, self._updated_at = BURST_SECONDS, clock()

    def add(self, symbol: str, refit: Callable[[], None]) -> None:
        self._waiting[symbol] = refit  # in the place of any older one
        self.run_due()

    def drop(self, symbol: str) -> None:
        self._waiting.pop(symbol, None)

    def run_due(self) -> None:
        while self._waiting:
            began = self._clock()
            earned, self._updated_at = (began - self._updated_at) * SHARE, began
            self._allowance = min(self._allowance + earned, BURST_SECONDS)
            if self._allowance <= 0:
                return
            self._waiting.pop(next(iter(self._waiting)))()
            self._allowance -= self._clock() - began
