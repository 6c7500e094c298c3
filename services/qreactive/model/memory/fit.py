"""From the observations to the memory model."""

from itertools import product
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Floats, Vector, as_records, selected
from qreactive.messages.models import MemoryModel
from qreactive.messages.updates import DEPTH, SECOND
from qreactive.model.counts import Counts
from qreactive.model.facts import facts_of, volatility_of
from qreactive.model.memory.classes import (
    GAP_CLASSES,
    OUTCOMES,
    TIME_CLASS_OF_BIN,
    WAIT_EDGES,
    lots_of_class,
    wait_bins,
)
from qreactive.model.memory.factors import (
    AT_SECOND,
    FACTORS,
    FAR,
    ONE_TICK_ROWS,
    ORDERED,
    ROWS,
    WAIT_FACTORS,
    Context,
    find_rows,
)
from qreactive.model.memory.observations import REVEAL, Observation, value_of
from qreactive.model.memory.scaling import scale_factors
from qreactive.model.memory.top import (
    CANCEL_ALL,
    CANCEL_PART,
    IMPROVE,
    JOIN,
    KIND_NAMES,
    TRADE_PART,
)
from qreactive.model.shrinkage import pooled
from qreactive.model.sizes import slice_means
from qreactive.tuning import tuned

CHOICES = 64  # equally likely values in each law
# Those with a law of sizes, and whether behind the touch. The others take the whole queue.
SIZED_KINDS = [(TRADE_PART, 0), *product((JOIN, IMPROVE, CANCEL_PART), (0, 1))]
_FEWEST_EVENTS = 50
_EVENTS_TO_REPLACE_A_SAVED_MODEL = 5000
_FEWEST_AT_AN_END = 30  # the first and the last row of an ordered factor take in so many events
_POWERS_OF_TEN = np.array([float(10**power) for power in range(309)])


def law_name(kind: int, deep: int) -> str:
    return f"deep_{KIND_NAMES[kind]}" if deep else KIND_NAMES[kind]


def fit_memory(counts: Counts) -> MemoryModel | None:
    """None without enough data, and while a saved model without observations knows far more."""
    seen = counts.observations
    events, reveals = selected(seen, seen["kind"] != REVEAL), selected(seen, seen["kind"] == REVEAL)
    wanted = min(counts.events / 2, _EVENTS_TO_REPLACE_A_SAVED_MODEL)
    if len(events) < _FEWEST_EVENTS or events["weight"].sum(dtype=float) < wanted:
        return None
    # After thinning an observation stands for several events, but is no surer than one.
    events["weight"] /= max(events["weight"].mean(dtype=float), 1.0)
    context, step = events["context"], max(counts.clock_step_ns, 1) / SECOND
    regimes = _regimes(counts.regime_steps)
    context["regime"] = context["regime"].clip(min(regimes), max(regimes))
    waits = value_of(events["wait"])
    if not waits.any():
        return None
    revealed_sizes, revealed_gaps = _revealed(reveals, events)
    deep = selected(events, events["rank"] > 0)
    scale = volatility_of(counts.facts[0]), facts_of(counts.facts[0]).get("traded_per_s", 0.0)
    volatility, traded = _rounded(np.array(scale))
    return MemoryModel(
        lot=counts.lot,
        clock_step=step,
        factors=_factors(events, waits),
        waits=_rounded(_wait_laws(waits, events["weight"])),
        regimes=regimes,
        sizes={law_name(*key): _size_laws(events, *key) for key in SIZED_KINDS},
        steps={law_name(IMPROVE, deep): _step_laws(events, deep) for deep in (0, 1)},
        deep_kinds=[_deep_kinds(deep, further, gap) for further in (0, 1) for gap in range(3)],
        further_ranks=_rounded(np.bincount(deep["rank"], deep["weight"], DEPTH)[2:] + 0.1),
        revealed_sizes=revealed_sizes,
        revealed_gaps=revealed_gaps,
        largest_queue=float(lots_of_class(int(events["queue"].max()) + 1)),
        widest_spread=_widest(int(context["spread"].max()), counts.widest_spread),
        largest_burst=2.0 ** (int(context["burst"].max()) / 2 + 1.5),
        reversion=round(max(1 - tuned()["lasting_impact"], 0.0), 3),
        volatility=volatility,
        traded=traded,
    )


def _widest(largest_class: int, widest: int) -> int:
    """A stray book counts only as far as events were seen at such a spread."""
    top = largest_class + 1 if largest_class < 3 else 2 ** (largest_class - 1) + 1
    return max(widest if largest_class == GAP_CLASSES - 1 else min(top, widest), 2)


def _factors(events: Vector[Observation], waits: Floats) -> dict[str, dict[int, list[float]]]:
    counts, bins = events["weight"].copy(), wait_bins(waits)
    rows = find_rows(selected(as_records(Context, events["context"])), TIME_CLASS_OF_BIN[bins])
    for name in ORDERED:
        own = rows[[*FACTORS].index(name)]
        ends = min(_FEWEST_AT_AN_END, len(own) // 2)
        own[:] = own.clip(*np.sort(own, kind="stable")[[ends, -1 - ends]])
    outcomes = np.where(events["rank"] > 0, AT_SECOND + (events["rank"] > 1), events["kind"])
    outcomes = outcomes + FAR * events["far"].astype(int)

    weights = np.ones((ROWS, OUTCOMES), np.float32)
    # Before any data, waits are exponential.
    survival = np.exp(-np.r_[0, 0, WAIT_EDGES, np.inf] / np.average(waits, weights=counts))
    weights[FACTORS["wait"]] = np.bincount(bins, counts, OUTCOMES) - np.diff(survival)
    weights[FACTORS["event"]] = np.bincount(outcomes, counts, OUTCOMES) + 0.1
    for name in ("wait", "event"):
        weights[FACTORS[name]] /= weights[FACTORS[name]].sum()
    weights[np.ix_(ONE_TICK_ROWS, (IMPROVE, FAR + IMPROVE))] = 0
    scale_factors(weights, rows[:WAIT_FACTORS], bins, counts)
    scale_factors(weights, rows[WAIT_FACTORS:], outcomes, counts)
    weights[np.ix_(ONE_TICK_ROWS, (IMPROVE, FAR + IMPROVE))] = 0
    used, table = np.bincount(rows.ravel(), minlength=ROWS) > 0, _rounded(weights)
    return {
        name: {row - own.start: table[row] for row in own if used[row]}
        for name, own in FACTORS.items()
    }


def _regimes(steps: Floats) -> dict[int, dict[int, float]]:
    """Counted in both directions, so that the chain spends the observed share of time in each."""
    both_ways = steps + steps.T
    seen = np.flatnonzero(both_ways.any(axis=1)).tolist() or [0]
    link = 1e-4 * both_ways.sum() / len(seen) or 1.0  # so that no regime is cut off
    for lower, higher in zip(seen, seen[1:] or seen, strict=False):
        both_ways[[lower, higher], [higher, lower]] += link
    table = _rounded(both_ways)
    return {start: {end: table[start][end] for end in seen if table[start][end]} for start in seen}


def _wait_laws(waits: Floats, weights: Floats) -> Floats:
    middles = np.r_[0, WAIT_EDGES * 0.75, WAIT_EDGES[-1] * 1.5]
    values, place = np.unique(np.r_[waits, middles], return_inverse=True)
    chances = np.bincount(place, np.r_[weights, np.full(OUTCOMES, 1e-9)])
    laws = chances * (wait_bins(values) == np.arange(OUTCOMES)[:, None])
    return slice_means(laws / laws.sum(axis=1, keepdims=True), values, CHOICES).clip(0)


def _size_laws(events: Vector[Observation], kind: int, deep: int) -> dict[int, list[float]]:
    chosen = (events["kind"] == kind) & ((events["rank"] > 0) == deep)
    own = selected(events, chosen) if chosen.any() else events
    return _laws_by_class(own["queue"] >> 1, value_of(own["size"]), own["weight"])


def _step_laws(events: Vector[Observation], deep: int) -> dict[int, list[float]]:
    own = selected(events, (events["kind"] == IMPROVE) & ((events["rank"] > 0) == deep))
    return _laws_by_class(own["gap"], own["step"], own["weight"]) if len(own) else {0: [1.0]}


def _laws_by_class(
    classes: NDArray[Any], values: NDArray[Any], weights: Floats
) -> dict[int, list[float]]:
    distinct, place = np.unique(values, return_inverse=True)
    present, chances = _smoothed(classes, place, weights, len(distinct))
    return dict(zip(present, _rounded(slice_means(chances, distinct, CHOICES)), strict=True))


def _smoothed(
    classes: NDArray[Any], outcomes: NDArray[Any], weights: Floats, width: int
) -> tuple[list[int], Floats]:
    """The classes that were seen, and each one's chances. A rare one leans on its neighbours."""
    present, row = np.unique(classes.astype(int), return_inverse=True)
    cells = np.bincount(row * width + outcomes, weights + 1e-12, len(present) * width)
    seen = cells.astype(float).reshape(-1, width)
    nearby = pooled(np.exp(-2.0 * np.abs(np.subtract.outer(present, present))), seen)
    chances = seen + tuned()["memory_law_prior"] * nearby / nearby.sum(axis=1, keepdims=True)
    return present.tolist(), chances / chances.sum(axis=1, keepdims=True)


def _deep_kinds(deep: Vector[Observation], further: int, gap: int) -> dict[int, list[float]]:
    own = selected(deep, ((deep["rank"] > 1) == further) & (deep["gap"].clip(max=2) == gap))
    if len(own) < _FEWEST_AT_AN_END:
        return {0: [2.0, 1.0 * gap, 2.0, 0.1]}
    present, chances = _smoothed(own["queue"] >> 1, own["kind"], own["weight"], CANCEL_ALL + 1)
    return dict(zip(present, _rounded(chances), strict=True))


def _revealed(
    reveals: Vector[Observation], events: Vector[Observation]
) -> tuple[list[float], list[float]]:
    """Until levels have been seen to scroll into view, they are like any other and a tick apart."""
    sizes, gaps, weights = value_of(reveals["size"]), reveals["step"], reveals["weight"]
    if len(reveals) < _FEWEST_AT_AN_END:
        sizes, weights = lots_of_class(events["queue"].astype(int)) * 1.2, events["weight"]
        gaps = np.ones(len(events))
    alike = np.zeros(len(sizes))
    return _laws_by_class(alike, sizes, weights)[0], _laws_by_class(alike, gaps, weights)[0]


def _rounded(values: Floats) -> list[Any]:
    """As nested lists, with four digits."""
    values = values.astype(float)
    decimals = 3 - np.floor(np.log10(np.where(values > 0, values, 1))).clip(-300).astype(int)
    # Powers of ten are exact and their inverses are not, so this prints without stray digits.
    up, down = _POWERS_OF_TEN[decimals.clip(0)], _POWERS_OF_TEN[(-decimals).clip(0)]
    return [*(np.rint(values * up / down) / up * down).tolist()]
