"""Looked-up answers: consistent with each other, with the simulator, and with real orders."""

import numpy as np
import pytest

import qreactive
from qreactive.messages.errors import OptionError
from qreactive.predictor.background import BACKGROUND
from qreactive.sources.simulated.market import START_NS
from tests.api.test_engine import pushes
from tests.books import real, replayed
from tests.predictor.orders.test_own_orders import ASKS, BIDS, SECOND, warm_engine, with_best
from tests.support import market, scorer

pytestmark = pytest.mark.slow


def along(symbol, rows, every, **settings):
    """An engine at every so many books of a real session, with that book's signal."""
    start = replayed(symbol).models[symbol]
    engine = qreactive.Engine(symbol, qreactive.Settings(**settings), start=start, live=False)
    for row, (ts_ns, bids, asks, trade) in enumerate(pushes(real(symbol).rows[:rows])):
        if trade[1]:
            engine.trade(ts_ns, *trade)
        signal = engine.push(ts_ns, bids, asks)
        if row % every == every - 1 and signal["status"] == "ok":
            yield engine, signal


def chances(answers):
    found = np.array([(a.p_first_fill, a.p_complete_fill) for a in answers])
    assert (found[:, 1] <= found[:, 0]).all()
    assert ((found > 0) & (found < 1)).all()
    return found


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_more_time_less_ahead_and_a_better_price_never_hurt(symbol):
    random, tick = np.random.default_rng(0), replayed(symbol).models[symbol].tick
    for engine, signal in along(symbol, 3000, 50):
        side, sign = (("bid", -1), ("ask", 1))[random.integers(2)]
        queue, inside = signal[f"{side}_size"], round((signal["ask"] - signal["bid"]) / tick) - 1
        order = {"size": queue * random.exponential(), "shadow": bool(random.integers(2))}
        horizon = 10 ** random.uniform(-2, 3.5)
        prices = signal[side] + sign * tick * np.arange(3, -inside - 1, -1)
        for changes in (
            [{"horizon": each} for each in np.geomspace(0.01, 3600, 25)],
            [{"horizon": each, "level": 2} for each in np.geomspace(0.01, 3600, 25)],
            [{"horizon": horizon, "ahead": ahead} for ahead in np.linspace(queue, 0, 9)],
            [{"horizon": horizon, "price": price} for price in prices],
        ):
            found = chances(engine.what_if(side, **order, **change) for change in changes)
            assert np.diff(found, axis=0).min() > -1e-12


# The look-up is one regression for all books, and the gaps are what its form cannot follow. In the
# opening it also extrapolates, to queues far smaller than the simulated ones, and there its mean
# gap is -0.05. It was -0.03 while a few lots of ours could make such a queue look safe.
@pytest.mark.parametrize(
    ("rows", "every", "most_bias", "most_gap"), [(4000, 400, 0.06, 0.12), (40_000, 3000, 0.04, 0.1)]
)
def test_the_raw_look_up_meets_a_fresh_simulation(rows, every, most_bias, most_gap):
    gaps = []
    for engine, signal in along("ESH4", rows, every):
        for order in ({"size": 1}, {"size": 20}, {"size": 2, "ahead": signal["bid_size"] // 3}):
            found, fresh = (engine.what_if("bid", **order, fresh=each) for each in (False, True))
            assert found.paths > 500
            # Where the regression extrapolates it says so. After the opening this is under 0.08.
            # In it, the terms for a wide spread have raised the largest to about 0.16.
            assert 0 < found.first_fill_error < 0.2
            gaps += [found.p_first_fill_raw - fresh.p_first_fill_raw]
            gaps += [found.p_complete_fill_raw - fresh.p_complete_fill_raw]
    assert abs(np.mean(gaps)) < most_bias
    assert np.sqrt(np.mean(np.square(gaps))) < most_gap


@pytest.mark.parametrize("symbol", ["ESH4", "SH600536"])
def test_a_smallest_order_at_the_best_price_gets_the_signal(symbol):
    gaps = [
        engine.what_if(side, 1, horizon=horizon).p_first_fill - signal[f"p_fill_{side}_{horizon}s"]
        for engine, signal in along(symbol, 6000, 50, horizons=(0.5, 10, 45))
        for side in ("bid", "ask")
        for horizon in (0.5, 10, 45)
    ]
    assert len(gaps) > 600
    assert np.abs(gaps).max() < 1e-3


def test_the_first_few_fills_of_a_session_do_not_throw_the_answers():
    """ESH4 opens with a burst, in queues a tenth of their usual size."""
    chances = [
        engine.what_if(side, 1, horizon=0.1).p_first_fill
        for engine, _ in along("ESH4", 1000, 20)
        for side in ("bid", "ask")
    ]
    # A learner that is thrown says 0.999. The highest here are 0.83, 0.82 and 0.78, for queues of
    # one or two lots in the burst, and by the session's own events all three did fill in time.
    assert max(chances) < 0.9


def test_yesterdays_close_is_only_a_first_guess_of_the_opening():
    """SH600961 opens far busier than it closes. Its own model stands in for yesterday's."""
    with pytest.warns(qreactive.LookAheadWarning):
        outcomes = qreactive.replay(market("SH600961"), start=replayed("SH600961").models).outcomes
    opening = outcomes[(outcomes.seq < 3000) & outcomes.target.str.match("order_(?!move)")]
    assert ((opening.p - opening.happened) ** 2).mean() < 0.18


def test_the_market_reacts_to_a_large_order_and_not_to_a_smallest_one():
    engine = warm_engine()
    small, large = (
        [engine.what_if("bid", size, shadow=shadow).p_first_fill for shadow in (True, False)]
        for size in (1, 30)
    )
    assert small[0] == large[0]
    assert small[0] == small[1]  # so that a smallest order gets the signal itself
    assert large[0] - large[1] > 0.03


@pytest.mark.parametrize("fresh", [False, True])
@pytest.mark.parametrize("ahead", [None, 3])
def test_a_larger_order_starts_no_sooner_whether_new_or_resting(fresh, ahead):
    engine = warm_engine()
    sizes = (1, 15) if ahead else (1, 15, 300, 2000)
    found = [engine.what_if("bid", n, ahead=ahead, fresh=fresh).p_first_fill_raw for n in sizes]
    assert (np.diff(found) < 0).all()


def test_without_calibration_an_answer_is_raw():
    found = warm_engine(calibrate=False).what_if("bid", 5)
    assert (
        found.p_first_fill == found.p_first_fill_raw != warm_engine().what_if("bid", 5).p_first_fill
    )


def test_a_live_engine_never_simulates_in_the_callers_thread(monkeypatch):
    engine, built = qreactive.Engine("ESH4", start=replayed("ESH4").models["ESH4"]), []
    for step in range(5):  # the model, its signals' tables, and then those for orders
        engine.push(START_NS + step, BIDS, ASKS)
        BACKGROUND.submit(int).result()
    monkeypatch.setattr("qreactive.predictor.orders.outlooks.build_order_tables", built.append)
    monkeypatch.setattr("qreactive.predictor.orders.outlooks.WhatIf", built.append)
    assert engine.what_if("bid", 5, horizon=600).paths > 0
    assert engine.register("a", "bid", 5).estimate.paths > 0
    assert built == []


def test_a_shadow_needs_the_default_models_look_up():
    with pytest.raises(OptionError, match="cannot also be fresh"):
        warm_engine().what_if("bid", 1, shadow=True, fresh=True)
    with pytest.raises(OptionError, match="needs the memory model"):
        warm_engine(model="sized").what_if("bid", 1, shadow=True)


def test_a_tracked_order_under_a_model_without_memory_is_simulated():
    engine = warm_engine(model="sized")
    tracked, asked = engine.register("a", "bid", 2, horizon=10), engine.what_if("bid", 2, ahead=20)
    assert tracked.estimate.p_first_fill == pytest.approx(asked.p_first_fill, abs=0.08)


def test_answers_hold_against_order_level_records():
    table = scorer("score_orders").score_orders(market("ESH4"))
    assert table.calibration_error.max() <= 0.05
    assert table.skill.min() > 0.02
    assert (table.move_said - table.move_happened).abs().max() <= 0.08


def traded_through(engine, second, size, left):
    engine.trade(START_NS + second * SECOND, 4800, size, "sell")
    for later in range(2):
        engine.push(START_NS + second * SECOND + later * SECOND // 2, with_best(BIDS, left), ASKS)
    return engine.order_updates()[-1]


def test_a_fill_that_is_both_reported_and_inferred_counts_once():
    engine = warm_engine()
    engine.register("a", "bid", 10, ahead=4)
    reported = engine.report_fill("a", 3)
    assert (reported.ahead, reported.remaining) == (0, 7)
    assert traded_through(engine, 1, 5, 15).remaining == 5
    assert engine.report_fill("a", 2).remaining == 5
    with pytest.raises(OptionError, match=r"more than the order has left \(5\)"):
        engine.report_fill("a", 6)
    assert engine.report_fill("a", 5).state == "filled"


def test_an_order_can_be_filled_by_reports_alone():
    engine = warm_engine()
    engine.register("a", "bid", 2, ahead=1, infer_fills=False)
    last = traded_through(engine, 1, 9, 11)
    assert (last.state, last.ahead, last.remaining) == ("resting", 0, 2)
    assert engine.report_fill("a", 2).state == "filled"


def test_a_smaller_order_keeps_its_place_and_a_larger_one_loses_it():
    engine = warm_engine()
    engine.register("a", "bid", 5, ahead=4)
    assert [(u.remaining, u.ahead) for u in (engine.amend("a", n) for n in (3, 6))] == [
        (3, 4),
        (6, 20),
    ]
    for size in (0, float("nan")):
        with pytest.raises(OptionError, match="size must be a positive"):
            engine.amend("a", size)
    with pytest.raises(OptionError, match="no such order"):
        engine.amend("b", 1)
