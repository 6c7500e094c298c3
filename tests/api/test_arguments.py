"""Every ordinary kind of number, duration and zone is taken, or refused at once."""

from datetime import UTC, timedelta, timezone
from decimal import Decimal
from fractions import Fraction
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import qreactive
from qreactive import Order, QReactiveError, Settings, studies
from tests.books import paper, replayed
from tests.predictor.orders.test_answers import traded_through
from tests.predictor.orders.test_own_orders import warm_engine
from tests.support import shared

TENS = [10, 10.0, "10", Decimal(10), Fraction(10), np.int8(10), np.float32(10), np.array(10.0)]
TEN_SECONDS = [timedelta(seconds=10), pd.Timedelta("10s"), np.timedelta64(10_000, "ms")]
NO_NUMBERS = ["ten", None, [1, 2], 1j, np.complex64(1), pd.NaT, np.datetime64(10, "ns"), {}]


@pytest.mark.slow
@pytest.mark.parametrize("ten", TENS, ids=repr)
def test_an_order_of_any_kind_of_size_is_filled_as_a_plain_one_is(ten):
    def life(size):
        engine = warm_engine()
        asked = engine.what_if("bid", size, ahead=size), engine.advise("bid", size, horizon=size)
        engine.register("a", "bid", size, ahead=4, horizon=size, infer_fills=np.True_)
        return asked, traded_through(engine, 1, 5, 15), engine.amend("a", size)

    assert life(ten) == life(10)
    assert life(ten)[1].remaining == 9


@pytest.mark.parametrize("ten", TENS + TEN_SECONDS, ids=repr)
def test_any_kind_of_duration_is_seconds(ten):
    assert Settings(horizons=ten, half_life=ten) == Settings(horizons=(10,), half_life=10)
    assert Settings(horizons=[1, ten]).horizons == (1, 10)
    order = Order(symbol="X", order_id="a", horizon=ten)
    assert msgspec.json.decode(msgspec.json.encode(order), type=Order).horizon == 10


def test_text_is_one_number_and_a_narrow_float_is_what_it_prints():
    assert Settings(horizons="15").horizons == (15,)
    assert Settings(tick=np.float32(0.01)) == Settings(tick=Decimal("0.01")) == Settings(tick=0.01)
    assert Settings(horizons=pd.Series([1, 5]), levels=2.0) == Settings(horizons=(1, 5), levels=2)


@pytest.mark.parametrize(
    ("zone", "hours"),
    [(ZoneInfo("Asia/Shanghai"), 8), (UTC, 0), (tz.UTC, 0), (timezone(timedelta(hours=-5)), -5)],
)
def test_a_zone_may_be_an_object(zone, hours):
    noon = pd.Timestamp("2024-01-01 12:00", tz=Settings(timezone=zone).zone())
    assert noon.utcoffset() == timedelta(hours=hours)


@pytest.mark.parametrize("value", NO_NUMBERS, ids=repr)
def test_what_is_no_number_is_refused_by_name(value):
    engine, model = warm_engine(), paper("sky-perfect")
    for name, call in (
        ("size", lambda: engine.what_if("bid", value)),
        ("size", lambda: engine.register("a", "bid", value)),
        ("horizon", lambda: engine.advise("bid", 1, horizon=value)),
        ("max_silence", lambda: Settings(max_silence=value)),
        ("duration", lambda: qreactive.simulate(model, value)),
        ("deadline", lambda: qreactive.backtest("absent.csv", deadline=value)),
        ("runs", lambda: studies.tca(model, runs=value)),
    ):
        with pytest.raises(QReactiveError, match=f"^{name} must be"):
            call()
    assert engine.order_updates() == []


@pytest.mark.parametrize(
    "options",
    [
        {"levels": 2.5},
        {"tick": np.timedelta64(1, "ns")},
        {"calibrate": "false"},
        {"timezone": 8},
        {"timezone": timezone(timedelta(hours=5.5))},
        {"hours": 10},
    ],
    ids=repr,
)
def test_settings_refuse_what_they_would_have_to_guess(options):
    with pytest.raises(QReactiveError, match=next(iter(options))):
        Settings(**options)


def test_an_orders_id_is_text():
    with pytest.raises(QReactiveError, match="must be text"):
        warm_engine().register(7, "bid", 1)


@pytest.mark.slow
def test_studies_take_them_too():
    def results(ten, seconds):
        model, data = replayed("ESH4").models["ESH4"], shared("data/lobster/*message*")
        options = {"runs": ten, "seed": ten, "slice_seconds": seconds}
        orders = pd.DataFrame({"ts": qreactive.replay(data).signals.ts_ns[500:501]})
        orders = orders.assign(side="buy", size=1)
        return (
            qreactive.simulate(model, seconds, paths=ten).events,
            qreactive.probability(model, ten, ten),
            qreactive.what_if(model, ten, ten, side="bid", size=ten, horizon=seconds / 10),
            studies.tca(model, lots=ten, slices=ten, **options).to_dict(),
            studies.impact(model, sizes=[ten], times=[seconds], **options).to_dict(),
            qreactive.backtest(data, orders=orders, deadline=seconds / 20, taker_fee=ten).to_dict(),
        )

    assert results(Decimal(10), timedelta(seconds=10)) == results(10, 10)
