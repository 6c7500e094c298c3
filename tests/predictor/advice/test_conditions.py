"""How the advice answers to time, fees, risk and messages, and when it gives way to pegging."""

from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qreactive
from tests.books import replayed
from tests.support import market

LATER = 2 * 10**18
HORIZONS = np.geomspace(0.002, 5000, 60)


@cache
def engine_of(symbol):
    return qreactive.Engine(symbol, start=replayed(symbol), live=False)


def at_book(symbol, bid_size=1.0, ask_size=1.0, spread=1):
    """Sizes are in usual queues."""
    tick, queue = {"ESH4": (0.25, 30), "MSFT": (0.01, 8000)}[symbol]
    bids = [
        (round(100 - tick * n, 2), queue if n else max(round(queue * bid_size), 1))
        for n in range(5)
    ]
    asks = [
        (round(100 + tick * (spread + n), 2), queue if n else max(round(queue * ask_size), 1))
        for n in range(5)
    ]
    engine_of(symbol).push(LATER, bids, asks, snapshot=True)
    return engine_of(symbol)


@given(
    symbol=st.sampled_from(["ESH4", "MSFT"]),
    book=st.tuples(st.floats(0.01, 10), st.floats(0.01, 10), st.integers(1, 4)),
    size=st.sampled_from([1, 20, 50_000]),
    rests=st.none() | st.sampled_from([100, 99.75]),
    fees=st.tuples(st.floats(-0.5, 1), st.floats(-0.5, 1)),
    latency=st.sampled_from([0, 0.001, 0.05]),
)
def test_taking_costs_the_same_whatever_the_deadline_and_more_time_never_costs_more(
    symbol, book, size, rests, fees, latency
):
    engine = at_book(symbol, *book)
    terms = {"price": rests, "maker_fee": fees[0], "taker_fee": fees[1], "latency": latency}
    found = [engine.advise("buy", size, horizon=seconds, **terms) for seconds in HORIZONS]
    assert (
        len({one.expected_cost for a in found for one in a.alternatives if one.action == "take"})
        == 1
    )
    assert np.diff([advice.expected_cost for advice in found]).max() <= 1.1e-4  # the rounding


def test_it_says_when_a_size_or_a_deadline_is_beyond_what_was_checked():
    engine = at_book("MSFT")
    assert engine.advise("buy", 500, horizon=60).warning is None
    assert "ask `plan`" in engine.advise("buy", 50_000, horizon=60).warning
    assert "up to 300 s" in engine.advise("buy", 500, horizon=600).warning


@cache
def followed(symbol, **terms):
    result = qreactive.backtest(market(symbol), tactics=["T2", "advice"], **terms)
    costs = result.orders.pivot(index="order", columns="tactic", values="cost")
    return result[symbol], costs


@pytest.mark.slow
def test_a_dislike_of_risk_lowers_the_deviation_and_one_of_messages_the_posts():
    usual, costs = followed("MSFT", deadline=300)
    careful = followed("MSFT", deadline=300, risk_aversion=0.1)[1]
    quiet = followed("MSFT", deadline=300, message_cost=0.1)[0]
    assert careful["advice"].std() < 0.5 * costs["advice"].std()
    assert careful["advice"].mean() < careful["cross"].mean()
    assert quiet["advice"].posts < 0.3 * usual["advice"].posts


@pytest.mark.slow
def test_later_choices_weigh_the_fees_too():
    engine = at_book("MSFT")
    free, dear = (engine.advise("buy", 1, horizon=60, taker_fee=fee) for fee in (0, 0.5))
    posts = [next(one for one in a.alternatives if one.price == 100) for a in (free, dear)]
    assert posts[1].p_passive > posts[0].p_passive + 0.1
    result = followed("MSFT", taker_fee=0.5)[0]["advice"]
    assert result.passive_rate.mean > followed("MSFT")[0]["advice"].passive_rate.mean + 0.1
    assert result.expected_cost == pytest.approx(result.cost.mean, abs=2 * result.cost.error)


@pytest.mark.slow
@pytest.mark.parametrize("terms", [{}, {"latency": 0.01, "maker_fee": -0.2, "taker_fee": 0.3}])
def test_where_it_has_no_edge_it_keeps_up_with_pegging(terms):
    result, costs = followed("ESH4", **terms)
    assert {result.winner, result.runner_up} == {"T2", "advice"}
    assert result["advice"].cost.mean - result["T2"].cost.mean <= 2 * result.gap.error
    # With fees, the paper orders show it an edge for a part of this hour.
    assert (costs["advice"] == costs["T2"]).mean() > (0.6 if terms else 0.8)
    assert (lambda c: c["advice"] == c["T2"])(followed("MSFT", **terms)[1]).mean() < 0.6


def test_the_fallback_is_crossing_where_the_fees_make_that_the_best_plain_policy(monkeypatch):
    replayed("ESH4")
    monkeypatch.setenv("QREACTIVE_TUNING", '{"least_edge": 5}')  # so that it falls back at any fees
    monkeypatch.setitem(globals(), "engine_of", cache(engine_of.__wrapped__))
    engine = at_book("ESH4", 0.1, 3)
    assert engine.advise("buy", 1, horizon=60).price == 100
    assert engine.advise("buy", 1, horizon=60, maker_fee=0.8).action == "take"
