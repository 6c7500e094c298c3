"""The Python API that takes one update at a time."""

import math

import numpy as np
import pytest

import qreactive
from benchmarks.latency import pushes
from qreactive.messages.errors import InputError
from tests.books import real, replayed

NOW = 1_767_605_400 * 10**9
BIDS, ASKS = [(0.29, 3), (0.28, 1)], [(0.1 + 0.2, 2)]


def pushed(engine, count):
    for ts_ns, bids, asks, trade in pushes(real("SH600536").rows[:count]):
        if trade[1]:
            engine.trade(ts_ns, *trade)
        yield engine.push(ts_ns, bids, asks)


def test_pushing_gives_the_signals_of_a_replay():
    engine = qreactive.Engine("SH600536", qreactive.Settings(trade_window=0), live=False)
    ours, theirs = list(pushed(engine, 3000)), replayed("SH600536").signals[:3000]
    assert [signal["status"] for signal in ours] == theirs.status.tolist()
    # A trade without its row cannot tell which of two equal decreases was its own.
    for name in ("p_up", "p_fill_bid_10s"):
        difference = np.array([signal[name] for signal in ours], float) - theirs[name]
        assert difference.abs().mean() < 0.01


def test_live_never_waits_and_the_last_model_can_be_saved(tmp_path):
    engine = qreactive.Engine("SH600536")
    signals = list(pushed(engine, 3000))
    assert signals[256]["p_up"] is None  # the first model is due here, and cannot be ready
    qreactive.save_model(engine.end_session(), tmp_path / "model.json")
    model = qreactive.load_model(tmp_path / "model.json")
    assert model.seq == 3000
    assert next(pushed(qreactive.Engine("X", start=model, live=False), 1))["status"] == "ok"


def test_float_noise_is_not_a_price():
    signal = qreactive.Engine("X", size_decimals=2).push(NOW, [(0.29, 0.07)], ASKS)
    assert (signal["bid"], signal["ask"], signal["bid_size"]) == (0.29, 0.3, 0.07)
    narrow = np.array([[(99.99, 1)], [(100.01, 1)]], np.float32)
    assert qreactive.Engine("X").push(NOW, *narrow)["bid"] == 99.99


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        ((1.5, BIDS, ASKS), "ts_ns must be an integer"),
        ((NOW, [0.29, 3], ASKS), "lists of"),
        ((NOW, [("0.29", 3)], ASKS), "lists of"),
        ((NOW, [(math.nan, 3)], ASKS), "not a number"),
        ((NOW, [(0.29, 0.5)], ASKS), "raise size_decimals"),
        ((NOW, [(0.29, -1)], ASKS), "negative"),
        ((NOW, BIDS[::-1], ASKS), "do not run outwards"),
        ((NOW // 1000, BIDS, ASKS), "must be nanoseconds"),
        ((2**64, BIDS, ASKS), "ts_ns must be an integer"),
    ],
)
def test_a_bad_push_is_refused_and_the_engine_goes_on(update, cause):
    engine = qreactive.Engine("X")
    with pytest.raises(InputError, match=cause):
        engine.push(*update)
    assert engine.push(np.int64(NOW), np.array(BIDS), ASKS)["seq"] == 0
