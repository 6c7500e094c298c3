"""Restarts and takeovers of the ingestor, and the books topic."""

import itertools
import threading
from functools import partial

import numpy as np
import pytest

from qreactive.bus.topics import BOOKS, EVENTS, INGEST_CHECKPOINTS, REJECTED
from qreactive.messages.errors import BrokerError, InputError
from qreactive.messages.events import GAP, LIMIT, NO_BOOK, SNAPSHOT
from qreactive.messages.updates import Updates
from qreactive.pipeline.kafka.books import ingest_books
from qreactive.sources.open_files import open_files
from tests.bus.rig import ELSEWHERE, HERE, NEIGHBOUR, SETTINGS, book, in_one_process, session

NEVER = {"checkpoint_seconds": 1e9}


class Crash(Exception):
    pass


def crash_after(rig, *items, **options):
    """The broker has all that was sent, and no checkpoint says so."""

    def crash():
        running.runtime.writer.wait(running.runtime.writer.outstanding())
        raise Crash

    begun = threading.Event()
    running = rig.ingestor(begun.wait, *items, crash, **options)
    begun.set()
    with pytest.raises(Crash):
        running.result()


def assert_same_events(outputs, expected, symbol):
    for part in ("states", "events"):
        assert outputs.rows(symbol, part).tobytes() == expected.rows(symbol, part).tobytes()


def test_a_file_is_resumed_after_a_stop_and_after_a_crash_and_never_doubled(rig):
    rig.ingest(session(HERE, stop=450), job="day")
    crash_after(rig, session(HERE, stop=900, chunk=7), job="day", **NEVER)
    rig.ingest(session(HERE), job="day")
    assert_same_events(rig.outputs(), in_one_process(session(HERE)), HERE)

    before = len(rig.records(EVENTS))
    tallies = rig.ingest(session(HERE), job="day")
    assert len(rig.records(EVENTS)) == before + 1  # the fence alone
    assert tallies[HERE]["updates"] == len(rig.outputs().rows(HERE))
    kept = {record.key: record.value for record in rig.records(INGEST_CHECKPOINTS)}
    assert sum(value is not None for value in kept.values()) == 2  # one claim, one checkpoint


def test_later_files_follow_on_and_earlier_ones_are_refused_without_stopping_others(rig):
    rig.ingest(session(HERE, stop=500), job="monday")
    crash_after(rig, session(HERE, 500, 800), job="tuesday", **NEVER)
    rig.ingest(session(HERE, 500, 1000), job="tuesday")
    with pytest.raises(InputError, match=r"already reach .* could count twice"):
        rig.ingest(session(HERE, stop=500), session(NEIGHBOUR), job="monday and more")
    claims = [r for r in rig.records(INGEST_CHECKPOINTS) if r.key == f"claim/{HERE}".encode()]
    assert len(claims) == 3  # the refused run would not have disturbed an owner
    outputs = rig.outputs()
    expected = in_one_process(session(HERE, stop=1000), session(NEIGHBOUR))
    states = outputs.rows(HERE)
    assert states["seq"].tolist() == list(range(len(expected.rows(HERE)) + 1))
    assert (outputs.rows(HERE, "events")["kind"] == GAP).sum() == 1
    assert_same_events(outputs, expected, NEIGHBOUR)


def test_a_live_feed_goes_on_after_a_crash_with_a_gap_and_the_next_seq(rig):
    crash_after(rig, session(HERE, stop=700, live=True), **NEVER)
    sent = len(rig.outputs().rows(HERE))
    rig.ingest(session(HERE, 900, 1500, live=True))
    states = rig.outputs().rows(HERE)
    assert states["seq"].tolist() == list(range(len(states)))
    assert len(states) == sent + 1 + len(in_one_process(session(HERE, 900, 1500)).rows(HERE))
    assert (states["status"][sent], states["restart"][sent + 1]) == (NO_BOOK, 1)
    assert set(np.diff(states["model_version"])) == {0, 1}


def test_an_ingestor_whose_symbol_was_taken_is_ignored_and_stops(rig):
    first_half, taken = threading.Event(), threading.Event()
    stray = session(HERE, 1000, 1400, live=True)
    idling = (threading.Event().wait(0.02) or None for _ in itertools.count())
    old = rig.ingestor(
        session(HERE, stop=500, live=True), first_half.set, taken.wait, stray, idling
    )
    first_half.wait()
    old.runtime.writer.wait(old.runtime.writer.outstanding())
    rig.ingest(session(HERE, 500, 600, live=True))
    expected = rig.outputs()
    taken.set()
    with pytest.raises(BrokerError, match="another ingestor has taken"):
        old.result()
    assert_same_events(rig.outputs(), expected, HERE)
    tallies = rig.ingest(session(HERE, 600, 601, live=True))  # the successor's state has survived
    assert tallies[HERE]["updates"] == len(expected.rows(HERE)) + 2 == len(rig.outputs().rows(HERE))


def test_a_bad_update_of_a_live_feed_is_a_gap_and_a_symbol_too_many_is_refused(rig):
    (good,) = session(HERE, 100, 101, live=True)
    bad = Updates(HERE, good.feed, good.rows.copy())
    bad.rows["sz"] = -1
    items = (session(HERE, stop=100, live=True), [bad], session(ELSEWHERE, live=True), [good])
    with pytest.raises(InputError, match="raise --max-symbols"):
        rig.ingest(*items, max_symbols=1)
    outputs = rig.outputs()
    assert list(outputs.events) == [HERE]
    assert outputs.rows(HERE)["status"][-2] == NO_BOOK
    assert "negative" in rig.reasons()[0]


def test_books_count_once_across_restarts_and_bad_ones_are_rejected(rig, tmp_path):
    def recording_ingestor():
        return rig.start(
            "ingest", partial(ingest_books, settings=SETTINGS, record=tmp_path / "raw")
        )

    for number in range(20):
        rig.send(BOOKS, HERE, book(number))
    rig.send(BOOKS, HERE, book(20) | {"feed": {"size_decimals": 2}})
    rig.send(BOOKS, HERE, b"\xff not JSON")
    rig.send(BOOKS, HERE, book(20) | {"format": 2})
    rig.send(BOOKS, HERE, book(20), key=None)
    rig.send(BOOKS, ELSEWHERE, book(0, ELSEWHERE))
    first = recording_ingestor()
    rig.drain(first, topic=BOOKS)
    second = recording_ingestor().ready()
    for number in range(20, 40):
        rig.send(BOOKS, HERE, book(number))
        if number == 30:
            first.stop()
    rig.drain(second, topic=BOOKS)

    outputs = rig.outputs()
    sizes = (outputs.rows(HERE)["sz"][:, 0, 0] // 10**8).tolist()
    assert [size for size in sizes if size] == list(range(1, 41)) and sizes[20] == 0
    kinds = outputs.rows(HERE, "events")["kind"].tolist()
    assert kinds[20:22] == [GAP, SNAPSHOT] and kinds.count(LIMIT) >= 37
    assert len(outputs.rows(ELSEWHERE)) == 1
    rejected = rig.documents(REJECTED)
    assert [rejection["offset"] for rejection in rejected] == [20, 21, 22, 23]
    for rejection, word in zip(rejected, ("decimals", "JSON", "upgrade", "key"), strict=True):
        assert word in rejection["reason"]

    assert (tmp_path / "raw").exists() and [*tmp_path.glob("raw-2*")]
    replayed = in_one_process(list(open_files(tmp_path, SETTINGS)))
    for symbol in (HERE, ELSEWHERE):  # a replay also ends the session
        live, again = (
            run.rows(symbol)[["ts_ns", "status", "px", "sz"]] for run in (outputs, replayed)
        )
        assert (live == again[:-1]).all()
