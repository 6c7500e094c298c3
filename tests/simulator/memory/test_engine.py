import msgspec
import numpy as np
import pytest

import qreactive
from qreactive.estimator.estimator import Estimator
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SNAPSHOT, Updates
from qreactive.model.memory.checks import check_memory
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.statistics import market_statistics
from qreactive.sources.simulated.demo_model import demo_model
from qreactive.storage.model_files import save_model
from tests.books import CENT, breaks, normalised, real
from tests.simulator.memory.plain_market import PlainMarket
from tests.simulator.memory.support import fitted, path_of


@pytest.mark.slow
@pytest.mark.parametrize("symbol", [None, "ESH4", "SH600536"])
def test_the_plain_twin_takes_the_same_path(symbol):
    model = fitted(symbol).memory if symbol else demo_model()
    first, *later = path_of(build_memory_chain(model), 4000)
    twin = PlainMarket(model, first)
    for state in later:
        twin.step()
        assert np.stack([state["top"]["price"], state["top"]["size"]], 2).tolist() == twin.book
        assert state["time"] == pytest.approx(twin.time)
    assert len({state["memory"]["last"] for state in later}) == 6


@pytest.mark.slow
def test_a_path_is_the_same_alone_among_others_and_on_any_thread():
    chains = build_memory_chain(demo_model())
    together, alone = (market_statistics(chains, 700, 40, 5, threads) for threads in (1, 40))
    assert together.events == alone.events > 100_000
    assert (together.eta, together.volatility_ticks) == (alone.eta, alone.volatility_ticks)
    first = path_of(chains, 20_000, seed=5)
    assert market_statistics(chains, 700, 1, 5).events == (first["time"] <= 700).sum() - 1


def test_a_recording_has_five_levels_and_moves_its_price_by_order_flow():
    recorder = new_recorder("X", build_memory_chain(demo_model()), 0, 10**18, CENT, 10_000)
    updates = recorder.record(600)
    assert (updates.rows["sz"] > 0).all()
    assert (updates.rows["kind"] == SNAPSHOT).sum() == 1
    assert np.ptp(updates.rows["px"][:, 0, 0]) >= 3 * CENT
    assert set(breaks(normalised(updates))) <= {"snapshot"}


def assert_bounded(model):
    chains = build_memory_chain(model)
    path = path_of(chains, 60_000)
    spread, sizes = path["top"]["price"][:, :, 0].sum(axis=1), path["top"]["size"]
    assert 1 <= spread.min() <= np.median(spread[-5000:]) <= model.widest_spread + 1
    assert 0 < sizes.min() <= sizes.max() * model.lot <= 3 * model.largest_queue
    assert (np.diff(path["top"]["price"]) > 0).all()
    assert 0 < np.diff(path["time"][::10_000]).min() < np.inf
    return path


@pytest.mark.parametrize("seed", range(6))
def test_no_weights_make_it_run_away_or_stall(seed):
    random, model = np.random.default_rng(seed), fitted("ESH4").memory
    factors = {
        name: {row: (np.exp(random.normal(0, 1.5, 16)) * own).tolist() for row, own in rows.items()}
        for name, rows in model.factors.items()
    }
    assert_bounded(msgspec.structs.replace(model, factors=factors))


@pytest.mark.parametrize("symbol", ["ESH4", "MSFT", "SH600536", "SH601825"])
def test_a_model_from_thin_data_stays_near_the_pace_that_it_saw(symbol):
    given = Updates(symbol, real(symbol).feed, real(symbol).rows[:2100])
    models = [m for m in Estimator(symbol, Settings()).step(normalised(given)) if m.memory]
    assert models[0].events < 600
    for model in models:
        check_memory(model.memory)
        path = assert_bounded(model.memory)
        assert 1 / 6 < len(path) / path["time"][-1] / (model.events / model.seconds) < 6


@pytest.mark.parametrize(
    "damage",
    [
        {"lot": 0.0},
        {"factors": {"event": {7: [1.0] * 16}}},
        {"factors": {"event": {0: [1.0] * 15}}},
        {"factors": {"event_by_regime": {}}},
        {"factors": {"unknown": {}}},
        {"waits": [[0.0]] * 16},
        {"regimes": {64: {64: 1.0}}},
        {"regimes": {3: {4: 1.0}}},
        {"sizes": {}},
        {"revealed_gaps": [-1.0]},
        {"deep_kinds": [{0: [0.0] * 4}] * 6},
        {"largest_burst": 1e300},
    ],
    ids=str,
)
def test_a_damaged_model_is_refused_by_name(damage, tmp_path):
    memory = msgspec.structs.replace(demo_model(), **damage)
    save_model(msgspec.structs.replace(fitted("ESH4"), memory=memory), tmp_path / "bad.json")
    with pytest.raises(InputError, match=r"bad\.json.*damaged"):
        qreactive.load_model(tmp_path / "bad.json")
