"""What a tactic can be given: parameters, inputs, the deeper levels and the last trades."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive import Settings
from qreactive.messages.errors import OptionError
from qreactive.studies import post, take, tca
from tests.predictor.test_inputs import table
from tests.simulator.memory.support import fitted
from tests.support import run

pytestmark = pytest.mark.slow

LIMITS = [0.5, 0.7, 0.9]


def careful(now, limit=0.8, behind=0):
    return take(now.remaining) if now.p_up > limit else post(now.near - behind, now.remaining)


def informed(now):
    return take(now.remaining) if now.sign * now.inputs[0] > 2.5 else post(now.near, now.remaining)


def own_orders(result):
    return result.orders.query("tactic == 'careful'").set_index("order")


def test_each_day_runs_the_point_that_was_cheapest_on_the_days_before_it(days):
    backtest = partial(qreactive.backtest, days[:3], size=100, deadline=20)
    swept = backtest(tactics=[careful], sweep={"limit": LIMITS})
    alone = {v: own_orders(backtest(tactics=[partial(careful, limit=v)])) for v in LIMITS}
    day_of = pd.to_datetime(alone[0.5].start_ns).dt.strftime("%Y-%m-%d")
    (sweep,), ours = swept["XYZ"].sweeps, own_orders(swept)
    assert [*sweep.chosen] == sorted({*day_of})[1:]
    for day, point in sweep.chosen.items():
        best = min(LIMITS, key=lambda limit: alone[limit].cost[day_of < day].mean())
        assert point == {"limit": best, "behind": 0}
        orders = day_of.index[day_of == day]
        assert ours.cost[orders].equals(alone[best].cost[orders])
    assert {*swept.orders.order} == {*day_of.index[day_of > day_of.min()]}
    assert [point.cost.mean for point in sweep.points] == pytest.approx(
        [alone[limit].cost.mean() for limit in LIMITS]
    )
    assert len({point.cost.mean for point in sweep.points}) == 3


def test_the_command_sweeps_a_grid_and_leaves_its_models(days, tmp_path):
    tactic = "--tactic", f"{__file__}:careful"
    sweep = "--sweep", "limit=0.6,0.9", "--sweep", "behind=0,1"
    done = run("backtest", days[0], *tactic, *sweep, "--out", tmp_path)
    assert done.returncode == 0 and "used on the second" in done.stdout, done.stderr + done.stdout
    assert qreactive.load_model(tmp_path).counts == qreactive.replay(days[0]).models["XYZ"].counts


@pytest.mark.parametrize(
    ("sweep", "cause"),
    [
        ({"limits": [1]}, "limits"),
        ({"limit": []}, "needs numbers"),
        ({"limit": ["high"]}, "needs numbers"),
        ({"limit": range(40), "behind": range(40)}, "1,600 points"),
    ],
)
def test_a_bad_sweep_is_refused(days, sweep, cause):
    with pytest.raises(OptionError, match=cause):
        qreactive.backtest(days[0], tactics=[careful], sweep=sweep)


def test_parameters_reach_a_simulated_tactic_too():
    options = {"schedules": "S1", "slices": 1, "slice_seconds": 20, "runs": 50, "lots": 5}
    eager, crossing, patient = (
        tca(fitted("ESH4"), [tactic], **options).costs[0].slippage["arrival"].by_run
        for tactic in (partial(careful, limit=0), "cross", careful)
    )
    assert np.array_equal(eager, crossing) and not np.array_equal(eager, patient)


def test_a_tactic_gains_from_an_input_on_both_sides():
    options = {"tactics": [informed, "T2"], "deadline": 10, "every": 2, "size": 1}
    result = qreactive.backtest(table("ESH4"), settings=Settings(inputs="alpha"), **options)
    costs = result.orders.groupby(["side", "tactic"]).cost.mean().unstack()
    assert (costs.informed < costs.T2).all()
    with pytest.warns(qreactive.QReactiveWarning, match="all NaN without --inputs"):
        qreactive.backtest(table("ESH4")[:5000], **options)
