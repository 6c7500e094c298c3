import gzip

import pytest

from qreactive.messages.events import NO_BOOK, OK
from qreactive.messages.updates import ASK, BID, BOOK, SNAPSHOT
from qreactive.sources.files import streams
from tests.sources.support import START, refusal, replay, same, write
from tests.support import shared

OPENING = [(0, "true", "bid", 100, 5), (0, "true", "ask", 101, 5), (0, "true", "ask", 102, 5)]


def tardis(path, header, rows, exchange="deribit"):
    lines = [f"exchange,symbol,timestamp,local_timestamp,{header}"]
    for ms, *cells in rows:
        time = START // 1000 + ms * 1000
        lines.append(",".join(map(str, (exchange, "BTC", time, time + 700, *cells))))
    return write(path, gzip.compress("\n".join(lines).encode() + b"\n"))


def increments(folder, rows, **details):
    return tardis(folder / "book.csv.gz", "is_snapshot,side,price,amount", rows, **details)


def trades(folder, rows, **details):
    return tardis(folder / "trades.csv.gz", "id,side,price,amount", rows, **details)


def test_five_and_twenty_five_levels_are_one_book():
    five, deep = (replay(shared(f"data/tardis/*snapshot_{n}_*")) for n in (5, 25))
    assert five.books[0].tobytes() == deep.books[0].tobytes()
    first = five.books[0]
    assert (first["ts_ns"], first["px"][ASK, 0]) == (1598918403696000000, 11657_080_000_000)
    assert first["sz"][BID, 0] / five.lot == 10.896
    assert five.feed.conflated


def test_twenty_five_levels_are_grouped_before_they_are_cut():
    first = replay(shared("data/tardis/*snapshot_25_*"), tick=0.1).books[0]
    assert (first["px"][ASK] // 10**8).tolist() == [116571, 116576, 116577, 116580, 116581]
    assert first["sz"][ASK, 1] == 5_63800000


def test_nanoseconds_in_the_columns_for_microseconds():
    times = [replay(shared(f"data/tardis/{n}*")).books["ts_ns"] for n in ("deltas_1", "deribit")]
    assert times[0] == times[1] == [1585699200245000000]


def test_a_new_snapshot_discards_the_book_and_is_not_flow():
    result = replay(shared("data/tardis/deltas_with_snapshot.csv"))
    assert result.books["kind"].tolist() == [SNAPSHOT, BOOK, BOOK] * 2
    assert (result.books["px"][3] // 10**9).tolist() == [[50100, 0, 0, 0, 0], [50101, 0, 0, 0, 0]]
    assert result.volumes() == [5, 0, 0]


def test_a_message_is_read_only_when_it_is_whole(tmp_path, monkeypatch):
    moved = [(1, "false", "bid", 101, 2), (1, "false", "ask", 101, 0)]
    path = increments(tmp_path, [(-5, "false", "bid", 100.5, 1), *OPENING, *moved])
    result = replay(path)
    assert result.states["status"][:2].tolist() == [OK, OK]
    assert result.books["source_row"].tolist() == [3, 5]
    assert "before the first snapshot are left out: 1" in result.notes
    monkeypatch.setattr(streams, "BLOCK_BYTES", 40)
    assert same(replay(path), result)


@pytest.mark.parametrize("ms", [900, 1000, 1160])
def test_a_trade_before_or_after_its_book_change(tmp_path, ms):
    book = increments(tmp_path, [*OPENING, (1000, "false", "ask", 101, 4.25)])
    result = replay(trades(tmp_path, [(ms, "a-uuid", "buy", 101, "5e-1")]), book)
    assert result.flow() == [("market", 101, 0.5), ("cancel", 101, 0.25)]


def test_a_lost_delete_does_not_leave_the_book_crossed_for_ever(tmp_path):
    changes = [(1000, "false", "bid", 101.5, 1), (9000, "false", "bid", 100, 6)]
    result = replay(increments(tmp_path, [*OPENING, *changes]))
    assert result.states["status"][:3].tolist() == [OK, NO_BOOK, OK]
    assert result.books["px"][-1, ASK, 0] == 102 * 10**9
    assert "kept the book crossed" in result.notes


def test_one_symbol_on_two_exchanges_is_two_symbols(tmp_path):
    paths = [increments(tmp_path / name, OPENING, exchange=name) for name in ("a", "b")]
    result = replay(*paths, trades(tmp_path, [(0, 1, "buy", 101, 1)], exchange="b"))
    assert {c.symbol: c.feed.has_trades for c in result.chunks} == {"BTC": False, "BTC@b": True}


def test_liquidations_in_the_folder_are_not_more_trades(tmp_path):
    increments(tmp_path, OPENING)
    trades(tmp_path, [(0, 1, "buy", 101, 1)]).rename(tmp_path / "deribit_liquidations_BTC.csv.gz")
    assert not replay(tmp_path).feed.has_trades


def test_changes_without_a_snapshot_are_refused(tmp_path):
    assert "no snapshot" in refusal(increments(tmp_path, [(0, "false", "bid", 100, 5)]))
