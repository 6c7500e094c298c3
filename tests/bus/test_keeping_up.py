"""The short cuts through kafka-python, and what the services do when they are behind."""

import logging
import random
import socket
import threading
from collections import Counter
from contextlib import closing
from functools import partial

import pytest
from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaConnectionError
from kafka.net.transport import KafkaTCPTransport

from qreactive.bus import connections, fetcher
from qreactive.bus.event_loops import inline_client
from qreactive.bus.topics import BOOKS, MODELS
from qreactive.messages.updates import SESSION_END, Updates
from qreactive.pipeline.kafka import lateness, refits
from qreactive.predictor.tables.building import WARM_EVENTS
from tests.bus.rig import ELSEWHERE, HERE, session
from tests.faults.fleet import wait_until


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


def test_a_large_record_is_read_in_large_pieces(rig, monkeypatch):
    value, sizes, receive = random.Random(0).randbytes(900_000), [], connections._receive

    def noted(*given):
        data, error = receive(*given)
        sizes.append(len(data))
        return data, error

    monkeypatch.setattr(connections, "_receive", noted)
    rig.send(BOOKS, HERE, value)
    assert [record.value for record in rig.records(BOOKS)] == [value]
    assert sum(sizes) > len(value)
    assert max(sizes) > 4096


def test_a_read_tells_an_idle_connection_from_a_closed_or_broken_one():
    ours, theirs = socket.socketpair()
    with ours, theirs:
        ours.setblocking(False)
        usual = KafkaTCPTransport(None, ours)._sock_recv
        read = partial(connections._receive, ours, memoryview(bytearray(4)), usual)
        theirs.sendall(b"abcdef")
        assert [read(), read(), read()] == [(b"abcd", None), (b"ef", None), (b"", None)]
        theirs.close()
        assert isinstance(read()[1], KafkaConnectionError)
    assert isinstance(read()[1], KafkaConnectionError)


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
