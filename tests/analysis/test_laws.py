import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

from qreactive import studies
from qreactive.analysis.laws import empirical_law, independent_law, simulated_law
from qreactive.analysis.price_moves import Moves
from qreactive.model.counts import Counts
from qreactive.model.ergodicity import check_ergodicity
from qreactive.model.exact import fill_probabilities
from qreactive.model.stationary import qbd_law, truncated_law
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.sources.simulated.market import START_NS, SimulatedSource
from tests.analysis.support import (
    MOVES,
    SMALL,
    distance,
    estimated,
    france_telecom,
    model_of,
    rates,
)
from tests.execution.simulated.plain_market import ASK, BID, PlainMarket

SECOND_QUEUE = [rates(0.4, 0.6, 1.5), rates(2.0, 0.3, 0)]  # behind an empty first queue, or not
IIA = model_of([rates(0.9, 0.3, 0.5, refill=0.3)], SECOND_QUEUE)
FIRST_QUEUES = [rates(2.5, 0.4, 0.2), rates(1.5, 0.4, 0.4), rates(1, 0.4, 0.7), rates(0.5, 0.4, 1)]
IIB = model_of(FIRST_QUEUES, SECOND_QUEUE, small=1.0, usual=3.0)
# Its outer queues never empty, so the estimated reference price stays where the model's is.
ANCHORED = model_of([rates(1.2, 0.25, 0.5, refill=0.6)], *[[rates(3, 0.2, 0)]] * 2)


def observed(model, duration, seed=0):
    recorder = new_recorder("X", build_chain(model.table), seed, START_NS, 10_000_000, 10_000)
    return estimated(SimulatedSource([recorder], duration), "X", model="I", tick=0.01)


def test_model_i_has_the_known_mean_queues_and_agrees_with_a_long_simulation():
    table = france_telecom().table
    exact, simulated = independent_law(table), simulated_law(table)
    means = [np.average(range(51), weights=law[:51]) for law in exact.queues]
    assert means == pytest.approx([5.50, 13.67, 19.06], abs=0.01)
    assert max(map(distance, exact.queues, simulated.queues)) < 0.03


def test_model_iia_agrees_with_a_long_simulation():
    exact = truncated_law(IIA.table)
    assert distance(exact, simulated_law(IIA.table).first_two) < 0.015
    assert distance(exact, np.outer(exact.sum(axis=1), exact.sum(axis=0))) > 0.1


@given(st.floats(0.1, 0.9), st.floats(0.05, 20))
def test_the_qbd_solution_is_exact_when_its_assumption_holds(load, pace):
    table = model_of([rates(load * pace, 0, pace)], SECOND_QUEUE).table
    assert distance(qbd_law(table), truncated_law(table)) < 1e-7


def test_the_qbd_solution_agrees_with_a_long_simulation_and_keeps_the_empty_share():
    table = model_of([rates(0.6, 0, 1)], SECOND_QUEUE).table
    assert distance(qbd_law(table), simulated_law(table).first_two) < 0.015
    assert qbd_law(IIA.table)[0].sum() == pytest.approx(truncated_law(IIA.table)[0].sum())


def test_independent_queues_give_a_product_even_where_a_rate_is_zero():
    for first in (rates(1.2, 0.25, 0.5), rates(1, 0.3, 0, refill=0), rates(30, 1.4, 0)):
        table = model_of([first], [rates(1, 0.25, 0)]).table
        assert distance(truncated_law(table), independent_law(table).first_two) < 1e-7
        assert qbd_law(table).sum() == pytest.approx(1, abs=1e-6)


def test_model_iib_agrees_with_a_plain_solve_of_its_generator():
    size = 20
    generator = np.zeros((size,) * 4)
    for own, other in itertools.product(range(size), repeat=2):
        limit, *leaving = FIRST_QUEUES[np.searchsorted([0, 1, 3], other)][own]
        for after, rate in ((own + 1, limit), (own - 1, sum(leaving))):
            if 0 <= after < size:
                generator[own, other, after, other] = generator[other, own, other, after] = rate
    generator = generator.reshape(size**2, -1)
    generator -= np.diag(generator.sum(axis=1))
    generator[:, 0] = 1
    exact = np.linalg.solve(generator.T, np.eye(size**2)[0]).reshape(size, size)
    assert distance(exact, simulated_law(IIB.table).bid_ask) < 0.015


def test_model_iii_agrees_with_its_plain_twin():
    market, seconds = PlainMarket(SMALL.table, **MOVES, seed=1), np.zeros((30, 30))
    while market.time < 6000:
        state, since = (len(market.queue(BID, 0)), len(market.queue(ASK, 0))), market.time
        market.step(6000)
        seconds[state] += market.time - since
    plain = (seconds + seconds.T) / 12_000
    assert distance(plain, simulated_law(SMALL.table, Moves(**MOVES)).bid_ask) < 0.04
    assert distance(plain, independent_law(SMALL.table).bid_ask) > 0.08


def test_the_empirical_law_of_a_simulated_market_is_its_models():
    counts = Counts.from_bytes(observed(ANCHORED, 30_000).counts)
    law, exact = empirical_law(counts), independent_law(ANCHORED.table)
    for level, starts in enumerate([range(9), [0, *range(10, 22)]]):
        seen, due = (np.add.reduceat(one.queues[level], starts) for one in (law, exact))
        assert chisquare(seen * 2 * len(counts.samples), due * 2 * len(counts.samples))[1] > 0.001
    assert np.array_equal(law.bid_ask, law.bid_ask.T)


def test_the_95_percent_intervals_cover_about_95_percent_of_the_time():
    true, inside, inside_outer = np.array(ANCHORED.table.rates[0][0][1:7]), [], []
    for seed in range(60):
        found = studies.intensities(observed(ANCHORED, 400, seed))[0]
        inside.append((found.low[0, 1:7] <= true) & (true <= found.high[0, 1:7]))
        inside_outer.append((found.outer_low[0, 1:7] <= true) & (true <= found.outer_high[0, 1:7]))
    assert np.mean(inside) == pytest.approx(0.95, abs=0.02)
    assert np.mean(inside_outer) > 0.95


@pytest.mark.parametrize("model", [SMALL, IIB])
def test_execution_probabilities_match_the_exact_ones(model):
    simulated = studies.execution_probabilities(model, [1, 4], [1, 3])
    exact = [fill_probabilities(model.table, 24, ahead)[[0, 2]] for ahead in (1, 4)]
    assert simulated == pytest.approx(np.array(exact), abs=0.02)


def test_ergodicity_gives_the_constants_of_both_assumptions():
    check = studies.ergodicity(SMALL)
    assert check.holds
    assert [level.bound for level in check.levels] == [2, 4, 6]
    assert [level.delta for level in check.levels] == pytest.approx([0.05, 0.25, 0.25])
    assert check.inflow_bound == pytest.approx(2 * (1.2 + 1 + 1.5))
    assert not check_ergodicity(model_of([rates(1, 0, 1)]).table).holds


def test_the_observed_drift_of_large_queues_is_the_true_one():
    seen = studies.ergodicity(observed(ANCHORED, 5000)).levels[0].observed
    law = independent_law(ANCHORED.table).queues[0]
    large = np.arange(int(seen.above_aes) + 1, len(law))
    true = np.average(0.7 - 0.25 * large, weights=law[large])
    assert seen.by_count.mean == pytest.approx(true, abs=3 * seen.by_count.error)
    assert seen.by_count.error < 0.1 * abs(true)
    assert seen.by_volume.mean == pytest.approx(seen.by_count.mean)
