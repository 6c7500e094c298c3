"""A live run with refits, orders, a model swap and killed processes, archived and replayed."""

import json
import shutil
import time

import msgspec
import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

import qreactive
from qreactive.bus.topics import JOURNAL, ORDER_UPDATES, SIGNALS
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.orders import OrderUpdate
from tests.bus.rig import ELSEWHERE, HERE, Rig
from tests.faults.fleet import Fleet, wait_until
from tests.pipeline.kafka.desk import Desk, books, market
from tests.support import run


@pytest.fixture(scope="module")
def incident(broker, tmp_path_factory):
    folder = tmp_path_factory.mktemp("incident")
    options = {"session_seconds": 2, "stale_after": 600, "kafka_client": "librdkafka"}
    with Rig(broker) as rig, Fleet(broker, rig.prefix, folder, **options) as fleet:
        # No checkpoint comes between the start and the kill, so the successor must redo it all.
        running = fleet.start("run", "--feed", "books", "--checkpoint-seconds", 1000)
        archiving = fleet.start("archive", "--out", folder / "archive", "--file-seconds", 0.2)
        desk, names = Desk(rig), iter(range(1000))
        running.await_ready()
        with qreactive.subscribe(broker, prefix=rig.prefix) as algo:

            def trade(start, stop, day=0):
                for at in range(start, stop, 250):
                    desk.send(HERE, books(HERE, at, at + 250, day))
                    bid = market()[at + 249]["px"][0, 0] / 1e9
                    order = {"symbol": HERE, "order_id": str(name := next(names)), "size": 5}
                    algo.send(qreactive.Order(**order, side="buy", price=bid, shown=name % 3 == 2))
                    time.sleep(0.05)

            desk.play(ELSEWHERE, 0, 600)
            desk.play(HERE, 0, 2000)
            desk.warm(HERE)
            desk.model("start", ELSEWHERE, "--from", HERE)
            trade(2000, 4000)
            desk.warm(HERE, 2000)
            trade(4000, 4250)
            desk.answered(HERE)
            desk.model("rollback", HERE)
            trade(4250, 4500)
            wait_until(lambda: "order_tables" in str(rig.documents(JOURNAL)), "order tables")
            trade(4500, 5000)
            running.kill()
            archiving.kill()
            running = fleet.start("run", "--feed", "books")
            trade(5000, 6000)
            desk.close(HERE)
            desk.play(ELSEWHERE, 600, 900)
            trade(6000, 7000, day=1)
            desk.answered(HERE)
        running.stop()
        desk.archive(folder / "archive")
        signals, updates = rig.documents(SIGNALS), rig.records(ORDER_UPDATES)
        published = rig.outputs()
    return folder / "archive", signals, updates, published


@pytest.fixture(scope="module")
def replayed(incident):
    return qreactive.replay(incident[0], as_live=True)


def test_the_archive_has_each_book_signal_model_and_order_once(incident):
    archive, _, _, published = incident
    for table, part in (
        ("events", published.rows(HERE)["seq"]),
        ("signals", published.columns(HERE)[0]),
    ):
        frame = pd.read_parquet(archive / table, columns=["symbol", "seq", "day"])
        assert frame[frame.symbol == HERE].seq.tolist() == part.tolist()
        assert frame.day.nunique() == 2
    assert len(published.columns(HERE)[0]) == 7000
    models = pd.read_parquet(archive / "models")
    assert {m.version for m in published.models[HERE]} <= {*models[models.symbol == HERE].version}
    assert not models.duplicated(["symbol", "version", "seq", "events"]).any()
    assert pd.read_parquet(archive / "orders").order_id.tolist() == [*map(str, range(20))]
    updates = pd.read_parquet(archive / "order_updates")
    assert not updates.duplicated(["order_id", "seq", "state"]).drop_duplicates().all()
    assert updates[updates.state != "resting"].order_id.is_unique
    commands = pd.read_parquet(archive / "commands")
    assert sorted(commands.action.fillna("result")) == ["load", "load", "result", "result"]


def test_every_signal_that_went_out_comes_again_bit_for_bit(incident, replayed):
    archive, announced, _, _ = incident
    ours = replayed.signals.set_index(["symbol", "seq"])
    kinds = pd.read_parquet(archive / "journal", columns=["kind", "epoch", "symbol"])
    assert kinds[kinds.symbol == HERE].epoch.nunique() == 2
    assert {*kinds.kind} == {"state", "model", "order_tables", "order"}
    assert ours.loc[HERE].model_version.nunique() >= 3 and (ours.status == "ok").sum() > 2000
    # Also the repeats after the kill, and those that only the killed process announced.
    live = pd.DataFrame([signal for signal in announced if not signal.get("closed")])
    live = live.set_index(["symbol", "seq"]).drop(columns=["format", "status", "source_row"])
    np.testing.assert_array_equal(
        ours.loc[live.index, live.columns].astype(float), live.astype(float)
    )
    for about in replayed.summary.symbols.values():
        assert about.as_live.same_signals == about.as_live.signals == about.tally["updates"]


def test_and_every_advice(incident, replayed):
    live = {record.value for record in incident[2]}
    rows = replayed.order_updates.astype(object)
    again = {
        msgspec.json.encode(msgspec.convert(row, OrderUpdate, strict=False))
        for row in rows.where(rows.notna(), None).to_dict("records")
        for row in [json.loads(json.dumps(row, default=list))]
    }
    live = {msgspec.json.encode(msgspec.json.decode(one, type=OrderUpdate)) for one in live}
    assert sum(b'"expected_cost"' in one for one in live) > 30 and live <= again
    found = replayed.summary.symbols[HERE].as_live
    assert found.same_order_updates == found.order_updates > 30


def test_the_second_day_needs_nothing_of_the_first(incident, replayed, tmp_path):
    first = min(folder.name for folder in (incident[0] / "events").iterdir())
    shutil.copytree(incident[0], tmp_path / "later", ignore=shutil.ignore_patterns(first))
    done = run("replay", tmp_path / "later", "--as-live", "--out", tmp_path / "out", "--tick", 1)
    assert "bit for bit: 1,000 of 1,000 signals" in done.stdout, done.stderr
    assert "--tick has no effect with --as-live" in done.stderr
    signals, whole = pd.read_parquet(tmp_path / "out/signals.parquet"), replayed.signals
    np.testing.assert_array_equal(signals.p_up, whole[whole.symbol == HERE].p_up[-1000:])
    assert len(pd.read_parquet(tmp_path / "out/order_updates.parquet"))


def test_a_replay_that_differs_says_where(incident, tmp_path):
    shutil.copytree(incident[0], tmp_path / "archive")
    file = sorted((tmp_path / "archive/signals").glob("*/key=%3C*/*"))[-1]
    labels, table = pq.read_metadata(file).metadata, pq.ParquetFile(file).read()
    table = table.set_column(table.schema.get_field_index("bid"), "bid", table["ask"])
    pq.write_table(table.replace_schema_metadata(labels), file)
    with pytest.warns(qreactive.QReactiveWarning, match=f"from seq {table['seq'][0]} on"):
        qreactive.replay(tmp_path / "archive", as_live=True, symbol=ELSEWHERE)

    file = sorted((tmp_path / "archive/events").glob("*/key=%3C*/*"))[-1]
    file.write_bytes(file.read_bytes()[:-20])
    for as_live in (True, False):
        with pytest.raises(InputError, match=f"{file.name}: it is damaged"):
            qreactive.replay(tmp_path / "archive", as_live=as_live, symbol=ELSEWHERE)
    with pytest.raises(OptionError, match="is not that"):
        qreactive.replay(tmp_path, as_live=True)


def test_replay_backtest_and_review_read_it(incident, replayed):
    archive = incident[0]
    plain = qreactive.replay(archive, symbol=HERE)
    columns = ["seq", "kind", "side", "price", "size"]
    live = replayed.events[replayed.events.symbol == HERE][columns].reset_index(drop=True)
    pd.testing.assert_frame_equal(plain.events[columns][: len(live)], live)
    (day,) = sorted((archive / "events").iterdir())[1:]
    assert len(qreactive.replay(day).signals) == 1000
    assert len(qreactive.backtest(archive, symbol=HERE, tactics=["T1"], deadline=5).orders)
    assert any("hold your shown orders" in note for note in plain.summary.notes)
    review = qreactive.review(archive)
    assert review.orders.order_id.tolist() == [*map(str, range(2, 20, 3))]
    assert any("replayed anew" in note for note in review.notes)
