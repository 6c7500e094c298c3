import math

import msgspec
import pytest
from scipy import stats
from scipy.special import logit

import qreactive
from qreactive.messages.errors import OptionError
from qreactive.messages.models import IntensityTable
from qreactive.messages.orders import MAX_TRACKED_ORDERS
from qreactive.sources.simulated.market import START_NS
from tests.books import paper, replayed

SECOND = 10**9
BIDS = [(4800 - level / 4, 20) for level in range(5)]
ASKS = [(4800.25 + level / 4, 20) for level in range(5)]


def with_best(levels, size):
    return [(levels[0][0], size), *levels[1:]] if size else levels[1:]


def warm_engine(**settings):
    model = replayed("ESH4").models["ESH4"]
    engine = qreactive.Engine("ESH4", qreactive.Settings(**settings), start=model, live=False)
    engine.push(START_NS + 0, BIDS, ASKS)
    return engine


@pytest.mark.parametrize("horizon", [2.0, 6.0])
def test_a_queue_that_only_trades_fills_as_a_poisson_process_says(horizon):
    rows = [[1.0, 0, 0], [0.1, 0, 1.0]]
    table = IntensityTable(aes=[10.0], rates=[[rows]], small=0, usual=0, follow_rate=0)
    model = msgspec.structs.replace(paper("sky-perfect"), table=table)
    found = qreactive.what_if(model, 90, 50, side="bid", size=30, ahead=20, horizon=horizon)
    assert max(found.first_fill_error, found.complete_fill_error) <= 0.005
    assert found.p_first_fill == pytest.approx(stats.poisson.sf(2, horizon), abs=0.017)
    assert found.p_complete_fill == pytest.approx(stats.poisson.sf(4, horizon), abs=0.017)


def test_the_outlook_moves_the_right_way():
    model = replayed("ESH4").models["ESH4"]

    def outlook(bid=20, ask=20, **order):
        return qreactive.what_if(model, bid, ask, **{"side": "bid", "size": 2} | order)

    usual = outlook()
    assert outlook(ahead=2).p_first_fill > usual.p_first_fill > outlook(level=2).p_first_fill
    assert outlook(horizon=30).p_first_fill > usual.p_first_fill
    assert outlook(size=30).p_complete_fill < usual.p_complete_fill <= usual.p_first_fill
    rules = [outlook(cancellations=rule).p_first_fill for rule in ("behind", "ahead")]
    assert rules[0] < usual.p_first_fill < rules[1]
    assert usual.mid_move_after_fill < -3 * usual.mid_move_error
    assert outlook(size=1e9, horizon=60).p_complete_fill == 0
    assert outlook(30, 10) == outlook(10, 30, side="ask")


def test_a_fresh_answer_at_the_best_price_is_corrected_as_the_signal_is():
    engine = warm_engine()
    signal, found = engine.push(START_NS + 1, BIDS, ASKS), engine.what_if("bid", 1, fresh=True)
    assert logit(found.p_first_fill) - logit(found.p_first_fill_raw) == pytest.approx(
        logit(signal["p_fill_bid_10s"]) - logit(signal["p_fill_bid_10s_raw"]), abs=1e-3
    )


def test_an_order_inside_the_spread_is_first_in_line():
    engine = warm_engine()
    engine.push(START_NS + 1, BIDS, ASKS[1:])
    inside, behind = (engine.what_if("bid", 1, price=price) for price in (4800.25, 4800))
    assert inside.p_first_fill > behind.p_first_fill + 0.2


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ({"size": -1}, "size must be a positive"),
        ({"size": math.nan}, "size must be a positive"),
        ({"side": "long"}, "side must be one of"),
        ({"ahead": 21}, r"more than the queue holds \(20\)"),
        ({"ahead": -1}, "ahead must be"),
        ({"price": 4799.9}, "off the grid: the tick is 0.25"),
        ({"price": math.inf}, "off the grid"),
        ({"price": 4798.75}, "out of sight"),
        ({"price": 4800.25}, "would trade at once"),
        ({"horizon": 0}, "horizon must be"),
    ],
)
def test_nonsense_is_named(query, cause):
    engine, query = warm_engine(), {"side": "bid", "size": 1} | query
    with pytest.raises(OptionError, match=cause):
        engine.what_if(**query)
    with pytest.raises(OptionError, match=cause):
        engine.register("a", **query)


@pytest.mark.slow
@pytest.mark.parametrize(("rule", "ahead"), [("uniform", 15), ("behind", 20), ("ahead", 10)])
def test_an_order_is_followed_through_its_queue_to_its_fill(rule, ahead):
    engine = warm_engine(cancellations=rule)
    first = engine.register("a", "bid", 5)
    for second, size in ((1, 40), (2, 30), (3, 30)):
        engine.push(START_NS + second * SECOND, with_best(BIDS, size), ASKS)
    assert (first.ahead, engine.order_updates()[-1].ahead) == (20, ahead)
    engine.trade(START_NS + 4 * SECOND, 4800, ahead + 2, "sell")
    for second in (4, 5):
        engine.push(START_NS + second * SECOND, with_best(BIDS, 28 - ahead), ASKS)
    last = engine.order_updates()[-1]
    assert (last.state, last.ahead, last.remaining) == ("resting", 0, 3)
    assert last.estimate.p_first_fill > first.estimate.p_first_fill
    engine.trade(START_NS + 6 * SECOND, 4800, 3, "sell")
    for second in (6, 7, 8):
        engine.push(START_NS + second * SECOND, with_best(BIDS, 25 - ahead), ASKS)
    assert [update.state for update in engine.order_updates()] == ["resting", "filled"]


def test_an_order_ends_by_expiry_withdrawal_or_a_quote_at_its_price():
    engine = warm_engine()
    engine.register("brief", "ask", 1, horizon=2)
    engine.register("gone", "ask", 1)
    engine.register("crossed", "bid", 1)
    engine.register("left", "ask", 1, price=4801.25)
    assert engine.withdraw("gone").state == "withdrawn"
    engine.push(START_NS + 3 * SECOND, BIDS[1:], [(4800, 3), *ASKS])
    found = {update.order_id: update for update in engine.order_updates()}
    assert [found[name].state for name in found] == ["expired", "filled", "resting"]
    assert found["left"].estimate is None
    assert "out of sight" in found["left"].reason
    with pytest.raises(OptionError, match="no such order"):
        engine.withdraw("gone")


def test_the_number_of_orders_has_a_limit():
    engine = warm_engine()
    for number in range(MAX_TRACKED_ORDERS):
        engine.register(str(number), "bid", 1)
    with pytest.raises(OptionError, match="256 orders"):
        engine.register("one more", "bid", 1)


def test_an_order_of_one_lot_has_a_real_chance_before_the_simulators_tables_are_built():
    engine = warm_engine()
    engine._pipeline.predictor.outlooks.prepare = lambda *_: None
    chances = [
        engine.register(str(size), "bid", size, price=BIDS[3][0], horizon=1).estimate.p_first_fill
        for size in (1, 2)
    ]
    assert 0 < chances[1] <= chances[0] < 0.1
