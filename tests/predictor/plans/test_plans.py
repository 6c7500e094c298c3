import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

import qreactive
from benchmarks.plans import HORIZON, compared
from qreactive.messages.errors import OptionError
from tests.books import replayed
from tests.predictor.advice.test_conditions import at_book
from tests.support import market


@given(
    size=st.integers(1, 10**9),
    horizon=st.floats(1e-3, 86_400),
    lot=st.none() | st.sampled_from([1, 100, 7]),
    risk_aversion=st.sampled_from([0, 0.01, 10]),
)
def test_the_children_add_up_to_the_order_and_fit_its_time(size, horizon, lot, risk_aversion):
    plan = at_book("MSFT").plan("sell", size, horizon=horizon, lot=lot, risk_aversion=risk_aversion)
    sizes, starts = [c.size for c in plan.schedule], [c.seconds for c in plan.schedule]
    assert sum(sizes) == size and min(sizes) > 0 and plan.size == sizes[0]
    assert all(one % (lot or 1) == 0 for one in sizes[:-1])
    assert starts == sorted(starts) and starts[0] == 0 and starts[-1] < horizon
    assert 0 < plan.child_horizon <= horizon
    assert all(map(math.isfinite, (plan.expected_cost, plan.deviation, plan.price)))


def test_the_impact_is_the_square_root_laws():
    engine, model = at_book("MSFT"), replayed("MSFT").models["MSFT"].memory
    plan = engine.plan("buy", 400_000, horizon=3600)
    peak = 0.75 * model.volatility * math.sqrt(400_000 / model.traded)
    assert plan.impact == pytest.approx(2 / 3 * peak, rel=0.01)
    assert plan.volume_share == pytest.approx(400_000 / model.traded / 3600)
    assert plan.deviation == pytest.approx(model.volatility * math.sqrt(3600 / 3), rel=0.02)
    doubled = engine.plan("buy", 400_000, horizon=3600, impact_coefficient=1.5)
    assert doubled.expected_cost - plan.expected_cost == pytest.approx(plan.impact, abs=1e-3)
    rest = engine.plan("buy", 200_000, horizon=1800, done=200_000)
    assert rest.impact == pytest.approx(peak * (4 / 3 * (1 - 0.5**1.5) - 0.5**0.5), rel=0.02)


def test_the_next_child_gets_the_advice_for_its_size_and_time():
    engine = at_book("MSFT", 0.5, 2)
    plan = engine.plan("buy", 50_000, horizon=600, taker_fee=0.3)
    advice = engine.advise("buy", plan.size, horizon=plan.child_horizon, taker_fee=0.3)
    assert (plan.action, plan.price, advice.warning) == (advice.action, advice.price, None)


def test_a_dislike_of_risk_hurries_it_and_too_large_a_share_is_warned_of():
    calm, hurried = (
        at_book("MSFT").plan("buy", 50_000, horizon=600, risk_aversion=r) for r in (0, 0.05)
    )
    assert hurried.schedule[-1].seconds < calm.schedule[-1].seconds / 2
    assert hurried.deviation < calm.deviation and hurried.expected_cost > calm.expected_cost
    assert calm.warning is None
    assert "over 30%" in at_book("MSFT").plan("buy", 50_000, horizon=60).warning


def test_before_any_model_it_says_that_the_impact_is_rough():
    engine = qreactive.Engine("X", live=False)
    engine.push(10**18, [(1, 300)], [(1.01, 700)])
    assert "rough" in engine.plan("buy", 5000, horizon=60).warning


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"done": -1}, "done must be"),
        ({"lot": 0}, "lot must be"),
        ({"impact_coefficient": math.nan}, "impact_coefficient must be"),
        ({"horizon": 0}, "horizon must be"),
    ],
)
def test_nonsense_is_refused(terms, cause):
    with pytest.raises(OptionError, match=cause):
        at_book("MSFT").plan("buy", 100, **{"horizon": 60} | terms)


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.01, 0.2])
def test_it_expects_what_tca_finds_and_is_no_dearer_than_even_slices(share):
    plan, followed, even = compared(replayed("ESH4").models["ESH4"], share, runs=1000)
    gap = abs(plan.expected_cost + followed.ticks.mean)
    # At 1% it is 0.07 ticks off, since the advice starts from the weights of many markets.
    assert gap <= max(-followed.ticks.mean / 4, 3.5 * followed.ticks.error)
    # One child with minutes to spare: this thin hour teaches little of so long a deadline, so the
    # starting weights rule, and they say twice the risk. The accuracy page gives this limit.
    assert 0.8 < plan.deviation / followed.deviation_ticks < (2.3 if share == 0.01 else 1.2)
    assert followed.ticks.mean > max(one.ticks.mean for one in even)


@pytest.mark.slow
def test_in_a_backtest_it_works_one_child_at_a_time_and_does_the_whole_order():
    result = qreactive.backtest(
        market("MSFT"), tactics="plan", size=30_000, deadline=HORIZON, every=60
    )
    fills = result.fills[result.fills.tactic == "plan"]
    assert (fills.groupby("order")["size"].sum() == 30_000).all()
    assert fills["size"].max() < 8000
    assert result["MSFT"].winner == "plan"
