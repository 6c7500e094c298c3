"""A market simulated from known parameters gives them back."""

from functools import cache

import numpy as np
import pytest

from qreactive.compiled.records import new
from qreactive.estimator.estimator import Estimator
from qreactive.messages.settings import Settings
from qreactive.model.counts import Counts
from qreactive.model.memory.fit import _rounded
from qreactive.model.memory.observations import MOST_OBSERVATIONS, REVEAL, Observation, thinned
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.sources.simulated.demo_model import demo_model
from qreactive.sources.simulated.market import SimulatedSource
from tests.analysis.support import estimated
from tests.books import CENT, normalised, real
from tests.simulator.memory.plain_market import PlainMarket, time_class
from tests.simulator.memory.support import fitted, path_of

TRUTH = demo_model(spells=False)


@cache
def recovered(seconds):
    recorder = new_recorder("X", build_memory_chain(TRUTH), 1, 10**18, CENT, 10_000)
    return estimated(SimulatedSource([recorder], seconds), "X")


@cache
def chances(seconds):
    """The true and the fitted chances of the next wait and event, along another path."""
    model = recovered(seconds).memory
    path, found = path_of(build_memory_chain(TRUTH), 12_000, seed=2), []
    usual = max(model.regimes, key=lambda regime: sum(model.regimes[regime].values()))
    for state, wait in zip(path[::3], np.diff(path["time"])[::3], strict=False):
        true, fit = PlainMarket(TRUTH, state), PlainMarket(model, state)
        fit.regime = usual
        found.append([[m.wait_odds(), m.event_odds(time_class(wait))] for m in (true, fit)])
    odds = np.moveaxis(found, 0, 2)
    return path[::3][: len(found)], odds / odds.sum(axis=-1, keepdims=True)


@pytest.mark.slow
def test_chances_come_back_within_their_sampling_error():
    """Factors are known only as products, so they are compared as chances in kinds of state."""
    (states, (true, fit)), events = chances(2500), recovered(2500).events
    memory, near = states["memory"], states["memory"]["side"]
    queue = states["top"]["size"][np.arange(len(states)), near, 0]
    spread = states["top"]["price"][:, :, 0].sum(axis=1)
    run = (2 * near - 1) * memory["run"] > 0
    errors = []
    for groups in (memory["last"], memory["last_wait"], queue.clip(max=9), spread > 1, run):
        for chosen in (groups == group for group in np.unique(groups)):
            expected, found = (each[:, chosen].mean(axis=1) for each in (true, fit))
            cases = events * chosen.mean()
            common = expected * cases > 10
            errors += [*(found - expected)[common] / np.sqrt(expected[common] / cases)]
    assert len(errors) > 400
    assert np.sqrt(np.mean(np.square(errors))) < 1.5
    assert np.abs(errors).max() < 5


def test_more_data_gives_a_closer_model():
    def distance(seconds):
        true, fit = chances(seconds)[1]
        return np.abs(true - fit).sum(axis=-1).mean() / 2

    assert distance(2500) < 0.6 * distance(150)


def test_the_laws_come_back():
    model = recovered(2500).memory
    assert (model.lot, model.clock_step) == (100, 1e-9)
    for laws in (model.sizes["join"], model.sizes["deep_join"]):
        assert np.median([np.mean(law) for law in laws.values()]) == pytest.approx(125, rel=0.03)
    assert np.mean(model.revealed_sizes) == pytest.approx(np.mean(TRUTH.revealed_sizes), rel=0.06)
    shares = np.divide(model.further_ranks, sum(model.further_ranks))
    assert shares == pytest.approx([3 / 6, 2 / 6, 1 / 6], abs=0.02)
    assert np.mean(model.waits[2:11], 1) == pytest.approx(np.mean(TRUTH.waits[2:11], 1), rel=0.06)


@pytest.mark.slow
def test_the_sample_is_bounded_and_keeps_the_weight_of_each_kind():
    assert len(Counts.from_bytes(fitted("MSFT").counts).observations) <= MOST_OBSERVATIONS
    random, seen = np.random.default_rng(0), new(Observation, MOST_OBSERVATIONS)
    seen["kind"] = random.choice(6, len(seen), p=[0.6, 0.01, 0.3, 0.02, 0.06, 0.01])
    seen["weight"], seen["wait"] = (
        random.exponential(1, len(seen)),
        random.integers(0, 1100, len(seen)),
    )
    kept = thinned(seen)
    assert len(kept) < 0.75 * len(seen)
    totals = [np.bincount(each["kind"], each["weight"]) for each in (seen, kept)]
    assert totals[1] == pytest.approx(totals[0], rel=0.01)


@pytest.mark.slow
def test_a_long_stream_is_sampled_without_bias():
    model = recovered(80_000)
    seen = Counts.from_bytes(model.counts).observations
    events = seen[seen["kind"] != REVEAL]
    assert events["weight"][-100:].min() > 1
    true, fit = (path_of(build_memory_chain(each), 100_000) for each in (TRUTH, model.memory))
    assert events["weight"].sum() / 80_000 == pytest.approx(100_000 / true["time"][-1], rel=0.03)
    shares = np.bincount(events["kind"], events["weight"]) / events["weight"].sum()
    for path in (true, fit):
        assert np.bincount(path["last_kind"]) / len(path) == pytest.approx(shares, rel=0.1)


def test_old_events_are_forgotten():
    model = Estimator("ESH4", Settings(half_life=600.0)).step(normalised(real("ESH4")))[-1]
    weights = Counts.from_bytes(model.counts).observations["weight"]
    assert np.median(weights[:200]) == pytest.approx(2**-6, rel=0.3)
    assert np.median(weights[-200:]) == pytest.approx(1, rel=0.1)


def test_a_models_numbers_are_rounded_as_python_prints_them():
    values = np.r_[0, 1, 1000, 9999.7, 10 ** np.random.default_rng(0).uniform(-18, 18, 5000)]
    assert _rounded(values) == [float(f"{value:.4g}") for value in values]
