"""What a saving is worth: the rivals, the noise, and the README's figures."""

import numpy as np
import pytest

import qreactive
from benchmarks.savings import CONDITIONS, MARKETS, saving
from qreactive.execution.backtest.errors import Blocks
from qreactive.reports.backtest import backtest_page, backtest_text
from qreactive.studies import take, wait
from tests.support import ROOT, market


def test_many_useless_tactics_seldom_give_a_winner():
    rng, starts = np.random.default_rng(0), 100 * np.arange(300)
    blocks = Blocks(starts, starts + 60, np.ones(len(starts)))
    leads = [[blocks.mean(one) for one in rng.normal(size=(20, 300))] for _ in range(300)]
    best = [max(tried, key=lambda lead: lead.mean) for tried in leads]
    assert np.mean([blocks.is_beyond_noise(lead) for lead in best]) > 0.25
    assert np.mean([blocks.is_beyond_noise(lead, tries=20) for lead in best]) < 0.05


def test_few_blocks_give_no_verdict():
    starts = 100 * np.arange(27)
    blocks = Blocks(starts, starts + 60, np.ones(len(starts)))
    assert blocks.count == 9 and not blocks.is_beyond_noise(blocks.mean(9 + np.sin(starts)))


@pytest.mark.slow
def test_a_winner_is_held_against_the_rivals_that_were_not_named():
    def timing(now):  # no rival, despite its name
        return take(now.remaining) if now.seconds_left < 59 else wait(0.5)

    found = qreactive.backtest(market("SH600961"), tactics=["T1", timing], size=100, maker_fee=-0.1)
    result, text = found["SH600961"], backtest_text(found)
    assert [one.tactic for one in result.rivals] == ["T2", "imbalance", "built-in timing"]
    assert set(found.orders.tactic) == {"cross", "T1", "timing"}
    best = min(result.rivals, key=lambda one: one.cost.mean)
    assert result.best_rival == best.tactic and not result.beyond_noise
    assert result.lead.mean == pytest.approx(best.cost.mean - result[result.winner].cost.mean)
    assert f"The plain rival {best.tactic} was cheaper still" in text
    costs = found.orders.cost[found.orders.tactic == "T1"]
    assert result["T1"].deviation == pytest.approx(costs.std(ddof=0))
    assert result["T1"].worst == pytest.approx(costs.quantile(0.95, interpolation="higher"))
    stated = "size 100, with a deadline of 60 s, 1 ms of latency, and fees of -0.1 for a maker"
    assert stated in text and stated in backtest_page(found)


@pytest.mark.slow
def test_the_advice_weighs_a_fee_alike_in_each_unit():
    def costs(scale, unit):
        fees = {"maker_fee": -0.2 * scale, "taker_fee": 0.3 * scale, "fee_unit": unit}
        return qreactive.backtest(market("ESH4"), tactics="advice", every=60, **fees).orders.cost

    assert costs(0.25, "per-lot").tolist() == pytest.approx(costs(1, "ticks").tolist())


@pytest.mark.slow
def test_the_readme_gives_what_a_backtest_prints():
    name, symbol = next(iter(MARKETS.items()))
    (row,) = (
        line
        for line in (ROOT / "README.md").open()
        if line.startswith(f"| {name} |") and "±" in line
    )
    assert all(saving(symbol, conditions) in row for conditions in CONDITIONS.values())
