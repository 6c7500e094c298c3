"""The mid's expected move and its volatility, on made-up markets whose right values are known."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive import studies
from qreactive.studies import take, wait
from tests.books import replayed
from tests.support import market

pytestmark = pytest.mark.slow

MOVES_A_SECOND, BOOKS_FOR_A_MOVE, FOLLOWS = 2.0, 4, 0.8


def leaning(tick, spread, step, books=60_000, wait=None):
    """Moves come at random times. Each goes the way of the larger queue with the chance FOLLOWS."""
    random = np.random.default_rng(0)
    moves = random.random(books) < 1 / BOOKS_FOR_A_MOVE
    stretch = np.cumsum(moves)
    lean = random.choice([-1, 1], books + 1)
    went = np.where(random.random(books + 1) < FOLLOWS, lean, -lean)
    bid = 100_000 + step * np.cumsum(moves * went[stretch - 1])
    waits = random.exponential(1 / MOVES_A_SECOND / BOOKS_FOR_A_MOVE, books)
    seconds = np.cumsum(waits if wait is None else np.full(books, wait))
    table = {"ts": pd.to_datetime(1.7e18 + (1e6 * seconds).round() * 1e3, utc=True)}
    for level in range(5):
        for side, sign in (("bid", 1), ("ask", -1)):
            ticks = bid - sign * level + spread * (sign < 0)
            table[f"{side}_px_{level + 1}"] = (ticks * tick).round(9)
            size = 100 + 60 * sign * lean[stretch] * (level == 0)
            table[f"{side}_sz_{level + 1}"] = size + random.integers(0, 20, books)
    return pd.DataFrame(table), lean[stretch]


@cache
def replay_of(tick, spread, step):
    table, lean = leaning(tick, spread, step)
    return qreactive.replay(table, symbol="X"), lean


@pytest.mark.parametrize(("tick", "spread", "step"), [(0.25, 1, 1), (0.0001, 60, 7)])
def test_they_meet_the_closed_form_at_any_spread(tick, spread, step):
    result, lean = replay_of(tick, spread, step)
    signals, late = result.signals, slice(len(lean) // 2, None)
    assert (signals.status[2000:] == "ok").all()
    size, edge = step * tick, 2 * FOLLOWS - 1
    mid = (signals.bid + signals.ask) / 2
    assert ((signals.expected_mid - mid) * lean)[late].mean() == pytest.approx(edge * size, rel=0.1)
    for horizon, most in ((1, 0.1), (10, 0.3)):
        moves = MOVES_A_SECOND * horizon
        move = (signals[f"expected_move_{horizon}s"] * lean)[late].mean()
        assert move == pytest.approx(edge * size * (1 - np.exp(-moves)), rel=most)
    for horizon, most in ((1, 0.1), (10, 0.1), (60, 0.2)):  # it has seen only 100 whole minutes
        volatility = signals[f"volatility_{horizon}s"][late].mean()
        assert volatility == pytest.approx(size * np.sqrt(MOVES_A_SECOND * horizon), rel=most)


def test_their_scores_are_those_of_the_signals_themselves():
    result, _ = replay_of(0.0001, 60, 7)
    signals = result.signals.set_index("seq")
    mid = ((signals.bid + signals.ask) / 2).to_numpy()
    cases = result.outcomes.query("target == 'expected_move_10s'")
    then = signals.ts_ns.searchsorted(cases.ts_ns + 10**10, "right") - 1
    assert len(cases) > 500
    assert np.allclose(cases.happened, (mid[then] - mid[cases.seq]) / 0.0001, atol=1e-3)
    assert np.allclose(cases.p, signals.expected_move_10s[cases.seq] / 0.0001, atol=1e-2)
    board = result.to_frame().loc["X"]
    assert board.slope["volatility_10s"] == pytest.approx(1, abs=0.1)
    assert board.slope["expected_mid"] == pytest.approx(1, abs=0.1)
    assert not [text for text in result.summary.symbols["X"].warnings if "forecasts" in text]


def test_a_horizon_that_the_feed_cannot_show_is_not_scored():
    result = qreactive.replay(leaning(0.01, 1, 1, books=6000, wait=3.0)[0], symbol="X")
    targets = set(result.to_frame().loc["X"].index)
    assert {"expected_move_10s", "volatility_10s"} <= targets
    assert not [name for name in targets if name.endswith("_1s")]


def test_a_volatility_is_never_below_its_move_nor_below_that_of_less_time():
    signals = replayed("MSFT").signals.dropna(subset="p_up")
    sizes = signals[[f"volatility_{horizon}s" for horizon in (1, 10, 60)]].to_numpy()
    moves = signals[[f"expected_move_{horizon}s" for horizon in (1, 10, 60)]].to_numpy()
    assert (np.abs(moves) <= sizes).all()
    assert (np.diff(sizes) >= 0).all()


def test_a_backtests_tactic_sees_them_in_ticks_and_from_its_own_side():
    def flees(now):
        return take(now.remaining) if now.expected_move[0] > 0.3 < now.volatility[1] else wait()

    result = qreactive.backtest(market("ESH4"), tactics=flees, side="sell", latency=0)
    fills = result.fills.merge(result.orders[["order", "tactic", "deadline_ns"]])
    early = fills[(fills.tactic != "cross") & (fills.ts_ns < fills.deadline_ns)]
    seen = replayed("ESH4").signals.set_index("seq").loc[early.seq]
    assert len(seen) > 20
    assert (seen.expected_move_1s < -0.3 * 0.25).all()


def test_a_simulated_tactic_sees_them_too():
    def checks(now):
        if not 0 < now.volatility[0] < now.volatility[1] < now.volatility[2] < 20:
            raise ValueError("no volatility")
        if not (now.p_up - 0.5) * now.expected_move[0] >= 0:
            raise ValueError("the move is not away from us")
        return take(now.remaining)

    model = replayed("ESH4").models["ESH4"]
    options = {"quantity": 1, "slices": 1, "slice_seconds": 10, "runs": 50, "side": "sell"}
    crossed, checked = studies.tca(model, ["cross", checks], ["S1"], **options).costs
    assert np.array_equal(crossed.slippage["arrival"].by_run, checked.slippage["arrival"].by_run)
