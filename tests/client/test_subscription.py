"""What algos, the dashboard and readers in other languages get."""

import json
import subprocess
import sys
import threading

import jsonschema
import pyarrow as pa
import pytest

from qreactive.bus import topics
from qreactive.bus.pieces import Pieces
from qreactive.bus.topics import ORDER_UPDATES, SIGNALS
from qreactive.client import subscription as client
from qreactive.client.subscription import subscribe
from qreactive.messages.errors import BrokerError, OptionError
from qreactive.messages.events import STALE
from qreactive.messages.orders import Order
from qreactive.messages.signals import STATUS
from qreactive.pipeline.kafka.control import Control
from qreactive.pipeline.kafka.follow import follow
from schemas.generate import FOLDER, schemas
from tests.bus.rig import ELSEWHERE, HERE, NEIGHBOUR, Collector, book, session
from tests.faults.fleet import wait_until
from tests.support import ROOT


def signal(seq, symbol=HERE, status="ok"):
    return {"format": 1, "symbol": symbol, "seq": seq, "status": status, "p_up": 0.6}


def test_a_subscriber_gets_its_symbols_from_now_on_without_repeats(rig):
    rig.send(SIGNALS, HERE, signal(0))
    with subscribe(rig.address, HERE, prefix=rig.prefix, timeout=1, stale_after=0.5) as signals:
        for sent in (
            signal(1),
            signal(2),
            signal(1),
            signal(2),
            signal(9, NEIGHBOUR),
            b"?",
            signal(3),
        ):
            rig.send(SIGNALS, HERE, sent)
        got = [(each["seq"], each["status"], each["p_up"]) for each in signals]
    assert got == [(1, "ok", 0.6), (2, "ok", 0.6), (3, "ok", 0.6), (3, "stale", None)]
    with subscribe(rig.address, prefix=rig.prefix, from_start=True) as signals:
        assert next(signals) == signal(0)


def test_a_wrong_prefix_is_an_error(broker, monkeypatch):
    monkeypatch.setattr(client, "CONNECT_SECONDS", 0.1)
    with pytest.raises(BrokerError, match=r"no topic typo\.signals"):
        subscribe(broker, prefix="typo")


def test_signals_turn_stale_when_the_ingestor_is_gone_even_under_a_new_predictor(rig):
    seen, stop = Collector(), threading.Event()
    following = rig.threads.submit(follow, rig.address, rig.prefix, seen, stop)
    try:
        estimator, first = rig.estimator(), rig.predictor()
        rig.ingest(session(HERE, live=True))
        rig.drain(estimator, first)
        first.stop()
        last = rig.documents(SIGNALS)[-1]
        second = rig.predictor(stale_after=0.3)
        second.until(lambda: seen.signals and seen.columns(HERE)[STATUS, -1] == STALE)
        wait_until(lambda: seen.models and seen.scoreboards, "a model and a scoreboard")
    finally:
        stop.set()
    following.result()
    notice = rig.documents(SIGNALS)[-1]
    assert last["status"] != "stale"
    assert (notice["status"], notice["seq"], notice["p_up"]) == ("stale", last["seq"], None)
    assert second.metric("stale", symbol=HERE) == 1
    assert seen.rows(HERE)["seq"][-1] == last["seq"]


def test_a_live_signal_that_comes_too_late_is_stale(rig):
    rig.ingest(session(HERE, live=True))
    rig.drain(rig.predictor(stale_after=1e-3))
    assert {document["status"] for document in rig.documents(SIGNALS)} == {"stale"}
    assert STALE not in rig.outputs().columns(HERE)[STATUS, :-1]


def test_an_order_is_tracked_across_a_restart_and_every_record_meets_its_schema(rig):
    rig.ingest(session(HERE), job="day")
    estimator, predictor, books = rig.estimator(), rig.predictor(), rig.books()
    rig.send(topics.BOOKS, ELSEWHERE, book(0, ELSEWHERE))
    rig.drain(estimator, predictor)
    bid = [d for d in rig.documents(SIGNALS) if d["symbol"] == HERE][-1]["bid"]
    with subscribe(rig.address, prefix=rig.prefix) as algo:
        for slip in ({"action": "cancel"}, {"side": "BUY", "size": 1}):
            with pytest.raises(OptionError, match=r"cannot be sent.* withdraw"):
                algo.send(Order(symbol=HERE, order_id="a", **slip))
        algo.send(Order(symbol="NOPE", order_id="a", side="bid", price=bid, size=1))
        (refused,) = algo.order_updates(60)
        assert (refused.state, refused.reason) == ("rejected", "the predictor has no symbol 'NOPE'")
        algo.send(Order(symbol=HERE, order_id="b", side="bid", price=bid, size=1))
        (resting,) = algo.order_updates(60)
        assert resting.state == "resting"
        assert 0 <= resting.estimate.p_first_fill <= 1
        predictor.stop()
        predictor = rig.predictor()
        algo.send(Order(symbol=HERE, order_id="b", action="withdraw"))
        assert [update.state for update in algo.order_updates(60)] == ["withdrawn"]

    assert Control(rig.cluster).ask(HERE, "drop", 60)
    books.runtime.reject("a reason", b"\xff")
    books.stop()
    public = [topic for topic in topics.TOPICS if not topic.name.startswith("checkpoints")]
    for topic in public:
        (path,) = FOLDER.glob(f"{topic.name}.*.json")
        schema, records = json.loads(path.read_text()), rig.records(topic)
        assert records
        values = map(Pieces().whole, (record.value for record in records if record.value))
        for value in [*filter(None, values)][-3:]:
            if "columns" in schema:
                found = pa.ipc.open_stream(value).read_all().schema
                assert found.names == [column["name"] for column in schema["columns"]]
                assert {key.decode() for key in found.metadata} == schema["metadata"].keys()
            else:
                jsonschema.validate(json.loads(value), schema)


def test_the_schemas_have_not_drifted_from_the_code():
    committed = {path.name: path.read_text() for path in FOLDER.glob("*.json")}
    assert committed == schemas(), "run python schemas/generate.py"


def test_the_example_algo_trades_on_the_demo_feed(rig, fleet):
    rig.estimator(), rig.predictor()
    ingestor = fleet.start("ingest", "--feed", "demo", "--speed", 10)
    (symbol, *_) = wait_until(lambda: {d["symbol"] for d in rig.documents(SIGNALS)}, "a signal")
    algo = [sys.executable, ROOT / "examples/passive_buyer.py", rig.address, symbol, rig.prefix]
    lines = subprocess.run(algo, capture_output=True, text=True, timeout=180, check=True).stdout
    assert lines.startswith("joining the bid")
    assert lines.splitlines()[-1].split()[0] in ("filled", "expired", "crossing")
    assert any(update["estimate"] for update in rig.documents(ORDER_UPDATES))
    ingestor.stop()
