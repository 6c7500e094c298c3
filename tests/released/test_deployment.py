"""A release's services were stopped in mid-session. Today's take over their topics."""

import gzip
from contextlib import closing

import msgspec
import pandas as pd
import pytest
from kafka import OffsetAndMetadata

import qreactive
from qreactive.bus.clients.interface import Fetching
from qreactive.bus.json_records import Rejection, decode_json
from qreactive.bus.topics import BOOKS, ORDER_UPDATES, TOPICS
from qreactive.messages.events import GAP, KIND_NAMES
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import value_names
from tests.bus.rig import Rig
from tests.faults.fleet import Fleet
from tests.released.comparing import assert_same_or_better
from tests.released.store import LIVE_BOOKS, LIVE_SYMBOL, SYMBOL, json_books

BY_NAME = {topic.name: topic for topic in TOPICS}


@pytest.fixture
def dump(release):
    return msgspec.msgpack.decode(gzip.decompress((release / "kafka.msgpack.gz").read_bytes()))


@pytest.fixture
def rig(broker, dump):
    """Each record is at the offset that it had, since checkpoints point at offsets."""
    with Rig(broker) as rig:
        for name, records in dump["topics"].items():
            topic, ends, receipts = BY_NAME[name], [0, 0], []
            for partition, offset, key, value in records:
                for _ in range(ends[partition], offset):
                    rig.writer.send(topic, partition, b"deleted", None)
                receipts.append(rig.writer.send(topic, partition, key, value))
                ends[partition] = offset + 1
            assert [*map(rig.writer.offset_of, receipts)] == [record[1] for record in records]
        for group, name, partition, offset, pointer in dump["offsets"]:
            place = rig.cluster.place(BY_NAME[name], partition)
            with closing(
                rig.cluster.consumer(Fetching(group=rig.cluster.group(group)))
            ) as consumer:
                consumer.commit({place: OffsetAndMetadata(offset, pointer, -1)})
        yield rig


def holds(read, stored):
    """All that was stored, and perhaps newer fields."""
    if isinstance(stored, dict):
        return all(holds(read[name], part) for name, part in stored.items())
    if isinstance(stored, list):
        return len(read) == len(stored) and all(map(holds, read, stored))
    return read == stored


def test_every_topic_is_read_whole(rig, dump):
    assert all(dump["topics"].values())
    outputs = rig.outputs()
    for symbol in (SYMBOL, LIVE_SYMBOL):
        seqs = outputs.rows(symbol)["seq"]
        assert seqs.tolist() == outputs.columns(symbol)[0].tolist() == list(range(len(seqs)))
        assert outputs.scoreboards[symbol].seq == seqs[-1] >= LIVE_BOOKS - 1
        assert outputs.models[symbol][-1].table
    with qreactive.subscribe(rig.address, prefix=rig.prefix, from_start=True, timeout=1) as signals:
        assert len(list(signals)) == len(dump["topics"]["signals"])
    for name, kind in (
        ("orders", qreactive.Order),
        ("order-updates", OrderUpdate),
        ("rejected", Rejection),
    ):
        for *_, value in dump["topics"][name]:
            read = msgspec.json.decode(msgspec.json.encode(decode_json(value, kind)))
            assert holds(read, msgspec.json.decode(value))


def test_the_services_carry_on_as_if_they_had_never_stopped(rig, release, tmp_path):
    market, before = release / "market.csv.gz", len(rig.outputs().rows(SYMBOL))
    for book in [*json_books(market, LIVE_SYMBOL)][LIVE_BOOKS : 2 * LIVE_BOOKS]:
        rig.send(BOOKS, LIVE_SYMBOL, book)
    rig.drain(books := rig.books(), topic=BOOKS)
    books.stop()
    with Fleet(rig.address, rig.prefix, tmp_path) as fleet:
        fleet.start("ingest", market).await_success()
    services = rig.estimator(), rig.predictor()
    rig.drain(*services)
    assert [service.metric("repeated_updates_total") for service in services] == [0, 0]

    outputs = rig.outputs()
    signals, events = (
        pd.read_parquet(release / f"replay/{n}.parquet") for n in ("signals", "events")
    )
    assert 1000 < before < len(signals) - 1000
    flow = outputs.rows(SYMBOL, "events")
    assert [KIND_NAMES[kind] for kind in flow["kind"]] == events["kind"].tolist()
    saved = qreactive.load_model(release / "replay/models" / f"{SYMBOL}.json")
    names = value_names(qreactive.Settings().horizons)
    values = pd.DataFrame(outputs.columns(SYMBOL, "values").T, columns=names)
    stored = signals[[name for name in names if name in signals]]
    pd.testing.assert_frame_equal(values[stored.columns][:before], stored[:before], atol=1e-4)
    assert_same_or_better(values, stored, saved.kind)
    assert values.volatility_10s[:before].isna().all()
    assert (values.volatility_10s[-1000:] > 0).all()
    last = outputs.models[SYMBOL][-1]
    assert (last.version, last.seconds) == (saved.version, saved.seconds)
    assert 0 <= last.events - saved.events < 5  # it now also counts those at a far best price
    assert rig.documents(ORDER_UPDATES)[-1]["state"] in ("filled", "expired")

    assert len(outputs.rows(LIVE_SYMBOL)) == len(outputs.columns(LIVE_SYMBOL)[0]) == 2 * LIVE_BOOKS
    assert GAP not in outputs.rows(LIVE_SYMBOL, "events")["kind"]
    assert len(rig.reasons()) == 1
