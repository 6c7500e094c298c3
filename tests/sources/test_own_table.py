import gzip
import re
import tracemalloc
import zipfile
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import qreactive
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import BID, BOOK, SNAPSHOT, TRADE
from qreactive.sources.files import reading, streams
from qreactive.sources.open_files import open_files
from tests.sources.support import (
    LEVELS,
    MS,
    START,
    as_csv,
    book,
    book_table,
    esh4_frames,
    frames,
    refusal,
    replay,
    same,
    write,
)
from tests.support import market

BOOKS = book_table(book(), book(bid_size=7.5), book(bid_size=7.5, ask_size=1200), step=1250 * MS)
TRADES = [["ts", "price", "size", "side"], [START + 1250 * MS, 100.0, 2.5, "sell"]]
FLOW = [("market", 100, 2.5), ("limit", 100.25, 1190)]


def saved(folder, books=BOOKS, trades=TRADES, save=as_csv):
    tables = {"book.csv": books, "trades.csv": trades}
    return [write(folder / name, save(table)) for name, table in tables.items() if table]


def frame(table):
    return pd.DataFrame(table[1:], columns=table[0])


def with_times(write_time, name="ts"):
    return lambda table: as_csv(
        [[name, *table[0][1:]], *([write_time(row[0]), *row[1:]] for row in table[1:])]
    )


def written(pattern, hours=0):
    return lambda ns: datetime.fromtimestamp(ns / 1e9 + hours * 3600, UTC).strftime(pattern)


def with_cells(change, **dialect):
    return lambda table: as_csv(
        [
            table[0],
            *(
                [row[0], *(c if isinstance(c, str) else change(c) for c in row[1:])]
                for row in table[1:]
            ),
        ],
        **dialect,
    )


def with_header(change):
    return lambda table: as_csv([[change(name) for name in table[0]], *table[1:]])


def level_names(pattern, px, sz, first=1):
    def rename(name):
        if match := re.fullmatch(r"(bid|ask)_(px|sz)_(\d)", name):
            return pattern.format(
                match[1], px if match[2] == "px" else sz, int(match[3]) + first - 1
            )
        return name

    return with_header(rename)


SAVED = {
    "byte-order mark": lambda table: as_csv(table).encode("utf-8-sig"),
    "utf-16 with tabs": lambda table: as_csv(table, delimiter="\t").encode("utf-16"),
    "utf-16 unmarked": lambda table: as_csv(table).encode("utf-16-be"),
    "windows": lambda table: as_csv(table, lineterminator="\r\n"),
    "old mac": lambda table: as_csv(table, lineterminator="\r"),
    "gzip": lambda table: gzip.compress(as_csv(table).encode()),
    "quoted": lambda table: as_csv(table, quoting=1),
    "spaces": lambda table: as_csv(table).replace(",", " , "),
    "empty rows": lambda table: as_csv(table).replace("\n", "\n\n,,,\n"),
    "a title": lambda table: "Export of 1 March, 09:30\n\n" + as_csv(table),
    "a repeated header": lambda table: as_csv([*table[:2], table[0], *table[2:]]),
    "an index": lambda table: frame(table).to_csv(),
    "other columns": lambda table: frame(table).assign(bid_ct_1=3, note="a, b").to_csv(index=False),
    "decimal commas": lambda table: as_csv(table, delimiter=";").replace(".", ","),
    "german thousands": with_cells(
        lambda x: f"{x:,.2f}".translate({44: 46, 46: 44}), delimiter=";"
    ),
    "french thousands": with_cells(
        lambda x: f"{x:,.2f}".translate({44: 160, 46: 44}), delimiter=";"
    ),
    "thousands in times": with_times(lambda ns: f"{ns:,}"),
    "english thousands": with_cells(lambda x: f"{x:,}"),
    "float noise": with_cells(lambda x: f"{x * (1 + 3e-15):.17g}"),
    "exponents": with_cells(lambda x: f"{x:.18e}"),
    "upper case": lambda table: as_csv(table).upper(),
    "words": level_names("{} {} {}", "Price (USD)", "Qty"),
    "level first": level_names("L{2}_{0}_{1}", "price", "volume"),
    "from zero": level_names("{0}s[{2}].{1}", "price", "amount", 0),
    "short": level_names("{0[0]}{1}{2}", "p", "v"),
    "bare": level_names("{}{}{}", "", "size"),
    "seconds": with_times(lambda ns: ns / 10**9, "Time"),
    "milliseconds": with_times(lambda ns: ns // 10**6, "timestamp"),
    "microseconds": with_times(lambda ns: ns // 10**3),
    "iso": with_times(written("%Y-%m-%dT%H:%M:%S.%fZ")),
    "iso with an offset": with_times(written("%Y-%m-%d %H:%M:%S.%f-05:30", -5.5)),
    "no zone": with_times(written("%Y-%m-%d %H:%M:%S.%f"), "DateTime"),
    "german dates": with_times(written("%d.%m.%Y %H:%M:%S,%f")),
    "kdb": with_times(written("%Y.%m.%dD%H:%M:%S.%f")),
    "fix": with_times(written("%Y%m%d-%H:%M:%S.%f")),
    "twelve hours": with_times(written("%Y/%m/%d %I:%M:%S.%f %p UTC")),
    "date and time": lambda table: re.sub(
        "^ts", "date,time", with_times(written("%Y%m%d %H:%M:%S.%f"))(table).replace(" ", ",")
    ),
    "parquet": lambda table: frame(table).to_parquet(),
    "parquet in gzip": lambda table: gzip.compress(frame(table).to_parquet()),
    "parquet of text": lambda table: frame(table).astype(str).to_parquet(),
    "parquet with a time index": lambda table: (
        frame(table).astype({"ts": "datetime64[ns]"}).set_index("ts").to_parquet()
    ),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_table_as_people_save_it(tmp_path, how):
    result = replay(*saved(tmp_path / "theirs", save=SAVED[how]))
    assert result.flow() == FLOW
    assert same(result, replay(*saved(tmp_path / "clean")))


def test_esh4_as_a_bare_table_agrees_with_its_lobster_pair(tmp_path):
    books, trades = esh4_frames()
    expected, result = replay(market("ESH4")).volumes(), frames(books, trades)
    assert result.volumes() == pytest.approx(expected, rel=0.02)
    assert frames(books, trades.drop(columns="side")).volumes() == pytest.approx(expected, rel=0.02)
    assert result.books["source_row"].tolist() == list(range(len(books)))
    books.to_csv(tmp_path / "ES_book.csv", index=False)
    trades.to_parquet(tmp_path / "ES_trades.pq")
    from_files = replay(tmp_path)
    assert (from_files.symbols, same(from_files, result)) == (["ES"], True)


@pytest.mark.parametrize("shift_ms", [-30, 30])
def test_a_trade_before_or_after_its_book_change_gives_the_same_events(tmp_path, shift_ms):
    trades = [TRADES[0], [TRADES[1][0] + shift_ms * MS, *TRADES[1][1:]]]
    assert replay(*saved(tmp_path, trades=trades)).flow() == FLOW
    assert replay(*saved(tmp_path, BOOKS[:3], trades)).flow() == FLOW[:1]


def test_trades_without_a_book_change_are_reported(tmp_path):
    extra = [[START + 2000 * MS, 100.25, 1, "buy"], [START + 9000 * MS, 100.25, 1, "buy"]]
    result = replay(*saved(tmp_path, trades=[*TRADES, *extra]))
    assert result.flow() == FLOW
    assert (result.tally["trades"], result.tally["unmatched_trades"]) == (2, 1)
    assert "outside the times of its books are left out: 1 of 3" in result.notes


def test_without_trades_it_says_so(tmp_path):
    result = replay(*saved(tmp_path, trades=None))
    assert not result.feed.has_trades
    assert "cannot be told apart" in result.notes
    late = [TRADES[0], [START + 5 * 3600 * 10**9, *TRADES[1][1:]]]
    assert "one time zone" in replay(*saved(tmp_path, trades=late)).notes


@pytest.mark.parametrize("save", [as_csv, SAVED["parquet"]])
def test_trades_and_snapshots_in_the_rows(tmp_path, save):
    header = [*BOOKS[0], "trade_price", "trade_size", "trade_side", "snapshot"]
    table = [
        header,
        [*BOOKS[1], None, None, None, True],
        [*BOOKS[2], 100.0, 2.5, "sell", False],
        [BOOKS[3][0], *[None] * 20, 100.25, 1, "buy", False],
        [*BOOKS[3], None, 0, None, True],
    ]
    result = replay(*saved(tmp_path, table, None, save))
    assert result.rows["kind"][:4].tolist() == [SNAPSHOT, BOOK, TRADE, SNAPSHOT]
    assert (result.flow(), result.feed.has_trades) == (FLOW[:1], True)


def test_levels_that_scroll_into_view_are_not_flow(tmp_path):
    books = book_table(book(bid_size=20), book(bid=99.75, bid_size=20), book(bid_size=20))
    assert replay(*saved(tmp_path, books, None)).flow() == [("cancel", 100, 20), ("limit", 100, 20)]


@pytest.mark.parametrize(
    ("cells", "name"),
    [
        (book(bid=100.5), "crossed"),
        (book(bid=100.25), "crossed"),
        ([cell if n % 4 < 2 else "NaN" for n, cell in enumerate(book())], "one_sided"),
    ],
)
def test_a_crossed_locked_or_one_sided_book_is_a_break(tmp_path, cells, name):
    result = replay(*saved(tmp_path, book_table(book(), cells, cells, book()), None))
    assert name in result.breaks()
    assert (result.states["open_ns"][2:4] <= 0).all()


def test_time_that_steps_back_and_nights_add_no_time(tmp_path):
    seconds = [0, 2, 1, 3, 3 * 86400, 3 * 86400 + 1]
    books = [BOOKS[0], *([START + s * 10**9, *book(bid_size=s % 10 + 1)] for s in seconds)]
    result = replay(*saved(tmp_path, books, None))
    assert result.states["open_ns"].clip(0).sum() == 4 * 10**9
    assert result.tally["steps_back"] == 1


def test_a_tick_inferred_from_round_prices_is_corrected(tmp_path):
    books = book_table(book(1, 1.1, tick=0.1), book(0.29, 0.3, tick=0.01))
    result = replay(*saved(tmp_path, books, None))
    assert "tick_change" in result.breaks()
    assert (result.states["tick"][1], result.states["reference"][1]) == (10**7, 2 * 29 + 1)


@pytest.mark.parametrize("price", [0.29, 233.67, 4800.1, 110.00390625, 0.00001234])
def test_float32_prices_lose_their_noise(tmp_path, price):
    narrow = frame(book_table(book(price, price + 1, tick=0.5))).astype({"bid_px_1": "float32"})
    wide = narrow.astype({"bid_px_1": float})
    text = replay(write(tmp_path / "a.csv", wide.to_csv()))
    for result in (frames(narrow), frames(wide), text):
        assert result.books["px"][0, BID, 0] == round(price * 1e9)


def test_huge_sizes_of_a_cheap_coin_fit():
    result = frames(frame(book_table(*(book(2e-6, 3e-6, n, tick=1e-7) for n in (5, 9e13, 9e13)))))
    assert result.flow() == [("limit", 2e-6, 9e13 - 5)]


def test_times_without_a_zone(tmp_path):
    paths = saved(tmp_path, save=with_times(written("%Y-%m-%d %H:%M:%S.%f", 8)))
    assert replay(*paths, timezone="Asia/Shanghai").books["ts_ns"][0] == START
    assert "taken as UTC" in replay(*paths).notes
    clock = write(tmp_path / "ES_20240301.csv", with_times(written("%H:%M:%S"))(BOOKS))
    assert (replay(clock).symbols, replay(clock).books["ts_ns"][0]) == (["ES"], START)
    counted = with_times(lambda ns: (ns - START) // MS, "time (ms)")
    assert replay(*saved(tmp_path, save=counted)).books["ts_ns"][1] == 1250 * MS


def test_a_mapping_names_the_other_columns(tmp_path):
    def rename(name):
        return name.replace("bid_px_", "Kauf").replace("ts", "Zeit").replace("size", "Menge")

    paths = saved(tmp_path, save=with_header(rename))
    columns = {"ts": "zeit", "bid_px_{n}": "Kauf{n}", "Menge": "size"}
    assert replay(*paths, columns=columns).flow() == FLOW
    assert "no column for bid_px_1, among Zeit, Kauf1" in refusal(*paths)
    for wrong, said in (({"side": "Seite"}, "matches no column"), ({"x": "y"}, "is not one of")):
        with pytest.raises(OptionError, match=said):
            replay(*paths, columns=columns | wrong)


def two_symbols(table, order):
    return [["symbol", *table[0]], *([name, *row] for name in order for row in table[1:])]


def test_symbols_in_one_table_find_their_trades_in_any_order(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 200)
    paths = saved(tmp_path, two_symbols(BOOKS, "AB"), two_symbols(TRADES, "CBA"))
    result = replay(*paths)
    assert result.of("A")["trade_sz"].tolist() == result.of("B")["trade_sz"].tolist()
    assert replay(*paths, symbol="B").flow() == FLOW
    assert "the trades of C have no book" in result.notes
    assert "which book" in refusal(*saved(tmp_path, two_symbols(BOOKS, "AB")))
    monkeypatch.setattr(reading, "MAX_SYMBOLS", 1)
    assert "limit of 1 symbols" in refusal(paths[0])


@pytest.mark.parametrize("quotes", [",5,101,5", "100,5,,5", "100,5,NaN,5"])
def test_a_size_without_its_price_is_refused(quotes, tmp_path):
    text = f"ts,bid,bid_size,ask,ask_size\n1709546400,100,5,101,5\n1709546401,{quotes}\n"
    cause = refusal(write(tmp_path / "X.csv", text))
    assert "line 3" in cause and "is missing" in cause


def test_spellings_of_one_symbol(tmp_path):
    table = two_symbols(BOOKS[:2], ["Zürich", "Zu\u0308rich\0", "zürich"])
    result = replay(*saved(tmp_path, table, None))
    assert result.symbols == ["Zürich", "zürich"]
    assert "two different symbols" in result.notes
    legacy = replay(write(tmp_path / "a", as_csv(table[:2]).encode("cp1252")))
    assert (legacy.symbols, "read as Windows-1252" in legacy.notes) == (["Zürich"], True)


def test_symbols_and_days_by_file_name_in_a_zip(tmp_path):
    def later(table):
        return [table[0], *([row[0] + 86400 * 10**9, *row[1:]] for row in table[1:])]

    tables = {
        "A_book_2024-03-01": BOOKS,
        "B_book_2024-03-02": later(BOOKS),
        "B_book_2024-03-01": BOOKS,
        "B_trades": [*TRADES, later(TRADES)[1]],
    }
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for name, table in tables.items():
            archive.writestr(f"{name}.csv", as_csv(table))
    result = replay(tmp_path / "all.zip")
    assert {c.symbol: c.feed.has_trades for c in result.chunks} == {"A": False, "B": True}
    assert replay(tmp_path / "all.zip", symbol="B").flow() == FLOW * 2


def test_the_same_trades_twice_are_refused(tmp_path):
    copy = write(tmp_path / "trades.parquet", frame(TRADES).to_parquet())
    assert "the same trades as" in refusal(copy, *saved(tmp_path))


def changed(column, value):
    table = [list(row) for row in BOOKS]
    table[2][table[0].index(column)] = value
    return as_csv(table)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (changed("bid_sz_2", "many"), "line 3: bid_sz_2 'many' is not a number"),
        (changed("bid_sz_2", "1,23"), "line 3: bid_sz_2 '1,23' is not a number"),
        (changed("bid_sz_2", -1), "line 3: bid_sz_2 '-1' is negative"),
        (changed("bid_sz_2", ""), "line 3: the empty bid_sz_2 has a price"),
        (changed("bid_px_2", ""), "line 3: the empty bid_px_2 is missing"),
        (changed("bid_px_2", 101), "line 3: the bids do not fall"),
        (changed("bid_px_5", "0.0000081234"), "line 3: bid_px_5 '0.0000081234' has more than nine"),
        (changed("ask_px_5", "1e12"), "line 3: ask_px_5 '1e12' is too large"),
        (changed("ts", "01/03/2024 09:30:01"), "could have its day or its month first"),
        (changed("ts", "2024-02-30T09:30:01Z"), "line 3: ts '2024-02-30T09:30:01Z' is not a time"),
        (changed("ts", 45352.3958), "to state its unit"),
        (changed("ts", "09:30:01"), "has no date"),
        (changed("ts", "2024-11-03 01:30:00"), "is skipped or repeated when the clocks"),
        (with_times(lambda ns: f"{ns:.5E}")(BOOKS), "has lost its last digits"),
        (as_csv(BOOKS)[:-20], "line 4: expected 21 fields, found 17"),
        (as_csv(BOOKS).replace(".", ","), "line 2: expected 21 fields, found 31"),
        (as_csv(book_table(book(9, 10, "1,200", tick=1)), delimiter="\t"), "a thousands separator"),
        (as_csv(book_table(*[book()] * 5, step=-MS)), "not in time order"),
        (as_csv(row[:12] for row in BOOKS), "no column for ask_sz_3"),
        (as_csv([*row, row[1]] for row in BOOKS), "could both be bid_px_1"),
        (as_csv(BOOKS[:1]), "no rows"),
        (as_csv(TRADES), "trades but no book"),
        ("name,age\nAda,36\n", "it is not LOBSTER, Databento, Tardis"),
        ("\ufeff\r\n", "the file is empty"),
    ],
    ids=range(24),
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, said):
    assert said in refusal(write(tmp_path / "book.csv", text), timezone="America/New_York")


def test_tables_of_arrow_and_of_libraries_that_speak_it():
    class Foreign:
        """As a polars DataFrame is: its text comes as views."""

        def __init__(self, table):
            names = pa.array(["A"] * len(table), pa.string_view())
            self.__arrow_c_stream__ = table.append_column("symbol", names).__arrow_c_stream__

    tables = [pa.table(frame(table)) for table in (BOOKS, TRADES)]
    assert frames(*tables).flow() == FLOW
    events = qreactive.replay(*map(Foreign, tables)).events
    assert events["size"][events["kind"] == "market"].tolist() == [2.5]
    with pytest.raises(InputError, match="pandas, pyarrow or polars, not a int"):
        qreactive.replay(3)


def test_a_folders_best_quotes_yield_to_its_deeper_books(tmp_path):
    write(tmp_path / "quotes.csv", as_csv(row[:5] for row in BOOKS))
    assert len(replay(tmp_path).books) == 3
    saved(tmp_path)
    assert (replay(tmp_path).flow(), "deeper books" in replay(tmp_path).notes) == (FLOW, True)


def test_a_bad_row_of_a_frame_is_named():
    books = frame(BOOKS).astype({"ask_sz_3": object})
    books.loc[2, "ask_sz_3"] = "?"
    with pytest.raises(InputError, match=r"the books: row 3: ask_sz_3 '\?' is not a number$"):
        frames(books)


def test_skipped_lines_are_counted_and_leave_no_false_flow(tmp_path):
    result = replay(write(tmp_path / "a.csv", changed("ts", "?") + "Total\n"), skip_bad_lines=True)
    assert (result.books["source_row"].tolist(), result.flow()) == ([0, 2], [])
    assert re.search(r"skipped: 2\. The first: .*line 3", result.notes)


def test_memory_does_not_grow_with_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(streams, "BLOCK_BYTES", 1 << 16)

    def peak(count):
        times = START + np.arange(count) * MS
        books = ",".join(["ts", *LEVELS]) + "\n" + "".join(f"{t},{cells}" for t in times)
        trades = "ts,price,size\n" + "".join(f"{t},100,1\n" for t in times)
        paths = write(tmp_path / "book.csv", books), write(tmp_path / "trades.csv", trades)
        tracemalloc.start()
        assert sum(len(chunk.rows) for chunk in open_files(paths, Settings())) == 2 * count + 1
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    cells = as_csv([book()])
    small = min(peak(8000), peak(8000))  # the first may compile
    assert peak(48_000) < 1.2 * small
