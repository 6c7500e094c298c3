"""The mid's move after a fill: its step, its direction, and what lies behind the order."""

import numba
import numpy as np
import pytest

from qreactive.compiled.records import new
from qreactive.learning.regression import Example, Workspace
from qreactive.predictor.orders.features import CONSTANT, GAP_AFTER, TERMS, WIDE
from qreactive.predictor.orders.steps import (
    STEP_FEATURES,
    StepRegression,
    expected_step,
    learn_step,
)
from qreactive.tuning import Tuning
from tests.predictor.orders.test_answers import along

pytestmark = pytest.mark.slow


@numba.njit
def learned(regressions, terms, ticks, start, weights, work, tuning):
    for case in range(len(ticks)):
        example = Example(terms[case], TERMS, 0.0, ticks[case], 1.0)
        learn_step(regressions[0], example, start, weights, work[0], tuning[0])


def test_known_steps_come_back():
    rng, terms, weights = (
        np.random.default_rng(0),
        np.zeros((4000, TERMS)),
        np.zeros(len(STEP_FEATURES)),
    )
    terms[:, CONSTANT], terms[:, [GAP_AFTER, WIDE]] = 1, rng.integers((4, 2), size=(4000, 2))
    means = 0.6 + 0.4 * terms[:, GAP_AFTER] + 0.2 * terms[:, WIDE]
    ticks = 0.5 + rng.exponential(means - 0.5)
    tuning = new(Tuning)
    tuning["order_memory"] = tuning["largest_step"] = np.inf
    learned(new(StepRegression), terms, ticks, weights.copy(), weights, new(Workspace), tuning)
    assert [expected_step(weights, each) for each in terms[:40]] == pytest.approx(means[:40], 0.08)


def test_no_move_is_promised_beyond_the_only_step_that_occurs():
    """On MSFT, hardly any move after a fill is other than half a tick."""
    moves = [
        engine.what_if("bid", 100, price=signal["bid"] - 0.01, shadow=True).mid_move_after_fill
        for engine, signal in along("MSFT", 60_000, 500)
        if signal["seq"] > 30_000
    ]
    assert -0.53 < np.quantile(moves, 0.05) < np.median(moves) < -0.4


def test_volume_behind_an_order_softens_the_move_and_a_gap_hardens_it():
    *_, (engine, signal) = along("SH600536", 20_000, 1000)
    bid, now = signal["bid"], signal["ts_ns"]

    def move(gap, ahead):
        asks = [(round(bid + 0.01 * rank, 2), 2000) for rank in range(1, 6)]
        bids = [(round(bid - 0.01 * (rank + gap * (rank > 0)), 2), 2000) for rank in range(5)]
        engine.push(now, bids, asks)
        return engine.what_if("bid", 100, ahead=ahead, shadow=True).mid_move_after_fill

    assert move(0, 0) > move(0, 2000) + 0.1
    assert move(0, 2000) > move(3, 2000) + 0.3
