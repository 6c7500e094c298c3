import gzip
import subprocess
import sys
import zipfile
from decimal import Decimal

import numpy as np
import pytest
import zstandard

from qreactive.messages.events import HALTED, NO_BOOK
from qreactive.messages.updates import ASK, BID, BOOK, HALT, RESUME, SESSION_END, SNAPSHOT
from qreactive.sources.files import streams
from tests.sources.support import refusal, replay, same, write
from tests.support import market, shared

NAME = "XYZ_2024-03-01_34200000_57600000_{}_5.csv"
MIDNIGHT = 1_709_269_200 * 10**9  # in New York
VOLUMES = {
    "ESH4": (41_825, [42_136, 32_293, 9_786]),
    "SH600961": (55_526, [44_939_833, 12_852_014, 30_438_333]),
    "SH600536": (64_443, [16_453_302, 3_890_995, 12_128_499]),
    "SH601825": (10_964, [14_710_488, 6_118_775, 5_157_869]),
}


def levels(ask_size=10, bid_size=10, depth=5):
    return ",".join(
        f"{100100 + 100 * n},{20 if n else ask_size},{100000 - 100 * n},{20 if n else bid_size}"
        for n in range(depth)
    )


MESSAGES = ["34200.1,1,1,5,100000,1", "34200.2,4,2,3,100100,-1", "34200.3,2,1,4,100000,1"]
BOOKS = [levels(), levels(7), levels(7, 6)]


def pair(folder, messages=MESSAGES, books=BOOKS, name=NAME, save=str):
    write(folder / name.format("orderbook"), save("".join(f"{line}\n" for line in books)))
    return write(folder / name.format("message"), save("".join(f"{line}\n" for line in messages)))


@pytest.mark.parametrize("symbol", VOLUMES)
def test_real_sessions_meet_their_published_volumes(symbol):
    result, (rows, volumes) = replay(market(symbol)), VOLUMES[symbol]
    assert result.symbols == [symbol]
    assert result.books["source_row"].tolist() == list(range(rows))
    assert result.volumes() == pytest.approx(volumes, rel=0.005)
    assert (result.rows["kind"][-1], result.progress) == (SESSION_END, 1)


def test_the_lunch_break_adds_no_time():
    states = replay(market("SH601825"), timezone="Asia/Shanghai").states
    assert states["open_ns"].clip(0).sum() < states["ts_ns"][-1] - states["ts_ns"][0] - 5399e9


@pytest.mark.parametrize("tick", [None, 0.05])
def test_fifty_levels_match_a_plain_reader(tick):
    path = shared("data/lobster/*_message_50.csv.gz")
    result, step = replay(path, tick=tick), round((tick or 0.01) * 10_000)
    with gzip.open(path, "rt") as messages, gzip.open(shared("data/lobster/*orderbook*")) as books:
        for row, message, line in zip(result.books, messages, books, strict=True):
            assert row["ts_ns"] == 1_340_251_200 * 10**9 + Decimal(message.split(",")[0]) * 10**9
            cells = [int(cell) for cell in line.split(b",")]
            for side, sign, first in ((BID, 1, 2), (ASK, -1, 0)):
                groups = {}
                for price, size in zip(cells[first::4], cells[first + 1 :: 4], strict=True):
                    price = sign * (sign * price // step) * step * 100_000
                    groups[price] = groups.get(price, 0) + size
                found = zip(row["px"][side], row["sz"][side], strict=True)
                assert list(found) == list(groups.items())[:5]


def test_a_last_group_that_may_be_incomplete_is_dropped(tmp_path):
    result = replay(pair(tmp_path, MESSAGES[:1], [levels(depth=6)]), tick=0.02)
    assert result.books["sz"][0].tolist() == [[10, 40, 40, 0, 0], [30, 40, 40, 0, 0]]
    assert result.feed.grouped


def test_any_chunk_and_block_size_gives_the_same_rows(monkeypatch):
    whole = replay(market("SH601825"))
    monkeypatch.setattr(streams, "BLOCK_BYTES", 4099)
    pieces = replay(market("SH601825"), chunk_rows=97)
    assert same(whole, pieces)
    assert max(len(chunk.rows) for chunk in pieces.chunks) == 97


def test_an_execution_rides_on_its_book_row(tmp_path):
    assert replay(pair(tmp_path)).flow() == [("market", 10.01, 3), ("cancel", 10.0, 4)]


@pytest.mark.parametrize(
    ("text", "ns"),
    [("35821.088778456004", 35821088778456), ("34200", 34200 * 10**9), ("1.5", 1_500_000_000)],
)
def test_times_are_exact(tmp_path, text, ns):
    path = pair(tmp_path, [f"{text},1,1,5,100000,1"], BOOKS[:1])
    assert replay(path).books["ts_ns"][0] == MIDNIGHT + ns
    assert replay(path, timezone="UTC").books["ts_ns"][0] == MIDNIGHT - 5 * 3600 * 10**9 + ns


def test_the_day_that_the_clocks_change(tmp_path):
    path = pair(tmp_path, ["34200,1,1,5,100000,1"], BOOKS[:1], NAME.replace("03-01", "03-10"))
    assert replay(path).books["ts_ns"][0] == np.datetime64("2024-03-10T13:30", "ns").astype(int)


def test_hidden_executions_auctions_halts_dummies_and_a_seventh_column(tmp_path):
    one_sided = ",".join(f"9999999999,0,{100000 - 100 * n},20" for n in range(5))
    lines = [
        ("34200.1,1,1,5,100000,1,null", levels()),
        ("34200.2,5,0,3,100000,1,UBSS", levels()),
        ("34200.2,2,1,3,100000,1,", levels(10, 7)),
        ("34200.3,6,-1,900,100050,-1,null", levels(2, 2)),
        ("34201,7,0,0,-1,-1,null", levels(2, 2)),
        ("34300,7,0,0,0,-1,null", levels(2, 2)),
        ("34400,7,0,0,1,-1,null", levels(2, 2)),
        ("34401,3,4,2,100100,-1,null", one_sided),
    ]
    result = replay(pair(tmp_path, *zip(*lines, strict=True)))
    kinds = [SNAPSHOT, BOOK, BOOK, SNAPSHOT, HALT, HALT, RESUME, BOOK]
    assert result.books["kind"].tolist() == kinds
    assert result.flow()[0] == ("cancel", 10.0, 3)
    assert len(result.trades) == 0
    assert result.states["status"][[4, 5, 7]].tolist() == [HALTED, HALTED, NO_BOOK]
    assert not result.books["px"][-1, ASK].any()


SAVED = {
    "gzip": lambda text: gzip.compress(text.encode()),
    "zstd in two frames": lambda text: b"".join(
        zstandard.compress(half.encode()) for half in (text[:9], text[9:])
    ),
    "windows": lambda text: "\ufeff" + text.replace("\n", "\r\n"),
    "utf-16": lambda text: text.encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "spaces and empty rows": lambda text: text.replace(",", ", ").replace("\n", "\n\n"),
    "a header": lambda text: "a,b,c,d,e,f\n" + text,
    "no last line end": str.rstrip,
}


@pytest.mark.parametrize("how", SAVED)
def test_however_the_pair_is_saved(tmp_path, how):
    assert same(replay(pair(tmp_path / "a")), replay(pair(tmp_path / "b", save=SAVED[how])))


def test_either_file_both_a_folder_or_a_zip(tmp_path):
    messages = pair(tmp_path / "day")
    books = messages.with_name(NAME.format("orderbook"))
    write(tmp_path / "day" / "ReadMe.txt", "What these files are.")
    with zipfile.ZipFile(tmp_path / "day.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in messages.parent.iterdir():
            archive.write(path, f"day/{path.name}")
    for paths in ([books], [books, messages, books], [messages.parent], [tmp_path / "day.zip"]):
        assert same(replay(*paths), replay(messages))
    assert "Passed over" in replay(messages.parent).notes


def test_renamed_files(tmp_path):
    messages = pair(tmp_path, name="{}.csv").rename(tmp_path / "a.csv")
    result = replay(tmp_path / "orderbook.csv", messages, symbol="ABC")
    assert (result.symbols, len(result.books)) == (["ABC"], 3)
    assert "no date in its name" in result.notes


def test_days_and_symbols_in_any_order(tmp_path):
    names = [NAME.replace("03-01", "03-04"), NAME.replace("XYZ", "BRK_B"), NAME]
    paths = [pair(tmp_path, name=name) for name in names]
    result = replay(*paths)
    assert same(result, replay(*reversed(paths)))
    assert (np.diff(result.of("XYZ")["ts_ns"]) >= 0).all()
    assert result.of("XYZ")["kind"].tolist() == [SNAPSHOT, BOOK, BOOK, SESSION_END] * 2
    assert result.states["open_ns"].max() == 10**8  # the weekend is no time in any state
    assert replay(*paths, symbol="BRK_B").symbols == ["BRK_B"]


def test_the_same_day_twice_is_refused(tmp_path):
    assert "overlaps" in refusal(pair(tmp_path / "a"), pair(tmp_path / "b"))


@pytest.mark.parametrize(
    ("messages", "books", "said"),
    [
        (MESSAGES, BOOKS[:2], "it has 3 rows but XYZ_2024-03-01_34200000_57600000_orderbook_5.csv"),
        (MESSAGES[:2], BOOKS, "it has 2 rows"),
        ([], BOOKS, "message_5.csv: the file is empty"),
        (MESSAGES, [], "orderbook_5.csv: the file is empty"),
        (
            [*MESSAGES[:2], "34200.3,2,1"],
            BOOKS,
            "message_5.csv, line 3: expected 6 fields, found 3",
        ),
        (MESSAGES, [*BOOKS[:2], BOOKS[2][:30]], "orderbook_5.csv, line 3: expected 20 fields"),
        (["x,1,1,5,100000,1", *MESSAGES[1:]], BOOKS, "line 1: field 1 is 'x', which is not a num"),
        (MESSAGES, [BOOKS[0], "", levels("7x"), BOOKS[2]], "line 3: field 2 is '7x'"),
        (MESSAGES, [BOOKS[0], levels(-7), BOOKS[2]], "line 2: a size is negative"),
        (MESSAGES, [BOOKS[0], levels(10**30), BOOKS[2]], "line 2: field 2"),
        (MESSAGES, [BOOKS[0], "", "9" + BOOKS[1], BOOKS[2]], "line 3: the bids do not fall"),
        ([MESSAGES[0], "34200.2,9,2,3,100100,-1", MESSAGES[2]], BOOKS, "line 2: expected seconds"),
        (
            MESSAGES,
            [BOOKS[0], levels('"5,000"'), BOOKS[2]],
            "line 2: field 2 seems to have a thous",
        ),
        (["34200.1,1,1"], BOOKS[:1], "line 1: expected 6 fields, found 3"),
        (MESSAGES, [levels(depth=1001)] * 3, "it has 1001 levels, and the limit"),
        (MESSAGES, [BOOKS[0], BOOKS[1], "1" * 2**21], "line 3: the line is longer than the limit"),
    ],
    ids=range(16),
)
def test_bad_input_is_refused_with_its_place(tmp_path, messages, books, said):
    assert said in refusal(pair(tmp_path, messages, books))


def test_a_last_number_that_may_be_cut_short_is_noted(tmp_path):
    assert "no final line end" in replay(pair(tmp_path, save=str.rstrip)).notes


def test_a_missing_file_or_partner(tmp_path):
    path = pair(tmp_path)
    path.with_name(NAME.format("orderbook")).unlink()
    assert f"put {NAME.format('orderbook')} beside it" in refusal(path)
    assert "No such file" in refusal(tmp_path / "nothing.csv")


@pytest.mark.parametrize("compress", [gzip.compress, zstandard.compress])
def test_a_download_that_was_cut_short(tmp_path, compress):
    assert "cut short" in refusal(pair(tmp_path, save=lambda text: compress(text.encode())[:-6]))


@pytest.mark.parametrize("chunk_rows", [1, 2, 100])
def test_a_skipped_line_keeps_the_pair_in_step_and_is_not_flow(tmp_path, chunk_rows):
    path = pair(tmp_path, [MESSAGES[0], "34200.2,4,?", MESSAGES[2]])
    result = replay(path, skip_bad_lines=True, chunk_rows=chunk_rows)
    assert result.books["source_row"].tolist() == [0, 2]
    assert result.flow() == []
    assert "Bad lines skipped: 1" in result.notes


def test_it_starts_without_the_heavy_libraries(tmp_path):
    code = (
        "import sys; from qreactive.sources.open_files import open_files, Settings\n"
        "assert list(open_files(sys.argv[1], Settings()))\n"
        "assert not {'pandas', 'databento', 'databento_dbn'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, pair(tmp_path)], check=True)
