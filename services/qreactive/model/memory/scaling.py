"""Fits the factors' weights by iterative proportional scaling.

Each factor in turn is scaled until the model expects, in each of its rows, as many of each outcome
as were seen. That is the maximum of the likelihood. Each weight also gets a few made-up
events that agree with the other factors, so with little data it stays near 1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import kernel
from qreactive.compiled.lanes import add_row, scale_row
from qreactive.compiled.records import Floats, aligned_bytes
from qreactive.model.memory.classes import OUTCOMES
from qreactive.tuning import tuned

_SWEEPS, _EVENTS_IN_A_BLOCK = 5, 128


def scale_factors(
    weights: NDArray[np.float32], rows: NDArray[np.int16], outcomes: NDArray[Any], counts: Floats
) -> None:
    """Moves `weights` from where they start. `rows` is [factor, event]; the first factor stays."""
    seen = np.zeros(weights.size)
    for factor in rows:
        seen += np.bincount(factor.astype(int) * OUTCOMES + outcomes, counts, weights.size)
    odds, ratios, expected = map(_rows_of_ones, (len(outcomes), len(weights), len(weights)))
    ratios[:], shares = weights, np.empty(_EVENTS_IN_A_BLOCK, np.float32)
    for factor in rows[:-1]:
        _rescale(odds, factor, ratios, factor, counts, shares, expected)
    previous, prior = rows[-1], tuned()["factor_prior"]
    for _ in range(_SWEEPS):
        for factor in rows[1:]:
            expected[:] = 0
            _rescale(odds, previous, ratios, factor, counts, shares, expected)
            own, previous = slice(factor.min(), factor.max() + 1), factor
            wanted = seen.reshape(weights.shape)[own] + prior
            ratios[own] = wanted / np.maximum(expected[own] + prior * weights[own], 1e-6)
            weights[own] *= ratios[own]


def _rows_of_ones(rows: int) -> NDArray[np.float32]:
    """Each fills one cache line."""
    table = aligned_bytes(rows * OUTCOMES * 4).view(np.float32).reshape(rows, OUTCOMES)
    table[:] = 1
    return table


@kernel
def _rescale(
    odds: Floats,
    scaled_rows: NDArray[np.int16],
    ratios: Floats,
    next_rows: NDArray[np.int16],
    counts: Floats,
    shares: Floats,
    expected: Floats,
) -> None:
    """Applies one factor's ratios to each event's odds, and adds what the next factor expects."""
    # In two loops, so that no sum into `expected` waits for a division.
    for first in range(0, len(odds), len(shares)):
        size = min(len(shares), len(odds) - first)
        for index in range(size):
            event = np.uint64(first + index)
            total = scale_row(odds, first + index, ratios, scaled_rows[event])
            shares[index] = counts[event] / total
        for index in range(size):
            row = next_rows[np.uint64(first + index)]
            add_row(expected, row, odds, first + index, shares[index])
