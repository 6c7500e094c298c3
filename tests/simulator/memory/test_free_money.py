"""A seeded search for tactics that earn from their own impact."""

import numpy as np
import pytest

from tests.simulator.memory.scripts import POST, PULL, STEP, TAKE, run_script
from tests.simulator.memory.support import with_news

pytestmark = pytest.mark.slow

TRIED, IMPROVED, PATHS = 150, 150, 12


def random_steps(random, count, usual_queue):
    """From dust to lumps of 30 queues, and from no wait to a minute."""
    steps = np.zeros(count, STEP)
    steps["wait"] = np.exp(random.uniform(-5, 4, count)) * (random.random(count) < 0.85)
    steps["action"], steps["side"] = random.integers(3, size=count), random.integers(2, size=count)
    steps["size"] = np.ceil(usual_queue * np.exp(random.uniform(-5, 3.4, count)))
    steps["children"] = random.choice([1, 1, 5, 60], count)
    steps["behind"] = random.choice([0, 0, 1, 3], count)
    steps["deep"] = usual_queue * random.choice([0, 0, 2, 4], count)
    return steps


def as_round_trip(steps, with_quotes):
    """The last step sells what the others bought, or the reverse.

    Whatever a quote trades costs the tactic nothing, as if it had been pulled just in time.
    """
    script = steps.copy()
    script["action"][[0, -1]] = POST, TAKE
    script["action"][1] = TAKE
    if not with_quotes:
        script["action"][script["action"] == POST] = PULL
    takes = script[:-1][script["action"][:-1] == TAKE]
    bought = takes["size"] @ (1 - 2 * takes["side"])
    script["side"][-1], script["size"][-1] = bought > 0, abs(bought)
    return script


def best_found(chains, with_quotes, measure):
    """Random scripts, and then random changes to the best. Gains are in ticks for each lot."""
    random, usual = np.random.default_rng(0), np.median(chains["moments"]["top"]["size"][..., 0])
    best, most = None, -np.inf
    for tried in range(TRIED + IMPROVED):
        steps = random_steps(random, random.integers(3, 7) if tried < TRIED else len(best), usual)
        for name in STEP.names if tried >= TRIED else ():
            steps[name] = np.where(random.random(len(best)) < 0.15, steps[name], best[name])
        script = as_round_trip(steps, with_quotes)
        gain = gains(chains, script, PATHS)[measure].mean()
        best, most = (script, gain) if gain > most else (best, most)
    return best


def gains(chains, script, paths, seed=0):
    results, lots = (
        run_script(chains, script, paths, seed)[0],
        script["size"] @ (script["action"] == TAKE),
    )
    return {name: results[name] / lots for name in results.dtype.names}


@pytest.mark.parametrize("with_quotes", [False, True])
@pytest.mark.parametrize("symbol", ["ESH4", "MSFT", "SH600961", "SH600536"])
def test_no_round_trip_earns_with_or_without_quotes_to_push_the_price(symbol, with_quotes):
    chains = with_news(symbol)
    for measure in ("edge", "cash"):
        found = gains(chains, best_found(chains, with_quotes, measure), 1500, seed=1)
        assert found["edge"].max() <= -0.5
        assert found["cash"].mean() < 0


def test_the_same_search_finds_money_if_orders_gain_from_the_other_sides_footprint():
    chains = with_news("MSFT")
    found = gains(chains, best_found(chains, True, "naive_edge"), 500, seed=1)["naive_edge"]
    assert found.mean() > 4 * found.std() / np.sqrt(len(found))
