"""A time of day that is written as a number: 34200.5, 34200500 or 93000500."""

from dataclasses import dataclass

import numpy as np

from qreactive.messages.updates import SECOND
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.numbers import scaled

UNIT_DECIMALS = {"s": 9, "ms": 6, "us": 3, "ns": 0}

_LATEST_COUNT = 86400
_SECONDS_THAT_TELL = 60  # a count over so many different seconds is sure to break HHMMSS


@dataclass(frozen=True)
class DayNumbers:
    unit: str  # of the last digit before any decimal point
    packed: bool  # hours, minutes and seconds side by side, not a count since midnight

    def __str__(self) -> str:
        if self.packed:
            return "HHMMSS" + "f" * (9 - UNIT_DECIMALS[self.unit])
        return f"{self.unit} after midnight"

    def read(self, numbers: Integers) -> tuple[Integers, Mask]:
        """Nanoseconds after midnight, and which of them are times of day."""
        whole, fraction = np.divmod(scaled(numbers, UNIT_DECIMALS[self.unit]), SECOND)
        sound = whole >= 0
        if self.packed:
            hours, minutes, seconds = whole // 10_000, whole // 100 % 100, whole % 100
            whole = hours * 3600 + minutes * 60 + seconds
            sound &= (minutes < 60) & (seconds < 60)
        return whole * SECOND + fraction, sound & (whole < _LATEST_COUNT)


def day_numbers(numbers: Integers, unit: str | None, zero_first: bool) -> DayNumbers | None:
    """The coarsest notation that nearly all of them fit: a finer one crowds them at midnight."""
    for tried in [unit] if unit else UNIT_DECIMALS:
        count, packed = DayNumbers(tried, False), DayNumbers(tried, True)
        fits_count = count.read(numbers)[1].mean() > 0.9
        times, sound = packed.read(numbers)
        telling = zero_first or len(np.unique(times // SECOND)) > _SECONDS_THAT_TELL
        if sound.mean() > 0.9 and (telling or not fits_count):
            return packed
        if fits_count:
            return count
    return None
