"""A copy of the package gets a feature, two targets and a queue rule, by edits to the files that
the development page names. It must use them, and open all that the releases stored."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from tests.released.store import STORED
from tests.support import ROOT

pytestmark = pytest.mark.slow

# Each text is put before its key. They go in the middle, so that most places change.
FEATURE = {
    "predictor/signals/features.py": {
        "from typing": "from qreactive.compiled.records import Start\n",
        "DEPLETION = _feature(": 'NEW = _feature("new")\n',
        "    rows_10: float": "    new_sum: Annotated[float, Start(0.25)]\n",
        "    features[DEPLETION] =": '    features[NEW] = flow["new_sum"] * (size[0] > size[1])\n',
    }
}
TARGETS = {
    "messages/targets.py": {
        '    "fill": (': '    "step": ("expected_step", AMOUNT, False),\n'
        '    "wait_{horizon}": ("wait_{side}_{horizon}", AMOUNT, True),\n'
    },
    "predictor/signals/probes.py": {
        "MARKS = 1024": "from qreactive.messages.targets import place_of\n"
        'STEP, WAIT = place_of("step"), place_of("wait_{horizon}")\n',
        "_report(probes, number % SLOTS, UP,": "step = (twice_mid - probes['twice_mid']) / 2e7; "
        "_report(probes, number % SLOTS, STEP, BID, step); ",
        "in_time = ": "wait = (min(probe['filled_ns'][side], deadline) - probe['ts_ns']) / 1e9; "
        "_report(probes, slot, WAIT + later, side, wait); ",
    },
}
RULE = {
    "matching/rules.py": {
        '"by-size", "size-matched")': '"near-the-front", ',
        "BY_SIZE, SIZE_MATCHED =": "NEAR_THE_FRONT, ",
        "if rule == BY_SIZE:": "if rule == NEAR_THE_FRONT: return (ahead / queue) ** 0.5\n    ",
    },
    "messages/settings.py": {'"behind", "ahead"]': '"near-the-front", '},
}


def findings(services):
    command = [sys.executable, "-m", "tests.released.extended", *STORED]
    environment = os.environ | {"PYTHONPATH": str(services)}
    return json.loads(subprocess.check_output(command, env=environment, cwd=ROOT))


@pytest.fixture(scope="module")
def plain():
    return findings(ROOT / "services")


@pytest.fixture(scope="module")
def extended(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extended")
    package = shutil.copytree(ROOT / "services/qreactive", folder / "qreactive")
    for name, edits in (FEATURE | TARGETS | RULE).items():
        text = (package / name).read_text()
        for place, addition in edits.items():
            assert text.count(place) == 1, place
            text = text.replace(place, addition + place)
        (package / name).write_text(text)
    (package / "compiled/catalogue.json").write_text("[]")  # so that only what is used compiles
    return findings(folder)


def test_the_development_page_names_those_files():
    page = (ROOT / "docs/reference/development.md").read_text()
    for name in FEATURE | TARGETS | RULE:
        assert f"`{name.removesuffix('.py').replace('/', '.')}" in page


@pytest.mark.long
def test_old_state_loads_whole_and_what_is_new_is_learned(release, plain, extended):
    without, added = plain[release.name], extended[release.name]
    for source in ("checkpoint", "model"):
        assert added[source].items() > without[source].items()
        assert np.any(added[source]["variance fill_10s depletion"])
        assert not np.any([added[source][new] for new in added[source].keys() - without[source]])
    shared = {name: added["first"][name] for name in without["first"]}
    assert shared == pytest.approx(without["first"], abs=2e-6)
    assert added["first"]["p_up"] != added["first"]["p_up_raw"]
    assert np.any(added["later"]["weight up new"])
    assert np.any(added["later"]["weight step imbalance"])


@pytest.mark.long
def test_an_old_record_of_signals_has_null_for_a_new_target(release, plain, extended):
    without, added = plain[release.name]["record"], extended[release.name]["record"]
    assert added == dict.fromkeys(added) | without
    assert added["expected_step"] is None and added["p_fill_ask_60s_raw"] > 0


@pytest.mark.long
def test_a_new_amount_is_published_and_scored(extended):
    found = extended["replay"]
    assert found["scored"] == found["each_day"]
    assert found["scored"]["step"] == found["scored"]["up"] > 500
    assert found["scored"]["wait_10s"] == found["scored"]["fill_10s"] > 1000
    assert found["happened"] > 2
    assert found["said"] == pytest.approx(found["happened"], rel=0.2)
    assert found["gap_to_signal"] < 1e-5
    assert found["step_and_up"] > 0.5


@pytest.mark.long
def test_a_new_rule_moves_a_tracked_order_and_enters_the_exact_solution(extended):
    aheads, chances = zip(*extended["rules"].values(), strict=True)
    assert aheads == (22.5, 20, 15)
    assert chances[0] < chances[1] < chances[2]
