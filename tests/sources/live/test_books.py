import json
import os
import sys
import threading
from contextlib import closing
from decimal import Decimal, localcontext

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import qreactive.messages.updates as up
from qreactive.messages.books import MAX_MESSAGE_BYTES, BookMessage
from qreactive.messages.errors import InputError
from qreactive.messages.updates import ASK, BID, BOOK, SESSION_END, STALE
from qreactive.sources.json_books.link import PIPE_BYTES
from qreactive.sources.json_books.messages import BookDecoder
from qreactive.sources.live.lines import split_lines, utf8
from qreactive.sources.live.waiting import Waiting
from qreactive.sources.open_feed import open_feed
from tests.sources.live.support import T0, UNIT, Listener, levels, replay, trade

BARE = {"bids": None, "asks": None}
BUY = {"price": 0.3, "size": 1, "side": "buy"}


def line(**fields):
    book = {"symbol": "A", "ts_ns": T0, "bids": [[0.29, 1]], "asks": [["0.30", "2.5"]]}
    return json.dumps(book | fields).encode() + b"\n"


def row(tick=0, **fields):
    return BookDecoder(tick=tick).decode(line(**fields)).rows[0]


def test_decimals_are_exact_and_float_noise_is_rounded():
    with localcontext(prec=2):
        found = row(asks=[[0.1 + 0.2, 1000.3 - 1000.2], [0.31, 0], [61685.99, 1e-8]], trade=BUY)
    assert levels(found, BID) == [(290_000_000, 10**8)]
    assert levels(found, ASK) == [(300_000_000, 10**7), (61_685_990_000_000, 1)]
    assert trade(found) == (300_000_000, 10**8, ASK) and found["kind"] == BOOK


@given(st.integers(-(10**18), 10**18), st.integers(1, 10**18))
def test_every_price_and_size_survives_the_wire(price, size):
    level = Decimal(price).scaleb(-9), Decimal(size).scaleb(-8)
    message = BookMessage(symbol="A", ts_ns=T0, bids=[level], asks=[])
    for form in ("string", "number"):
        data = msgspec.json.Encoder(decimal_format=form).encode(message)
        assert levels(BookDecoder().decode(data).rows[0], BID) == [(price, size)]


def test_a_time_may_be_a_string():
    assert row(ts_ns=str(T0 + 1))["ts_ns"] == T0 + 1


def test_each_break_has_its_kind():
    for name in ("snapshot", "halt", "resume"):
        assert row(**{"break": name})["kind"] == getattr(up, name.upper())
    for name in ("gap", "stale", "session_end"):
        assert row(**{"break": name}, **BARE)["kind"] == getattr(up, name.upper())
    assert row(trade=BUY, **BARE)["kind"] == up.TRADE


def test_grouping_leaves_out_a_group_that_may_go_on():
    bids, asks = [[20 - n, 1] for n in range(8)], [[21 + n, 1] for n in range(30)]
    found = row(2 * UNIT, bids=bids, asks=asks, feed={"size_decimals": 0}, trade=BUY)
    assert levels(found, BID) == [(20 * UNIT, 1), (18 * UNIT, 2), (16 * UNIT, 2), (14 * UNIT, 2)]
    assert levels(found, ASK) == [(price * UNIT, 2) for price in range(22, 31, 2)]
    assert trade(found) == (2 * UNIT, 1, ASK)


@pytest.mark.parametrize(
    "fields, reason",
    [
        ({"format": 2, "new": 1}, "format 2.*upgrade"),
        ({"trades": []}, "unknown field `trades`"),
        ({"ts_ns": T0 // 1000}, "not in nanoseconds"),
        ({"symbol": "A\n"}, "control characters"),
        ({"bids": [[1, 1], [2, 1]]}, "bids must fall"),
        ({"asks": [[1, 1], [1, 1]]}, "asks must rise"),
        ({"bids": [[1, -1]]}, "negative"),
        ({"bids": [["NaN", 1]]}, "out of range"),
        ({"bids": [["1e999999", 1]]}, "out of range"),
        ({"bids": [[1.5e-9, 1]]}, "more than 9 decimals"),
        ({"bids": [[1, 1e12]]}, "too large.*size.decimals"),
        ({"bids": [[1, 0.5]], "feed": {"size_decimals": 0}}, "more than 0 decimals"),
        ({"bids": [[1, 1]] * 5001}, "length <= 5000"),
        ({"asks": None}, "both bids and asks"),
        (BARE, "no book, no trade and no break"),
        ({"break": "gap"}, "leave out bids"),
        ({"break": "halt", **BARE}, "needs the book"),
        ({"trade": BUY | {"side": "bid"}}, "trade.side"),
        ({"trade": BUY | {"size": 0}}, "no size"),
        ({"trade": BUY, "feed": {"has_trades": False}}, "has_trades is false"),
    ],
)
def test_a_bad_message_names_its_cause(fields, reason):
    with pytest.raises(InputError, match=reason):
        row(**fields)


@given(
    st.lists(st.text("aé€ ", max_size=9), max_size=6),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"]),
    st.integers(1, 7),
)
def test_lines_do_not_depend_on_encoding_or_chunks(texts, encoding, size):
    texts = ["{}", *texts]
    data = "".join(f"{text}\n" for text in texts).encode(encoding)
    chunks = [data[at : at + size] for at in range(0, len(data), size)]
    assert list(split_lines(utf8(chunks), 10)) == [text.encode()[:11] + b"\n" for text in texts]


@pytest.fixture
def pipe(monkeypatch):
    reading, writing = os.pipe()
    with os.fdopen(reading) as stdin, os.fdopen(writing, "wb", buffering=0) as pipe:
        monkeypatch.setattr(sys, "stdin", stdin)
        yield pipe


def test_standard_input_goes_on_past_bad_lines(pipe, tmp_path):
    bad = [b"oops\n", b"x" * 3 * MAX_MESSAGE_BYTES + b"\n", line(feed={"conflated": True})]
    data = b"".join([line(), b"\r\n", *bad, line(symbol="B"), line(symbol="C"), line().strip()])
    threading.Thread(target=lambda: (pipe.write(data), pipe.close())).start()
    feed = Listener(open_feed("stdin", ["A", "B"], record=tmp_path / "frames"))
    feed.drain()
    assert {symbol: feed.kinds(symbol) for symbol in feed.rows} == {
        "A": [BOOK, up.GAP, BOOK, SESSION_END],
        "B": [BOOK, SESSION_END],
    }
    reasons = [reason for _, reason in feed.source.rejected]
    assert len(reasons) == 3 and "longer than" in reasons[1] and "differs" in reasons[2]
    assert "no trade has come" in feed.source.notes[0]
    feed.assert_replays(tmp_path / "frames")


def test_standard_input_turns_stale_once(pipe):
    feed = Listener(open_feed("stdin", resync_after=0.1))
    pipe.write(line())
    feed.expect("A", BOOK, STALE)
    for _ in range(4):
        assert next(iter(feed.source)) is None
    pipe.write(line())
    feed.expect("A", BOOK)
    pipe.close()
    feed.drain()


def test_closed_standard_input_is_an_error(monkeypatch):
    monkeypatch.setattr(sys, "stdin", None)
    with pytest.raises(InputError, match="standard input is closed"):
        open_feed("stdin")


def test_a_file_of_books_stops_at_a_bad_line_unless_asked(tmp_path):
    (path := tmp_path / "books.jsonl").write_bytes(line(trade=BUY) + line(ts_ns=5) + line())
    with pytest.raises(InputError, match=r"books.jsonl, line 2: the time.*--skip-bad-lines"):
        replay(path)
    rows, notes = replay(path, skip_bad_lines=True)
    assert rows["A"]["source_row"].tolist() == [0, up.NO_ROW, 2, up.NO_ROW]
    assert "skipped: 1" in notes[0]


NUMBERS = st.sampled_from(
    [
        "1",
        "0",
        "0.29",
        '"0.30"',
        "-2.5",
        "1e2",
        "01",
        "1.",
        '" 1"',
        "1.0000000001",
        "9" * 19,
        "null",
    ]
) | st.decimals(0, 10**9, places=4).map(str)


@st.composite
def written_books(draw):
    """Mostly plain, in any order and spacing, and now and then with a byte changed."""

    def side(sign):
        steps = draw(st.lists(st.integers(0, 30), max_size=7))
        prices = (f"{100 + sign * sum(steps[: n + 1]) / 8}" for n in range(len(steps)))
        return "[" + ",".join(f"[{price}, {draw(sizes)}]" for price in prices) + "]"

    sizes = NUMBERS if draw(st.integers(0, 3)) == 0 else st.integers(0, 99)
    fields = {"symbol": draw(st.sampled_from(['"A"', '"B/C"', '"é"'])), "ts_ns": T0}
    fields |= {"bids": side(-1), "asks": side(1)}
    extras = {
        "trade": f'{{"price": {draw(NUMBERS)}, "size": {draw(sizes)}, "side": "sell"}}',
        "feed": draw(st.sampled_from(['{"size_decimals": 2}', '{"has_trades": false}'])),
        "break": '"halt"',
        "format": "1",
    }
    fields |= {name: extras[name] for name in draw(st.sets(st.sampled_from([*extras]), max_size=2))}
    space = draw(st.sampled_from(["", " ", "\t"]))
    pairs = (f'"{name}"{space}:{space}{fields[name]}' for name in draw(st.permutations([*fields])))
    data = bytearray(("{" + f",{space}".join(pairs) + "}").encode())
    if draw(st.integers(0, 3)) == 0:
        data[draw(st.integers(0, len(data) - 1))] = draw(st.sampled_from(b'\0",:.-09[]{} \\x'))
    return bytes(data)


@settings(max_examples=200)
@given(st.lists(written_books(), max_size=5))
def test_what_the_scanner_takes_it_reads_as_the_plain_decoder_does(messages):
    decoder, places = BookDecoder(), []
    for runs in decoder.runs(messages):
        places += [runs] if isinstance(runs, int) else []
        for run in () if isinstance(runs, int) else runs:
            places += run.places
            for number, place in enumerate(run.places):
                plain = decoder.decode(messages[place])
                assert (run.symbol, run.feed) == (plain.symbol, plain.feed)
                assert run.rows[number].tobytes() == plain.rows.tobytes()
    assert sorted(places) == list(range(len(messages)))


def test_the_scanner_takes_ordinary_books():
    ((first, second),) = BookDecoder().runs([line(), line(symbol="B", trade=BUY), line()])
    assert (first.places, second.places) == ([0, 2], [1])


def test_lines_keep_their_order_and_the_writer_goes_on_while_the_reader_is_away(monkeypatch):
    ours, theirs = os.pipe()
    with os.fdopen(ours) as stdin, os.fdopen(theirs, "wb", buffering=0) as writer:
        monkeypatch.setattr(sys, "stdin", stdin)
        lines = [line(symbol="AB"[n % 2], ts_ns=T0 + n) for n in range(40_000)]
        with closing(open_feed("stdin")) as source:
            batches, times = filter(None, source), {"A": [], "B": []}

            def read(count):
                while sum(map(len, times.values())) < count:
                    updates = next(batches)
                    times[updates.symbol] += (updates.rows["ts_ns"] - T0).tolist()

            for number in range(10):
                writer.write(lines[number] + lines[number + 1][:9])
                read(number + 1)
                lines[number + 1] = lines[number + 1][9:]
            assert writer.write(b"".join(lines[10:])) > 2 * PIPE_BYTES
            read(len(lines))
    assert times == {"A": [*range(0, 40_000, 2)], "B": [*range(1, 40_000, 2)]}


def test_a_symbols_turn_takes_all_that_has_come_for_it_in_one_feed():
    waiting, decode = Waiting(), BookDecoder().decode
    waiting.add([decode(line()), decode(line(symbol="B"))], 1.0)
    waiting.add([decode(line(symbol="B")), decode(line(feed={"conflated": True}))], 2.0)
    turns = [waiting.pop() for _ in range(3)]
    assert [(at, u.symbol, len(u.rows)) for at, u in turns] == [
        (1, "A", 1),
        (1, "B", 2),
        (2, "A", 1),
    ]
    assert waiting.rows == 0
