"""A made-up model with memory: the paper's shapes, with bursts, races, runs and busy spells."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

from qreactive.compiled.records import Floats, new
from qreactive.messages.models import MemoryModel
from qreactive.model.memory.classes import WAIT_EDGES, lots_of_class
from qreactive.model.memory.factors import CLASSES, FACTORS, Context, find_rows
from qreactive.model.memory.fit import SIZED_KINDS, law_name
from qreactive.model.memory.top import CANCEL_ALL, IMPROVE, TRADE_ALL, TRADE_PART

_ONE_SIDE = [3.0, 2.5, 2.0, 0.25, 0.7, 0.5, 2.2, 2.0]  # the odds of its eight outcomes
_BURST_WAITS = np.r_[0.02, 0.03, 0.06, 0.08, 0.06, 0.04, 0.02, np.zeros(9)]  # the chances of bins
_USUAL_REGIME, _SECONDS_BETWEEN_BURSTS = 28, 0.09


def demo_model(pace: float = 1.0, lot: float = 100.0, spells: bool = True) -> MemoryModel:
    """Every size is a whole number of `lot`. Without `spells`, activity is even."""
    regimes = range(_USUAL_REGIME - 2 * spells, _USUAL_REGIME + 2 * spells + 1)
    lower = np.r_[0, WAIT_EDGES[0] / 2, WAIT_EDGES]
    upper = np.r_[0, WAIT_EDGES, 2 * WAIT_EDGES[-1]]
    steps = (np.arange(8) + 0.5) / 8
    return MemoryModel(
        lot=lot,
        clock_step=1e-9,
        factors=_wait_factors(pace, regimes) | _event_factors(lot),
        waits=(lower[:, None] + np.outer(upper - lower, steps)).tolist(),
        regimes={
            a: {b: 10.0 if a == b else 1.0 for b in regimes if abs(a - b) < 2} for a in regimes
        },
        sizes={law_name(*key): {0: [lot, lot, lot, 2 * lot]} for key in SIZED_KINDS},
        steps={law_name(IMPROVE, deep): {0: [1.0]} for deep in (0, 1)},
        deep_kinds=[_deep_kinds(lot, gap) for _ in range(2) for gap in range(3)],
        further_ranks=[3.0, 2.0, 1.0],
        revealed_sizes=[orders * lot for orders in (4, 7, 9, 11, 13, 15, 18, 24)],
        revealed_gaps=[1.0],
        largest_queue=200 * lot,
        widest_spread=8,
        largest_burst=200.0,
        reversion=0.3,
    )


def _wait_factors(pace: float, regimes: range) -> dict[str, dict[int, list[float]]]:
    def by_regime(regime: int) -> Floats:
        rate = pace * 2 ** ((regime - _USUAL_REGIME) / 2) / _SECONDS_BETWEEN_BURSTS
        edges = np.r_[0, 0, WAIT_EDGES, np.inf]
        waits: Floats = _BURST_WAITS - 0.7 * np.diff(np.exp(-rate * edges))
        return waits

    def by_last_event(last: int, after_deep: int, last_wait: int) -> Floats:
        race = last in (CANCEL_ALL, TRADE_ALL) and not after_deep
        return np.where(_BURST_WAITS > 0, 8.0 if race else 2.0 if last_wait < 3 else 0.7, 1.0)

    return {
        "wait_by_regime": {regime: by_regime(regime).tolist() for regime in regimes},
        **_factor("wait_by_last_event", by_last_event, "last", "after_deep", "last_wait"),
    }


def _event_factors(lot: float) -> dict[str, dict[int, list[float]]]:
    def by_queue(queue: int) -> Floats:
        orders = _orders(queue, lot)
        cancelled, several = 2 * orders / (orders + 4) * (1 + orders / 40), orders > 1
        taken = 0.5 + 1 / (1 + orders / 3)
        return np.array(
            [1, 1, several * cancelled, 3 / orders**2, several * taken, orders**-1.5, 1, 1]
        )

    def by_last_move(moved_near: int, move_age: int, _spread: int) -> Floats:
        """Just after a move, the side that pushed the price is keen to close the spread."""
        weights = np.ones((2, 8))
        weights[moved_near, IMPROVE] = 3.0 if move_age < 4 else 1.0
        return weights.ravel()

    def by_run(run: int, _trade_age: int) -> Floats:
        weights, lean = np.ones((2, 8)), 1.35 ** (run - (CLASSES["run"] - 1) / 2)
        weights[:, [TRADE_PART, TRADE_ALL]] = [[lean], [1 / lean]]
        return weights.ravel()

    def by_last_event(last: int, after_deep: int, touch_age: int) -> Floats:
        """In a burst, the last event tends to be repeated."""
        weights = np.ones(16)
        weights[last] = 3.0 if touch_age < 3 and not after_deep else 1.0
        return weights

    same = np.ones(8)
    return {
        "event": {0: 2 * _ONE_SIDE},
        **_factor("event_by_near_queue", lambda queue: np.r_[by_queue(queue), same], "near_queue"),
        **_factor("event_by_far_queue", lambda queue: np.r_[same, by_queue(queue)], "far_queue"),
        **_factor("event_by_last_event", by_last_event, "last", "after_deep", "touch_age"),
        **_factor("event_by_run", by_run, "run", "trade_age"),
        **_factor("event_by_last_move", by_last_move, "moved_near", "move_age", "spread"),
    }


def _deep_kinds(lot: float, gap: int) -> dict[int, list[float]]:
    first = math.floor(math.log2(lot / lots_of_class(0)))
    laws = {}
    for octave in range(first, first + 8):
        orders = _orders(2 * octave + 1, lot)
        laws[octave] = [1.0, 3.0 * gap, (orders > 1) * (orders / 12) ** 0.7, 0.1 * (orders == 1)]
    return laws


def _orders(queue: int, lot: float) -> int:
    """The most in a queue of this class."""
    return max(math.ceil(lots_of_class(queue + 1) / lot) - 1, 1)


def _factor(
    name: str, weights: Callable[..., ArrayLike], *fields: str
) -> dict[str, dict[int, list[float]]]:
    """Its rows, from a function of these fields of a Context."""
    cases = [*product(*(range(CLASSES[field]) for field in fields))]
    contexts = new(Context, len(cases))
    for field, values in zip(fields, zip(*cases, strict=True), strict=True):
        contexts[field] = values
    rows = find_rows(contexts, np.zeros(len(cases), np.uint8))[[*FACTORS].index(name)]
    table = np.array([weights(*case) for case in cases], float).tolist()
    return {name: dict(zip((rows - FACTORS[name].start).tolist(), table, strict=True))}
