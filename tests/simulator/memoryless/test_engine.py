import numpy as np
import pytest
from scipy import stats

import qreactive
from benchmarks.plain_simulator import plain_model, plain_paths
from qreactive.messages.models import IntensityTable
from qreactive.messages.updates import BOOK
from qreactive.model.birth_death import birth_death_law
from qreactive.model.exact import exact_cap, fill_probabilities, up_probabilities
from qreactive.model.intensities import level_rates
from qreactive.predictor.tables.probabilities import simulated_probability
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.statistics import market_statistics
from tests.books import paper, replayed, simulated
from tests.memoryless_table import made_up_table

# Cont, Stoikov and Talreja's Table 3, and the exact solve of the paper's two assumptions.
SKY_UP = [
    [0.500, 0.336, 0.259, 0.216, 0.188],
    [0.664, 0.500, 0.407, 0.348, 0.307],
    [0.741, 0.593, 0.500, 0.437, 0.391],
    [0.784, 0.652, 0.563, 0.500, 0.452],
    [0.812, 0.693, 0.609, 0.548, 0.500],
]
SKY_FILL = [
    [0.5025, 0.6980, 0.7939, 0.8483, 0.8824],
    [0.3589, 0.5508, 0.6643, 0.7372, 0.7869],
    [0.2915, 0.4654, 0.5784, 0.6564, 0.7128],
    [0.2514, 0.4093, 0.5174, 0.5956, 0.6543],
    [0.2243, 0.3691, 0.4716, 0.5480, 0.6071],
]


def one_queue(rows):
    return IntensityTable(aes=[1.0], rates=[[rows]], small=0, usual=0, follow_rate=0)


def test_both_sky_perfect_tables():
    model, sizes = paper("sky-perfect"), range(1, 6)
    up = [[qreactive.probability(model, b, a).p_up for a in sizes] for b in sizes]
    fill = [[qreactive.probability(model, b - 1, a).p_fill_bid for a in sizes] for b in sizes]
    assert np.array(up) == pytest.approx(np.array(SKY_UP), abs=0.001)
    assert np.array(fill) == pytest.approx(np.array(SKY_FILL), abs=0.0001)


@pytest.mark.parametrize("rule", ["uniform", "behind", "ahead"])
def test_simulated_races_meet_the_exact_solve_of_model_two(rule):
    table = made_up_table()
    cap = exact_cap(table, 7)
    chance, error = simulated_probability(build_chain(table, table.follow_rate), 6, 3, True, rule)
    assert chance == pytest.approx(fill_probabilities(table, cap, 6, rule)[2], abs=4 * error)
    if rule == "uniform":
        chance, error = simulated_probability(build_chain(table, table.follow_rate), 6, 3, False)
        assert chance == pytest.approx(up_probabilities(table, cap)[5, 2], abs=4 * error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("thetas", "eta", "volatility"),
    [((0.7, 0.85), (0.39, 0.03), (4.1, 0.4)), ((1, 0), (0.07, 0.02), (1.7, 0.25))],
)
def test_france_telecom_meets_the_paper_and_the_plain_twin(thetas, eta, volatility):
    table = paper("france-telecom").table
    ours = market_statistics(build_chain(table, *thetas), 600, 6000)
    assert ours.eta == pytest.approx(eta[0], abs=eta[1])
    assert ours.volatility_ticks == pytest.approx(volatility[0], abs=volatility[1])
    events, returns, continuations, alternations = plain_paths(
        *plain_model(table), *map(float, thetas), 600.0, 3000, 0
    ).T
    assert ours.events / 6000 == pytest.approx(events.mean(), abs=5 * stats.sem(events))
    assert ours.eta == pytest.approx(
        continuations.sum() / (2 * alternations.sum()), abs=7 * ours.eta_error
    )
    assert ours.volatility_ticks == pytest.approx(returns.std(), abs=7 * ours.volatility_error)


def test_the_clock_is_exact():
    # Events come at 3 a second on each side whatever the queue, so they are a Poisson process.
    table = one_queue([[3.0, 0, 0], [1.0, 1.5, 0.5]])
    rows = simulated(table, 5000).rows
    waits = np.diff(rows["ts_ns"][rows["kind"] == BOOK]) / 1e9
    assert stats.kstest(waits, stats.expon(scale=1 / 6).cdf).pvalue > 0.001
    assert abs(np.corrcoef(waits[1:], waits[:-1])[0, 1]) < 0.025
    for seconds, paths in ((0.1, 200_000), (1e5, 2)):
        events = market_statistics(build_chain(table), seconds, paths).events
        assert events == pytest.approx(6 * seconds * paths, abs=4 * (6 * seconds * paths) ** 0.5)


def test_queues_follow_the_closed_form_even_far_past_the_table():
    table = one_queue([[5.0, 0, 0], [5.0, 5.02, 0]])
    law = birth_death_law(level_rates(table, 0)[0])
    assert law @ np.arange(len(law)) == pytest.approx(250, rel=1e-6)
    chains = build_chain(table)
    assert (chains["books"][0, :, 0] > 512).mean() == pytest.approx(law[513:].sum(), abs=0.001)
    events = market_statistics(chains, 2000, 1000).events
    assert events == pytest.approx(2 * 10 * 2000 * 1000, rel=0.001)


def test_invariant_means_of_france_telecom():
    table = paper("france-telecom").table
    laws = [birth_death_law(level_rates(table, level)[0], cap=50) for level in range(3)]
    assert np.array(laws) @ np.arange(51) == pytest.approx([5.50, 13.67, 19.06], abs=0.01)


def plain_sized_race(table, bid, ask, random):
    """Gillespie's method on the two first queues, with real sizes. True if the ask empties."""
    sizes, volumes, all_rates = table.sizes, [bid, ask], np.array(table.rates[0])
    while all(volumes):
        rows = np.searchsorted(sizes.row_tops[:-1], volumes)
        contexts = np.searchsorted([0, table.small, table.usual], volumes[::-1])
        running = np.cumsum(all_rates[contexts, rows])
        side, kind = divmod(np.searchsorted(running, random.random() * running[-1]), 3)
        size = sizes.partial[0][rows[side]][kind][random.integers(32)]
        if random.random() < sizes.whole[0][rows[side]][kind]:
            size = volumes[side]
        volumes[side] = max(volumes[side] + (-size if kind else size), 0)
    return volumes[1] == 0


def test_real_sizes_agree_with_a_plain_twin():
    table, random = replayed("ESH4").models["ESH4"].table, np.random.default_rng(0)
    wins = [plain_sized_race(table, 6, 2, random) for _ in range(5000)]
    chance, _ = simulated_probability(build_chain(table, table.follow_rate), 6, 2, False)
    assert chance == pytest.approx(np.mean(wins), abs=3.5 * stats.sem(wins))


def test_threads_change_nothing_and_seeds_do():
    chains = build_chain(made_up_table(), 0.7, 0.5)
    one, three, other = (
        market_statistics(chains, 700, 50, seed, threads)
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert (one.events, one.eta, one.volatility_ticks) == (
        three.events,
        three.eta,
        three.volatility_ticks,
    )
    assert one.events != other.events


def test_a_market_in_which_nothing_happens_ends():
    assert market_statistics(build_chain(one_queue([[0, 0, 0], [0, 0, 0]])), 600).events == 0


def test_model_two_starts_where_its_second_queue_settles():
    # The second queue grows while the first stands, and drains while that is empty.
    first, grows = [[1.0, 0, 0], [1.0, 2.0, 0]], [[1.0, 0, 0], *[[1.0, 0.9, 0]] * 300, [0, 1.0, 0]]
    drains = [[1.0, 0, 0], *[[1.0, 0.9, 2.0]] * 301]
    table = IntensityTable(
        aes=[1, 1], rates=[[first], [drains, grows]], small=0, usual=0, follow_rate=0
    )
    assert build_chain(table)["books"][0, :, 2].max() < 40
