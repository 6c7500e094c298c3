"""How good the forecasts of one target were, be it a probability or an amount."""

import math
from collections.abc import Mapping
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import subroutine
from qreactive.compiled.records import Matrix, Vector
from qreactive.learning.features import squashed
from qreactive.messages.signals import ReliabilityBin, TargetScore
from qreactive.messages.targets import AMOUNT

_BINS = 10
_BLOCKS, _FEWEST_BLOCKS, _SHORTEST_BLOCK = 24, 6, 64


class Score(TypedDict):
    """Sums over one target's resolved cases."""

    errors: float  # squared, of the published forecast
    raw_errors: float
    baseline_errors: float
    # By the tenth of the range in which that fell. An amount's tenths get wider away from 0.
    cases: Annotated[Vector[float], _BINS]
    predicted: Annotated[Vector[float], _BINS]
    observed: Annotated[Vector[float], _BINS]
    # Neighbouring cases are alike, so skill's error is found from long blocks of them.
    blocks: int  # how many are full
    in_block: int  # cases in the next
    doublings: int  # of a block's length
    block_errors: Annotated[Matrix[float], _BLOCKS, 2]  # published and baseline


@subroutine
def add_score(
    totals: Score, kind: int, forecasts: tuple[float, float, float], outcome: float
) -> None:
    """`forecasts` are the published one, the raw model's and the baseline's."""
    said, raw, baseline = forecasts
    totals["errors"] += (outcome - said) ** 2
    totals["raw_errors"] += (outcome - raw) ** 2
    totals["baseline_errors"] += (outcome - baseline) ** 2
    place = (1 + squashed(said, 1.0)) / 2 if kind == AMOUNT else said
    tenth = min(int(place * _BINS), _BINS - 1)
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


def target_scores(scores: Vector[Score], names: Mapping[int, str]) -> list[TargetScore]:
    """Of those named that have any cases."""
    named = ((name, scores[place]) for place, name in names.items())
    return [_target_score(name, totals) for name, totals in named if totals["cases"].any()]


def _skill_error(totals: Score) -> float | None:
    if totals["blocks"] < _FEWEST_BLOCKS:
        return None
    ours, baseline = totals["block_errors"][: totals["blocks"]].T
    if not baseline.any():
        return None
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
        skill=1 - brier / baseline if baseline else 0.0,
        raw_skill=1 - raw / baseline if baseline else 0.0,
        calibration_error=float(np.abs(totals["observed"] - totals["predicted"]).sum()) / cases,
        skill_error=_skill_error(totals),
        reliability=[ReliabilityBin(int(n), said / n, seen / n) for n, said, seen in bins if n],
    )
