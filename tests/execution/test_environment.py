"""The Gymnasium environment, held against the studies that run the same tactics compiled."""

import copy
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env

import qreactive
from qreactive import Settings, studies
from qreactive.messages.errors import OptionError
from tests.analysis.support import MOVES, SMALL
from tests.predictor.test_inputs import table
from tests.simulator.memory.support import fitted

pytestmark = pytest.mark.slow

TERMS = {"latency": 0.01, "maker_fee": -0.2, "taker_fee": 0.3}
TACTICS = {"T1": studies.fire_and_forget, "T2": studies.pegging, "advice": studies.follow_advice}


def recorded(**options):
    return studies.environment(table("ESH4")[:30_000], size=5, deadline=10, **options)


def simulated(**options):
    return studies.environment(fitted("ESH4"), size=5, deadline=10, **options)


def cost_of(env, tactic, **reset):
    env.reset(**reset)
    cost, done = 0.0, False
    while not done:
        _, reward, done, _, info = env.step(tactic(env.now))
        cost -= reward
    assert cost == pytest.approx(info["cost"])
    return cost


@pytest.mark.parametrize("make", [recorded, simulated])
def test_it_passes_gymnasiums_checker(make):
    check_env(make(advice=True), skip_render_check=True)


@pytest.mark.parametrize("name", TACTICS)
@pytest.mark.parametrize(("model", "more"), [(None, {"side": "sell"}), (SMALL, MOVES)])
def test_a_tactic_costs_what_it_does_in_tca(name, model, more):
    model, options = model or fitted("ESH4"), TERMS | more | {"seed": 3}
    lots = 3 * qreactive.messages.models.event_size(model)
    study = studies.tca(
        model, name, lots=lots, schedules="S1", slices=1, slice_seconds=20, runs=20, **options
    )
    env = studies.environment(model, size=lots, deadline=20, advice=True, **options)
    costs = [cost_of(env, TACTICS[name]) for _ in range(20)]
    assert costs == pytest.approx(-study.costs[0].slippage["arrival"].by_run)
    assert len({*costs}) > 1


def test_and_in_a_backtest_in_any_order():
    options = TERMS | {"every": 4}
    result = qreactive.backtest(table("ESH4")[:30_000], size=5, deadline=10, **options)
    for name, tactic in TACTICS.items():
        env = recorded(advice=name == "advice", **options)
        expected = result.orders[result.orders.tactic == name].cost.to_numpy()
        assert env.episodes == len(expected) > 50
        for order in np.random.default_rng(0).permutation(len(expected))[:25]:
            assert cost_of(env, tactic, options={"episode": order}) == pytest.approx(
                expected[order]
            )


@pytest.mark.parametrize("make", [recorded, simulated])
def test_each_of_a_vector_is_as_one_alone(make):
    vector, one = make(num_envs=4, step_seconds=0.5), make(step_seconds=0.5)
    actions = np.random.default_rng(0).choice(6, (200, 4), p=[0.7, 0.02, 0.07, 0.07, 0.07, 0.07])
    first, info = vector.reset(seed=1)
    steps = [vector.step(each) for each in actions]
    for slot in range(4):
        seen, _ = one.reset(seed=1, options={"episode": info["episode"][slot]})
        assert np.array_equal(seen, first[slot])
        done = False
        for action, (observations, rewards, ends, _, about) in zip(actions, steps, strict=True):
            if done:
                (seen, _), reward, done = (
                    one.reset(options={"episode": about["episode"][slot]}),
                    0,
                    False,
                )
            else:
                seen, reward, done, *_ = one.step(action[slot])
            assert np.array_equal(seen, observations[slot])
            assert (reward, done) == (rewards[slot], ends[slot])
    assert sum(ends.sum() for _, _, ends, *_ in steps) > 20


@pytest.mark.parametrize("make", [recorded, simulated])
def test_a_copy_carries_on_as_the_original_does(make):
    def trace(env):
        steps = (env.step(np.full(3, action)) for action in (3, 0, 0, 4, 1, 0, 3) * 3)
        return [(rewards.tolist(), env.now.seconds.tolist()) for _, rewards, *_ in steps]

    env = make(num_envs=3, advice=True)
    unused = pickle.loads(pickle.dumps(env))
    for one in (env, unused):
        one.reset(seed=1)
        one.step([3, 3, 3])
    copies = unused, copy.deepcopy(env), pickle.loads(pickle.dumps(env))
    assert [*map(trace, copies)] == [expected := trace(env)] * 3
    assert any(any(rewards) for rewards, _ in expected)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_now_has_the_files_levels_trades_time_and_inputs(side):
    frame = table("ESH4")[:30_000].assign(row=lambda f: f.index)
    env = studies.environment(frame, size=1, side=side, settings=Settings(inputs="row"))
    sign, near, far = (1, "bid", "ask") if side == "buy" else (-1, "ask", "bid")
    env.reset(options={"episode": 7})
    for _ in range(300):
        now = env.now
        row = frame.iloc[int(now.inputs[0])]
        for ours, theirs in (("near", near), ("far", far)):
            assert (sign * now[f"{ours}_prices"] / 4).tolist() == row.filter(
                like=f"{theirs}_px"
            ).tolist()
            assert now[f"{ours}_sizes"].tolist() == row.filter(like=f"{theirs}_sz").tolist()
        since_midnight = pd.Timestamp(row.ts_ns) - pd.Timestamp(row.ts_ns).normalize()
        assert 0 <= now.time_of_day - since_midnight.total_seconds() + 1e-5 < 1
        trades = frame.loc[: row.name].dropna(subset="trade_size")
        last = trades.groupby(["ts_ns", "trade_price"], sort=False, as_index=False).trade_size.sum()
        assert abs(now.trade_sizes).tolist() == last.trade_size.tolist()[:-9:-1]
        assert (sign * now.trade_prices / 4).tolist() == last.trade_price.tolist()[:-9:-1]
        env.step(0)


def test_mistakes_are_named():
    with pytest.raises(OptionError, match="every is no option over a model"):
        simulated(every=5)
    env = simulated()
    with pytest.raises(OptionError, match="call reset"):
        env.step(0)
    for action, cause in ((6, "from 0 to 5"), (studies.take(6), "remain")):
        env.reset()
        with pytest.raises(OptionError, match=cause):
            env.step(action)
    with pytest.raises(OptionError, match="no option 'reset_mask'"):
        env.reset(options={"reset_mask": [True]})
    assert cost_of(env, studies.cross) >= 0.5


def test_simulate_writes_every_path(tmp_path):
    simulate = partial(qreactive.simulate, fitted("ESH4"), duration=20, paths=3)
    simulate(out=tmp_path / "one.parquet")
    simulate(out=tmp_path / "all.parquet", all_paths=True)
    paths = dict([*pd.read_parquet(tmp_path / "all.parquet").groupby("symbol")])
    assert [*paths] == ["ESH4-0", "ESH4-1", "ESH4-2"] and len({*map(len, paths.values())}) == 3
    assert paths["ESH4-0"].assign(symbol="ESH4").equals(pd.read_parquet(tmp_path / "one.parquet"))
    assert [*qreactive.replay(tmp_path / "all.parquet").models] == [*paths]
