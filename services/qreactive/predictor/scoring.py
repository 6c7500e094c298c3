"""The live scoreboard, and the imbalance baseline that it measures skill against."""

import math
from typing import Any

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.messages.signals import ReliabilityBin, TargetScore
from qreactive.messages.updates import Records
from qreactive.model.counts import Floats
from qreactive.predictor.logistic import add_case, dot, sigmoid, solve_ridge
from qreactive.predictor.targets import FIRST_HORIZON, UP

_BINS = 10
_BASELINE_WARM_UP = 200  # cases; until then nothing is scored, since it would be an easy win
_CASES_BETWEEN_FITS = 20
# The baseline's features are 1, the imbalance and, for a horizon, the log of our own queue. The
# up-move has no constant, which a huge penalty sees to.
_SHARES = np.array([[1e12, 1.0, 1.0], [1.0, 1.0, 1.0]])

BASELINE = np.dtype([("cases", "i8"), ("weights", "f8", (3,)), ("sums", "f8", (4, 3))])
SCORE = np.dtype(
    [
        *((name, "f8") for name in ("errors", "raw_errors", "baseline_errors")),
        *((name, "f8", (_BINS,)) for name in ("cases", "predicted", "observed")),
    ]
)


@inlined
def _baseline_features(case: Any, target: int, side: int, x: Floats) -> int:
    own, other = case["size"][side], case["size"][1 - side]
    x[0], x[1], x[2] = 1.0, (own - other) / (own + other), case["log_size"][side]
    return 3 if target >= FIRST_HORIZON else 2


@inlined
def baseline_says(baseline: Any, case: Any, target: int, side: int, x: Floats) -> float:
    """Log odds, or NaN while it is warming up."""
    if baseline["cases"] < _BASELINE_WARM_UP:
        return math.nan
    return dot(baseline["weights"], x, _baseline_features(case, target, side, x))


@subroutine
def teach_baseline(
    baseline: Any, case: Any, target: int, side: int, outcome: float, x: Floats, factor: Floats
) -> None:
    size, weights = _baseline_features(case, target, side, x), baseline["weights"]
    add_case(baseline["sums"], x, size, 0.0, dot(weights, x, size), outcome, 1.0)
    baseline["cases"] += 1
    if baseline["cases"] % _CASES_BETWEEN_FITS == 0:
        # Early cases share a few outcomes, and one pass cannot take back a wild first step.
        solve_ridge(baseline["sums"], size, 30.0, _SHARES[min(target - UP, 1)], factor, weights)


@inlined
def score(totals: Any, case: Any, target: int, side: int, outcome: float) -> None:
    baseline = case["baseline"][side, target]
    if not case["trusted"] or math.isnan(baseline):
        return
    said = sigmoid(case["published"][side, target])
    totals["errors"] += (outcome - said) ** 2
    totals["raw_errors"] += (outcome - sigmoid(case["raw"][side, target])) ** 2
    totals["baseline_errors"] += (outcome - sigmoid(baseline)) ** 2
    tenth = min(int(said * _BINS), _BINS - 1)
    totals["cases"][tenth] += 1
    totals["predicted"][tenth] += said
    totals["observed"][tenth] += outcome


def target_scores(scores: Records, horizons: tuple[float, ...]) -> list[TargetScore]:
    names = ("up", "fill", *(f"fill_{horizon:g}s" for horizon in horizons))
    pairs = zip(names, scores, strict=False)
    return [_target_score(name, totals) for name, totals in pairs if totals["cases"].any()]


def _target_score(name: str, totals: Any) -> TargetScore:
    cases = float(totals["cases"].sum())
    brier, raw, baseline = (
        float(totals[errors]) / cases for errors in ("errors", "raw_errors", "baseline_errors")
    )
    bins = zip(*(totals[part].tolist() for part in ("cases", "predicted", "observed")), strict=True)
    return TargetScore(
        target=name,
        cases=int(cases),
        brier=brier,
        raw_brier=raw,
        baseline_brier=baseline,
        skill=1 - brier / baseline,
        raw_skill=1 - raw / baseline,
        calibration_error=float(np.abs(totals["observed"] - totals["predicted"]).sum()) / cases,
        reliability=[ReliabilityBin(int(n), said / n, seen / n) for n, said, seen in bins if n],
    )
