"""An order trades only while the market is open, in time, and for what the venue has."""

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.messages.errors import InputError
from qreactive.studies import post, take, wait
from tests.execution.backtest.test_backtest import START, fills_of, one_order, small_market, stay
from tests.support import market, shared
from tests.universe import session


def case(folder, tactic, **options):
    files = [file for file in shared(f"cases/{folder}").iterdir() if file.stem != "orders"]
    options = {"orders": files[0].with_name("orders.csv")} | options
    return qreactive.backtest(files, tactics=tactic, **options)


def books(*rows):
    """Seconds, and the bids and asks as sizes by price. Someone sells a lot at the start."""
    table = []
    for seconds, *sides in rows:
        table.append({"ts": START + pd.Timedelta(seconds=seconds), "symbol": "X"})
        for name, levels in zip(("bid", "ask"), sides, strict=True):
            for rank, (price, size) in enumerate(levels.items()):
                table[-1] |= {f"{name}_px_{rank}": price, f"{name}_sz_{rank}": size}
    table[0] |= {"trade_price": table[0]["bid_px_0"], "trade_size": 1, "trade_side": "sell"}
    return pd.DataFrame(table)


def work(table, tactic, *starts, size=1, deadline=10, **options):
    times = [START + pd.Timedelta(seconds=start) for start in starts or [1]]
    orders = pd.DataFrame({"ts": times, "side": "buy", "size": size, "deadline": deadline})
    return qreactive.backtest(table, tactics=[tactic], orders=orders, **{"latency": 0} | options)


BIDS, ASKS = {100: 10, 99: 10}, {101: 10, 102: 10}


def test_no_order_trades_in_the_night():
    found = case("backtest-trades-in-closed-market", "T2")
    assert set(found.orders.order) == {0, 3} and found["ABC"].left_out["interrupted"] == 2
    assert "1 started while the market was closed" in found["ABC"].warnings[0]


@pytest.mark.slow
def test_two_days_in_one_table_cost_what_they_do_in_two(tmp_path):
    days = [[pd.read_parquet(f) for f in session(f"IBM_2013-10-0{day}").files] for day in (7, 8)]
    files = [*session("IBM_2013-10-07").files, *session("IBM_2013-10-08").files]
    apart = qreactive.backtest(files, tactics="T2")["IBM"]
    joined = qreactive.backtest(
        *map(pd.concat, zip(*days, strict=True)), tactics="T2", symbol="IBM"
    )
    assert joined["IBM"].orders == pytest.approx(apart.orders, abs=2)
    assert sum(joined["IBM"].left_out.values()) < 100
    assert joined["IBM"]["T2"].saving.mean == pytest.approx(apart["T2"].saving.mean, abs=0.02)


@pytest.mark.parametrize("heartbeats", [(), range(229, 800, 30)])
def test_a_pause_far_longer_than_any_other_is_a_break(heartbeats):
    seconds = [*range(140, 200), *heartbeats, *range(800, 900)]
    table = books(*((at, {100: 10 + at % 2, 99: 10}, ASKS) for at in seconds))
    assert set(work(table, stay, 150, 790 if heartbeats else 195, 600, 850).orders.order) == {0, 3}


def test_no_fill_comes_after_the_deadline_at_a_price_limit():
    with pytest.raises(InputError, match="left out: 1 met a book that was one-sided or locked"):
        case("filled-after-deadline", "T2")


@pytest.mark.parametrize("asks", [{}, {100: 5, 101: 5}])
def test_a_brief_loss_of_the_quotes_matters_only_at_the_deadline(asks):
    table = books((0, BIDS, ASKS), (10.5, BIDS, asks), (11.5, BIDS, ASKS), (30, BIDS, ASKS))
    found = work(table, lambda now: wait(), 1, 2)
    assert set(found.orders.order) == {1} and found.fills.ts_ns.max() == START.value + 12 * 10**9


def test_nothing_is_bought_past_the_last_price_that_there_is():
    table = books((0, BIDS, ASKS), (5, BIDS, {101: 10}), (30, BIDS, {101: 11}))
    assert len(work(table, stay, size=10).orders) == 2
    with pytest.raises(InputError, match="larger than all that the other side offered"):
        work(table, stay, size=11)


@pytest.mark.parametrize(
    ("side", "column", "limit"), [("buy", "UpperLimitPrice", 101), ("sell", "跌停价", 100)]
)
def test_nothing_trades_past_a_stated_price_limit(side, column, limit):
    """A feed of best quotes cannot show that a side ends. The limit lasts for the first day."""
    days = [(day + at, {100: 10}, {101: 10}) for day in (0, 86_400) for at in (0, 5, 30)]
    table = books(*days).assign(
        **{column: [limit] * 3 + [limit + (9 if side == "buy" else -9)] * 3}
    )
    times = [START + pd.Timedelta(seconds=at) for at in (1, 2, 86_401)]
    orders = pd.DataFrame({"ts": times, "side": side, "size": [10, 11, 11]})

    def ran(table):
        return {*qreactive.backtest(table, tactics="T2", orders=orders, deadline=9).orders.order}

    assert ran(table) == {0, 2}
    for no_limit in (np.nan, 0, 1, "", 1.8e308):
        assert ran(table.assign(**{column: no_limit})) == {0, 1, 2}


@pytest.mark.parametrize(
    ("bids", "asks", "lowest"),
    [([90], [91, 92], 90), ([1], [2], 1), ([90], [91], 90), ([90, 89], [91, 92, 93], 89)],
)
def test_the_advice_names_no_price_past_a_limit_or_zero(bids, asks, lowest):
    engine = qreactive.Engine("X", live=False)
    engine.push(START.value, [(price, 9) for price in bids], [(price, 9) for price in asks])
    assert min(one.price for one in engine.advise("buy", 1, horizon=30).alternatives) == lowest


@pytest.mark.parametrize("sign", [1, -1])
def test_a_feed_of_best_quotes_gets_no_price_past_those_of_its_session(sign):
    """Its first day falls to 90. On the second, 93 may be the limit."""
    engine, side = qreactive.Engine("X", live=False), "buy" if sign > 0 else "sell"

    def furthest(seconds, near):
        bid, ask = sorted(100 + sign * (price - 100) for price in (near, near + 1))
        engine.push(START.value + seconds * 10**9, [(bid, 9)], [(ask, 9)])
        named = engine.advise(side, 1, horizon=30).alternatives
        return min(100 + sign * (one.price - 100) for one in named)

    assert [*map(furthest, range(5), (92, 91, 90, 91, 93))] == [92, 91, 90, 90, 92]
    assert [*map(furthest, (86_400, 86_401, 86_402), (94, 93, 94))] == [94, 93, 93]


def test_nothing_is_sold_at_zero_or_less():
    table = books(*((at, {2: 10, 1: 10}, {3: 10, 4: 10 + at}) for at in (0, 30)))
    order = pd.DataFrame({"ts": [START + pd.Timedelta(seconds=1)], "side": "sell", "size": 21})
    with pytest.raises(InputError, match="larger than all that the other side offered"):
        qreactive.backtest(table, tactics=[stay], orders=order, deadline=10)


def test_an_order_belongs_to_the_contract_that_trades_at_its_start():
    with pytest.raises(InputError, match=r"rain-0900 .* left out: 1 met .* contract"):
        case("successive-contracts-merged", "T2")
    times = pd.to_datetime(["2024-03-04 09:14:50Z", "2024-03-04 09:15:01Z"])
    orders = pd.DataFrame({"ts": times, "side": "sell", "size": 2, "deadline": 3})
    fills = case("successive-contracts-merged", "T2", orders=orders).fills
    assert {*zip(fills.symbol, fills.price, strict=True)} == {
        ("rain-0900", 0.9),
        ("rain-0915", 0.5),
    }
    side_by_side = pd.concat([small_market(), small_market().assign(symbol="Y")])
    with pytest.raises(InputError, match="several symbols at once"):
        work(side_by_side.sort_values("ts"), stay)


def test_a_coarser_tick_invents_no_price():
    found = case("grouped-tick-invents-prices", "T1", settings=qreactive.Settings(tick=1))
    assert found.fills.price.tolist() == [100.5, 100.4] and "--tick 1 would group" in found.notes[0]
    assert found["COIN"]["T1"].saving.mean * found["COIN"].tick == pytest.approx(0.1)


def test_a_finer_tick_is_the_users_to_state():
    table = books((0, {100: 9, 98: 9}, {102: 9, 104: 9}), (3, {98: 9, 96: 9}, {100: 9, 102: 9}))

    def inside(now):
        return wait() if now.resting else post(now.near + 1, 1)

    found = work(table, inside, deadline=2.0001 - 0.001, settings=qreactive.Settings(tick=1))
    assert found["X"].tick == 1 and found["X"]["inside"].posts == 1


def improve(now):
    return post(min(now.near + (not now.resting), now.far - 1), now.remaining)


def test_orders_keep_to_the_tick_of_their_band():
    found = case("tick-bands", ["advice", "plan", improve])
    prices = found.fills.price
    assert found.fills.passive.sum() > 5 and ((prices % 5 == 0) | (prices < 2000)).all()
    assert "steps by 5 from 2000" in found.notes[0]


@pytest.mark.parametrize(
    ("edge", "below", "above"),
    [(20, 0.02, 0.05), (1, 0.0001, 0.01), (3000, 1, 5), (0.5, 0.005, 0.01)],
)
def test_live_advice_names_only_prices_that_the_venue_has(edge, below, above):
    ladder = np.r_[edge - below * np.arange(15, 0, -1), edge + above * np.arange(16)].round(4)
    rng, engine, named = np.random.default_rng(0), qreactive.Engine("X", live=False), set()
    for step in range(300):
        bid, ask = (
            (15, 18) if step == 0 else (bid := rng.integers(10, 19), bid + rng.integers(1, 6))
        )
        sides = ladder[bid::-1][:5], ladder[ask:][:5]
        engine.push(START.value + step * 10**8, *([(p, 10 + step % 7) for p in s] for s in sides))
        for side in ("bid", "ask") if step > 20 else ():
            named |= {one.price for one in engine.advise(side, 1, horizon=30).alternatives}
    steps = [price / (above if price > edge else below) for price in named]
    assert len(named) > 10 and steps == pytest.approx(np.rint(steps))


@pytest.mark.parametrize(("edge", "above"), [(2350, 5), (1230, 2), (2340, 10)])
@pytest.mark.parametrize("start", [6, 34])
def test_a_tick_that_changes_at_no_round_price_is_learned(edge, above, start):
    ladder = np.r_[edge - np.arange(20, 0, -1), edge + above * np.arange(25)]
    rng, engine, named = np.random.default_rng(0), qreactive.Engine("X", live=False), set()
    path = [*range(start, 40 - start, 1 if start < 20 else -1), *rng.integers(10, 30, 200)]
    for step, bid in enumerate(path):
        sides = ladder[bid::-1][:5], ladder[bid + 1 + step % 3 :][:5]
        engine.push(START.value + step * 10**8, *([(p, 10 + step % 7) for p in s] for s in sides))
        for side in ("bid", "ask") if step > 28 else ():
            named |= {one.price for one in engine.advise(side, 1, horizon=30).alternatives}
    assert {*ladder[10:30]} <= named <= {*ladder}


def test_a_feed_of_best_quotes_that_enters_another_band_gets_real_prices():
    """Its first prices there are taken for slips, and rounded to the old tick."""
    ladder = np.r_[20 - 0.02 * np.arange(6, 0, -1), 20 + 0.05 * np.arange(7)].round(2)
    engine, named = qreactive.Engine("X", live=False), set()
    for step, at in enumerate([0, 1, 2, 3, 4] * 6 + [5, 6, 7, 8, 9, 10, 9, 8, 7] * 4):
        engine.push(START.value + step * 10**9, [(ladder[at], 9)], [(ladder[at + 1], 9 + step)])
        for side in ("bid", "ask") if step > 45 and at > 6 else ():
            named |= {one.price for one in engine.advise(side, 1, horizon=30).alternatives}
    assert len(named) > 3 and named <= {*ladder}


def nibble(now):
    return take(min(now.remaining, now.far_size))


def test_what_was_taken_stays_taken_until_it_is_refilled():
    def each_two_seconds(now):
        if now.seconds < now.memory[0]:
            return wait(now.memory[0] - now.seconds)
        now.memory[0] += 2
        return take(8)

    refilled = {101: 13, 102: 10}
    table = books(
        (0, BIDS, ASKS), (4, BIDS, refilled), (6, BIDS, {102: 10, 103: 9}), (30, BIDS, ASKS)
    )
    assert fills_of(work(table, each_two_seconds, size=32), "each_two_seconds") == [
        (1, 101, 8, False),
        (3, 101, 2, False),
        (3, 102, 6, False),
        (5, 101, 3, False),
        (5, 102, 4, False),
        (5, 103, 1, False),  # past the last level
        (7, 103, 8, False),  # which then shows 9
    ]


def test_a_resting_order_gets_only_what_is_quoted_through_it():
    down = {99: 10, 98: 10}
    rows = (3, down, {100: 4, 101: 10}), (4, down, {100: 4, 101: 11}), (5, down, {100: 7, 101: 11})
    found = work(books((0, BIDS, ASKS), *rows, (30, BIDS, ASKS)), stay, size=12)
    assert fills_of(found) == [(3, 100, 4, True), (5, 100, 3, True), (11, 101, 5, False)]


@pytest.mark.slow
def test_nibbling_is_no_cheaper_than_crossing():
    found = qreactive.backtest(market("MSFT"), tactics=nibble, size=200_000, every=60, latency=0)
    assert found["MSFT"]["cross"].cost.mean > 5
    assert found["MSFT"]["nibble"].cost.mean == pytest.approx(
        found["MSFT"]["cross"].cost.mean, rel=0.1
    )


def test_an_integer_deadline_leaves_the_orders_own_whole():
    orders = pd.DataFrame({"ts": START, "side": "buy", "size": 1, "deadline": [2.5, None]})
    found = qreactive.backtest(small_market(), tactics=stay, orders=orders, deadline=6).orders
    assert set(found.deadline_ns - found.start_ns) == {2.5e9, 6e9}


def test_own_orders_that_overlap_are_warned_of():
    table = books((0, BIDS, ASKS), (30, BIDS, ASKS))
    assert "open together" in work(table, stay, 1, 2, 3, 4, size=2)["X"].warnings[0]
    assert "open together" not in work(table, stay, 1, 12, size=2)["X"].warnings[0]


@pytest.mark.parametrize(
    ("unit", "fees"), [("ticks", [-1, 2]), ("bps", [-0.01, 0.0204]), ("per-lot", [-1, 2])]
)
def test_fees_in_each_unit(unit, fees):
    found = one_order(cancellations="by-size", maker_fee=-1, taker_fee=2, fee_unit=unit)
    assert found.fills.fee[found.fills.tactic == "stay"].tolist() == pytest.approx(fees)
    own = found["X"]["stay"]
    assert own.cost_bps.mean == pytest.approx(own.cost.mean / 100.5 * 10_000)


@pytest.mark.parametrize(("step", "is_warned"), [(2, True), (0, False)])
def test_advice_that_pays_more_than_it_expects_is_warned_of(step, is_warned):
    """The price runs away by so many ticks a second, and nobody ever sells."""
    rows = [
        (at, {bid: 10, bid - 1: 10}, {bid + 1: 10 + at % 2, bid + 2: 10})
        for at, bid in enumerate(100 + step * np.arange(200))
    ]
    found = work(books(*rows), "advice", *range(5, 190, 3), deadline=3, latency=0.001)
    assert any("more than it expected" in one for one in found["X"].warnings) == is_warned
