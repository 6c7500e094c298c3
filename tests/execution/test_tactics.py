import json
import math
import re

import numpy as np
import pytest
from typer.testing import CliRunner

from qreactive.cli.app import app
from qreactive.messages.errors import InputError, OptionError
from qreactive.storage.model_files import save_model
from qreactive.studies import cancel, impact, post, take, tca, wait
from tests.analysis.support import MOVES, SMALL, demo_model

SHORT = {"quantity": 8, "slices": 2, "slice_seconds": 10.0, "runs": 200, **MOVES}
FILE = """
from qreactive.studies import post, take

print("loading")

def like_t1(now):
    if now.mid != now.start_mid:
        return take(now.remaining)
    if not now.resting:
        return post(now.near, now.remaining)
"""


def erratic(now):
    """Every action, at every depth, inside the spread too."""
    if now.random == now.memory[0] or now.random > 0.6:
        return wait(0.1)
    now.memory[0] = now.random
    size = math.ceil(now.remaining * (now.random * 1e3 % 1))
    if now.random < 0.02:
        return take(size // 2)
    return cancel() if now.random < 0.1 else post(now.far - 1 - int(now.random * 1e6 % 7), size)


@pytest.mark.parametrize("side", ["buy", "sell"])
def test_any_mix_of_actions_executes_exactly_the_quantity(side):
    model = SMALL if side == "buy" else demo_model()
    (costs,) = tca(model, erratic, "S1", side=side, **SHORT).costs
    assert set(costs.executed) == {sum(costs.slices)}
    assert 0 < costs.passive_rate.mean < 0.9
    assert np.abs(costs.slippage["vwap"].by_run).max() < 15


def test_a_tactic_can_wake_itself_and_keep_a_memory():
    def late(now):
        if now.seconds < 1.5:
            now.memory[0] = 5
            return wait(1.5 - now.seconds)
        return take(min(now.remaining, now.memory[0]))

    options = {"sizes": [40], "times": [1.49, 1.51], "slice_seconds": 3, **MOVES}
    before, after = impact(SMALL, late, **options).profiles[0].by_time
    assert abs(before.mean) < 4 * before.error
    assert after.mean > 5


def test_a_file_gives_the_same_runs_as_t1_from_the_command_line(tmp_path):
    save_model(SMALL, tmp_path / "model.json")
    (tmp_path / "mine.py").write_text(FILE)
    arguments = f"tca {tmp_path}/model.json --tactic T1 --tactic {tmp_path}/mine.py --runs 50 "
    arguments += "--schedule 1,3 --slices 2 --slice-seconds 5 --side sell --json"
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    built_in, mine = json.loads(result.stdout)["costs"]
    assert mine == built_in | {"tactic": "like_t1"}
    assert mine["slices"] == [15, 45]


def spin(count):
    while count < 1:
        count *= 2
    return count


def recursive(now):
    return recursive(now)


@pytest.mark.parametrize(
    ("tactic", "cause"),
    [
        (lambda now: take(now.remaining + 1), "took a size of 5 with 4 remaining"),
        (lambda now: post(now.near, 0.5), "posted a size of 0.5"),
        (lambda now: post(now.far, 1), "a price is a whole number below now.far"),
        (lambda now: wait(math.nan), "waited for nan"),
        (lambda now: cancel() if now.resting else post(now.near, 1), "100 times at one instant"),
        (lambda now: take(spin(0)), "loops took over 10,000 steps"),
        (lambda now: take(now.memory[now.quantity + 8]), "raised IndexError"),
        (lambda now: take(now.remainder), "`now` has no remainder, only seconds"),
        (lambda now: "buy", "returns something that is not an action"),
        (lambda now: take(json.loads("1")), "does not compile"),
        (recursive, "calls itself"),
    ],
)
def test_a_tactic_that_misbehaves_gets_a_clear_error(tactic, cause):
    with pytest.raises(OptionError, match=re.escape(cause)):
        tca(SMALL, tactic, "S1", **SHORT)


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        ("def f(now:\n", "", "mine.py, line 1"),
        ("x = 1\nimport nothing_of_the_kind\n", "", "mine.py, line 2: ModuleNotFoundError"),
        ("def f(now): pass\ndef g(now): pass\n", "", "it has f, g"),
        ("def f(now): pass\n", ":g", "it has f"),
        (None, ":f", "No such file"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, text, name, cause):
    if text:
        (tmp_path / "mine.py").write_text(text)
    with pytest.raises(InputError, match=cause):
        tca(SMALL, f"{tmp_path}/mine.py{name}", **SHORT)
