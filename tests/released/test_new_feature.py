"""A copy of the package gets one more feature, by an edit to one file, and opens the old state."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.support import ROOT

# In the middle, so that most weights change their place, and with a running sum of its own.
EDITS = {
    "DEPLETION = _feature(": 'NEW = _feature("new")\n',
    "    rows_10: float": "    new_sum: Annotated[float, Start(0.25)]\n",
    "    features[DEPLETION] =": '    features[NEW] = flow["new_sum"] * (size[BID] > size[ASK])\n',
}
CARRY_ON = """
import gzip, json, sys
from pathlib import Path
import msgspec, numpy as np
from qreactive import Order
from qreactive.compiled.records import new
from qreactive.messages.events import Event, EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import Settings
from qreactive.predictor.signals.features import SIGNAL_FEATURES
from qreactive.predictor.predictor import Predictor
from qreactive.state.packing import unpacked

def weights(predictor):
    with unpacked(predictor.scoreboard().calibration) as saved:
        learners = saved["learners"]["fields"]
    return {
        part: dict(zip(SIGNAL_FEATURES.labels, np.moveaxis(values, -1, 0).tolist()))
        for part, values in (
            ("weights", learners["weights"]),
            ("variances", learners["curvature"].diagonal(axis1=-2, axis2=-1)),
        )
    }

folder, predictor, started = Path(sys.argv[1]), *(Predictor("X", Settings()) for _ in range(2))
predictor.restore((folder / "predictor").read_bytes())
model = gzip.decompress((folder / "model.json.gz").read_bytes())
started.offer(msgspec.json.decode(model, type=ModelRecord))
found = {"checkpoint": weights(predictor), "model": weights(started)}

# The best bid rises and falls by a tick, and is the larger queue just before each rise.
last, steps = predictor.book, np.arange(1, 2001)
books = np.repeat(last.states, len(steps))
books["seq"] += steps
books["ts_ns"] += steps * 10**8
books["px"] += (steps % 2 * books["tick"])[:, None, None]
books["sz"][:, 0, 0], books["sz"][:, 1, 0] = 900 - steps % 2 * 800, 500
predictor.submit(Order(action="withdraw", symbol="X", order_id="a"))
events = new(Event, len(steps))
events["seq"] = events["known_seq"] = books["seq"]
signals = predictor.step(EventBatch("X", last.feed, books, events)).signals
print(json.dumps(found | {"first": signals.record(0), "later": weights(predictor)}))
"""


def carried_on(services, release):
    command = [sys.executable, "-c", CARRY_ON, release / "steps"]
    environment = os.environ | {"PYTHONPATH": str(services)}
    return json.loads(subprocess.check_output(command, env=environment))


def test_old_state_loads_whole_and_the_new_feature_is_learned(release, tmp_path):
    package = shutil.copytree(ROOT / "services/qreactive", tmp_path / "qreactive")
    text = (file := package / "predictor/signals/features.py").read_text()
    for place, line in EDITS.items():
        assert text.count(place) == 1
        text = text.replace(place, line + place)
    imported = "from qreactive.compiled.records import Start\n"
    file.write_text(text.replace("import math\n", f"import math\n{imported}"))

    without, added = carried_on(ROOT / "services", release), carried_on(tmp_path, release)
    for source in ("checkpoint", "model"):
        for part, by_feature in added[source].items():
            assert not np.any(by_feature.pop("new"))
            assert by_feature == without[source][part]
            assert np.any(by_feature["depletion"])
    assert added["first"] == pytest.approx(without["first"], abs=2e-6)
    assert added["first"]["p_up"] != added["first"]["p_up_raw"]
    assert np.any(added["later"]["weights"]["new"])
