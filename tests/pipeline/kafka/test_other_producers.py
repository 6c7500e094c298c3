"""Books and orders as other people's producers send them."""

import pytest
from kafka.admin import ConfigResource
from kafka.record.default_records import DefaultRecordBatch

from qreactive.bus.clients import unpacking
from qreactive.bus.topics import BOOKS, EVENTS, ORDER_UPDATES, ORDERS, SIGNALS
from qreactive.messages.errors import BrokerError
from qreactive.messages.events import GAP, OK
from qreactive.pipeline.kafka.estimate import estimator_worker
from tests.bus.other_client import CODECS, OtherProducer
from tests.bus.rig import HERE, SETTINGS, Rig, book, in_one_process, session


def books(start, stop):
    return [book(number) for number in range(start, stop)]


def ingested(rig):
    """The number of each book that became an event."""
    rig.drain(ingestor := rig.books(), topic=BOOKS)
    ingestor.stop()
    states = rig.outputs().rows(HERE)
    return (states["sz"][states["status"] == OK, 0, 0] // 10**8 - 1).tolist()


def send_with_a_bad_header(rig, topic, partition):
    """The broker takes a header whose name is not UTF-8, and kafka-python cannot read it."""

    class Latin1(str):
        def encode(self, *_):
            return super().encode("latin-1")

    rig.writer.wait([rig.writer.send(topic, partition, b"", b"{}", [(Latin1("caf\xe9"), b"")])])


def test_books_in_every_codec_are_read(client, rig):
    for number, codec in enumerate(CODECS):
        OtherProducer(rig, compression_type=codec).send(BOOKS, books(50 * number, 50 * number + 50))
    assert ingested(rig) == list(range(200))
    assert not rig.reasons()


def test_the_broker_may_compress_events(rig):
    zstd = ConfigResource("TOPIC", rig.cluster.name(EVENTS), {"compression.type": "zstd"})
    rig.cluster.admin.alter_configs([zstd])
    rig.ingest(session(HERE), job="day")
    rig.drain(rig.estimator(), rig.predictor())
    rig.outputs().assert_equals(in_one_process(session(HERE)))


@pytest.mark.usefixtures("default_client")
def test_a_batch_that_cannot_be_unpacked_is_rejected_and_leaves_a_gap(rig, monkeypatch):
    monkeypatch.setattr(unpacking, "MAX_UNPACKED_BYTES", 100_000)
    plain = OtherProducer(rig)
    plain.send(BOOKS, books(0, 1))
    (partition,) = plain.send(BOOKS, books(1, 2))
    send_with_a_bad_header(rig, BOOKS, partition)
    plain.send(BOOKS, books(4, 6))
    for codec in ("gzip", "lz4", "zstd"):
        OtherProducer(rig, compression_type=codec).send(BOOKS, [book(6) | {"_": " " * 100_000}])
    plain.send(BOOKS, books(7, 9))
    assert ingested(rig) == [0, 1, 4, 5, 7, 8]
    assert rig.outputs().rows(HERE, "events")["kind"].tolist().count(GAP) == 2
    first, *too_large = rig.reasons()
    assert f"offsets 2 to 2 of {rig.prefix}.books" in first and "utf-8" in first
    assert ["it holds over" in reason for reason in too_large] == [True] * 3

    send_with_a_bad_header(rig, ORDERS, partition)
    rig.drain(rig.predictor(), topic=ORDERS)
    assert f"offsets 0 to 0 of {rig.prefix}.orders" in rig.reasons()[-1]


@pytest.mark.usefixtures("default_client")
def test_a_batch_that_was_damaged_on_its_way_is_fetched_again(rig, monkeypatch):
    OtherProducer(rig).send(BOOKS, books(0, 3))
    verdicts = [False]
    monkeypatch.setattr(
        DefaultRecordBatch, "validate_crc", lambda _: not verdicts or verdicts.pop()
    )
    assert [record.offset for record in rig.records(BOOKS)] == [0, 1, 2]
    assert not verdicts


def test_an_aborted_transaction_is_not_read_and_leaves_no_lag(client, rig):
    producer = OtherProducer(rig, transactional_id=rig.prefix)
    client = producer.client
    client.init_transactions(60)
    for number, end in enumerate(2 * (client.commit_transaction, client.abort_transaction)):
        client.begin_transaction()
        producer.send(BOOKS, books(2 * number, 2 * number + 2))
        end(60)
    assert ingested(rig) == [0, 1, 4, 5]  # which waits until the markers are committed too


def test_orders_reach_their_symbol_from_any_partition_and_only_once(broker):
    with Rig(broker, partitions=3) as rig:
        rig.ingest(session(HERE), job="day")
        rig.drain(rig.estimator(), predictor := rig.predictor())
        bid = rig.documents(SIGNALS)[-1]["bid"]
        register = {"symbol": HERE, "order_id": "a", "side": "bid", "price": bid, "size": 1}
        withdraw = {"symbol": HERE, "order_id": "a", "action": "withdraw"}
        producer, home = OtherProducer(rig), rig.cluster.partition_of(HERE)
        assert home not in producer.send(ORDERS, [register, withdraw])
        predictor.until(lambda: len(rig.documents(ORDER_UPDATES)) == 2)
        rig.drain(predictor, topic=ORDERS)
        predictor.stop()

        for record in rig.records(ORDERS):  # as after a crash of the member that passed them on
            if record.partition == home:
                rig.writer.wait([rig.writer.send(ORDERS, home, None, record.value, record.headers)])
        producer.send(ORDERS, [withdraw | {"symbol": "x" * 400_000}])
        rig.drain(rig.predictor(), topic=ORDERS)
        assert [u["state"] for u in rig.documents(ORDER_UPDATES)] == ["resting", "withdrawn"]
        assert "its symbol is longer" in rig.reasons()[0]


def test_a_session_shorter_than_the_broker_allows_names_the_option(client, rig):
    def too_short(runtime):
        object.__setattr__(runtime.policy, "session_seconds", 0.5)  # this broker allows 1
        estimator_worker(runtime, SETTINGS).run()

    with pytest.raises(BrokerError, match=r"--session-seconds.*group\.min\.session"):
        rig.start("estimate", too_short).result()
