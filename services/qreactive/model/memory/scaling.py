"""Fits the factors' weights by iterative proportional scaling.

Each factor in turn is scaled until the model expects, in each of its rows, as many of each outcome
as were seen. That is the maximum of the likelihood. Each weight also gets PRIOR_EVENTS made-up
events that agree with the other factors, so with little data it stays near 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel
from qreactive.compiled.lanes import add_row, scale_row
from qreactive.compiled.records import Floats
from qreactive.model.memory.classes import OUTCOMES

PRIOR_EVENTS = 2.0
_SWEEPS = 5


def scale_factors(
    weights: NDArray[np.float32], rows: NDArray[np.int16], outcomes: NDArray[Any], counts: Floats
) -> None:
    """Moves `weights` from where they start. `rows` is [factor, event]; the first factor stays."""
    seen = np.zeros(weights.size)
    for factor in rows:
        seen += np.bincount(factor.astype(int) * OUTCOMES + outcomes, counts, weights.size)
    odds = np.ones((len(outcomes), OUTCOMES), np.float32)
    ratios, expected = weights.copy(), np.empty_like(weights)
    for factor in rows[:-1]:
        _rescale(odds, factor, ratios, factor, counts, expected)
    previous = rows[-1]
    for _ in range(_SWEEPS):
        for factor in rows[1:]:
            expected[:] = 0
            _rescale(odds, previous, ratios, factor, counts, expected)
            own, previous = slice(factor.min(), factor.max() + 1), factor
            wanted = seen.reshape(weights.shape)[own] + PRIOR_EVENTS
            ratios[own] = wanted / np.maximum(expected[own] + PRIOR_EVENTS * weights[own], 1e-6)
            weights[own] *= ratios[own]


@kernel
def _rescale(
    odds: Floats,
    scaled_rows: NDArray[np.int16],
    ratios: Floats,
    next_rows: NDArray[np.int16],
    counts: Floats,
    expected: Floats,
) -> None:
    """Applies one factor's ratios to each event's odds, and adds what the next factor expects."""
    for event in range(len(odds)):
        total = scale_row(odds, event, ratios, scaled_rows[event])
        add_row(expected, next_rows[event], odds, event, counts[event] / total)
