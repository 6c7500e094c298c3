"""From counts to the intensity table of each model."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.models import IntensityTable, SizeLaws
from qreactive.messages.settings import REAL_SIZES, ModelKind
from qreactive.model.counts import CROSS, Counts
from qreactive.model.intensities import (
    MAX_RATE,
    MAX_ROWS,
    in_units,
    last_row_flows,
    opposite_context,
)
from qreactive.model.shrinkage import neighbourhoods, refill_rate, shrink
from qreactive.model.sizes import fit_sizes, row_of, row_tops
from qreactive.tuning import tuned

FEWEST_EVENTS = 50  # at the first level, for there to be a model at all


@dataclass(frozen=True)
class Tally:
    """One level's raw counts in a model's own states. The last row is past all the data."""

    events: Floats  # [context, row, limit / cancel / market / cross]
    seconds: Floats  # [context, row]
    volumes: Floats  # the largest volume of each row


def table_kind(kind: ModelKind) -> ModelKind:
    """The memory model comes with the sized table, for all that needs no memory."""
    return "sized" if kind == "memory" else kind


def fit(counts: Counts, kind: ModelKind) -> IntensityTable | None:
    kind = table_kind(kind)
    first = counts.queues[counts.queues["level"] == 0]
    if first["events"].sum() < FEWEST_EVENTS or not first["seconds"][first["own"] > 0].any():
        return None
    tallies = [tally(counts, kind, level) for level in range(counts.levels)]
    sizes = None
    if kind == "sized":
        sizes = fit_sizes(counts, tallies[0].volumes, [t.seconds.sum(axis=0) for t in tallies])
    rates = []
    for level, seen in enumerate(tallies):
        fitted = _poisson_rates(seen) if kind == "poisson" else _queue_rates(seen, kind, level)
        fitted = np.minimum(fitted, MAX_RATE)  # in a state that never lasts
        rates.append(_significant(_draining(fitted, sizes, level)).tolist())
    small, usual = size_classes(counts, kind)
    # Only while the opposite queue stands is it a choice between following and refilling.
    at_empty = first["events"][(first["own"] == 0) & (first["other"] > 0)].sum(axis=0, dtype=float)
    follow_rate = (at_empty[CROSS] + 1) / (at_empty[CROSS] + at_empty[LIMIT] + 2)
    return IntensityTable(
        aes=counts.aes,
        rates=rates,
        small=small,
        usual=usual,
        follow_rate=round(float(follow_rate), 6),
        sizes=sizes,
    )


def tally(counts: Counts, kind: ModelKind, level: int) -> Tally:
    kind = table_kind(kind)
    cells = counts.queues[counts.queues["level"] == level]
    row, volumes = _rows(counts, kind, level, cells["own"])
    contexts, context = 1, np.zeros(len(cells), np.int64)
    if level == 0 and kind in ("IIb", "sized"):
        other, _ = _rows(counts, kind, level, cells["other"])
        contexts, context = 4, opposite_context(volumes[other], *size_classes(counts, kind))
    elif level and (kind == "sized" or (level == 1 and kind in ("IIa", "IIb"))):
        contexts, context = 2, (cells["other"] > 0).astype(np.int64)
    state, states = context * len(volumes) + row, contexts * len(volumes)
    events = np.stack([np.bincount(state, column, states) for column in cells["events"].T], axis=1)
    seconds = np.bincount(state, cells["seconds"], states)
    shape = (contexts, len(volumes))
    return Tally(events.reshape(*shape, 4).astype(float), seconds.reshape(shape) * 1.0, volumes)


def size_classes(counts: Counts, kind: ModelKind) -> tuple[float, float]:
    """Model IIb's m and l: the 33rd and 67th percentiles in time of the non-empty first queue."""
    cells = counts.queues[(counts.queues["level"] == 0) & (counts.queues["own"] > 0)]
    row, volumes = _rows(counts, kind, 0, cells["own"])
    below = np.cumsum(np.bincount(row, cells["seconds"], len(volumes)))
    small, usual = volumes[np.searchsorted(below, below[-1] * np.array([0.33, 0.67]))]
    return float(small), float(usual)


def _rows(
    counts: Counts, kind: ModelKind, level: int, volume: NDArray[np.float32]
) -> tuple[NDArray[np.int64], Floats]:
    if kind in REAL_SIZES:
        tops = row_tops(counts)
        return row_of(volume, tops), tops
    aes = counts.aes[level]
    largest = counts.queues["own"][counts.queues["level"] == level].max(initial=aes)
    last = min(int(in_units(largest, aes)), MAX_ROWS - 2)
    return in_units(volume, aes).clip(max=last), np.arange(last + 2) * aes


def _queue_rates(seen: Tally, kind: ModelKind, level: int) -> Floats:
    events, seconds = seen.events[..., :CROSS].copy(), seen.seconds
    if kind == "sized" and level == 0:
        # Whichever side takes an empty queue ends its spell; `follow_rate` then says which.
        events[:, 0, LIMIT] += seen.events[:, 0, CROSS]
    strength = tuned()["sized_prior"] if kind == "sized" else tuned()["unit_prior"]
    nearby = neighbourhoods(seen.volumes[1:])

    def refine(events: Floats, seconds: Floats, prior: Floats) -> Floats:
        rates = np.zeros_like(prior)
        rates[1:] = shrink(events[1:], seconds[1:, None], prior[1:], nearby, strength)
        rates[0, LIMIT] = refill_rate(events[0, LIMIT], seconds[0], prior[0, LIMIT])
        return rates

    average = (events.sum(axis=(0, 1)) + 0.5) / max(seconds.sum(), 1.0)
    pooled = refine(events.sum(axis=0), seconds.sum(axis=0), np.tile(average, (len(seconds[0]), 1)))
    rates = pooled[None]
    if len(events) > 1:
        contexts = zip(events, seconds, strict=True)
        rates = np.stack([refine(*context, pooled) for context in contexts])
    if kind != "I" and level:
        rates[-1, :, MARKET] = 0  # market orders reach a deeper queue only when it is the best
    return rates


def _poisson_rates(seen: Tally) -> Floats:
    """Constant arrivals and market orders, and each resting order cancelled at one rate."""
    events, seconds = seen.events[0].sum(axis=0) + 0.5, seen.seconds[0]
    limit = events[LIMIT] / max(seconds.sum(), 1.0)
    cancel = events[CANCEL] / max((seconds * np.arange(len(seconds))).sum(), 1.0)
    market = events[MARKET] / max(seconds[1:].sum(), 1.0)
    queue = np.arange(min(max(len(seconds), int(2 * limit / cancel) + 10), MAX_ROWS))
    rates = np.stack([np.full(len(queue), limit), cancel * queue, market * (queue > 0)], axis=1)
    return rates[None]


def _draining(rates: Floats, sizes: SizeLaws | None, level: int) -> Floats:
    """The paper's Assumption 1, imposed where there is no data: a huge queue tends to shrink."""
    arriving, leaving = last_row_flows(rates, sizes, level)
    rates[:, -1, LIMIT] *= np.minimum(1, tuned()["last_row_load"] * leaving / arriving)
    return rates


def _significant(values: Floats) -> Floats:
    scale = 10.0 ** (5 - np.floor(np.log10(np.where(values > 0, values, 1))))
    return np.asarray(np.round(values * scale) / scale)
