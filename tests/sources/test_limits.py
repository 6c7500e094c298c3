"""Files that would take all the memory or time, or take over the terminal."""

import gzip
import json

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from qreactive.sources.limits import MAX_SYMBOLS
from tests.sources.support import MS, START, as_csv, book, book_table, refusal, replay, write

QUOTE = {"bid": 1, "bid_size": 1, "ask": 2, "ask_size": 1}


def json_book(**fields):
    return json.dumps({"symbol": "A", "ts_ns": START, "bids": [], "asks": [], **fields}) + "\n"


@pytest.mark.parametrize(("length", "rows"), [(300_000, 20_000), (40_000_000, 20_000), (10**6, 2)])
def test_a_huge_value_in_a_parquet_dictionary_is_never_repeated(tmp_path, length, rows):
    huge = pa.DictionaryArray.from_arrays(pa.array([0] * rows, pa.int32()), ["x" * length])
    table = pa.table({name: [value] * rows for name, value in {"ts": START, **QUOTE}.items()})
    for name in ("symbol", "remark"):
        pq.write_table(
            table.append_column(name, huge),
            tmp_path / name,
            compression="zstd",
            store_schema=False,
            write_statistics=False,
            dictionary_pagesize_limit=10**9,
        )
    assert "the column symbol has values over the limit" in refusal(tmp_path / "symbol")
    assert len(replay(tmp_path / "remark").books) == rows


@pytest.mark.parametrize("start", [as_csv(book_table(book())), json_book()], ids=["table", "JSON"])
def test_endless_empty_lines_are_refused(tmp_path, start):
    packed = gzip.compress(start.encode()) + gzip.compress(b"\n" * (1 << 20)) * 5000
    assert "its empty lines are over the limit" in refusal(write(tmp_path / "a.gz", packed))


def test_json_books_and_tables_have_one_limit_on_symbols(tmp_path):
    names = [f"S{number}" for number in range(MAX_SYMBOLS + 1)]
    lines = "".join(json_book(symbol=name) for name in names)
    table = as_csv([["symbol", "ts", *QUOTE], *([n, START, *QUOTE.values()] for n in names)])
    for text in (lines, table):
        assert f"{MAX_SYMBOLS:,} symbols" in refusal(write(tmp_path / "a", text))


def test_control_characters_in_a_name_are_shown_escaped(tmp_path):
    table = as_csv([["ts", "\x1b[2Jx", "bid_px_1"], [START, 1, 1]])
    for text in (json_book(**{"\x1b[2Jx": 1}), table):
        assert r"\x1b[2Jx" in refusal(write(tmp_path / "a", text))


def test_an_overlap_gives_both_time_spans(tmp_path):
    for name, start in (("A_book_2024-03-01", START), ("A_book", START + 1000 * MS)):
        write(tmp_path / f"{name}.csv", as_csv(book_table(*[book()] * 5, start=start)))
    assert (
        "from 2024-03-01 09:30:01 to 2024-03-01 09:30:05 UTC, and that from 2024-03-01 09:30:00 to "
        "2024-03-01 09:30:04 UTC"
    ) in refusal(tmp_path)
