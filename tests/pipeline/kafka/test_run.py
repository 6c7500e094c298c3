"""`run`: one hop from a book to its signal, on the topics and checkpoints of the services."""

import json
import subprocess
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import psutil
import pytest

import qreactive
from qreactive.bus.runtime import Policy
from qreactive.bus.topics import BOOKS, EVENTS, SIGNALS
from qreactive.messages.errors import BrokerError
from qreactive.messages.events import GAP
from qreactive.messages.updates import SESSION_END
from qreactive.pipeline.kafka import event_sender
from qreactive.pipeline.kafka.books import ingest_books
from qreactive.pipeline.kafka.ingest import Ingestion
from qreactive.pipeline.kafka.one_hop import OneHop
from qreactive.pipeline.kafka.refitter import Brief, Refitter
from qreactive.sources.levels import new_rows
from tests.bus.rig import (
    ELSEWHERE,
    HERE,
    NEIGHBOUR,
    SETTINGS,
    Listed,
    book,
    in_one_process,
    session,
)
from tests.faults.fleet import wait_until

SYMBOLS = (HERE, NEIGHBOUR, ELSEWHERE)
BRIEF = Brief(SETTINGS, {}, is_live=False)


def one_hop(rig, *items, job=None, **policy):
    """Of the given updates, or else of `books`."""

    def ingest(runtime, sender):
        if items:
            return Ingestion(runtime, Listed(*items), SETTINGS, job, sender).run()
        return ingest_books(runtime, SETTINGS, sender)

    def work(runtime):
        with OneHop(runtime, BRIEF) as form:
            forms.append(form)
            return form.run(partial(ingest, runtime))

    forms = []
    running = rig.start("ingest", work, **policy).until(lambda: forms)
    running.predicting = forms[0].predicting
    return running


def newest(rig):
    return {document["symbol"]: document["seq"] for document in rig.documents(SIGNALS)}


def everything(stop=1500):
    return [session(symbol, stop=stop) for symbol in SYMBOLS]


def test_forms_and_clients_carry_on_from_each_other_with_the_signals_of_one_process(rig):
    rig.client = "librdkafka"
    one_hop(rig, *everything(500), job="day").result()
    assert newest(rig).keys() == {*SYMBOLS}
    rig.client = "kafka-python"
    rig.ingest(*everything(800), job="day")
    rig.drain(*(services := (rig.estimator(), rig.predictor())))
    for service in services:
        service.stop()
    one_hop(rig, *everything(), job="day").result()

    rig.outputs().assert_equals(in_one_process(*everything()))
    named = [(signal["symbol"], signal["seq"]) for signal in rig.documents(SIGNALS)]
    assert len(named) == len(set(named))


def test_a_signal_needs_no_event_on_the_topic_and_its_seq_never_comes_again(rig, monkeypatch):
    monkeypatch.setattr(event_sender, "gathering_seconds", lambda _: 1e9)
    seen = {}

    def crash():
        running.runtime.writer.wait(running.runtime.writer.outstanding())
        seen.update(signal=newest(rig)[HERE], events=sum(map(len, rig.outputs().events[HERE])))
        raise ZeroDivisionError

    def idle():
        wait_until(lambda: newest(rig), "the first signals")

    live = partial(session, HERE, live=True, chunk=10)
    begun = threading.Event()
    items = (begun.wait, live(0, 10), idle, live(10, 200), lambda: None, crash)
    running = one_hop(rig, *items, checkpoint_seconds=1e9)
    monkeypatch.setattr(event_sender.Shortcut, "flush", lambda *_: None)
    begun.set()
    with pytest.raises(ZeroDivisionError):
        running.result()
    assert seen["events"] < 20 and seen["signal"] > 150

    rig.send(SIGNALS, HERE, {"symbol": HERE, "seq": 5})  # as a new predictor repeats what it reads
    rig.ingest(live(300, 310))
    outputs = rig.outputs()
    later = outputs.rows(HERE)["seq"][seen["events"] :]
    assert later[0] == seen["signal"] + 1
    assert outputs.rows(HERE)["restart"][seen["events"]]
    assert not seen["events"] or GAP in outputs.rows(HERE, "events")["kind"]


def test_a_run_that_ends_with_its_feed_takes_up_the_closing_models(rig):
    sessions = [session(symbol, stop=700, live=True) for symbol in SYMBOLS]
    ends = [
        [replace(own[-1], rows=new_rows(own[-1].rows["ts_ns"][-1:], SESSION_END))]
        for own in sessions
    ]
    one_hop(rig, *sessions, *ends).result()
    boards = rig.outputs().scoreboards
    assert {(boards[symbol].model.seq, boards[symbol].closed) for symbol in SYMBOLS} == {
        (700, True)
    }


def test_two_share_the_books_each_in_one_hop_and_take_orders(rig, caplog):
    rig.client, symbols = "librdkafka", (HERE, ELSEWHERE)

    def send(numbers):
        for number in numbers:
            for symbol in symbols:
                rig.send(BOOKS, symbol, book(number, symbol))
        wait_until(lambda: newest(rig) == dict.fromkeys(symbols, numbers[-1]), "the signals")

    first, second = one_hop(rig), one_hop(rig)
    for member in (first, second):
        held = partial(member.predicting.metrics.registry.get_sample_value, "qreactive_partitions")
        member.until(lambda: held({"service": "predict"}) == member.metric("partitions") == 1)  # noqa: B023
    send(range(20))
    assert all(m.runtime.symbols == m.predicting.symbols != set() for m in (first, second))
    assert "two hops" not in caplog.text
    with qreactive.subscribe(rig.address, prefix=rig.prefix) as signals:
        signals.send(qreactive.Order(symbol=HERE, order_id="a", side="bid", price=0.29, size=1))
        assert [update.state for update in signals.order_updates(60)] == ["resting"]
    first.stop()
    send(range(20, 40))
    second.stop()
    outputs = rig.outputs()
    for symbol in symbols:
        assert outputs.columns(symbol)[0].tolist() == list(range(40))
        assert (outputs.rows(symbol)["sz"][:, 0, 0] // 10**8).tolist() == list(range(1, 41))


def test_the_command_reads_a_pipe_and_its_second_process_ends_with_it(rig, fleet):
    run = fleet.start("run", "--feed", "stdin", stdin=subprocess.PIPE).await_ready()
    for number in range(300):
        run.process.stdin.write(json.dumps(book(number)).encode() + b"\n")
        run.process.stdin.flush()
    wait_until(lambda: newest(rig) == {HERE: 299}, "the signals")
    wait_until(lambda: run.metric("qreactive_updates_total") == 3 * 300, "the three's metrics")
    (refitter,) = psutil.Process(run.process.pid).children()
    run.kill()
    run.process.stdin.close()
    wait_until(lambda: not is_alive(refitter), "its end", 60)


def is_alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_nobody_waits_for_tables_from_a_process_that_has_ended(rig):
    refitter = Refitter(rig.cluster, Policy(), BRIEF)
    refitter.close()
    for _ in range(2):
        with pytest.raises(BrokerError, match="has ended"):
            refitter.build_tables(None, SETTINGS)


def test_events_are_compressed_by_their_producer(client, rig):
    rig.ingest(session(HERE), job="day")
    place = rig.cluster.place(EVENTS, rig.cluster.partition_of(HERE))
    (answer,) = rig.cluster.admin.describe_log_dirs({place.topic: [place.partition]})
    (stored,) = (p for d in answer["log_dirs"] for t in d["topics"] for p in t["partitions"])
    assert stored["partition_size"] < 0.5 * np.sum([len(r.value) for r in rig.records(EVENTS)])
