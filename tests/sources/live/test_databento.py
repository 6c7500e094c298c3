import base64
import logging

import databento_dbn as dbn
import numpy as np
import pandas as pd
import pytest
from databento.common.publishers import Publisher

from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import FeedError, OptionError
from qreactive.messages.events import MARKET
from qreactive.messages.settings import Settings
from qreactive.messages.updates import BID, BOOK, GAP, SNAPSHOT, TRADE
from qreactive.sources.databento import link as databento_link
from qreactive.sources.databento.decoder import OFF_MARKET, DatabentoDecoder
from qreactive.sources.live.frames import DATA, Frame
from qreactive.sources.open_feed import open_feed
from qreactive.sources.open_files import open_files
from tests.sources.live.databento_gateway import KEY, Gateway, mapping, mbp
from tests.sources.live.support import T0, UNIT, levels, trade
from tests.support import shared

ES, NQ = "ESH7", "NQH7"


@pytest.fixture
def gateway(monkeypatch, strays):
    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    return Gateway()


def test_faults_are_breaks_and_the_recording_replays_them(listen, gateway, tmp_path):
    symbols = [f"GLBX.MDP3:{symbol}" for symbol in (ES, NQ, "ES.c.0")]
    feed = listen("databento", symbols, gateway, record=tmp_path / "frames")
    feed.ready(ES, NQ, "ES.c.0")
    asked = [(one["schema"], one["stype_in"]) for one in gateway.asked if "schema" in one]
    assert asked == [("mbp-10", "raw_symbol"), ("mbp-10", "continuous")]

    heartbeat = dbn.SystemMsg(T0, "Heartbeat", dbn.SystemCode.HEARTBEAT)
    hidden = mbp(11, action="T", side="N", price=50)
    gateway.send(heartbeat, hidden, mbp(11, action="T", side="A", size=2))
    assert trade(feed.expect(ES, TRADE)) == (100 * UNIT, 2, BID)
    gateway.send(mbp(11, 3, action="C"))
    assert levels(feed.expect(ES, BOOK), BID) == [
        ((100 - r) * UNIT, 5 if r else 3) for r in range(5)
    ]

    gateway.send(mbp(11, flags=128 | dbn.F_MAYBE_BAD_BOOK), mbp(99), mbp(11, publisher=2), mbp(11))
    feed.expect(ES, GAP, SNAPSHOT)
    assert [reason.split()[-1] for _, reason in feed.source.rejected] == ["symbol", "one"]
    gateway.send(mbp(11, 8, flags=40))
    assert feed.expect(ES, SNAPSHOT)["ts_ns"] == T0 + 9
    gateway.send(mapping("ES.c.0", 14), mbp(13, 1), mbp(14, 7))
    assert levels(feed.expect("ES.c.0", GAP, SNAPSHOT), BID)[0][1] == 7
    assert feed.kinds(NQ) == [SNAPSHOT]

    skipped = dbn.ErrorCode.SKIPPED_RECORDS_AFTER_SLOW_READING
    gateway.send(dbn.ErrorMsg(T0, "Skipped", code=skipped), mbp(12))
    feed.expect(NQ, GAP, SNAPSHOT)
    gateway.sessions[0].close()
    feed.expect(NQ, GAP, SNAPSHOT)
    feed.assert_replays(tmp_path / "frames")


def test_a_symbol_may_be_in_small_letters(listen, gateway):
    listen("databento", "glbx.mdp3:esh7,GLBX.MDP3:es.C.0", gateway).ready(ES, "ES.c.0")
    assert gateway.asked[0]["dataset"] == "GLBX.MDP3"


def test_a_continuous_symbol_follows_its_roll_each_day(listen, gateway, monkeypatch):
    monkeypatch.setattr(databento_link, "ROLL_PERIOD", 0.5)
    plain = listen("databento", ["GLBX.MDP3:ESH7"], other := Gateway())
    plain.ready(ES)
    feed = listen("databento", ["GLBX.MDP3:ES.c.0"], gateway)
    feed.ready("ES.c.0")
    gateway.instruments["ES.c.0"], gateway.sizes[14] = 14, 77
    feed.until(lambda: any(row["sz"][BID, 0] == 77 for row in feed.rows["ES.c.0"]))
    assert feed.kinds("ES.c.0")[:3] == [SNAPSHOT, GAP, SNAPSHOT] and len(other.sessions) == 1


def test_an_off_market_publisher_is_not_taken_for_the_venue():
    known = {p.to_int() for p in Publisher if p.venue in ("XOFF", "FINN", "FINY", "FINC")}
    assert known == OFF_MARKET
    unknown = dbn.MBP10Msg(999, 1, T0, UNIT, 9, dbn.Action("T"), dbn.Side("N"), 0, T0)
    block = mbp(1, 900, action="T", publisher=Publisher.IFEU_IMPACT_XOFF.to_int())
    venue = [mbp(1, size, publisher=Publisher.IFEU_IMPACT_IFEU.to_int()) for size in (5, 4)]
    decoder = DatabentoDecoder(["IFEU.IMPACT:BRN"], 0, False)
    for record in (mapping("BRN", 1), unknown, block, venue[0], block, unknown, venue[1]):
        decoder.step(Frame(T0, DATA, "", bytes(record)))
    assert decoder.take()[0].rows["sz"][:, BID, 0].tolist() == [5, 4]


def test_a_symbol_that_does_not_resolve_costs_only_itself(listen, gateway, caplog, tmp_path):
    symbols = [f"GLBX.MDP3:{symbol}" for symbol in ("ESH7-ESZ5", ES)]
    feed = listen("databento", symbols, gateway, record=tmp_path / "frames")
    feed.ready(ES)
    assert caplog.messages == [
        "ESH7-ESZ5 is left out: databento reports: Failed to resolve ESH7-ESZ5."
    ]
    gateway.instruments["ESH7-ESZ5"] = 20
    gateway.sessions[0].close()
    feed.ready("ESH7-ESZ5")
    feed.assert_replays(tmp_path / "frames")


def test_it_is_an_error_if_no_symbol_resolves(listen, gateway):
    with pytest.raises(FeedError, match=r"no symbol could be resolved.*Failed to resolve NQZ5"):
        listen("databento", ["GLBX.MDP3:ESZ5", "GLBX.MDP3:NQZ5"], gateway).ready(ES)


def test_warnings_and_errors_that_are_not_fatal_are_told_and_cost_nothing(listen, gateway, caplog):
    feed = listen("databento", ["GLBX.MDP3:ESH7"], gateway)
    feed.ready(ES)
    gateway.send(
        dbn.SystemMsg(T0, "Slow client", dbn.SystemCode.SLOW_READER_WARNING),
        dbn.ErrorMsg(T0, "Something new", code=dbn.ErrorCode.UNSET),
        dbn.ErrorMsg(T0, "No name here", code=dbn.ErrorCode.SYMBOL_RESOLUTION_FAILED),
        mbp(11, 3),
    )
    feed.expect(ES, BOOK)
    assert "we read too slowly" in caplog.text and "No name here" in caplog.text
    assert [reason for _, reason in feed.source.rejected] == ["databento reports: Something new"]


def test_the_key_reaches_no_log_error_or_recording(listen, gateway, monkeypatch, caplog, tmp_path):
    caplog.set_level(logging.DEBUG)
    feed = listen("databento", ["GLBX.MDP3:ESH7"], gateway, record=tmp_path / "frames")
    feed.ready(ES)
    gateway.send(dbn.ErrorMsg(T0, f"{KEY} is off", code=dbn.ErrorCode.API_KEY_DEACTIVATED))
    with pytest.raises(FeedError, match="is off") as deactivated:
        feed.drain()
    recorded = base64.b64decode((tmp_path / "frames").read_bytes().split(b"\t=")[-1])
    assert b"is off" in recorded

    monkeypatch.setenv("DATABENTO_API_KEY", KEY + "x")
    with pytest.raises(FeedError, match=r"Unknown key .*DATABENTO_API_KEY") as refused:
        listen("databento", ["GLBX.MDP3:ESH7"], Gateway()).ready(ES)
    assert KEY[-4:] not in f"{caplog.text} {deactivated.value} {refused.value} {recorded}"


def test_what_is_missing_is_named(monkeypatch):
    def attempt(*symbols):
        open_feed("databento", symbols or ["GLBX.MDP3:ESH7"], address="127.0.0.1")

    with pytest.raises(FeedError, match="set DATABENTO_API_KEY"):
        attempt()
    with pytest.raises(OptionError, match="one dataset"):
        attempt("GLBX.MDP3:ESH7", "XNAS.ITCH:AAPL")
    with pytest.raises(OptionError, match="many instruments"):
        attempt("GLBX.MDP3:ES.FUT")
    monkeypatch.setattr(databento_link, "find_spec", lambda name: None)
    with pytest.raises(FeedError, match=r"pip install 'qreactive\[databento\]'"):
        attempt()


def flow(source):
    normaliser = Normaliser("AAPL", Settings())
    found = np.concatenate([normaliser.step(updates).events for updates in source])
    return found[found["kind"] <= MARKET][["ts_ns", "kind", "side", "price", "size"]].tolist()


def test_real_records_give_the_same_flow_as_their_file(tmp_path):
    table = pd.read_csv(shared("data/databento/aapl*"))
    # One price in the sample has a space inside it.
    prices = table.filter(regex="_px_|^price").replace(" ", "", regex=True).astype(float)
    table[prices.columns] = (prices * UNIT).round().astype("int64")
    table["ts_event"] = pd.to_datetime(table["ts_event"]).dt.as_unit("ns").astype("int64")
    decoder = DatabentoDecoder(["XNAS.ITCH:AAPL"], 0, False)
    decoder.step(Frame(T0, DATA, "", bytes(mapping("AAPL", 1))))
    fields = ("bid_px", "ask_px", "bid_sz", "ask_sz")
    for row in table.to_dict("records"):
        pairs = [dbn.BidAskPair(*(row[f"{name}_0{r}"] for name in fields)) for r in range(10)]
        event = row["price"], row["size"], dbn.Action(row["action"]), dbn.Side(row["side"])
        record = dbn.MBP10Msg(1, 1, row["ts_event"], *event, 0, 0, flags=row["flags"], levels=pairs)
        decoder.step(Frame(T0, DATA, "", bytes(record)))
    decoder.finish()
    (updates,) = decoder.take()
    last = updates.rows[np.isin(updates.rows["kind"], (BOOK, SNAPSHOT))][-1]
    assert levels(last, BID) == [(row[f"bid_px_0{r}"], row[f"bid_sz_0{r}"]) for r in range(5)]
    normaliser = Normaliser("AAPL", Settings())
    normaliser.step(updates)
    assert normaliser.tally()["trades"] - normaliser.tally()["unmatched_trades"] >= 171

    table.drop(columns="ts_recv").to_parquet(tmp_path / "same.parquet")
    from_file = open_files([tmp_path / "same.parquet"], Settings())
    assert flow(from_file) == flow([updates])
