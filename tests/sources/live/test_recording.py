import gzip
import json
from contextlib import closing, suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qreactive.ingestor.checks import check_updates
from qreactive.messages.errors import InputError, OptionError, QReactiveError
from qreactive.messages.updates import BOOK, SESSION_END, SNAPSHOT, TRADE, Feed, Updates
from qreactive.sources.feeds import Subscription, decoder_for
from qreactive.sources.live import frames
from qreactive.sources.live.frames import DATA, Frame
from qreactive.sources.live.recorder import Recorder, frame_of, line_of
from qreactive.sources.recordings import is_recording
from tests.sources.live.binance_venue import FILTERS, BinanceBook
from tests.sources.live.databento_gateway import mapping, mbp
from tests.sources.live.kraken_venue import KrakenBook, instruments, kraken_trade
from tests.sources.live.support import T0, UNIT, replay

SYMBOLS = {"kraken": "A/B", "binance": "A", "databento": "X.Y:A", "stdin": "A"}


def session(feed):
    """A short run's frames: a snapshot, a trade and a change."""
    start = {"format": 1, "feed": feed, "symbols": [SYMBOLS[feed]], "depth": 25}
    if feed == "kraken":
        book = KrakenBook("A/B", levels=3)
        sent = [instruments(["A/B"]), book.snapshot(), kraken_trade("A/B", "sell", 100.0, 1)]
        sent.append(book.change("bids", 100.0, 0))
    elif feed == "binance":
        book = BinanceBook("A", futures=True, levels=3)
        rules = {"symbols": [{"symbol": "A", "filters": FILTERS}]}
        sent = [(frames.RULES, "", rules), (frames.BOOK, "A", book.snapshot())]
        sent += [book.change("a", {"100.01": "5"}), book.trade("100.00", "1", True)]
        sent.append(book.change("b", {"100.00": "0"}))
    elif feed == "databento":
        sent = [*map(bytes, [mapping("A", 1), mbp(1), mbp(1, action="T", side="A"), mbp(1, 4)])]
    else:
        head, book = {"symbol": "A", "ts_ns": T0}, {"bids": [[2, 1], [1.5, 1]], "asks": [[3, 1]]}
        sent = [head | book | {"break": "snapshot"}, head | {"trade": {"price": 2, "size": 1}}]
        sent.append(head | book)
    parts = [one if isinstance(one, tuple) else (DATA, "", one) for one in sent]
    return [
        Frame(T0, kind, symbol, data if isinstance(data, bytes) else json.dumps(data).encode())
        for kind, symbol, data in [(frames.START, "", start), *parts]
    ]


def recorded(feed):
    return b"".join(map(line_of, session(feed)))


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("recordings") / "frames"


def kinds(path):
    rows, notes = replay(path)
    (only,) = rows.values()
    return only["kind"].tolist(), notes


@given(st.binary() | st.sampled_from([b"=", b"a\r", b"a\tb\n"]), st.sampled_from(["", "é /"]))
def test_any_frame_is_one_line(data, symbol):
    frame = Frame(T0, DATA, symbol, data)
    assert line_of(frame).count(b"\n") == 1 and frame_of(line_of(frame)) == frame


@pytest.mark.parametrize("feed", SYMBOLS)
def test_a_compressed_recording_replays(feed, path):
    path.write_bytes(gzip.compress(recorded(feed)))
    assert kinds(path) == ([SNAPSHOT, TRADE, BOOK, SESSION_END], [])


@pytest.mark.parametrize("cut", [1, 2, 60, 200])
def test_a_crash_costs_the_torn_line_and_the_next_run_appends(cut, path):
    path.write_bytes(recorded("kraken")[:-cut])
    found, notes = kinds(path)
    assert found == [SNAPSHOT, TRADE, SESSION_END] and "cut short" in notes[0]
    with closing(Recorder(path)) as recorder:
        recorder.write(session("kraken"))
    assert kinds(path) == ([*found, SNAPSHOT, TRADE, BOOK, SESSION_END], [])


def test_a_recorder_harms_no_other_file(tmp_path):
    (other := tmp_path / "trades.csv").write_text("ts,price")
    with pytest.raises(OptionError, match="is not a recording"):
        Recorder(other)
    assert other.read_text() == "ts,price" and not is_recording(other.read_bytes())
    with closing(Recorder(tmp_path / "new")), pytest.raises(OptionError, match="another process"):
        Recorder(tmp_path / "new")
    with pytest.raises(OptionError, match="cannot record there"):
        Recorder(tmp_path / "no" / "folder")


@pytest.mark.parametrize(
    "old, new, reason",
    [
        (b'"format": 1', b'"format": 2, "x": 0', "line 1: the recording has format 2"),
        (b'"kraken"', b'"coinbase"', "line 1: feed must be one of"),
        (b" data \t", b" data ", "line 2: the line is not a recorded frame"),
        (b'"checksum": ', b'"checksum": 1', "no rows to replay.*line 3.*checksum"),
    ],
)
def test_a_bad_recording_names_the_line(old, new, reason, path):
    path.write_bytes(recorded("kraken").replace(old, new, 1))
    with pytest.raises(InputError, match=reason):
        replay(path)


HOSTILE = [b"-", b"0", b"e999", b"e-999", b"9" * 25, b"NaN", b"null", b"[" * 2000, b"\\ud800", b'"']
EDITS = st.lists(
    st.tuples(
        st.integers(0, 10**6), st.integers(0, 3), st.binary(max_size=3) | st.sampled_from(HOSTILE)
    ),
    min_size=1,
    max_size=3,
)


def damage(data, edits):
    for place, length, new in edits:
        at = place * 7919 % (len(data) + 1)
        data = data[:at] + new + data[at + length :]
    return data


@pytest.mark.parametrize("feed", SYMBOLS)
@settings(max_examples=150)
@given(edits=EDITS, tick=st.sampled_from([0, UNIT]))
def test_damaged_frames_give_sound_rows_or_our_errors(feed, edits, tick):
    _, *sent = session(feed)
    for target in range(len(sent)):
        decoder = decoder_for(
            Subscription(feed=feed, symbols=(SYMBOLS[feed],), depth=25), tick, False
        )
        for index, frame in enumerate(sent):
            with suppress(QReactiveError):
                decoder.step(frame._replace(data=damage(frame.data, edits * (index == target))))
        decoder.finish()
        for updates in decoder.take():
            check_updates(updates)


@pytest.mark.parametrize("layout", [*SYMBOLS, "stamped", "bare"])
@given(edits=EDITS, skip=st.booleans())
def test_damaged_files_give_sound_rows_or_our_errors(layout, path, edits, skip):
    if layout == "stamped":
        rules, snapshot, *stream = session("binance")[1:]
        data = b"".join(
            b"%d %b\n" % (T0, f.data) for f in (stream[0], snapshot, *stream[1:], rules)
        )
    elif layout == "bare":
        data = b"\n".join(frame.data for frame in session("stdin")[1:])
    else:
        data = recorded(layout)
    path.write_bytes(data := damage(data, edits))
    rows = {}
    if is_recording(data):
        with suppress(QReactiveError):
            rows, _ = replay(path, skip_bad_lines=skip)
    for symbol in rows:
        check_updates(Updates(symbol, Feed(), rows[symbol]))
