"""A constant can be swept without an edit."""

import re

import numpy as np
import pytest

import qreactive
from qreactive.compiled.catalogue import LOADED
from qreactive.compiled.records import fields_of
from qreactive.tuning import Tuning, tuned
from tests.api.test_copies import pushed
from tests.support import ROOT


def answers():
    engine = qreactive.Engine("ESH4", live=False)
    signal = pushed(engine, 0, 3000)[-1]
    outlook, advice = engine.what_if("bid", 5, shadow=True), engine.advise("bid", 1, horizon=60)
    return signal["p_up_raw"], signal["p_up"], outlook.p_first_fill, advice.expected_cost


@pytest.fixture(scope="module")
def untuned():
    return answers()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "changed"),
    [
        ('{"mixing_rate": 1}', [0, 0, 0, 0]),
        ('{"factor_prior": 20}', [1, 1, 1, 1]),
        ('{"table_penalty": 800}', [1, 1, 1, 1]),
        ('{"expert_penalties": [2, 4, 8, 16]}', [0, 1, 1, 1]),
        ('{"order_interval": 5}', [0, 0, 1, 0]),
        ('{"advice_penalty": 1}', [0, 0, 0, 1]),
    ],
)
def test_a_constant_changes_its_own_answers_and_compiles_nothing(
    text, changed, untuned, monkeypatch
):
    compiled = [len(kernel.signatures) for kernel in LOADED.values()]
    monkeypatch.setenv("QREACTIVE_TUNING", text)
    assert np.not_equal(answers(), untuned).tolist() == changed
    assert [len(kernel.signatures) for kernel in LOADED.values()] == compiled


def test_every_constant_is_read_somewhere():
    source = "".join(file.read_text() for file in (ROOT / "services").rglob("*.py"))
    read = set(re.findall(r'(?:tuning|tuning"\]|tuned\(\))\["(\w+)"\]', source))
    assert read == {field.name for field in fields_of(Tuning)}


@pytest.mark.parametrize(
    "text",
    [
        "patience=2",
        '{"patiense": 2}',
        '{"patience": "2"}',
        '{"patience": 0}',
        '{"patience": [1, 2]}',
        '{"order_interval": 2.5}',
        '{"order_interval": 1e30}',
        '{"expert_penalties": 1}',
    ],
)
def test_a_mistake_is_refused(text, monkeypatch):
    monkeypatch.setenv("QREACTIVE_TUNING", text)
    with pytest.raises(qreactive.QReactiveError, match=r"^QREACTIVE_TUNING: "):
        tuned()
