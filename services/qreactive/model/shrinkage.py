"""Rates for states that were rarely seen, borrowed from their neighbours."""

import numpy as np

from qreactive.compiled.records import Floats
from qreactive.tuning import tuned


def neighbourhoods(volumes: Floats) -> list[Floats]:
    distance = np.subtract.outer(np.log(volumes), np.log(volumes))
    return [np.exp(-0.5 * (distance / width) ** 2) for width in tuned()["neighbourhoods"]]


def pooled(weights: Floats, values: Floats) -> Floats:
    # Not `@`: BLAS may add in another order on another number of threads.
    return np.asarray(np.einsum("ij,j...->i...", weights, values))


def shrink(
    events: Floats, exposure: Floats, prior: Floats, nearby: list[Floats], strength: float
) -> Floats:
    """events / exposure for each [row, kind], where the neighbours count as `strength` events."""
    rates = prior * (events.sum(axis=0) + 1) / ((prior * exposure).sum(axis=0) + 1)
    for weights in nearby:
        expected = pooled(weights, rates * exposure)
        rates = rates * (pooled(weights, events) + strength) / (expected + strength)
    return np.asarray(rates * (events + strength) / (rates * exposure + strength))


def refill_rate(events: float, seconds: float, prior: float) -> float:
    """An empty queue has no neighbours like it, and can refill far faster than its prior says."""
    rate = prior
    for _ in range(3):
        rate *= (events + 1) / (rate * seconds + 1)
    return min(rate, 1e4 * prior)
