import math

import msgspec
import numpy as np
import pytest

import qreactive
from qreactive.analysis.realism import realism
from qreactive.analysis.simulators import choose_simulator
from qreactive.compiled.records import new
from qreactive.model.counts import Counts
from qreactive.model.facts import FactSums, facts_of
from qreactive.model.memory.top import CANCEL_ALL
from qreactive.simulator.memory.bundles import FIRST_LEAN_ROW, STRONGEST_LEAN
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.statistics import market_statistics
from qreactive.sources.simulated.demo_model import demo_model
from tests.simulator.memory.plain_market import PlainMarket
from tests.simulator.memory.support import fitted, path_of, with_news

pytestmark = pytest.mark.slow


def pull_of(chains):
    rows = chains[0]["weights"][FIRST_LEAN_ROW + STRONGEST_LEAN :, CANCEL_ALL]
    return math.log(rows[4] / rows[0])


def simulated_facts(model, chains):
    return facts_of(realism(Counts.from_bytes(model.counts), chains).simulated)


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_the_plain_twin_takes_the_same_path_with_news(symbol):
    chains = with_news(symbol)
    first, *later = path_of(chains, 4000)
    twin = PlainMarket(fitted(symbol).memory, first, chains[0]["news"], pull_of(chains))
    for state in later:
        twin.step()
        assert np.stack([state["top"]["price"], state["top"]["size"]], 2).tolist() == twin.book
        assert (state["time"], state["hidden_price"]) == pytest.approx(
            (twin.time, twin.hidden_price)
        )
    assert len({state["slowness"] for state in later}) > 1
    assert len({state["rows"]["lean"] for state in later}) > 5


def test_a_path_with_news_is_the_same_alone_and_among_others():
    together, alone = (market_statistics(with_news("ESH4"), 700, 40, 5, n) for n in (1, 40))
    assert (together.events, together.volatility_ticks) == (alone.events, alone.volatility_ticks)


def test_news_thickens_the_tails_and_makes_volatility_cluster():
    model = fitted("ESH4")
    without = simulated_facts(model, build_memory_chain(model.memory))
    found = simulated_facts(model, with_news("ESH4"))
    assert found["kurtosis_10s"] > 2 * without["kurtosis_10s"]
    assert found["volatility_memory"] > 2 * without["volatility_memory"]
    assert found["updates_per_s"] == pytest.approx(without["updates_per_s"], rel=0.2)


def test_over_ten_minutes_the_mid_has_the_hidden_prices_volatility():
    found = market_statistics(with_news("ESH4"), 600, 3000).volatility_ticks
    assert found == pytest.approx(fitted("ESH4").memory.volatility * math.sqrt(600), rel=0.08)


def test_a_market_that_had_no_news_is_given_next_to_none(tmp_path):
    source = msgspec.structs.replace(fitted("ESH4"), memory=demo_model(spells=False), counts=None)
    qreactive.simulate(source, 20_000, out=tmp_path / "market.csv")
    (model,) = qreactive.replay(tmp_path / "market.csv").models.values()
    chains, real = choose_simulator(model).chains, Counts.from_bytes(model.counts).facts[0]
    name = "imbalance_correlation_10s"
    assert pull_of(chains) < pull_of(with_news("ESH4")) / 3
    assert np.log(chains[0]["news"]["slowness"]).std() < 0.3
    assert simulated_facts(model, chains)[name] == pytest.approx(facts_of(real)[name], abs=0.04)


def test_a_model_from_before_these_facts_gets_news_and_impact_from_its_simulation():
    model, counts = fitted("ESH4"), Counts.from_bytes(fitted("ESH4").counts)
    counts.facts["windows"] = new(FactSums)["windows"]
    memory = msgspec.structs.replace(model.memory, volatility=0.0, traded=0.0)
    chains = choose_simulator(
        msgspec.structs.replace(model, memory=memory, counts=counts.to_bytes())
    ).chains
    assert 0.12 < simulated_facts(model, chains)["imbalance_correlation_10s"] < 0.26  # 0.34 without
    scale = chains[0]["impact"]["scale"]
    assert scale == pytest.approx(with_news("ESH4")[0]["impact"]["scale"], rel=0.3)
