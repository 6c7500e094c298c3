"""What an earlier release stored must open whole. Never rewrite a folder under stored/.

A new format version adds its own: python -m tests.core.test_formats tests/core/stored/2
"""

import gzip
import sys
from pathlib import Path

import msgspec
import numpy as np
import pytest

import qreactive
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import Updates
from qreactive.model.counts import Counts
from qreactive.model.fit import fit
from qreactive.pipeline.demo import demo_table
from qreactive.pipeline.local import Lane
from tests.core.books import BIDS, book, simulated, updates

STORED = sorted(Path(__file__).with_name("stored").iterdir())
SERVICES = ("normaliser", "estimator", "predictor")
ROWS = 3000


def store(folder):
    given, lane = simulated(demo_table(), 300, 0.7), Lane("X", Settings())
    models, _ = lane.predict(lane.count(Updates("X", given.feed, given.rows[:ROWS])))
    lane.predictor.submit(qreactive.Order(symbol="X", order_id="a", side="bid", size=100))
    layer = lane.predictor.scoreboard().calibration
    model = msgspec.json.encode(msgspec.structs.replace(models[-1], calibration=layer))
    folder.mkdir(parents=True)
    (folder / "model.json.gz").write_bytes(gzip.compress(model, mtime=0))
    for service in SERVICES:
        (folder / service).write_bytes(getattr(lane, service).snapshot())


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_a_stored_model_opens_with_its_counts_and_calibration(folder, tmp_path):
    (tmp_path / "model.json").write_bytes(gzip.decompress((folder / "model.json.gz").read_bytes()))
    model = qreactive.load_model(tmp_path / "model.json")
    refitted = fit(Counts.from_bytes(model.counts), model.kind)
    assert np.array(refitted.rates[0]) == pytest.approx(np.array(model.table.rates[0]), rel=1e-4)
    signal = qreactive.Engine("X", start=model, live=False).push(10**18, [(1, 300)], [(1.01, 700)])
    assert signal["status"] == "ok"
    assert signal["p_fill_bid_1s"] != signal["p_fill_bid_1s_raw"]


@pytest.mark.parametrize("folder", STORED, ids=lambda folder: folder.name)
def test_stored_checkpoints_carry_on(folder):
    lane = Lane("X", Settings())
    for service in SERVICES:
        getattr(lane, service).restore((folder / service).read_bytes())
    rows = [book(10_000 + n, BIDS | {100: 100 * (1 + n % 3)}) for n in range(1500)]
    models, (signals, orders) = lane.predict(lane.count(updates(*rows)))
    assert (signals.record(0)["seq"], signals.record(0)["status"]) == (ROWS, "ok")
    assert models[0].events > models[0].seq / 2
    assert [(order.order_id, order.state) for order in orders] == [("a", "expired")]


@pytest.mark.parametrize("service", SERVICES)
def test_a_newer_checkpoint_is_a_loud_error(service):
    with pytest.raises(InputError, match=r"has format 200.*upgrade"):
        getattr(Lane("X", Settings()), service).restore(bytes([200]) + b"anything")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
