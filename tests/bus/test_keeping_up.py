"""What the services do when they are busy or behind."""

import logging
import threading
from collections import Counter
from contextlib import closing
from functools import partial

import pytest

from qreactive.bus.clients.interface import Fetching
from qreactive.bus.topics import MODELS
from qreactive.messages.updates import SESSION_END, Updates
from qreactive.pipeline.kafka import lateness, refits
from qreactive.predictor.tables.building import WARM_EVENTS
from tests.bus.rig import ELSEWHERE, HERE, session


@pytest.mark.usefixtures("default_client")
def test_an_inline_loop_goes_on_while_its_user_is_away(rig):
    with closing(rig.cluster.consumer(Fetching(group=rig.cluster.group("any")))) as member:
        answered = threading.Event()
        member._consumer._cluster.request_update().add_callback(lambda _: answered.set())
        assert answered.wait(60)


def test_a_predictor_that_is_behind_says_so_of_live_books_only(rig, monkeypatch, caplog):
    monkeypatch.setattr(lateness, "BEHIND_SECONDS", 0)
    rig.ingest(session(HERE, stop=100), job="day")
    rig.drain(rig.estimator(), predictor := rig.predictor())
    assert "behind" not in caplog.text
    rig.ingest(session(ELSEWHERE, stop=200, live=True))
    rig.drain(predictor)
    assert "behind the live books" in caplog.text


def test_it_reminds_now_and_then_and_says_when_it_has_caught_up(caplog):
    caplog.set_level(logging.INFO)
    watch = lateness.Lateness()
    for second, waited in enumerate([0.1] + [3.0] * 40 + [0.1] * 20, 1000):
        watch.note(HERE, waited, second)
    assert [message.split()[0] for message in caplog.messages] == ["behind", "behind", "caught"]


def test_refits_take_turns_within_their_share_and_only_the_newest_is_fitted():
    now, fitted = [0.0], []
    queue = refits.Refits(lambda: now[0])

    def refit(symbol, version):
        now[0] += 0.01
        fitted.append((symbol, version))

    for version in range(100):  # ten times the work that a second holds
        for symbol in range(200):
            queue.add(symbol, partial(refit, symbol, version))
            now[0] += 0.001
    assert len(fitted) * 0.01 == pytest.approx(refits.SHARE * now[0] + refits.BURST_SECONDS, 0.01)
    counts = Counter(symbol for symbol, _ in fitted)
    assert len(counts) == 200
    assert max(counts.values()) - min(counts.values()) <= 1
    assert fitted[-1][1] == 99


@pytest.mark.parametrize("live", [True, False])
def test_a_busy_estimator_skips_only_live_models_that_can_wait(rig, monkeypatch, live):
    monkeypatch.setattr(refits, "BURST_SECONDS", 0)
    day = session(HERE, stop=2000, live=live)
    end = day[-1].rows[-1:].copy()
    end["kind"] = SESSION_END
    day.append(Updates(HERE, day[-1].feed, end))
    rig.ingest(day[:-1])
    rig.drain(estimator := rig.estimator())
    rig.ingest(day[-1:])
    rig.drain(estimator)
    models = rig.documents(MODELS)
    first_warm = next(model for model in models if model["events"] >= WARM_EVENTS)
    assert first_warm["seq"] == 1365
    expected = [0, 5, 7] if live else [*range(8)]
    assert [model["version"] for model in models] == expected
