"""The files that a release wrote open whole, and mean what they meant."""

import gzip
import json
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import qreactive
from qreactive import studies
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.model.counts import Counts
from qreactive.model.fit import fit
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.predictor.predictor import Predictor
from qreactive.state import format_3, format_4
from qreactive.state.packing import unpacked
from tests.books import BIDS, book, updates
from tests.released.comparing import assert_same_or_better
from tests.released.store import RELEASES, SERVICES, STEP_ROWS, SYMBOL
from tests.support import run


@pytest.mark.slow
def test_a_simulated_market_replays_to_the_same_tables(release, tmp_path):
    market, kind = release / "market.csv.gz", qreactive.load_model(release / "replay").kind
    assert run("replay", market, "--model", kind, "--out", tmp_path).returncode == 0
    for name in ("events.parquet", "signals.parquet"):
        then, now = (pq.read_table(folder / name) for folder in (release / "replay", tmp_path))
        assert now.select(then.column_names).schema == then.schema
        assert_same_or_better(now.to_pandas(), then.to_pandas(), kind)


@pytest.mark.slow
def test_a_replays_folder_gives_its_report(release, tmp_path):
    folder = shutil.copytree(release / "replay", tmp_path / "replay")
    assert "4,142" in studies.report(folder)[SYMBOL].read_text()


def test_a_saved_model_keeps_all_its_counts_and_calibration(release):
    model = qreactive.load_model(release / "replay/models" / f"{SYMBOL}.json")
    counts = Counts.from_bytes(model.counts)
    assert (counts.events, counts.seconds) == (model.events, model.seconds)
    for refitted, saved in zip(fit(counts, model.kind).rates, model.table.rates, strict=True):
        assert np.array(refitted) == pytest.approx(np.array(saved), rel=1e-4)


def test_a_saved_model_starts_an_engine_warm(release, tmp_path):
    packed = (release / "steps/model.json.gz").read_bytes()
    (tmp_path / "model.json").write_bytes(gzip.decompress(packed))
    engine = qreactive.Engine("X", start=qreactive.load_model(tmp_path / "model.json"), live=False)
    signal = engine.push(10**18, [(1, 300)], [(1.01, 700)])
    assert signal["status"] == "ok"
    assert signal["p_fill_bid_1s"] != signal["p_fill_bid_1s_raw"]


@pytest.mark.parametrize("feed", ["binance", "databento", "kraken", "stdin"])
def test_a_recording_replays_to_the_same_events(release, feed):
    then = pd.read_parquet(release / f"recordings/{feed}.events.parquet")
    now = qreactive.replay(release / f"recordings/{feed}.frames.gz").events
    assert len(then) > 25
    pd.testing.assert_frame_equal(now[then.columns], then, check_exact=True)


def test_each_services_state_carries_on(release):
    pipeline = SymbolPipeline("X", Settings())
    for service in SERVICES:
        getattr(pipeline, service).restore((release / "steps" / service).read_bytes())
    rows = [book(10_000 + n, BIDS | {100: 100 * (1 + n % 3)}) for n in range(1500)]
    models, (signals, orders) = pipeline.predict(pipeline.count(updates(*rows)))
    assert (signals.record(0)["seq"], signals.record(0)["status"]) == (STEP_ROWS, "ok")
    assert models[0].events > models[0].seq / 2
    assert [(order.order_id, order.state) for order in orders] == [("a", "expired")]


def stored_arrays(tree):
    """The contents of each array that holds anything, whatever its name and its sign."""
    if isinstance(tree, np.ndarray):
        return [np.sort(np.abs(tree[np.isfinite(tree) & (tree != 0)])).astype(float).tobytes()]
    inner = tree.values() if isinstance(tree, dict) else ()
    return [found for part in inner for found in stored_arrays(part) if found]


def test_format_3_loses_no_array_on_its_way_to_todays(monkeypatch):
    old, predictor = (RELEASES / "3b0188d/steps/predictor").read_bytes(), Predictor("X", Settings())
    predictor.restore(old)
    for migration in (format_3, format_4):
        monkeypatch.setattr(migration, "upgraded", lambda state: state)
    with unpacked(old) as then, unpacked(predictor.snapshot()) as now:
        # The advice had the first two forecasts of the first policy, and now has the others too.
        advice = now["advice"]["fields"]
        assert (
            np.isfinite(advice["weights"]["of"]).all() and advice["weights"]["of"][..., 2:, :].any()
        )
        assert np.isfinite(advice["sums"]["right"]).all()
        advice["sums"]["right"] = advice["sums"]["right"][..., :2, :]
        for name in ("start", "weights"):
            advice[name]["of"] = advice[name]["of"][..., :2, :]
        before, after = (Counter(stored_arrays(state)) for state in (then, now))
    assert before.total() > 250
    assert not before - after


def test_a_backtests_files_keep_their_columns_and_fields(tmp_path):
    then, market = RELEASES / "3b0188d/backtest", RELEASES / "3b0188d/market.csv.gz"
    now = qreactive.backtest(market, deadline=10, out=tmp_path, cancellations="by-size")
    for name in ("orders.parquet", "fills.parquet"):
        old, new = (pd.read_parquet(folder / name) for folder in (then, tmp_path))
        assert new[old.columns].dtypes.equals(old.dtypes)
        # The advice has changed since: it learns by another queue rule, and may fall back.
        old, new = (table[table.tactic != "advice"].reset_index(drop=True) for table in (old, new))
        pd.testing.assert_frame_equal(new[old.columns], old, rtol=0, atol=1e-4)
    assert json.loads((then / "backtest.json").read_text()).keys() <= now.to_dict().keys()


@pytest.mark.parametrize("service", SERVICES)
def test_state_of_a_newer_format_is_a_loud_error(service):
    with pytest.raises(InputError, match=r"has format 200.*upgrade"):
        getattr(SymbolPipeline("X", Settings()), service).restore(bytes([200]) + b"anything")
