"""How good the forecasts of one target were: in all, at each width of the spread, and of late."""

import math
from collections.abc import Mapping
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.learning.features import squashed
from qreactive.messages.signals import (
    RECENT_SECONDS,
    RecentScore,
    ReliabilityBin,
    SpreadClass,
    TargetScore,
)
from qreactive.messages.targets import AMOUNT, KIND_NAMES, PROBABILITY, ROOT_MEAN_SQUARE
from qreactive.messages.updates import SECOND

_BINS = 10
_BLOCKS, _FEWEST_BLOCKS, _SHORTEST_BLOCK = 24, 6, 64
_SPREAD_CLASSES = 10  # 1 tick, 2, up to 4, up to 8, and so on
_PERIODS = 24  # that make up the recent window
_PERIOD_NS = RECENT_SECONDS * SECOND // _PERIODS
_FEWEST_RECENT_CASES = 200


class Bins(TypedDict):
    """By the tenth of the range in which the forecast fell. An amount's tenths get wider away
    from 0, and a root mean square is summed as its square."""

    cases: Annotated[Vector[float], _BINS]
    predicted: Annotated[Vector[float], _BINS]
    observed: Annotated[Vector[float], _BINS]


class _Period(Bins):
    number: int  # since 1970
    errors: Annotated[Vector[float], 2]  # published and baseline


class Score(Bins):
    """Sums over one target's resolved cases."""

    errors: float  # the loss of the published forecast
    raw_errors: float
    baseline_errors: float
    squares: float  # of an amount's forecasts,
    products: float  # and each of those times its outcome
    # Neighbouring cases are alike, so skill's error is found from long blocks of them.
    blocks: int  # how many are full
    in_block: int  # cases in the next
    doublings: int  # of a block's length
    block_errors: Annotated[Matrix[float], _BLOCKS, 2]  # published and baseline
    by_spread: Annotated[Vector[Bins], _SPREAD_CLASSES]
    periods: Annotated[Vector[_Period], _PERIODS]  # a ring


@inlined
def _loss(kind: int, said: float, outcome: float) -> float:
    """The true root mean square has the least of the first, and no one move rules it."""
    if kind == ROOT_MEAN_SQUARE:
        return (abs(outcome) - said) ** 2 / (said + 1e-12)
    return (outcome - said) ** 2


@inlined
def _add_to_bin(bins: Bins, tenth: int, said: float, outcome: float) -> None:
    bins["cases"][tenth] += 1
    bins["predicted"][tenth] += said
    bins["observed"][tenth] += outcome


@subroutine
def add_score(
    totals: Score,
    kind: int,
    forecasts: tuple[float, float, float],
    outcome: float,
    ts_ns: int,
    spread: int,
) -> None:
    """`forecasts` are the published one, the raw model's and the baseline's. They were made at that
    time and spread. The spread and any amount are in ticks."""
    said, raw, baseline = forecasts
    error, baseline_error = _loss(kind, said, outcome), _loss(kind, baseline, outcome)
    totals["errors"] += error
    totals["raw_errors"] += _loss(kind, raw, outcome)
    totals["baseline_errors"] += baseline_error
    totals["squares"] += said * said
    totals["products"] += said * outcome
    place, spread = said, max(spread, 1)
    if kind == AMOUNT:
        place = (1 + squashed(said, spread / 2)) / 2
    elif kind == ROOT_MEAN_SQUARE:
        place, said, outcome = squashed(said, 1.0 * spread), said * said, outcome * outcome
    tenth = min(int(place * _BINS), _BINS - 1)
    _add_to_bin(totals, tenth, said, outcome)
    width = 0
    while 1 << width < spread and width < _SPREAD_CLASSES - 1:
        width += 1
    _add_to_bin(totals["by_spread"][width], tenth, said, outcome)
    period = totals["periods"][ts_ns // _PERIOD_NS % _PERIODS]
    if period["number"] != ts_ns // _PERIOD_NS:
        period["number"], period["errors"][0], period["errors"][1] = ts_ns // _PERIOD_NS, 0.0, 0.0
        for each in range(_BINS):
            period["cases"][each] = period["predicted"][each] = period["observed"][each] = 0.0
    _add_to_bin(period, tenth, said, outcome)
    period["errors"][0] += error
    period["errors"][1] += baseline_error
    _add_to_block(totals, error, baseline_error)


@inlined
def _add_to_block(totals: Score, error: float, baseline_error: float) -> None:
    blocks = totals["block_errors"]
    blocks[totals["blocks"], 0] += error
    blocks[totals["blocks"], 1] += baseline_error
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


@inlined
def mean_outcome(totals: Score, prior: float) -> float:
    """Of the earlier cases, and of one that gave the prior. A baseline that knows nothing else."""
    outcomes, cases = prior, 1.0
    for tenth in range(_BINS):
        outcomes, cases = outcomes + totals["observed"][tenth], cases + totals["cases"][tenth]
    return outcomes / cases


def target_scores(
    scores: Mapping[tuple[str, int], Score], now_ns: int | None = None
) -> list[TargetScore]:
    """Of those that have any cases, by their name and kind. The recent window ends now."""
    return [_target_score(*key, one, now_ns) for key, one in scores.items() if one["cases"].any()]


def _target_score(name: str, kind: int, totals: Score, now_ns: int | None) -> TargetScore:
    cases = float(totals["cases"].sum())
    errors = totals["errors"], totals["raw_errors"], totals["baseline_errors"]
    brier, raw, baseline = (float(loss) / cases for loss in errors)
    sums = _sums(totals)
    bins = zip(sums[0].tolist(), *_means(kind, sums).tolist(), strict=True)
    return TargetScore(
        target=name,
        kind=KIND_NAMES[kind],
        cases=int(cases),
        brier=brier,
        raw_brier=raw,
        baseline_brier=baseline,
        skill=1 - brier / baseline if baseline else 0.0,
        raw_skill=1 - raw / baseline if baseline else 0.0,
        calibration_error=float(_calibration_error(kind, sums)),
        skill_error=_skill_error(totals["block_errors"][: totals["blocks"]]),
        reliability=[ReliabilityBin(int(n), said, seen) for n, said, seen in bins if n],
        slope=_slope(kind, totals),
        by_spread=_by_spread(kind, _sums(totals["by_spread"])),
        recent=None if now_ns is None else _recent(kind, totals["periods"], now_ns),
    )


def _sums(bins: Bins | Vector[Bins] | Vector[_Period]) -> Floats:
    """[cases / predicted / observed, ..., tenth]"""
    return np.array([bins["cases"], bins["predicted"], bins["observed"]])


def _means(kind: int, sums: Floats) -> Floats:
    means = sums[1:] / np.maximum(sums[0], 1)
    return np.asarray(np.sqrt(means) if kind == ROOT_MEAN_SQUARE else means)


def _calibration_error(kind: int, sums: Floats) -> Floats:
    said, seen = _means(kind, sums)
    return np.asarray((sums[0] * np.abs(seen - said)).sum(-1) / np.maximum(sums[0].sum(-1), 1))


def _slope(kind: int, totals: Score) -> float | None:
    if kind == PROBABILITY or not totals["squares"]:
        return None
    if kind == AMOUNT:
        return float(totals["products"] / totals["squares"])
    return math.sqrt(totals["observed"].sum() / totals["predicted"].sum())


def _skill_error(block_errors: Floats) -> float | None:
    ours, baseline = block_errors.T
    if len(ours) < _FEWEST_BLOCKS or not baseline.any():
        return None
    residuals = ours - baseline * ours.sum() / baseline.sum()
    return float(residuals.std(ddof=1) * math.sqrt(len(ours)) / baseline.sum())


def _by_spread(kind: int, sums: Floats) -> list[SpreadClass]:
    totals, last = sums.sum(-1), _SPREAD_CLASSES - 1
    figures = np.vstack([totals[0], _means(kind, totals), _calibration_error(kind, sums)])
    return [
        SpreadClass(2**place // 2 + 1, 2**place if place < last else None, int(cases), *rest)
        for place, (cases, *rest) in enumerate(figures.T.tolist())
        if cases
    ]


def _recent(kind: int, periods: Vector[_Period], now_ns: int) -> RecentScore | None:
    age = now_ns // _PERIOD_NS - periods["number"]
    is_in = (age >= 0) & (age < _PERIODS) & periods["cases"].any(axis=1)
    if not is_in.any():
        return None
    sums, errors = _sums(periods)[:, is_in].sum(axis=1), periods["errors"][is_in]
    (ours, baseline), cases = errors.sum(axis=0).tolist(), int(sums[0].sum())
    return RecentScore(
        cases=cases,
        skill=1 - ours / baseline if baseline else 0.0,
        skill_error=_skill_error(errors) if cases >= _FEWEST_RECENT_CASES else None,
        calibration_error=float(_calibration_error(kind, sums)),
    )
