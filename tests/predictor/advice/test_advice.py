import math
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qreactive
from benchmarks.latency import pushes
from qreactive import studies
from qreactive.compiled.records import new
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SESSION_END, Updates
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor.advice.features import TERMS
from qreactive.predictor.advice.fitting import Equations, FitBuffers, refit
from qreactive.predictor.advice.weights import FORECASTS
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.saved_layer import advice_weights
from qreactive.tuning import tuned
from tests.books import paper, pieces, real, replayed
from tests.support import market, scorer

LATER = 2 * 10**18
TICK, BID = 0.25, 4800.0


def levels(best, size, step):
    return [(best + step * rank, size if rank == 0 else 40) for rank in range(5)]


def engine_at(bid_size=30, ask_size=30, spread=1, **options):
    engine = qreactive.Engine("ESH4", start=replayed("ESH4"), live=False, **options)
    engine.push(LATER, levels(BID, bid_size, -TICK), levels(BID + spread * TICK, ask_size, TICK))
    return engine


usual_engine = cache(engine_at)


def costs(advice):
    return {(one.action, one.price): one.expected_cost for one in advice.alternatives}


@pytest.mark.slow
def test_the_outside_scorer_finds_it_cheaper_than_both_plain_policies(monkeypatch):
    outside = scorer("score_advice")
    monkeypatch.setattr(outside, "ORDERS", 400)
    table = outside.score_advice(market("SH600536"))
    assert table.cost["advice"] < min(table.cost["peg"], table.cost["imbalance"]) - 0.2
    assert table.said["advice"] == pytest.approx(table.cost["advice"], abs=0.2)


@given(
    side=st.sampled_from(["bid", "ask", "buy", "sell"]),
    size=st.floats(1e-3, 1e9),
    horizon=st.floats(1e-9, 86_400),
    ticks=st.none() | st.integers(-2000, 2000),
    ahead=st.none() | st.floats(0, 1e9),
    latency=st.floats(0, 60),
)
def test_any_order_gets_the_cheapest_of_its_alternatives(
    side, size, horizon, ticks, ahead, latency
):
    resting = {} if ticks is None else {"price": BID + ticks * TICK, "ahead": ahead}
    advice = usual_engine(spread=3).advise(side, size, horizon=horizon, latency=latency, **resting)
    found = [one.expected_cost for one in advice.alternatives]
    assert found == sorted(found) and all(map(math.isfinite, found))
    assert advice.expected_cost in found
    assert advice.expected_cost <= found[0] + tuned()["keep_margin"] + 1e-3 or horizon <= latency
    assert advice.action != "keep" or resting
    assert (advice.price is not None) == (advice.action == "post")
    if advice.action == "post":
        assert BID - TICK <= advice.price <= BID + 4 * TICK and advice.price != resting.get("price")


def test_taking_costs_half_the_spread_the_depth_and_the_fee():
    engine = usual_engine(ask_size=10, spread=2)
    at_once = {"horizon": 60, "latency": 0}
    assert costs(engine.advise("buy", 10, **at_once))["take", BID + 0.5] == 1
    assert costs(engine.advise("buy", 100, taker_fee=0.3, **at_once))["take", BID + 0.5] == (
        pytest.approx(1 + (40 * 1 + 40 * 2 + 10 * 3) / 100 + 0.3)
    )


def test_it_weighs_the_time_left_the_fees_the_place_and_the_imbalance():
    engine = usual_engine()
    by_time = [engine.advise("bid", 1, horizon=seconds).expected_cost for seconds in (0.01, 3, 60)]
    assert by_time[0] == pytest.approx(0.5, abs=0.01) and by_time[2] < by_time[1] < by_time[0]
    assert engine.advise("bid", 1, horizon=0.5, latency=0.5).action == "take"
    assert engine.advise("bid", 1, horizon=60).action == "post"
    assert engine.advise("bid", 1, horizon=60, maker_fee=2).action == "take"
    front, back = (costs(engine.advise("bid", 1, horizon=10, price=BID, ahead=n)) for n in (0, 30))
    assert front["keep", BID] < back["keep", BID]
    assert usual_engine(300, 1).advise("bid", 1, horizon=5).action == "take"
    assert usual_engine(300, 1).advise("ask", 1, horizon=5).action == "post"


def test_an_order_that_the_market_has_left_or_passed():
    engine = usual_engine()
    for horizon in (1, 30, 3600):
        assert engine.advise("bid", 1, horizon=horizon, price=BID - 50, ahead=0).action != "keep"
    passed = engine.advise("bid", 1, horizon=30, price=BID + 3 * TICK)
    assert (passed.action, passed.expected_cost) == ("keep", 2.5)


def test_no_more_is_promised_than_trades():
    advice = usual_engine().advise("bid", 100_000, horizon=60)
    assert max(one.p_passive for one in advice.alternatives) < 0.005
    assert usual_engine().what_if("bid", 100_000, horizon=60).p_complete_fill < 0.001


def test_it_does_not_flap():
    """Once it has been followed, it keeps the order for as long as the book stands."""
    engine, posts = qreactive.Engine("X", live=False), 0
    for row, (ts_ns, bids, asks, trade) in enumerate(pushes(real("SH600536").rows[500:12_000])):
        if trade[1]:
            engine.trade(ts_ns, *trade)
        if engine.push(ts_ns, bids, asks)["status"] == "ok" and row % 5 == 0:
            first = engine.advise("bid", 100, horizon=60)
            if first.action == "post":
                posts += 1
                assert engine.advise("bid", 100, horizon=59.999, price=first.price).action == "keep"
    assert posts > 1000


@pytest.mark.parametrize("ask_size", [1, 30, 300])
def test_an_order_that_shows_alone_in_the_book_neither_outbids_itself_nor_flaps(ask_size):
    advice = usual_engine(2, ask_size, 4).advise("bid", 2, horizon=60, price=BID, ahead=0)
    assert {one.action for one in advice.alternatives} == {"keep", "take"}


def test_each_update_of_a_tracked_order_has_the_same_advice():
    engine, terms = engine_at(), {"latency": 0.02, "taker_fee": 0.4}
    engine.register("a", "buy", 3, ahead=12, horizon=20, **terms)
    engine.push(LATER + 10**9, levels(BID, 35, -TICK), levels(BID + TICK, 20, TICK))
    (update,) = engine.order_updates()
    assert update.advice == engine.advise("bid", 3, horizon=19, price=BID, ahead=12, **terms)


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        ({"horizon": 0}, "horizon must be above 0"),
        ({"latency": -1}, "latency must be 0 to"),
        ({"size": 0}, "size must be"),
        ({"side": "long"}, "side must be"),
        ({"ahead": 3}, "give its price too"),
        ({"price": BID + 0.1}, "off the grid"),
        ({"price": math.nan}, "off the grid"),
        ({"maker_fee": math.nan}, "maker_fee must be"),
        ({"risk_aversion": -1}, "risk_aversion must be"),
        ({"message_cost": math.inf}, "message_cost must be"),
    ],
)
def test_nonsense_is_refused(terms, cause):
    with pytest.raises(OptionError, match=cause):
        usual_engine().advise(**{"side": "bid", "size": 1, "horizon": 10} | terms)


def test_it_needs_a_book_and_trades():
    with pytest.raises(OptionError, match="no book has been seen"):
        qreactive.Engine("X").advise("bid", 1, horizon=1)
    with pytest.raises(OptionError, match="without trades"):
        engine_at(has_trades=False).advise("bid", 1, horizon=1)


def test_what_it_learns_does_not_depend_on_batches_or_restarts():
    whole = real("ESH4")
    given = Updates("X", whole.feed, whole.rows[:9000])
    assert SESSION_END not in given.rows["kind"]
    learned = []
    for sizes in ([9000], [1, 700, 13]):
        pipeline = SymbolPipeline("X", Settings())
        for updates in pieces(given, sizes):
            pipeline.predict(pipeline.count(updates))
            saved, pipeline.predictor = pipeline.predictor.snapshot(), Predictor("X", Settings())
            pipeline.predictor.restore(saved)
        learned.append(advice_weights(pipeline.predictor.scoreboard().calibration)["of"])
    assert np.array_equal(*learned)
    assert np.abs(learned[0] - advice_weights(None)["of"]).max() > 0.1


def test_the_fit_is_numpys_solution():
    rng, sums = np.random.default_rng(0), new(Equations)[0]
    cases = rng.normal(size=(500, TERMS))
    sums["left"], sums["right"] = (
        cases.T @ (cases - 0.5 * np.roll(cases, 1, 0)),
        rng.normal(size=(FORECASTS, TERMS)),
    )
    start, found = rng.normal(size=(FORECASTS, TERMS)), np.zeros((FORECASTS, TERMS))
    expected = np.linalg.solve(sums["left"] + 7 * np.eye(TERMS), (sums["right"] + 7 * start).T).T
    work = new(FitBuffers)[0]
    work["tuning"]["advice_penalty"] = 7
    refit(sums, start, work, found)
    assert found == pytest.approx(expected)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["buy", "sell"])
@pytest.mark.parametrize("kind", ["memory", "table"])
def test_a_tactic_in_tca_sees_the_signals_and_the_advice(kind, side):
    def checks(now):
        within = now.p_fill_within
        if not (
            0 < now.p_fill < 1 and within[0] <= within[1] <= within[2] and now.horizons[1] == 10
        ):
            raise ValueError("no signals")
        if now.far - now.near == 1 and now.near_size > 12 * now.far_size and now.p_up < 0.5:
            raise ValueError("p_up is not the chance of a move away from us")
        return studies.follow_advice(now)

    model = replayed("ESH4").models["ESH4"] if kind == "memory" else paper("france-telecom")
    options = {"quantity": 1, "slices": 1, "slice_seconds": 60, "runs": 1500, "side": side}
    study = studies.tca(model, ["cross", "advice", checks], ["S1"], **options)
    crossed, advised, checked = (one.slippage["arrival"] for one in study.costs)
    assert advised.ticks.mean > crossed.ticks.mean + 0.15
    assert np.array_equal(advised.by_run, checked.by_run)
