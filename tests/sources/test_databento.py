import random
from datetime import date
from functools import cache
from types import SimpleNamespace

import databento
import databento_dbn as dbn
import numpy as np
import pandas as pd
import pytest
import zstandard

from qreactive.messages.events import MARKET
from qreactive.messages.settings import Settings
from qreactive.messages.updates import ASK, BID, GAP, SNAPSHOT
from qreactive.sources.files import streams
from qreactive.sources.open_files import open_frames
from tests.sources.support import MS, START, Replay, refusal, replay, same, write
from tests.support import market, shared

pytestmark = pytest.mark.filterwarnings("ignore:The inplace keyword")

LAST, SNAPSHOT_FLAGS = 130, 40


def record(ms, action, side, price, size, order=0, flags=LAST, instrument=1, publisher=1):
    """Encoded by the vendor's own library."""
    return bytes(
        dbn.MBOMsg(
            publisher_id=publisher,
            instrument_id=instrument,
            ts_event=START + ms * MS,
            ts_recv=START + ms * MS + 5,
            order_id=order,
            price=round(price * 1e9),
            size=size,
            action=dbn.Action(action),
            side=dbn.Side(side),
            flags=flags,
        )
    )


def mbo_file(path, records, symbols=(("ES", 1, 1),), version=3, schema=dbn.Schema.MBO):
    """`symbols` are of name, day of the month and instrument id."""
    spans = {}
    for name, day, number in symbols:
        days = {"start_date": date(2024, 3, day), "end_date": date(2024, 3, day + 1)}
        spans.setdefault(name, []).append(SimpleNamespace(symbol=str(number), **days))
    metadata = dbn.Metadata(
        "GLBX.MDP3",
        START,
        dbn.SType.RAW_SYMBOL,
        dbn.SType.INSTRUMENT_ID,
        schema,
        symbols=list(spans),
        mappings=[SimpleNamespace(raw_symbol=name, intervals=own) for name, own in spans.items()],
        version=version,
    )
    return write(path, metadata.encode() + b"".join(records))


def opening(ms=0, **details):
    return [
        record(ms, "R", "N", 0, 0, flags=SNAPSHOT_FLAGS, **details),
        record(ms, "A", "B", 100, 10, 1, SNAPSHOT_FLAGS, **details),
        record(ms, "A", "A", 101, 10, 2, SNAPSHOT_FLAGS | 128, **details),
    ]


@cache
def esh4():
    return replay(shared("data/databento/esh4*"))


def test_raw_esh4_agrees_with_its_lobster_pair():
    pair = replay(market("ESH4"), timezone="UTC")
    assert esh4().volumes(since=pair.books["ts_ns"][0]) == pytest.approx(pair.volumes(), rel=0.02)
    assert esh4().symbols == ["ESH4"]
    assert "no snapshot" not in esh4().notes


def test_esh4_has_the_books_of_its_lobster_pair():
    def last_of_each_time(books):
        books = books[np.r_[np.diff(books["ts_ns"]) > 0, True]]
        return {row["ts_ns"]: (row["px"].tobytes(), row["sz"].tobytes()) for row in books}

    ours = last_of_each_time(esh4().books)
    theirs = last_of_each_time(replay(market("ESH4"), timezone="UTC").books)
    times = ours.keys() & theirs.keys()
    assert len(times) > 0.99 * len(theirs)
    assert all(ours[time] == theirs[time] for time in times)


def test_the_sided_trades_of_aapl_are_market_orders():
    path = shared("data/databento/aapl*")
    result, table = replay(path), pd.read_csv(path, parse_dates=["ts_event"])
    events = result.events[result.events["kind"] == MARKET]
    left, counted = events["size"].copy(), 0
    sided = table[(table["action"] == "T") & (table["side"] != "N")]
    for trade in sided.itertuples():
        near = np.abs(events["ts_ns"] - trade.ts_event.value) <= MS
        own = near & (events["price"] == round(trade.price * 1e9)) & (left >= trade.size)
        own &= events["side"] == (ASK if trade.side == "B" else BID)
        counted += own.any()
        left[own.argmax()] -= trade.size * own.any()
    assert len(sided) == 171
    assert counted >= 170
    assert result.books["source_row"].tolist() == list(range(5000))
    assert "line 22: bid_px_02 '2 33.53' was read as 233.53" in result.notes


@pytest.mark.parametrize("schema", ["mbo", "mbp-10"])
def test_every_version_of_dbn(schema):
    first, *others = (replay(shared(f"data/*/test_data.{schema}.v{n}.dbn.zst")) for n in (1, 2, 3))
    assert first.symbols == ["ESH1"]
    assert all(same(first, other) and other.symbols == ["ESH1"] for other in others)


def test_mbp_10_has_the_levels_that_the_vendor_reads():
    path = shared("data/databento/test_data.mbp-10.dbn")
    for row, theirs in zip(replay(path).books, databento.DBNStore.from_file(path), strict=True):
        levels = theirs.levels[:5]
        assert row["px"].tolist() == [[x.bid_px for x in levels], [x.ask_px for x in levels]]
        assert row["sz"].tolist() == [[x.bid_sz for x in levels], [x.ask_sz for x in levels]]
    grouped = replay(path, tick=0.5).books[0]
    assert grouped["sz"].tolist() == [[55, 71, 92, 108, 120], [10, 73, 61, 100, 108]]


EXPORTS = {
    "pretty.csv": lambda store, path: store.to_csv(path),
    "raw.csv": lambda store, path: store.to_csv(path, pretty_px=False, pretty_ts=False),
    "pretty.json": lambda store, path: store.to_json(path),
    "raw.json": lambda store, path: store.to_json(path, pretty_px=False, pretty_ts=False),
    "float.parquet": lambda store, path: store.to_parquet(path),
    "fixed.parquet": lambda store, path: store.to_parquet(
        path, price_type="fixed", pretty_ts=False
    ),
}


@pytest.mark.parametrize("sample", ["orderbooks_mbo*", "test_data.mbp-10.dbn"])
def test_the_vendors_exports_give_the_same_rows(tmp_path, sample):
    path = shared(f"data/databento/{sample}")
    store, expected = databento.DBNStore.from_file(path), replay(path)
    for name, export in EXPORTS.items():
        export(store, tmp_path / name)
        assert same(replay(tmp_path / name), expected), name
    assert same(Replay(open_frames(store.to_df(), None, Settings()), Settings()), expected)


def test_mbp_1_knows_only_the_best_level(tmp_path):
    def best(ms, action, price, size, bid, bid_size):
        level = dbn.BidAskPair(bid * 10**9, 101 * 10**9, bid_size, 5, 1, 1)
        times = {"ts_event": START + ms * MS, "ts_recv": START + ms * MS}
        order = {"price": price * 10**9, "size": size, "action": dbn.Action(action)}
        return bytes(dbn.MBP1Msg(1, 1, side=dbn.Side.ASK, depth=0, levels=level, **times, **order))

    records = [best(0, "A", 101, 5, 100, 4), best(9, "T", 100, 4, 100, 4)]
    path = mbo_file(
        tmp_path / "a", [*records, best(9, "C", 100, 4, 99, 70)], schema=dbn.Schema.MBP_1
    )
    assert replay(path).flow() == [("market", 100, 4)]
    for name, export in EXPORTS.items():
        export(databento.DBNStore.from_file(path), tmp_path / name)
        assert same(replay(tmp_path / name), replay(path)), name


@pytest.mark.parametrize("price", [0.000005, 9_500_000])
def test_an_export_states_its_price_scale_whatever_the_size(tmp_path, price):
    path = mbo_file(tmp_path / "a", [record(0, "A", "B", price, 1, 1)])
    for name, export in EXPORTS.items():
        export(databento.DBNStore.from_file(path), tmp_path / name)
        assert same(replay(tmp_path / name), replay(path)), name


def test_a_bad_line_of_json_is_named(tmp_path):
    databento.DBNStore.from_file(mbo_file(tmp_path / "a", opening())).to_json(tmp_path / "b")
    cut = write(tmp_path / "c", (tmp_path / "b").read_text()[:-20])
    assert "line 3: the line is not one of Databento's records" in refusal(cut)


@pytest.mark.parametrize("rtype", ["null", '"n/a"'])
def test_a_record_of_json_without_a_type_is_named(rtype, tmp_path):
    databento.DBNStore.from_file(mbo_file(tmp_path / "a", opening())).to_json(tmp_path / "b")
    spoilt = (tmp_path / "b").read_text().replace('"rtype":160', f'"rtype":{rtype}', 1)
    assert "line 1: the line is not one of" in refusal(write(tmp_path / "c", spoilt))


def test_any_block_size_gives_the_same_rows(monkeypatch):
    expected = esh4()
    monkeypatch.setattr(streams, "BLOCK_BYTES", 20_011)
    assert same(replay(shared("data/databento/esh4*")), expected)


@pytest.mark.parametrize(
    "event",
    [
        [("T", "B", 101, 4, 9, 0), ("F", "A", 101, 4, 2, 0), ("M", "A", 101, 6, 2)],
        [("T", "B", 101, 4), ("F", "A", 101, 4, 2), ("C", "A", 101, 4, 2)],
        [("T", "B", 100.5, 4), ("F", "A", 100.5, 4, 2), ("C", "A", 101, 4, 2)],
        [("T", "B", 101, 4), ("C", "A", 101, 4, 2, 0), ("N", "N", 0, 0)],
    ],
    ids=["cme", "nasdaq", "printed at another price", "no fill record"],
)
def test_a_fill_is_one_market_order_and_no_cancellation(tmp_path, event):
    result = replay(mbo_file(tmp_path / "a", [*opening(), *(record(5, *one) for one in event)]))
    assert result.flow() == [("market", 101, 4)]
    assert result.books["sz"][-1, ASK, 0] == 6


def test_a_fill_of_an_unknown_order_changes_nothing_and_is_reported(tmp_path):
    event = [record(5, "T", "B", 101, 4, flags=0), record(5, "F", "A", 101, 4, 77)]
    result = replay(
        mbo_file(tmp_path / "a", [*opening(), *event, record(900, "C", "A", 101, 1, 2)])
    )
    assert result.flow() == [("cancel", 101, 1)]
    assert result.tally["unmatched_trades"] == 1


def test_a_snapshot_is_not_order_flow(tmp_path):
    again = [record(9, "A", "B", 99, 3, 5, SNAPSHOT_FLAGS), record(9, "A", "A", 101, 2, 2, 40)]
    records = [*opening(), *again, record(10, "A", "B", 99, 1, 6)]
    result = replay(mbo_file(tmp_path / "a", records))
    assert result.flow() == [("limit", 99, 1)]
    assert result.books["sz"][:, :, 0].tolist() == [[10, 10], [3, 2], [4, 2]]


def test_no_snapshot_warns_and_says_what_follows():
    notes = replay(shared("data/databento/test_data.mbo.v3.dbn.zst")).notes
    assert "starts with no snapshot" in notes
    assert "queues are too short" in notes


def test_a_flagged_gap_is_a_break(tmp_path):
    records = [*opening(), record(1, "A", "B", 100, 1, 3, LAST | 4), record(2, "C", "B", 100, 1, 3)]
    assert replay(mbo_file(tmp_path / "a", records)).books["kind"].tolist()[1:] == [GAP, SNAPSHOT]


def test_hourly_files_carry_their_orders_on(tmp_path):
    first = mbo_file(tmp_path / "z", opening())
    other = mbo_file(tmp_path / "m", [*opening(1), *opening(10**6)], [("NQ", 1, 1)])
    later = [record(ms, "C", "B", 100, 1, 1) for ms in (500, 600)]
    result = replay(mbo_file(tmp_path / "a", later), first, other)
    assert result.of("ES")["sz"][:, BID, 0].tolist() == [10, 0, 9, 8, 0]
    assert result.notes == ""
    next_hour = mbo_file(tmp_path / "a", [record(3_600_000, "A", "B", 100, 1, 3)])
    assert "no snapshot" in replay(first, next_hour).notes


def test_a_snapshot_in_several_packets_is_one_book(tmp_path):
    records = [*opening(), record(0, "A", "B", 100, 5, 3, SNAPSHOT_FLAGS | 128)]
    result = replay(mbo_file(tmp_path / "a", records))
    assert (result.books["sz"][-1, :, 0].tolist(), result.flow()) == ([15, 10], [])


@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_id_is_another_symbol_on_another_day_or_venue(tmp_path, version):
    day = 86_400_000
    records = [*opening(), *opening(publisher=2), *opening(day), *opening(day, instrument=2)]
    symbols = [("ES", 1, 1), ("ES", 2, 2), ("NQ", 2, 1)]
    result = replay(mbo_file(tmp_path / "a", records, symbols, version))
    assert {name: len(result.of(name)) for name in result.symbols} == {"ES": 3, "ES@2": 2, "NQ": 2}
    assert replay(tmp_path / "a", symbol="NQ").symbols == ["NQ"]
    assert "no rows of YM; its symbols include ES, NQ" in refusal(tmp_path / "a", symbol="YM")


def test_a_saved_live_session(tmp_path):
    kinds = dbn.SType.RAW_SYMBOL
    mapping = dbn.SymbolMappingMsg(1, 1, START, kinds, "ES.FUT", kinds, "ESH4", START, START)
    records = [bytes(dbn.SystemMsg(START, "Heartbeat")), bytes(mapping), *opening()]
    assert replay(mbo_file(tmp_path / "a", records, (), schema=None)).symbols == ["ESH4"]


@pytest.mark.parametrize("tick", [None, 3])
def test_random_orders_match_a_plain_book(tmp_path, monkeypatch, tick):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1000)
    chance, orders, records, tops, step = random.Random(1), {}, [], [], tick or 1
    for ms in range(3000):
        number = chance.randrange(150) << 32
        side, price, size = orders.pop(number, (chance.choice("AB"), 0, 0))
        if size and chance.random() < 0.6:
            taken = chance.choice((size, 1))
            records.append(record(ms, "C", side, price, taken, number))
            size -= taken
        else:
            action, size = "M" if size else "A", chance.randint(1, 9)
            price = 100 + chance.randint(1, 40) * (1 if side == "A" else -1)
            records.append(record(ms, action, side, price, size, number))
        orders |= {number: (side, price, size)} if size else {}
        levels = {"B": {}, "A": {}}
        for side, price, size in orders.values():
            group = price // step * step if side == "B" else -(-price // step) * step
            levels[side][group] = levels[side].get(group, 0) + size
        top = [sorted(levels[side].items(), reverse=side == "B")[:5] for side in "BA"]
        tops += [top] if not tops or top != tops[-1] else []
    books = replay(mbo_file(tmp_path / "a", records), tick=tick).books
    pairs = np.stack((books["px"] // 10**9, books["sz"]), axis=3).tolist()
    assert [[[(p, s) for p, s in side if s] for side in book] for book in pairs] == tops


def test_what_cannot_be_read_is_refused(tmp_path):
    whole = mbo_file(tmp_path / "a", opening()).read_bytes()
    assert "record 3 is damaged or cut short" in refusal(write(tmp_path / "a", whole[:-9]))
    assert "metadata" in refusal(write(tmp_path / "a", whole[:150]))
    assert "version 9" in refusal(write(tmp_path / "a", b"DBN\x09" + whole[4:]))
    assert "cut short" in refusal(write(tmp_path / "a", zstandard.compress(whole)[:-4]))
    assert "no rows" in refusal(mbo_file(tmp_path / "a", []))
    assert "best level" in refusal(mbo_file(tmp_path / "a", [record(0, "A", "B", 1, 1, 1, 192)]))
