"""How long a venue has told us to stay away. Asking sooner earns a longer ban."""

import math
import time
from email.utils import mktime_tz, parsedate_tz

SLOW_DOWN = (403, 418, 429)  # Binance's firewall answers a rate limit with 403
FIRST_UNSTATED = 60.0  # seconds, where the venue does not say
_LONGEST_UNSTATED = 1800.0
_LONGEST = 3 * 86400.0


class Ban:
    """One for all of a feed's connections and requests."""

    def __init__(self) -> None:
        self._until, self._unstated = -math.inf, 0.0

    def seconds_left(self) -> float:
        return max(self._until - time.monotonic(), 0.0)

    def note_failure(self, status: int, retry_after: list[str]) -> None:
        seconds = max(map(_seconds, retry_after), default=0.0)
        if not seconds and status in SLOW_DOWN:
            doubled = min(2 * self._unstated, _LONGEST_UNSTATED)
            seconds = self._unstated = doubled or FIRST_UNSTATED
        self._until = max(self._until, time.monotonic() + seconds)

    def note_success(self) -> None:
        self._unstated = 0.0


def _seconds(retry_after: str) -> float:
    """The header holds seconds or a date. 0 for anything else."""
    try:
        date = parsedate_tz(retry_after)
        seconds = mktime_tz(date) - time.time() if date else float(retry_after)
    except (ValueError, OverflowError):
        return 0.0
    return min(seconds, _LONGEST) if seconds > 0 else 0.0
