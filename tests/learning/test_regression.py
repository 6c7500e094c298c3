"""The online regression against closed forms and scipy's solvers."""

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from qreactive.compiled.records import new
from qreactive.learning.baseline import Baseline, baseline_says, teach_baseline
from qreactive.learning.features import FeatureSet
from qreactive.learning.regression import (
    LOG_LOSS,
    ROBUST_LOG_LOSS,
    SQUARED_LOSS,
    Example,
    Workspace,
    add_example,
    fade,
    fit,
    fit_with_signs,
)
from qreactive.tuning import tuned, tuning_record

FEATURES = FeatureSet("test", ["constant", "x", "y"])


@FEATURES.sizes
class Small(Baseline):
    pass


@numba.njit
def add(regressions, features, outcomes, weights, loss, tunings):
    for case in range(len(outcomes)):
        example = Example(features[case], 3, 0.0, outcomes[case], weights[case])
        add_example(regressions[0], example, regressions[0]["weights"], loss, tunings[0])


@numba.njit
def teach(regressions, features, outcomes, loss, work, tunings):
    for case in range(len(outcomes)):
        example = Example(features[case], 3, 0.0, outcomes[case], 1.0)
        teach_baseline(regressions[0], example, loss, (1.0, 1.0), work[0], tunings[0])


def workspace(penalties):
    work = new(Workspace)[0]
    work["penalties"][:3] = penalties
    return work


@given(st.integers(0, 2**32))
def test_amounts_get_the_weighted_ridge_solution_and_old_examples_fade(seed):
    random, regression = np.random.default_rng(seed), new(Small)
    x, y, weights = random.normal(size=(40, 3)), random.normal(size=40), random.random(40)
    start, penalties = random.normal(size=3), random.random(3) + 0.1
    add(regression, x[:25], y[:25], weights[:25], SQUARED_LOSS, tuning_record())
    fade(regression[0], 3, 0.3)
    add(regression, x[25:], y[25:], weights[25:], SQUARED_LOSS, tuning_record())
    weights[:25] *= 0.3
    left, right = x.T * weights @ x + np.diag(penalties), x.T * weights @ y + penalties * start
    fit(regression[0], 3, workspace(penalties), start)
    assert start == pytest.approx(np.linalg.solve(left, right))


@pytest.mark.parametrize("loss", [LOG_LOSS, ROBUST_LOG_LOSS])
def test_one_pass_finds_the_weights_of_a_probability(loss):
    random, truth = np.random.default_rng(0), np.array([-0.5, 1.0, 0.01])
    x = random.normal([1, 0, 50], [0, 1, 40], (6000, 3))
    y, regression = 1.0 * (random.random(6000) < 1 / (1 + np.exp(-x @ truth))), new(Small)
    assert np.isnan(baseline_says(regression[0], x[0], 3, tuned()))
    teach(regression, x, y, loss, new(Workspace), tuning_record())
    assert regression[0]["weights"] == pytest.approx(truth, rel=0.2)
    assert baseline_says(regression[0], x[0], 3, tuned()) == pytest.approx(x[0] @ truth, abs=0.1)


def test_one_surprise_moves_a_robust_regression_by_at_most_the_longest_step():
    def step(loss):
        regression = new(Small)
        weights = regression[0]["weights"]
        weights[0] = -8
        add(regression, np.eye(3)[:1], np.ones(1), np.ones(1), loss, tuning_record())
        fit(regression[0], 3, workspace(1e-9), weights)
        return weights[0] + 8

    assert step(ROBUST_LOG_LOSS) == pytest.approx(tuned()["longest_step"])
    assert step(LOG_LOSS) > 15


def test_a_weight_of_the_wrong_sign_is_held_at_zero_and_the_rest_are_fitted_again():
    random, regression, found = np.random.default_rng(0), new(Small), np.zeros(3)
    x = random.normal([1, 1, 0], [0, 1, 1], (200, 3))
    y = x @ [0.5, 1.0, -2.0] + random.normal(size=200)
    add(regression, x, y, np.ones(200), SQUARED_LOSS, tuning_record())
    fit_with_signs(regression[0], np.zeros(3), 3, workspace(1e-9), found)
    assert found == pytest.approx(lsq_linear(x, y, (-np.inf, [np.inf, 0, 0])).x, abs=1e-6)
    assert found[1] == 0
