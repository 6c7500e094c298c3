"""An engine that is copied, pickled, forked or restored loses nothing."""

import copy
import multiprocessing
import pickle
import threading
import time

import msgspec
import pytest

import qreactive
from benchmarks.latency import pushes
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor.advice.answers import AdviceQuestion
from qreactive.predictor.background import BACKGROUND
from qreactive.predictor.orders.queries import FillQuestion
from tests.books import real, replayed
from tests.predictor.test_predictor import first_rows

pytestmark = pytest.mark.slow

COPIES = [copy.copy, copy.deepcopy, lambda engine: pickle.loads(pickle.dumps(engine))]


def pushed(engine, first, stop):
    signals = []
    for ts_ns, bids, asks, trade in pushes(real("ESH4").rows[first:stop]):
        if trade[1]:
            engine.trade(ts_ns, *trade)
        signals.append(engine.push(ts_ns, bids, asks))
    return signals


def gets_a_model(engine, first):
    """Within half a minute."""
    for row in range(first, first + 3000):
        if pushed(engine, row, row + 1)[0]["status"] == "ok":
            return True
        time.sleep(0.01)
    return False


@pytest.mark.parametrize("copied", COPIES, ids=["copy", "deepcopy", "pickle"])
def test_a_copy_carries_on_as_the_engine_does(copied):
    def afterwards(engine):
        answers = engine.advise("bid", 1, horizon=60), engine.what_if("ask", 3, fresh=True)
        signals = pushed(engine, 1500, 2200)
        return answers, signals, engine.order_updates(), engine.end_session().memory

    engine = qreactive.Engine("ESH4", live=False)
    pushed(engine, 0, 1490)
    engine.register("a", "bid", 300)
    pushed(engine, 1490, 1500)
    twin = copied(engine)
    theirs = afterwards(twin)
    assert theirs == afterwards(engine)
    assert len({signal["bid_size"] for signal in theirs[1]}) > 10 < len(theirs[2])


def test_a_live_copy_keeps_the_model_that_was_being_fitted():
    engine = qreactive.Engine("ESH4", start=replayed("ESH4").models["ESH4"])
    pushed(engine, 0, 1)
    twin = copy.deepcopy(engine)
    for _ in range(3):
        (signal,) = pushed(twin, 1, 2)
        BACKGROUND.submit(int).result()
    assert (signal["status"], signal["model_version"]) == ("ok", 0)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_in_a_forked_child_old_and_new_engines_get_their_models():
    def child():
        new = qreactive.Engine("ESH4")
        pushed(new, 0, 2100)
        assert gets_a_model(new, 2100) and gets_a_model(inherited, 2100)

    inherited = qreactive.Engine("ESH4")
    BACKGROUND.submit(time.sleep, 0.5)  # so that its fit is still queued at the fork
    pushed(inherited, 0, 2100)
    process = multiprocessing.get_context("fork").Process(target=child)
    process.start()
    process.join()
    assert process.exitcode == 0
    assert gets_a_model(inherited, 2100)


def test_a_live_engine_keeps_its_saved_calibration_when_the_first_fit_is_overtaken():
    def corrections(start):
        engine = qreactive.Engine("ESH4", qreactive.Settings(refit_updates=2), start=start)
        busy = threading.Event()
        BACKGROUND.submit(busy.wait)
        pushed(engine, 0, 9)
        busy.set()
        while (signal := pushed(engine, 9, 10)[0])["p_up"] is None:
            BACKGROUND.submit(int).result()
        assert signal["model_version"] > 0
        return engine.advise("bid", 1, horizon=60).expected_cost, signal["p_fill_bid_10s"]

    saved = replayed("ESH4").models["ESH4"]
    kept, lost = corrections(saved), corrections(msgspec.structs.replace(saved, calibration=None))
    assert kept != pytest.approx(lost, abs=0.01)


@pytest.mark.parametrize("model", ["memory", "sized"])
def test_a_restored_predictor_answers_from_its_last_signal(model):
    def answers(predictor):
        asked = predictor.what_if(FillQuestion("bid", 1, horizon=2, fresh=True))
        order = qreactive.Order(symbol="X", order_id="a", side="ask", size=1)
        return predictor.advise(AdviceQuestion("bid", 1, 60)), asked, predictor.submit(order)

    old, new = (SymbolPipeline("X", qreactive.Settings(model=model)) for _ in range(2))
    old.predict(old.count(first_rows("ESH4", 3000)))
    new.restore(old.snapshot())
    assert answers(new.predictor) == answers(old.predictor)
