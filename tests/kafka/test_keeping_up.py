"""The short cuts through kafka-python, and what a predictor says when it is behind."""

import logging
import threading
from contextlib import closing

from kafka.consumer.fetcher import Fetcher

from qreactive.bus import fetcher
from qreactive.bus.event_loops import inline_client
from qreactive.bus.topics import BOOKS
from qreactive.pipeline.kafka import lateness
from tests.faults.fleet import wait_until
from tests.kafka.rig import ELSEWHERE, HERE, session


def test_fetches_that_carry_on_miss_nothing_and_obey_a_pause_and_a_seek(rig, monkeypatch):
    build, built = Fetcher._create_fetch_requests, []
    monkeypatch.setattr(fetcher, "_REVIEW_SECONDS", 3600)
    monkeypatch.setattr(Fetcher, "_create_fetch_requests", lambda f: built.append(1) or build(f))
    places = rig.cluster.places(BOOKS)
    here = places[rig.cluster.partition_of(HERE)]

    def read():
        polled = wait_until(lambda: consumer.poll(timeout_ms=100), "a record")
        return [(record.key.decode(), record.offset) for each in polled.values() for record in each]

    with closing(rig.cluster.consumer(kafka_client=inline_client)) as consumer:
        consumer.assign(places)
        for place in places:
            consumer.seek(place, 0)
        for offset in range(20):
            if offset == 2:
                built.clear()
            for symbol in (HERE, ELSEWHERE):
                rig.send(BOOKS, symbol, b"")
                assert read() == [(symbol, offset)]
        assert not built
        consumer.pause(here)
        for symbol in (HERE, ELSEWHERE):
            rig.send(BOOKS, symbol, b"")
        assert read() == [(ELSEWHERE, 20)]
        consumer.resume(here)
        assert read() == [(HERE, 20)]
        consumer.seek(here, 19)
        assert read() == [(HERE, 19), (HERE, 20)]


def test_an_inline_loop_goes_on_while_its_user_is_away(rig):
    with closing(rig.cluster.consumer(kafka_client=inline_client)) as consumer:
        answered = threading.Event()
        consumer._cluster.request_update().add_callback(lambda _: answered.set())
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
