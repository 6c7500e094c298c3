import dataclasses
import threading

import msgspec
import numpy as np
import pandas as pd
import pytest

import qreactive
from qreactive.messages.errors import InputError
from qreactive.messages.events import OK, WARMING_UP
from qreactive.messages.settings import Settings
from qreactive.messages.signals import NO_MODEL, value_names
from qreactive.messages.updates import SNAPSHOT, Feed, Updates
from qreactive.model.exact import exact_cap, fill_probabilities, up_probabilities
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor import model_versions
from qreactive.predictor.background import BACKGROUND
from qreactive.predictor.model_versions import ModelVersions
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.tables.building import WARM_EVENTS, build_tables
from tests.books import book, normalised, paper, pieces, real, replayed, simulated, updates
from tests.memoryless_table import made_up_table
from tests.predictor.outcomes import outside_score, resolved_outcomes, true_outcomes

SCORED = ("ESH4", "SH600961", "SH600536")


def scores(symbol):
    return outside_score(replayed(symbol).signals, symbol)


def signals_of(parts, settings=None, start=None):
    pipeline = SymbolPipeline("X", settings or Settings(), start)
    batches = [pipeline.predict(pipeline.count(part))[1].signals for part in parts]
    return np.hstack([b.keys for b in batches]), np.hstack([b.values for b in batches])


def first_rows(symbol, count):
    return Updates(symbol, real(symbol).feed, real(symbol).rows[:count])


def under(model, rows, /, **settings):
    """The signals of these books, all under one model."""
    predictor, batch = Predictor("X", Settings(**settings)), normalised(updates(*rows), tick=0.01)
    batch.states["model_version"] = model.version
    predictor.offer(model)
    signals = predictor.step(batch).signals
    return pd.DataFrame(map(signals.record, range(len(signals))))


@pytest.mark.slow
def test_skill_and_calibration_on_real_data():
    table = pd.concat({symbol: scores(symbol) for symbol in SCORED})
    assert table.skill.min() > 0.014
    assert table.skill.groupby(level=1).mean()[["up", "fill"]].min() >= 0.06
    assert table.calibration_error.drop("up", level=1).max() <= 0.04
    assert table.auc["ESH4", "up"] >= 0.70
    assert table.auc["SH600961", "up"] >= 0.75


@pytest.mark.slow
@pytest.mark.parametrize(
    ("symbol", "bias", "differ"), [("ESH4", 0.01, 0.045), ("SH600961", 0.004, 0.01)]
)
def test_outcomes_from_level_data_meet_the_order_level_ones(symbol, bias, differ):
    truth = true_outcomes(symbol).set_index("row")
    ours = resolved_outcomes(normalised(real(symbol)), truth.index[::7].to_numpy())
    error = ours - truth.loc[ours.index, ours.columns].astype(float)
    assert error.notna().mean().min() > 0.98
    assert error["up"].abs().max() == 0
    assert error.mean().abs().max() < bias
    assert error.abs().mean().max() < differ


@pytest.mark.slow
def test_the_scoreboard_tells_the_same_story_as_the_outside_score():
    board = {s.target: s for s in replayed("SH600961").summary.symbols["SH600961"].scoreboard}
    for target, outside in scores("SH600961").iterrows():
        assert board[target].brier == pytest.approx(outside.brier, abs=0.025)
        assert board[target].skill > board[target].raw_skill
        assert sum(part.cases for part in board[target].reliability) == board[target].cases


def test_no_signal_depends_on_batches_or_on_later_rows():
    keys, values = signals_of([first_rows("SH600536", 6000)])
    early_keys, early_values = signals_of(pieces(first_rows("SH600536", 3000), [1, 1, 2, 311]))
    assert np.array_equal(early_keys, keys[:, :3000])
    assert np.array_equal(early_values, values[:, :3000], equal_nan=True)


def test_a_live_predictor_that_is_behind_uses_no_model_of_later_rows():
    given, pipeline = first_rows("ESH4", 300), SymbolPipeline("X", Settings())
    batch, fittings = pipeline.count(Updates("X", Feed(live=True), given.rows))
    model = fittings[-1]()
    pipeline.predictor.offer(model)
    BACKGROUND.submit(int).result()  # its tables are ready
    rows = (batch.slice(row, row + 1) for row in range(300))
    versions = [pipeline.predictor.step(row).signals.record(0)["model_version"] for row in rows]
    assert versions.index(model.version) == model.seq == 256


def test_live_symbols_wait_their_turn_for_any_table_but_the_one_that_warms_them_up(monkeypatch):
    monkeypatch.setattr(ModelVersions, "_resting_until", 0.0)
    monkeypatch.setattr(model_versions, "_LIVE_SHARE", 1e-9)
    fittings = SymbolPipeline("X", Settings()).count(first_rows("ESH4", 3000)).fittings
    models = [fitting() for fitting in fittings]
    cold = next(model for model in models if model.table)
    assert cold.events < WARM_EVENTS <= models[-1].events
    symbols = [ModelVersions(Settings(), build_tables) for _ in range(3)]

    def versions_after(model):
        for symbol in symbols:
            symbol.live = True
            symbol.offer(model)
        BACKGROUND.submit(int).result()
        for symbol in symbols:
            symbol.use_newest_ready(model.seq)
        return [symbol.version for symbol in symbols]

    assert versions_after(cold) == [cold.version, NO_MODEL, NO_MODEL]
    assert versions_after(models[-1]) == [models[-1].version] * 3


def test_tables_that_are_cancelled_in_their_turn_stop_no_others(monkeypatch):
    monkeypatch.setattr(ModelVersions, "_resting_until", 0.0)
    fittings = SymbolPipeline("X", Settings()).count(first_rows("ESH4", 600)).fittings
    model, busy = fittings[-1](), threading.Event()
    first, second = (ModelVersions(Settings(), build_tables) for _ in range(2))
    first.live = second.live = True
    BACKGROUND.submit(busy.wait)
    first.offer(model)
    first.use(model.version)  # as when recorded data follows: it builds them itself
    busy.set()
    second.offer(model)
    BACKGROUND.submit(int).result()
    second.use_newest_ready(model.seq)
    assert second.version == model.version


def test_restarts_change_no_signal():
    settings = Settings(half_life=600.0)
    _, expected = signals_of([first_rows("ESH4", 5000)], settings)
    pipeline, values = SymbolPipeline("X", settings), []
    for part in pieces(first_rows("ESH4", 5000), [701]):
        old, pipeline = pipeline, SymbolPipeline("X", settings)
        for service in ("normaliser", "estimator", "predictor"):
            getattr(pipeline, service).restore(getattr(old, service).snapshot())
        values.append(pipeline.predict(pipeline.count(part))[1].signals.values)
    assert np.array_equal(np.hstack(values), expected, equal_nan=True)
    with pytest.raises(InputError, match="horizons"):
        Predictor("X", Settings(horizons=(5,))).restore(pipeline.predictor.snapshot())


@pytest.mark.parametrize("symbol", ["SH600536", "SH601825"])
def test_every_row_gets_a_coherent_signal(symbol):
    signals = replayed(symbol).signals
    assert signals.source_row.tolist() == list(range(len(real(symbol).rows) - 1))
    chances = signals.filter(like="p_")
    assert chances[signals.status == "ok"].gt(0).all(axis=None)
    assert chances[signals.status == "ok"].lt(1).all(axis=None)
    assert chances[signals.status == "halted"].isna().all(axis=None)
    assert chances.iloc[0].isna().all()
    assert signals.status[0] == "warming_up"
    for side in ("bid", "ask"):
        for raw in ("", "_raw"):
            within = signals[[f"p_fill_{side}_{h}s{raw}" for h in (1, 10, 60)]].dropna()
            assert np.diff(within, axis=1).min() >= 0
    lean = (signals.expected_mid - (signals.bid + signals.ask) / 2)[signals.status == "ok"]
    # At a spread of several ticks, the sizes of a rise and of a fall differ from book to book.
    assert lean.corr(signals.p_up) > (0.6 if symbol == "SH600536" else 0.9)


def test_tables_meet_the_exact_solve():
    model = msgspec.structs.replace(paper("france-telecom"), events=1e6, tick=0.01)
    sizes, cap = [1, 2, 4, 7, 12], exact_cap(model.table, 13)
    pairs = [(bid, ask) for bid in sizes for ask in sizes]
    rows = [book(0, {100: 836 * b}, {101: 836 * a}, SNAPSHOT) for b, a in pairs]
    signals, up = under(model, rows, model="I"), up_probabilities(model.table, cap)
    fill = {bid: fill_probabilities(model.table, cap, bid) for bid in sizes}
    errors = [
        signals.p_up - [up[b - 1, a - 1] for b, a in pairs],
        signals.p_fill_bid - [fill[b][a - 1] for b, a in pairs],
        signals.p_fill_ask - [fill[a][b - 1] for b, a in pairs],
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.015
    assert signals.p_up.equals(signals.p_up_raw)


@pytest.mark.parametrize("kind", ["sized", "memory"])
def test_any_spread_and_any_size_has_an_answer(kind):
    fitted = replayed("ESH4") if kind == "memory" else replayed("ESH4", kind)
    model = msgspec.structs.replace(fitted.models["ESH4"], calibration=None, tick=0.01)
    rows = [book(0, {100: 10**9}, {101: 5}), book(0, {100: 5}, {101: 10**9})]
    rows += [book(0, {100: 20}, {100 + spread: 20}, SNAPSHOT) for spread in (1, 2, 3, 4, 7, 500)]
    signals = under(model, rows)
    assert signals.filter(like="p_").notna().all(axis=None)
    assert signals.p_up[1] < 0.1 < 0.9 < signals.p_up[0]
    assert signals.p_fill_bid[0] < 0.2 < 0.9 < signals.p_fill_ask[0]
    if kind == "sized":  # with memory, the order of the books matters
        assert signals.p_up[0] == pytest.approx(1 - signals.p_up[1], abs=2e-6)
        assert signals.p_up[[2, 4, 6]].tolist() == [0.5] * 3


def test_volume_that_gathers_behind_the_bid_points_to_a_rise():
    model = msgspec.structs.replace(replayed("SH600961").models["SH600961"], tick=0.01)
    bids, asks = {100 - n: 9000 for n in range(5)}, {101 + n: 9000 for n in range(5)}
    grown, shrunk = (
        under(model, [book(0, bids | {97: before}, asks), book(1, bids, asks)]).p_up[1]
        for before in (1000, 17_000)
    )
    assert grown > shrunk + 0.03


def test_without_trades_no_fill_is_published():
    given = first_rows("ESH4", 2000)
    _, values = signals_of(
        [Updates("X", dataclasses.replace(given.feed, has_trades=False), given.rows)]
    )
    for name, column in zip(value_names(Settings().horizons), values, strict=True):
        assert np.isnan(column[-1]) == ("fill" in name)


def test_a_saved_model_is_warm_and_calibrated_at_once():
    start = replayed("SH600961").models["SH600961"]
    keys, values = signals_of([first_rows("SH600961", 5)], start=start)
    names = value_names(Settings().horizons)
    assert keys[3, 0] == OK
    assert (
        abs(values[names.index("p_fill_bid_10s"), 0] - values[names.index("p_fill_bid_10s_raw"), 0])
        > 0.01
    )
    keys, _ = signals_of([first_rows("ESH4", 1)], start=start)
    assert keys[3, 0] == WARMING_UP  # another tick


@pytest.mark.slow
def test_the_layer_stays_near_a_raw_model_that_is_right():
    given = simulated(made_up_table(), 20_000, 0.7)
    pipeline = SymbolPipeline("X", Settings())
    pipeline.predict(pipeline.count(given))
    for score in pipeline.predictor.scoreboard().targets:
        # A fill within a horizon is the orders' regression, which does not start from the raw one.
        # This market is unlike any real one, and it loses up to 7 points even once it has learned.
        if "fill_" in score.target:
            assert score.recent.skill > score.raw_skill - 0.09
        elif score.target in ("up", "fill"):
            assert score.skill > score.raw_skill - 0.01


@pytest.mark.parametrize("model", ["I", "IIa", "IIb", "poisson"])
def test_the_papers_models_are_published_unchanged(model):
    _, values = signals_of([first_rows("SH600536", 3000)], Settings(model=model))
    assert np.isfinite(values[:, -1]).all()
    assert np.array_equal(values[5:14], values[14:23], equal_nan=True)


def test_a_table_gives_no_counts_to_start_from():
    with pytest.raises(qreactive.QReactiveError, match="no counts"):
        qreactive.Engine("X", start=paper("sky-perfect"))
