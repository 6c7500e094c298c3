"""Checkpoints, handover, and what goes wrong for the estimator and the predictor."""

import itertools
import signal
import time
from contextlib import closing
from functools import partial

import msgspec
import pytest
from kafka import OffsetAndMetadata
from kafka.admin import ConfigResource

from qreactive.bus import checkpoints, writer
from qreactive.bus.clients import kafka_python
from qreactive.bus.clients.interface import Fetching
from qreactive.bus.cluster import CLIENTS
from qreactive.bus.event_records import decode_events, encode_events
from qreactive.bus.topics import CHECKPOINTS, EVENTS, MODELS, ORDERS, REJECTED, SIGNALS
from qreactive.estimator.estimator import Estimator, Fitting
from qreactive.messages.errors import BrokerError
from qreactive.messages.settings import Settings
from tests.bus.rig import ELSEWHERE, HERE, NEIGHBOUR, Rig, in_one_process, session
from tests.faults.fleet import wait_until

SYMBOLS = (HERE, NEIGHBOUR, ELSEWHERE)


def everything(stop=1500):
    return [session(symbol, stop=stop) for symbol in SYMBOLS]


def estimated(rig, stop=600):
    rig.ingest(session(HERE, stop=stop), job="day")
    estimator = rig.estimator()
    rig.drain(estimator)
    estimator.stop()


def test_the_symbols_lie_as_the_tests_assume(rig):
    here, neighbour, elsewhere = map(rig.cluster.partition_of, SYMBOLS)
    assert here == neighbour != elsewhere


@pytest.mark.parametrize("clients", [CLIENTS, CLIENTS[::-1]])
def test_members_share_the_symbols_and_hand_them_over_without_a_repeat(rig, monkeypatch, clients):
    rig.client = clients[0]
    monkeypatch.setattr(checkpoints, "PIECE_BYTES", 3000)
    only_at_handover = {"checkpoint_seconds": 1e9}
    first = [rig.estimator(**only_at_handover), rig.predictor(**only_at_handover)]

    def handle(stop):
        last = rig.ingest(*everything(stop), job="day")[HERE]["updates"] - 1
        first[1].until(lambda: newest(rig) == dict.fromkeys(SYMBOLS, last))

    handle(500)
    rig.client = clients[1]
    second = [rig.estimator(), rig.predictor()]
    for member in first + second:
        member.until(lambda member=member: member.metric("partitions") == 1)
    handle(1000)
    assert sorted(member.metric("symbols") for member in (first[1], second[1])) == [1, 2]
    for member in first:
        member.stop()
    rig.ingest(*everything(), job="day")
    rig.drain(*second)

    rig.outputs().assert_equals(in_one_process(*everything()))
    for topic, number in ((MODELS, "version"), (SIGNALS, "seq")):
        names = [(document["symbol"], document[number]) for document in rig.documents(topic)]
        assert len(names) == len(set(names))
    for member in second:
        member.stop()
    assert len({record.key for record in rig.records(CHECKPOINTS["predict"])}) <= 4


def newest(rig):
    return {document["symbol"]: document["seq"] for document in rig.documents(SIGNALS)}


def test_a_lone_member_takes_its_partitions_once(client, rig):
    rig.ingest(session(HERE, stop=500), job="day")
    estimator = rig.estimator().ready()
    time.sleep(2)  # new metadata would have come by now
    assert estimator.metric("rebalances_total") == 1


@pytest.mark.usefixtures("default_client")
def test_a_member_that_lost_its_partition_cannot_overwrite_its_successor(rig, fleet):
    # Its session must outlast a busy machine, or it would lose its partition before it freezes.
    zombie = fleet.start("estimate", "--checkpoint-seconds", 1000, "--session-seconds", 6)
    zombie.await_ready()
    rig.ingest(session(HERE, stop=500), job="day")
    wait_until(lambda: zombie.metric("qreactive_updates_total") > 0, "the first member")
    zombie.process.send_signal(signal.SIGSTOP)
    rig.ingest(session(HERE), job="day")
    successor = rig.estimator()
    rig.drain(successor)
    successor.stop()
    committed = rig.cluster.committed("estimate")

    # It wakes to stop, with an older state that it has not saved.
    zombie.process.send_signal(signal.SIGTERM)
    zombie.process.send_signal(signal.SIGCONT)
    zombie.await_success()
    partition = rig.cluster.partition_of(HERE)
    assert rig.cluster.committed("estimate")[partition] == committed[partition]
    assert any("did not take" in entry["message"] for entry in zombie.entries())
    assert rig.records(CHECKPOINTS["estimate"])[-1].offset > int(committed[partition].metadata)
    third = rig.estimator().ready()
    rig.ingest(session(HERE, stop=2500), job="day")
    rig.drain(third)
    expected = in_one_process(session(HERE, stop=2500))
    assert third.metric("updates_total", symbol=HERE) == len(expected.rows(HERE)) - len(
        in_one_process(session(HERE)).rows(HERE)
    )
    assert rig.outputs().models == expected.models


def test_no_checkpoint_is_written_before_the_outputs_are_acknowledged(client, rig, monkeypatch):
    send = writer.Writer.send

    def too_large_for_the_topic(self, topic, partition, key, value, *more):
        value = bytes(2 << 20) if topic is MODELS else value
        return send(self, topic, partition, key, value, *more)

    limit = ConfigResource("TOPIC", rig.cluster.name(MODELS), {"max.message.bytes": "100000"})
    rig.cluster.admin.alter_configs([limit])
    monkeypatch.setattr(writer.Writer, "send", too_large_for_the_topic)
    rig.ingest(session(HERE, stop=10), job="day")
    with pytest.raises(BrokerError, match=r"refused .*\.models .*max\.message\.bytes to 1000000"):
        rig.estimator(checkpoint_seconds=1e-3).result()
    assert not rig.records(CHECKPOINTS["estimate"])
    assert not rig.cluster.committed("estimate")


@pytest.mark.usefixtures("default_client")
def test_added_partitions_are_a_loud_error_even_if_the_rebalance_outlasts_a_poll(rig, monkeypatch):
    rounds = itertools.count()

    class Slow(kafka_python.RangePartitionAssignor):
        def assign(self, *given):
            time.sleep(0.3 if next(rounds) == 1 else 0)
            return super().assign(*given)

    monkeypatch.setattr(kafka_python, "RangePartitionAssignor", Slow)
    watchful = partial(kafka_python.KafkaConsumer, metadata_max_age_ms=200)
    monkeypatch.setattr(kafka_python, "KafkaConsumer", watchful)
    estimator = rig.estimator().ready()
    rig.cluster.admin.create_partitions({rig.cluster.name(EVENTS): 3})
    with pytest.raises(BrokerError, match="partitions were added"):
        estimator.outcome.result(20)


@pytest.mark.usefixtures("default_client")
def test_the_private_call_that_finishes_a_rebalance_still_asks_for_one(rig):
    """The test above shows why the worker makes it."""
    with closing(rig.cluster.consumer(Fetching(group=rig.cluster.group("any")))) as member:
        consumer = member._consumer
        consumer._coordinator.rejoin_needed = False
        consumer._coordinator.request_rejoin()
        assert consumer._coordinator.rejoin_needed


def test_the_state_outlives_the_offsets_of_the_group(rig):
    estimated(rig)
    rig.cluster.admin.delete_groups([rig.cluster.group("estimate")])
    assert not rig.cluster.committed("estimate")
    rig.ingest(session(HERE), job="day")
    rig.drain(rig.estimator())
    versions = [model["version"] for model in rig.documents(MODELS)]
    assert versions == list(range(len(versions)))
    assert rig.outputs().models == in_one_process(session(HERE)).models


def test_an_aged_out_position_is_a_loud_error_until_told_to_start_over(client, rig):
    estimated(rig)
    rig.ingest(session(HERE), job="day")
    place = rig.cluster.place(EVENTS, rig.cluster.partition_of(HERE))
    rig.cluster.admin.delete_records({place: rig.cluster.end_offsets([place])[place] - 3})
    with pytest.raises(BrokerError, match=r"aged out.*--start-over"):
        rig.estimator().result()
    rig.drain(rig.estimator(start_over=True), rig.predictor())
    outputs = rig.outputs()
    assert outputs.columns(HERE)[0].tolist() == outputs.rows(HERE)["seq"].tolist()


def test_other_options_and_a_newer_format_are_loud_errors(rig):
    estimated(rig)
    with pytest.raises(BrokerError, match="made with --levels 3, not 2"):
        rig.estimator(Settings(levels=2)).result()

    newer = msgspec.msgpack.encode({"format": 2, "positions": "who knows"})
    pointer = rig.send(CHECKPOINTS["estimate"], HERE, newer, key=b"newer/1")
    place = rig.cluster.place(EVENTS, rig.cluster.partition_of(HERE))
    offsets = {place: OffsetAndMetadata(0, str(pointer), -1)}
    rig.cluster.admin.alter_group_offsets(rig.cluster.group("estimate"), offsets)
    with pytest.raises(BrokerError, match=r"format 2.*upgrade"):
        rig.estimator(start_over=True).result()


def test_a_damaged_state_costs_only_its_symbol(rig, monkeypatch):
    def damaged(self):
        return snapshot(self)[: 40 if self.symbol == NEIGHBOUR else None]

    snapshot = Estimator.snapshot
    with monkeypatch.context() as patch:
        patch.setattr(Estimator, "snapshot", damaged)
        rig.ingest(session(NEIGHBOUR, stop=600), job="day")
        estimated(rig)
    with pytest.raises(BrokerError, match=rf"checkpoint of {NEIGHBOUR} cannot.*--start-over"):
        rig.estimator().result()
    rig.ingest(session(HERE), session(NEIGHBOUR), job="day")
    rig.drain(rig.estimator(start_over=True))
    models, expected = rig.outputs().models, in_one_process(session(HERE)).models[HERE]
    assert models[HERE] == expected
    assert models[NEIGHBOUR][-1].version == expected[-1].version
    assert 0 < models[NEIGHBOUR][-1].events < 0.7 * expected[-1].events


def test_poison_goes_to_rejected_and_changes_nothing(rig):
    rig.ingest(session(HERE, stop=700), job="day")
    record = rig.records(EVENTS)[-1].value
    batch, epoch = decode_events(record)
    batch.states["seq"] += 10**6
    batch.events["known_seq"] += 10**6
    batch.events["side"] = 10**9
    poison = (b"junk", None, record[:2000], encode_events(batch, epoch))
    for value in poison:
        rig.send(EVENTS, HERE, value)
    rig.send(EVENTS, HERE, record, key=b"another")
    rig.send(MODELS, HERE, {"symbol": HERE})
    rig.send(MODELS, HERE, {"format": 2})
    rig.send(ORDERS, HERE, b"[" * 100_000)
    rig.ingest(session(HERE), job="day")
    estimator, predictor = rig.estimator(), rig.predictor()
    rig.drain(estimator, predictor)
    rig.drain(predictor, topic=ORDERS)

    rig.outputs().assert_equals(in_one_process(session(HERE)))
    assert (estimator.metric("rejected_total"), predictor.metric("rejected_total")) == (5, 8)
    first = rig.documents(REJECTED)[0]
    assert first["topic"].startswith(rig.prefix)
    assert len(rig.reasons()) == 13


@pytest.mark.parametrize("stage", ["counting", "fitting"])
def test_a_symbol_that_fails_is_set_aside_and_its_neighbour_goes_on(rig, monkeypatch, stage):
    count = Estimator.count

    def fail():
        raise ZeroDivisionError("a bug")

    def failing(self, batch):
        if self.symbol == NEIGHBOUR:
            return fail() if stage == "counting" else [Fitting(0, fail)] * 2
        return count(self, batch)

    expected = in_one_process(session(HERE))
    monkeypatch.setattr(Estimator, "count", failing)
    rig.ingest(session(NEIGHBOUR), session(HERE, stop=700), job="day")
    estimator, predictor = rig.estimator(), rig.predictor()
    predictor.until(lambda: predictor.metric("waiting_partitions") == 1)
    rig.ingest(session(NEIGHBOUR), session(HERE), job="day")
    rig.drain(estimator, predictor)

    rig.outputs().assert_equals(expected, [HERE])
    assert [
        service.metric("set_aside", symbol=NEIGHBOUR) for service in (estimator, predictor)
    ] == [1, 1]
    assert "a bug" in rig.reasons()[0]
    assert f"model 0 of {NEIGHBOUR} is not in" in rig.reasons()[1]


def test_a_symbol_too_many_is_rejected(rig):
    rig.ingest(session(HERE), session(NEIGHBOUR, stop=10), job="day")
    rig.drain(rig.estimator(max_symbols=1))
    assert list(rig.outputs().models) == [HERE]
    assert "raise --max-symbols" in rig.reasons()[0]


def test_a_live_feed_never_waits_for_a_model_and_a_file_does(rig):
    rig.ingest(session(HERE, stop=50, live=True), session(ELSEWHERE, stop=50))
    predictor = rig.predictor()
    predictor.until(lambda: newest(rig) and predictor.metric("waiting_partitions") == 1)
    (signal,) = rig.documents(SIGNALS)
    assert (signal["symbol"], signal["status"], signal["p_up"]) == (HERE, "warming_up", None)


def test_a_frozen_broker_holds_the_writer_at_its_limit(local_broker, monkeypatch):
    monkeypatch.setattr(writer, "MAX_UNACKNOWLEDGED_BYTES", 1 << 20)
    with Rig(local_broker.address) as rig:
        for _ in range(3):  # so that the client has settled on the new topic's leader
            rig.send(SIGNALS, HERE, b"first")
        local_broker.process.send_signal(signal.SIGSTOP)
        try:
            sending = rig.threads.submit(
                lambda: [rig.writer.publish(SIGNALS, HERE, bytes(100_000)) for _ in range(100)]
            )
            wait_until(lambda: rig.writer.unacknowledged_bytes > 1 << 20, "the limit", 30)
            with pytest.raises(TimeoutError):
                sending.result(1)
            assert 1 << 20 < rig.writer.unacknowledged_bytes < (1 << 20) + 102_000
        finally:
            local_broker.process.send_signal(signal.SIGCONT)
        rig.writer.wait(sending.result(60))
        assert len(rig.records(SIGNALS)) == 103
