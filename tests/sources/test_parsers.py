"""The kernels against Python's own parsers, and every reader against damaged bytes."""

import contextlib
import gzip
import io
import zipfile
from datetime import datetime, timedelta, timezone
from decimal import ROUND_HALF_UP, Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from qreactive.messages.errors import QReactiveError
from qreactive.sources.tables.numbers import from_floats, prices, scaled
from qreactive.sources.tables.text import NOT_A_NUMBER, parse_numbers
from tests.sources import test_databento as databento
from tests.sources import test_lobster as lobster
from tests.sources import test_own_table as own
from tests.sources import test_tardis as tardis
from tests.sources.support import as_csv, book, book_table, refusal, replay, write
from tests.support import SHARED, shared

in_one_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])


def parsed(text):
    data, numbers = np.frombuffer(text.encode(), np.uint8), np.empty((2, 1), np.int64)
    parse_numbers(data, np.array([[0, len(data)]]), ord("."), numbers)
    return numbers


@given(st.decimals(-(10**6), 10**6, places=11), st.sampled_from(["f", "e", "E", ",f"]))
def test_a_decimal_is_exact(value, style):
    expected = value.scaleb(9).to_integral_value(ROUND_HALF_UP)
    assert scaled(parsed(format(value, style)), 9)[0] == expected


@pytest.mark.parametrize(
    "text", ["-", ".", "1e", "e5", "1.2.3", "1,23", "0,123", "1,2345", "1-", "0x1"]
)
def test_what_is_not_a_number(text):
    assert parsed(text)[1, 0] == NOT_A_NUMBER


@given(st.integers(1, 10**8), st.sampled_from(["0.01", "0.25", "0.00001", "0.1"]))
def test_a_float_that_was_computed_lands_on_its_tick(ticks, tick):
    values, too_fine = prices(from_floats(np.array([ticks * float(tick)])))
    assert (values[0], too_fine[0]) == (ticks * Decimal(tick).scaleb(9), False)


@in_one_folder
@given(st.datetimes(datetime(1971, 1, 1), datetime(2095, 1, 1)), st.integers(-720, 840))
def test_an_iso_time_is_exact(tmp_path, time, minutes):
    time = time.replace(tzinfo=timezone(timedelta(minutes=minutes)))
    table = book_table(book())
    table[1][0] = time.isoformat()
    result = replay(write(tmp_path / "a.csv", as_csv(table)))
    assert result.books["ts_ns"][0] == pd.Timestamp(time).value


def zipped(content):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(zipfile.ZipInfo("book.csv"), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpacked(path, lines=None):
    return write(path, b"".join(gzip.decompress(path.read_bytes()).splitlines(True)[:lines]))


def copied(folder, name):
    return write(folder / "a", shared(f"data/{name}").read_bytes())


# Each writes sound files, and returns the one to damage.
SAMPLES = {
    "lobster messages": lobster.pair,
    "lobster books": lambda f: lobster.pair(f).with_name(lobster.NAME.format("orderbook")),
    "table": lambda f: own.saved(f)[0],
    "trades": lambda f: own.saved(f, save=own.SAVED["iso with an offset"])[1],
    "locale": lambda f: own.saved(f, save=own.SAVED["german dates"])[0],
    "parquet": lambda f: own.saved(f, save=own.SAVED["parquet"])[0],
    "zip": lambda f: write(f / "a", zipped(as_csv(own.BOOKS))),
    "increments": lambda f: unpacked(tardis.increments(f, tardis.OPENING * 2)),
    "mbo": lambda f: databento.mbo_file(f / "a", databento.opening() * 3),
    "mbp-10": lambda f: copied(f, "databento/test_data.mbp-10.dbn"),
    "mbp-10 csv": lambda f: unpacked(copied(f, "databento/aapl-xnas-20241021.mbp-10.csv.gz"), 4),
}
PIECES = [
    b",",
    b"\n",
    b"-",
    b'"',
    b".",
    b"e99",
    b"9" * 20,
    b"\xff" * 8,
    b"\0" * 4,
    b"nan",
    b" ",
    b"",
]
DAMAGE = st.tuples(
    st.integers(0, 9999),
    st.sampled_from([0, 1, 1, 4, 10**6]),
    st.sampled_from(PIECES) | st.binary(max_size=4),
)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SAMPLES)
def test_damaged_bytes_give_results_or_our_own_errors(tmp_path, name):
    path = SAMPLES[name](tmp_path)
    sound = path.read_bytes()
    assert len(replay(tmp_path).books)

    @given(st.lists(DAMAGE, min_size=1, max_size=3), st.booleans(), st.sampled_from([None, 0.5]))
    def check(damage, skip, tick):
        data = bytearray(sound)
        for place, length, piece in damage:
            at = place * 7919 % len(sound)
            data[at : at + (len(piece) if length == 1 else length)] = piece
        write(path, bytes(data))
        with contextlib.suppress(QReactiveError):
            replay(*tmp_path.iterdir(), skip_bad_lines=skip, tick=tick)

    check()


def test_a_zip_member_without_a_name(tmp_path):
    nameless = zipped("ts").replace(b"book.csv", bytes(8))
    assert "no files" in refusal(write(tmp_path / "a.zip", nameless))


def test_every_sample_replays_or_is_refused_with_its_reason():
    refused = {}
    shared("data")
    for path in SHARED.glob("data/*/*"):
        # The long ones have tests of their own.
        if path.stat().st_size < 150_000:
            try:
                assert len(replay(path).books)
            except QReactiveError as error:
                refused[path.name] = error.cause[:24]
    assert refused == {
        "test_data.trades.v3.dbn.zst": "it is Databento's trades",
        "bitmex_trades_XBTUSD.csv": "it holds trades but no b",
        "trades_1.csv": "it holds trades but no b",
        "SH601825_outcomes.parquet": "it is not LOBSTER, Datab",
    }
