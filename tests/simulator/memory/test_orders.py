"""Our orders in the market with memory."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.memory.quotes import best_price, best_size, level_at, ticks_up
from qreactive.sources.simulated.demo_model import demo_model
from tests.simulator.memory.scripts import POST, PULL, STEP, TAKE, run_script

pytestmark = pytest.mark.slow

CHAINS = build_memory_chain(demo_model())
STEPS = st.tuples(
    st.sampled_from([0.0, 0.01, 1.0, 20.0]),
    st.sampled_from([TAKE, POST, PULL]),
    st.just(0),
    st.sampled_from([1, 7, 60, 5000]),
    st.sampled_from([1, 3]),
    st.sampled_from([0, 1, 9]),
    st.just(0),
)


def script(*steps):
    """Each is (wait, action, side, size), and may go on as in STEP."""
    return np.array([(*step, *(1, 0, 0)[len(step) - 4 :]) for step in steps], STEP)


@settings(max_examples=40)
@given(st.lists(STEPS, min_size=1, max_size=6), st.sampled_from([BID, ASK]))
def test_the_market_keeps_its_own_path_and_the_book_that_we_see_is_sound(steps, side):
    ours = script(*steps)
    ours["side"] = side
    idle = ours.copy()
    idle["action"] = PULL
    markets, undisturbed = (run_script(CHAINS, each, 6)[1] for each in (ours, idle))
    assert markets["top"].tobytes() == undisturbed["top"].tobytes()
    for market in markets:
        levels = np.array(
            [[level_at(CHAINS[0], market, each, rank) for rank in range(DEPTH)] for each in (0, 1)]
        )
        assert (np.diff(np.r_[levels[BID, ::-1, 0], levels[ASK, :, 0]]) > 0).all()
        assert levels[:, :, 1].min() > 0
        best = [[best_price(market, each), best_size(CHAINS[0], market, each)] for each in (0, 1)]
        assert best == levels[:, 0].tolist()
        assert ticks_up(market) * (1 - 2 * side) >= 0


@pytest.mark.parametrize("children", [1, 30])
def test_market_orders_at_one_instant_pay_the_book_that_was_shown(children):
    results, markets = run_script(CHAINS, script((0, TAKE, BID, 30, children)), 200)
    asks = [np.repeat(top["price"][ASK], top["size"][ASK]) for top in markets["top"]]
    walked = {path: lots[:30].sum() for path, lots in enumerate(asks) if len(lots) >= 30}
    assert len(walked) > 150
    assert (-results["cash"][[*walked]]).tolist() == [*walked.values()]


def test_past_the_five_levels_the_price_rises_as_the_root_of_the_volume():
    paid = [
        -run_script(CHAINS, script((0, TAKE, BID, n)), 50)[0]["cash"].mean() / n
        for n in (10**5, 10**7)
    ]
    law = 2 / 3 * CHAINS[0]["impact"]["scale"] * (10**3.5 - 10**2.5)
    assert paid[1] - paid[0] == pytest.approx(law, rel=0.01)


def test_a_quote_moves_the_price_less_from_further_back_and_not_for_good():
    def moved(behind, *later):
        quote = script((0, POST, BID, 10**6, 1, behind), *later)
        return np.mean([ticks_up(market) for market in run_script(CHAINS, quote, 100)[1]])

    soon = 1.0, TAKE, BID, 0
    assert moved(0, soon) > 1.5 * moved(1, soon) > 5 * moved(4, soon)
    assert moved(40, soon) == 0
    assert moved(0, (0.1, PULL, BID, 0), (300.0, TAKE, BID, 0)) < moved(0, soon) / 100


def test_a_large_bid_holds_the_price_up_until_it_has_bought_by_the_law():
    size = 10**6
    chains = CHAINS.copy()
    chains["impact"]["shown_share"] = 0
    markets = run_script(chains, script((0, POST, BID, size), (600.0, TAKE, BID, 0)), 300)[1]
    fallen = -markets["top"]["price"][:, ASK, 0] + markets["order_price"]
    bought = size - markets["order_size"]
    assert (markets["resting"] == 1).all()
    assert min(best_price(market, ASK) - market["order_price"] for market in markets) >= 1
    assert bought[fallen > 3].mean() > 3 * bought[fallen < -3].mean() > 0
