"""Scores what was said of shadow orders, for one horizon, beside a plain baseline."""

import math
from typing import Annotated

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.baseline import Baseline, baseline_says, teach_baseline
from qreactive.learning.regression import LOG_LOSS, Example, Workspace, sigmoid
from qreactive.learning.scores import Score, add_score, mean_outcome
from qreactive.messages.targets import (
    AMOUNT,
    FIRST_ORDER_TARGET,
    ORDER_HORIZON,
    ORDER_KINDS,
    ORDER_MOVE,
    PROBABILITY,
)
from qreactive.predictor.orders.features import (
    CONSTANT,
    HORIZONS,
    NEEDED,
    OPPOSITE,
    ORDER_FEATURES,
    OWN,
    TICKS_TO_OPPOSITE,
)
from qreactive.predictor.orders.shadows import COMPLETE, FIRST, MOVE, Shadow, has_happened
from qreactive.predictor.outcome_log import Log, add_outcome
from qreactive.tuning import Tuning

SCORED_NODE = HORIZONS.index(ORDER_HORIZON)
_NEW_AT_BEST, _NEW_BEHIND, _RESTING, _COMPLETE = range(len(ORDER_KINDS))
_TERMS = (CONSTANT, NEEDED, OWN, OPPOSITE, TICKS_TO_OPPOSITE)
_BASELINE, _SIZE = ORDER_FEATURES.some("order_baseline", _TERMS), len(_TERMS)


@_BASELINE.sizes
class OrderScores(Baseline):
    kinds: Annotated[Vector[Score], len(ORDER_KINDS)]
    move: Score


@inlined
def note_baseline(scores: OrderScores, shadow: Shadow, work: Workspace, tuning: Tuning) -> None:
    for target in (FIRST, COMPLETE):
        _write_baseline_terms(shadow, target, work["features"])
        log_odds = baseline_says(scores, work["features"], _SIZE, tuning)
        shadow["by_baseline"][target] = math.nan if math.isnan(log_odds) else sigmoid(log_odds)


@inlined
def _write_baseline_terms(shadow: Shadow, target: int, terms: Floats) -> None:
    for index in range(_SIZE):
        terms[index] = shadow["terms"][target, _TERMS[index]]


@apart
def score_shadow(
    scores: OrderScores, shadow: Shadow, price: int, work: Workspace, tuning: Tuning, log: Log
) -> None:
    order, penalty = shadow["order"], tuning["order_baseline_penalty"]
    place = _RESTING if order["ahead"] < order["queue"] else _NEW_AT_BEST + (order["behind"] > 0)
    for target in (FIRST, COMPLETE):
        kind, happened = place if target == FIRST else _COMPLETE, has_happened(shadow, target)
        said, start = shadow["said"][target] + 0.0, shadow["by_start"][target] + 0.0
        baseline = shadow["by_baseline"][target] + 0.0
        if shadow["trusted"] and not math.isnan(baseline):
            score, forecasts = scores["kinds"][kind], (said, start, baseline)
            add_score(score, PROBABILITY, forecasts, happened, shadow["ts_ns"], shadow["spread"])
        asked = shadow["seq"], shadow["ts_ns"], shadow["trusted"], shadow["spread"]
        placed = order["side"], price, order["ahead"], order["extra"] * target
        add_outcome(
            log, FIRST_ORDER_TARGET + kind, asked, placed, (said, start, baseline, happened)
        )
        _write_baseline_terms(shadow, target, work["features"])
        example = Example(work["features"], _SIZE, 0.0, happened, 0.5)
        teach_baseline(scores, example, LOG_LOSS, (penalty, penalty), work, tuning)


@apart
def score_move(scores: OrderScores, shadow: Shadow, price: int, log: Log) -> None:
    """Of a shadow that has traded."""
    said, start = shadow["said"][MOVE] + 0.0, shadow["by_start"][MOVE] + 0.0
    baseline, move, order = mean_outcome(scores["move"], 0.0), shadow["move"], shadow["order"]
    if shadow["trusted"]:
        forecasts = said, start, baseline
        add_score(scores["move"], AMOUNT, forecasts, move, shadow["ts_ns"], shadow["spread"])
    asked = shadow["seq"], shadow["ts_ns"], shadow["trusted"], shadow["spread"]
    placed = order["side"], price, order["ahead"], 0.0
    add_outcome(log, ORDER_MOVE, asked, placed, (said, start, baseline, move))
