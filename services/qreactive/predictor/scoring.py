"""The live scoreboard, and the imbalance baseline that it measures skill against."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.messages.signals import ReliabilityBin, TargetScore
from qreactive.predictor.cases import Case
from qreactive.predictor.logistic import add_case, dot, solve_ridge
from qreactive.predictor.targets import FIRST_HORIZON, UP

_BINS = 10
_BLOCKS, _FEWEST_BLOCKS, _SHORTEST_BLOCK = 24, 6, 64
_BASELINE_WARM_UP = 200  # cases; until then nothing is scored, since it would be an easy win
_CASES_BETWEEN_FITS = 20
# The baseline's features. The last, the log of our own queue, is only for a fill within a horizon.
_FEATURES = 3
_CONSTANT, _IMBALANCE, _LOG_OWN_QUEUE = range(_FEATURES)
# Each one's share of the penalty, for the up-move and for fills. The up-move gets no constant.
_SHARES = np.array([[1e12, 1.0, 1.0], [1.0, 1.0, 1.0]])


class Baseline(TypedDict):
    cases: int
    weights: Annotated[Vector[float], _FEATURES]  # log odds
    curvature: Annotated[Matrix[float], _FEATURES, _FEATURES]  # as in `add_case`
    pull: Annotated[Vector[float], _FEATURES]


class Score(TypedDict):
    """Sums over one target's resolved cases."""

    errors: float  # squared, of the published probability
    raw_errors: float
    baseline_errors: float
    # By the tenth in which the published probability fell.
    cases: Annotated[Vector[float], _BINS]
    predicted: Annotated[Vector[float], _BINS]
    observed: Annotated[Vector[float], _BINS]
    # Neighbouring cases are alike, so skill's error is found from long blocks of them.
    blocks: int  # how many are full
    in_block: int  # cases in the next
    doublings: int  # of a block's length
    block_errors: Annotated[Matrix[float], _BLOCKS, 2]  # published and baseline


@inlined
def _baseline_features(case: Case, target: int, side: int, features: Floats) -> int:
    """Returns how many there are."""
    own, other = case["size"][side], case["size"][1 - side]
    features[_CONSTANT] = 1.0
    features[_IMBALANCE] = (own - other) / (own + other)
    features[_LOG_OWN_QUEUE] = case["log_size"][side]
    return _FEATURES if target >= FIRST_HORIZON else _FEATURES - 1


@inlined
def baseline_says(
    baseline: Baseline, case: Case, target: int, side: int, features: Floats
) -> float:
    """Log odds, or NaN while it is warming up."""
    if baseline["cases"] < _BASELINE_WARM_UP:
        return math.nan
    return dot(baseline["weights"], features, _baseline_features(case, target, side, features))


@subroutine
def teach_baseline(
    baseline: Baseline,
    case: Case,
    target: int,
    side: int,
    outcome: float,
    features: Floats,
    factor: Floats,
) -> None:
    size, weights = _baseline_features(case, target, side, features), baseline["weights"]
    curvature, pull = baseline["curvature"], baseline["pull"]
    add_case(curvature, pull, features, size, 0.0, dot(weights, features, size), outcome, 1.0)
    baseline["cases"] += 1
    if baseline["cases"] % _CASES_BETWEEN_FITS == 0:
        # Early cases share a few outcomes, and one pass cannot take back a wild first step.
        solve_ridge(curvature, pull, size, 30.0, _SHARES[min(target - UP, 1)], factor, weights)


@subroutine
def add_score(totals: Score, said: float, raw: float, baseline: float, outcome: float) -> None:
    totals["errors"] += (outcome - said) ** 2
    totals["raw_errors"] += (outcome - raw) ** 2
    totals["baseline_errors"] += (outcome - baseline) ** 2
    tenth = min(int(said * _BINS), _BINS - 1)
    totals["cases"][tenth] += 1
    totals["predicted"][tenth] += said
    totals["observed"][tenth] += outcome
    blocks = totals["block_errors"]
    blocks[totals["blocks"], 0] += (outcome - said) ** 2
    blocks[totals["blocks"], 1] += (outcome - baseline) ** 2
    totals["in_block"] += 1
    if totals["in_block"] == _SHORTEST_BLOCK << totals["doublings"]:
        totals["blocks"], totals["in_block"] = totals["blocks"] + 1, 0
    if totals["blocks"] == _BLOCKS:
        totals["blocks"], totals["doublings"] = _BLOCKS // 2, totals["doublings"] + 1
        for block in range(_BLOCKS):
            for whose in range(2):
                kept = 2 * block < _BLOCKS
                pair = blocks[2 * block, whose] + blocks[2 * block + 1, whose] if kept else 0.0
                blocks[block, whose] = pair


def target_scores(scores: Vector[Score], names: tuple[str, ...]) -> list[TargetScore]:
    pairs = zip(names, scores, strict=False)
    return [_target_score(name, totals) for name, totals in pairs if totals["cases"].any()]


def _skill_error(totals: Score) -> float | None:
    if totals["blocks"] < _FEWEST_BLOCKS:
        return None
    ours, baseline = totals["block_errors"][: totals["blocks"]].T
    residuals = ours - baseline * ours.sum() / baseline.sum()
    return float(residuals.std(ddof=1) * math.sqrt(len(ours)) / baseline.sum())


def _target_score(name: str, totals: Score) -> TargetScore:
    cases = float(totals["cases"].sum())
    errors = totals["errors"], totals["raw_errors"], totals["baseline_errors"]
    brier, raw, baseline = (float(squared) / cases for squared in errors)
    bins = np.column_stack([totals["cases"], totals["predicted"], totals["observed"]]).tolist()
    return TargetScore(
        target=name,
        cases=int(cases),
        brier=brier,
        raw_brier=raw,
        baseline_brier=baseline,
        skill=1 - brier / baseline,
        raw_skill=1 - raw / baseline,
        calibration_error=float(np.abs(totals["observed"] - totals["predicted"]).sum()) / cases,
        skill_error=_skill_error(totals),
        reliability=[ReliabilityBin(int(n), said / n, seen / n) for n, said, seen in bins if n],
    )
