"""The paper's two assumptions, under which the book has a stationary law."""

import math
from dataclasses import dataclass

import numpy as np

from qreactive.messages.events import LIMIT
from qreactive.messages.models import IntensityTable
from qreactive.model.counts import CROSS, WHOLE_QUEUE, Counts
from qreactive.model.intensities import level_rates

_SIGNS = np.array([1.0, -1.0, -1.0])  # of limit orders, cancellations and market orders
_LARGE_SHARE = 0.1  # of the time


@dataclass(frozen=True)
class Drift:
    """In AES a second, with its standard error if events were independent."""

    mean: float
    error: float


@dataclass(frozen=True)
class ObservedDrift:
    """Of the large queues: those above `above_aes`, which is a tenth of the time or more."""

    above_aes: float
    by_count: Drift  # each event as one AES, as in the paper's models
    by_volume: Drift


@dataclass(frozen=True)
class LevelCheck:
    """Assumption 1: a queue above `bound` AES shrinks by at least `delta` AES a second."""

    bound: float | None  # both are None if it fails
    delta: float | None
    # A fit imposes the assumption past the data, so only this can speak against it.
    observed: ObservedDrift | None


@dataclass(frozen=True)
class Ergodicity:
    levels: list[LevelCheck]
    inflow_bound: float  # Assumption 2's H: the most limit orders a second in the whole book

    @property
    def holds(self) -> bool:
        return self.inflow_bound < math.inf and all(level.delta for level in self.levels)


def check_ergodicity(table: IntensityTable, counts: Counts | None = None) -> Ergodicity:
    levels, inflow = [], 0.0
    for level, aes in enumerate(table.aes):
        rates = level_rates(table, level)
        inflow += 2 * float(rates[..., LIMIT].max())
        queues = np.arange(rates.shape[1]) * 1.0
        if sizes := table.sizes:
            queues, whole = np.array(sizes.row_tops) / aes, np.array(sizes.whole[level])
            partial = np.mean(sizes.partial[level], axis=2) / aes
            rates = rates * (whole * queues[:, None] + (1 - whole) * partial)
        drift = (rates * _SIGNS).sum(axis=2).max(axis=0)
        last = int(np.flatnonzero(drift >= 0).max(initial=0))
        observed = _observed(counts, level) if counts else None
        if last == len(drift) - 1:
            levels.append(LevelCheck(None, None, observed))
        else:
            bound, delta = float(queues[last]), float(-drift[last + 1 :].max())
            levels.append(LevelCheck(bound, delta, observed))
    return Ergodicity(levels, inflow)


def _observed(counts: Counts, level: int) -> ObservedDrift | None:
    cells = counts.queues[(counts.queues["level"] == level) & (counts.queues["own"] > 0)]
    if not cells["seconds"].any():
        return None
    cells = cells[np.argsort(cells["own"], kind="stable")]
    below = np.cumsum(cells["seconds"], dtype=float)
    least = cells["own"][np.searchsorted(below, (1 - _LARGE_SHARE) * below[-1])]
    # Sizes are kept by the queue's half doubling, so the cut must fall between two of those.
    edges = 2.0 ** np.floor(np.log2(least)) * np.array([0.75, 1, 1.5])
    edge = float(edges[edges < least].max())
    seconds, aes = float(cells["seconds"][cells["own"] > edge].sum()), counts.aes[level]
    seen = counts.sizes[(counts.sizes["level"] == level) & (counts.sizes["own"] > edge)]
    events = seen["events"][:, :CROSS].astype(float)
    real = np.where(seen["other"] == WHOLE_QUEUE, seen["own"], seen["other"]) / aes
    by_count, by_volume = (
        Drift(
            float((events * _SIGNS * size[:, None]).sum()) / seconds,
            math.sqrt((events * size[:, None] ** 2).sum()) / seconds,
        )
        for size in (np.ones(len(seen)), real)
    )
    return ObservedDrift(edge / aes, by_count, by_volume)
