"""Scores what was said of shadow orders, for one horizon, beside a plain baseline."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.messages.events import State
from qreactive.messages.outcomes import FIRST_ORDER_TARGET, ORDER_HORIZON, ORDER_KINDS
from qreactive.predictor.logistic import add_case, dot, sigmoid, solve_ridge
from qreactive.predictor.orders.shadows import COMPLETE, FIRST, Shadow, is_complete
from qreactive.predictor.orders.terms import (
    CONSTANT,
    HORIZONS,
    NEEDED,
    OPPOSITE,
    OWN,
    TICKS_TO_OPPOSITE,
)
from qreactive.predictor.orders.weights import Weights, Workspace, write_outlook
from qreactive.predictor.outcome_log import Log, add_outcome
from qreactive.predictor.recent import Recent
from qreactive.predictor.scoring import Score, add_score

SCORED_NODE = HORIZONS.index(ORDER_HORIZON)
_NEW_AT_BEST, _NEW_BEHIND, _RESTING, _COMPLETE = range(len(ORDER_KINDS))
_BASELINE_TERMS = (CONSTANT, NEEDED, OWN, OPPOSITE, TICKS_TO_OPPOSITE)
_SIZE = len(_BASELINE_TERMS)
_BASELINE_WARM_UP, _CASES_BETWEEN_FITS = 200, 20


class OrderScores(TypedDict):
    kinds: Annotated[Vector[Score], len(ORDER_KINDS)]
    # The baseline: a logistic regression on the volume needed, both best queues and the price.
    cases: int
    weights: Annotated[Vector[float], _SIZE]
    curvature: Annotated[Matrix[float], _SIZE, _SIZE]
    pull: Annotated[Vector[float], _SIZE]


@apart
def note_said(
    scores: OrderScores,
    weights: tuple[Weights, Weights],
    no_reaction: Floats,
    recent: Recent,
    book: State,
    lot: float,
    shadow: Shadow,
    room: Workspace,
) -> None:
    """`weights` are the learned and the starting ones."""
    for each, said in ((weights[0], shadow["said"]), (weights[1], shadow["by_start"])):
        order = shadow["order"]
        write_outlook(each, no_reaction, 0.0, recent, book, lot, order, ORDER_HORIZON, room, said)
    for target in range(2):
        _baseline_terms(shadow, target, room["terms"])
        log_odds = dot(scores["weights"], room["terms"], _SIZE)
        warm = scores["cases"] >= _BASELINE_WARM_UP
        shadow["by_baseline"][target] = sigmoid(log_odds) if warm else math.nan


@inlined
def _baseline_terms(shadow: Shadow, target: int, terms: Floats) -> None:
    for index in range(_SIZE):
        terms[index] = shadow["terms"][target, _BASELINE_TERMS[index]]


@apart
def score_shadow(
    scores: OrderScores, shadow: Shadow, price: int, terms: Floats, factor: Floats, log: Log
) -> None:
    order = shadow["order"]
    kind = _RESTING if order["ahead"] < order["queue"] else _NEW_AT_BEST + (order["behind"] > 0)
    for target in range(2):
        happened = 1.0 * (is_complete(shadow) if target == COMPLETE else shadow["traded"] > 0)
        said, start = float(shadow["said"][target]), float(shadow["by_start"][target])
        kind, baseline = (
            kind if target == FIRST else _COMPLETE,
            float(shadow["by_baseline"][target]),
        )
        if shadow["trusted"] and not math.isnan(baseline):
            add_score(scores["kinds"][kind], said, start, baseline, happened)
        if log["room"]:
            asked = shadow["seq"], shadow["ts_ns"], shadow["trusted"], order["side"]
            placed = price, order["ahead"], order["extra"] * target
            add_outcome(
                log, FIRST_ORDER_TARGET + kind, asked, placed, (said, start, baseline, happened)
            )
        _baseline_terms(shadow, target, terms)
        fitted = dot(scores["weights"], terms, _SIZE)
        add_case(scores["curvature"], scores["pull"], terms, _SIZE, 0.0, fitted, happened, 0.5)
    scores["cases"] += 1
    if scores["cases"] % _CASES_BETWEEN_FITS == 0:
        for index in range(_SIZE):
            terms[index] = 1.0
        solve_ridge(
            scores["curvature"], scores["pull"], _SIZE, 10.0, terms, factor, scores["weights"]
        )
