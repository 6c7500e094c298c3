"""Says in the log when a predictor falls behind its live books, and when it has caught up."""

import logging
import math

from qreactive.bus.logs import fields

BEHIND_SECONDS = 1.0
REMINDER_SECONDS = 30.0
CAUGHT_UP_SECONDS = 5.0  # without a late book

log = logging.getLogger(__name__)


class Lateness:
    """One for a whole process, however many partitions it has."""

    def __init__(self) -> None:
        self._warned_at = self._late_at = -math.inf

    def is_behind(self, now: float) -> bool:
        return now - self._late_at <= CAUGHT_UP_SECONDS

    def note(self, symbol: str, waited: float, now: float) -> None:
        """A book of `symbol` has waited so many seconds since its ingestor sent it."""
        if waited > BEHIND_SECONDS:
            self._late_at = now
            if now - self._warned_at >= REMINDER_SECONDS:
                self._warned_at = now
                log.warning(
                    "behind the live books; if this lasts, start another predictor",
                    extra=fields(symbol=symbol, seconds=round(waited, 1)),
                )
        elif self._warned_at > 0 and not self.is_behind(now):
            self._warned_at = -math.inf
            log.info("caught up with the live books")
