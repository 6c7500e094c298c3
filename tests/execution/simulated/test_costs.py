from functools import cache

import msgspec
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qreactive.execution.estimates import Estimate
from qreactive.execution.simulated.schedules import slice_sizes
from qreactive.messages.errors import InputError, OptionError
from qreactive.studies import impact, refit, tca
from tests.analysis.support import MOVES, SMALL, demo_model, france_telecom
from tests.execution.simulated.plain_market import PlainMarket, buy_slice

SHORT = {"quantity": 8, "slices": 2, "slice_seconds": 4.0, **MOVES}


def sigmas(one, other):
    return (one.mean - other.mean) / np.hypot(one.error, other.error)


@cache
def papers_study():
    return tca(france_telecom(), runs=300, theta=0.7, theta_reinit=0.85)


@given(st.sampled_from(["S1", "S2"]), st.integers(1, 10**9), st.integers(1, 200))
def test_slices_add_up_and_follow_the_schedule(schedule, quantity, slices):
    sizes, number = slice_sizes(schedule, quantity, slices), np.arange(1, slices + 1)
    due = number / slices if schedule == "S1" else np.expm1(-number / 4) / np.expm1(-slices / 4)
    assert sizes.sum() == quantity
    assert sizes.min() >= 0
    assert np.abs(np.cumsum(sizes) - quantity * due).max() <= 0.501


@pytest.mark.slow
@pytest.mark.parametrize("tactic", ["T1", "T2"])
def test_each_figure_agrees_with_a_plain_twin(tactic):
    rows = []
    for seed in range(700):
        market = PlainMarket(SMALL.table, **MOVES, seed=seed)
        arrival, paid, passive, theoretical = market.mid(), [], 0, 0
        for end, quantity in ((4, 6), (8, 2)):
            first_trade = len(market.trades)
            prices, fills = buy_slice(market, tactic, quantity, end)
            paid, passive = paid + prices, passive + fills
            theoretical += quantity / 8 * np.mean(market.trades[first_trade:])
        price, vwap = np.mean(paid), np.mean(market.trades)
        rows.append([passive / 8, arrival - price, vwap - price, arrival - theoretical])
    (costs,) = tca(SMALL, tactic, [[3, 1]], runs=5000, **SHORT).costs
    ours = [costs.passive_rate, costs.slippage["arrival"].ticks, costs.slippage["vwap"].ticks]
    ours.append(costs.theoretical_slippage["arrival"].ticks)
    for compiled, plain in zip(ours, np.transpose(rows), strict=True):
        assert abs(sigmas(compiled, Estimate.of(plain))) < 3.5


def test_every_run_of_the_papers_study_executes_exactly_its_quantity():
    assert [costs.executed.tolist() for costs in papers_study().costs] == [[60] * 300] * 4


def test_the_papers_findings_on_costs_reproduce():
    study = papers_study()
    for schedule in ("S1", "S2"):
        assert sigmas(study["T2", schedule].passive_rate, study["T1", schedule].passive_rate) > 10
    linear, exponential = ([study[tactic, s] for tactic in ("T1", "T2")] for s in ("S1", "S2"))
    assert sigmas(*(costs.slippage["vwap"].ticks for costs in linear)) < -4
    assert sigmas(*(costs.slippage["arrival"].ticks for costs in exponential)) > 4
    assert sigmas(*(costs.theoretical_slippage["arrival"].ticks for costs in exponential)) > 4


def test_the_papers_findings_on_impact_reproduce():
    study = impact(france_telecom(), sizes=[10, 30, 60], times=[60, 300, 600], runs=1000)
    quick, pegged = study["T1"], study["T2"]
    assert all(sigmas(p.final, q.final) > 4 for p, q in zip(pegged, quick, strict=True))
    for profiles in (quick, pegged):
        assert (np.diff([p.final.mean / p.quantity_aes for p in profiles]) < 0).all()
        assert (np.diff([at.mean for at in profiles[-1].by_time] / np.array(study.times)) < 0).all()
    assert quick[-1].by_time[0].mean > 0.6 * quick[-1].final.mean
    assert pegged[-1].by_time[0].mean < 0.3 * pegged[-1].final.mean


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["sized", "I", "IIa", "IIb", "poisson"])
def test_a_sell_mirrors_a_buy_in_every_model(kind):
    model, options = refit(demo_model(), kind), {**SHORT, "quantity": 30, "runs": 1500}
    buys, sells = (tca(model, schedules="S2", side=side, **options) for side in ("buy", "sell"))
    for buy, sell in zip(buys.costs, sells.costs, strict=True):
        assert {*buy.executed, *sell.executed} == {sum(buy.slices)}
        assert buy.slippage["arrival"].ticks.mean < -0.2
        assert abs(sigmas(buy.slippage["arrival"].ticks, sell.slippage["arrival"].ticks)) < 4
        assert abs(sigmas(buy.passive_rate, sell.passive_rate)) < 4


def test_a_sell_moves_the_mid_down_and_the_closing_order_comes_after_the_last_time():
    (profile,) = impact(SMALL, "T2", sizes=[30], side="sell", slice_seconds=2, **MOVES).profiles
    assert profile.final.mean < profile.by_time[-1].mean - 2 < -2


def test_the_seed_alone_decides_the_result():
    one, two, other = (
        tca(SMALL, runs=50, seed=seed, threads=threads, **SHORT).to_dict()["costs"]
        for seed, threads in ((1, 1), (1, 3), (2, 1))
    )
    assert one == two != other


def test_errors_densities_and_basis_points_describe_the_runs():
    studies = [
        tca(SMALL, "T1", "S1", runs=200, seed=seed, tick=0.01, price=50, **SHORT)
        for seed in range(40)
    ]
    slippages = [study.costs[0].slippage["arrival"] for study in studies]
    first = slippages[0]
    assert np.std([s.ticks.mean for s in slippages]) == pytest.approx(first.ticks.error, rel=0.35)
    assert first.bps.mean == pytest.approx(2 * first.ticks.mean)
    ticks, density = np.array(first.density.ticks), first.density.density
    assert np.trapezoid(density, ticks) == pytest.approx(1, abs=0.01)
    assert np.trapezoid(ticks * density, ticks) == pytest.approx(first.ticks.mean, abs=0.03)


def test_cancellations_ahead_of_us_fill_more_than_those_behind():
    ahead, behind = (
        tca(SMALL, "T2", "S1", cancellations=rule, **SHORT).costs[0].passive_rate
        for rule in ("ahead", "behind")
    )
    assert sigmas(ahead, behind) > 4


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("quantity", 0, "a quantity is in AES"),
        ("quantity", np.nan, "a quantity is in AES"),
        ("quantity", 2.5, "whole number of AES"),
        ("slices", 0, "slices must be"),
        ("slice_seconds", np.inf, "a slice must last"),
        ("runs", 1, "runs must be"),
        ("side", "long", "side must be"),
        ("seed", -1, "seed must be"),
        ("theta", 2, "theta must be"),
        ("threads", 0, "threads must be"),
        ("tick", 0.01, "both the tick and the price"),
        ("schedules", ["S3"], "a schedule is"),
        ("schedules", [[1, -1]], "a schedule is"),
        ("schedules", [[1, 2, 3]], "each of the 2 slices"),
        ("tactics", ["T3"], "a tactic is"),
        ("tactics", [], "at least one tactic"),
    ],
)
def test_options_out_of_range_are_refused(option, value, cause):
    with pytest.raises(OptionError, match=cause):
        tca(SMALL, **SHORT | {option: value})


def test_a_model_without_trades_is_refused():
    with pytest.raises(InputError, match="without trades"):
        tca(msgspec.structs.replace(SMALL, has_trades=False))
