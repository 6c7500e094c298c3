"""How an order is shared among its slices."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.errors import OptionError

Schedule = str | Sequence[float]
MAX_SLICES = 10_000


def slice_sizes(schedule: Schedule, quantity: int, slices: int) -> NDArray[np.int64]:
    """S1 is linear, S2 exponential, and a list gives each slice's weight.

    It is the running total that is rounded, so the slices add up to the quantity and the order is
    never more than half a unit from its schedule.
    """
    if not 1 <= slices <= MAX_SLICES:
        raise OptionError(f"slices must be a whole number from 1 to {MAX_SLICES:,}, not {slices}")
    if isinstance(schedule, str):
        named = {"S1": np.ones(slices), "S2": np.exp(-np.arange(slices) / 4)}
        weights = named.get(schedule.upper(), np.empty(0))
    else:
        weights = np.array(schedule, float)
    if weights.shape != (slices,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise OptionError(
            f"a schedule is S1, S2, or a weight of 0 or more for each of the {slices} slices, "
            f"not {schedule!r:.60}"
        )
    due = np.cumsum(weights)
    return np.asarray(np.diff(np.floor(due / due[-1] * quantity + 0.5), prepend=0), np.int64)
