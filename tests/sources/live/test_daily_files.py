import json
import time
from contextlib import closing, suppress
from types import SimpleNamespace

import pytest
from hypothesis import given, settings

from qreactive.cli.inputs import Input
from qreactive.ingestor.checks import check_updates
from qreactive.messages.errors import OptionError, QReactiveError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import BID, BOOK, GAP, SESSION_END, SNAPSHOT
from qreactive.sources import daily_files
from qreactive.sources.daily_files import DAY_NS, DailyFiles, RecordedDemo
from qreactive.sources.feeds import Subscription, decoder_for
from qreactive.sources.json_books.records import Origin
from qreactive.sources.live import frames
from qreactive.sources.live.frames import DATA, STATE, Frame
from qreactive.sources.open_feed import LiveSource, open_feed
from qreactive.sources.open_files import open_files
from qreactive.sources.simulated.demo import demo_source
from tests.sources.live.binance_venue import Binance
from tests.sources.live.databento_gateway import KEY, Gateway, mbp
from tests.sources.live.kraken_venue import Kraken
from tests.sources.live.support import T0, Listener, days_of, replay
from tests.sources.live.test_binance import synchronised
from tests.sources.live.test_recording import EDITS, SYMBOLS, damage, recorded, session

NAMES = ["raw", "raw.2023-11-15", "raw.2023-11-16"]
TOPIC = Subscription(feed="books", topic="qreactive.books")


@pytest.fixture
def clock(monkeypatch):
    """Starts at T0, and `days` moves it on."""
    began = time.time_ns()
    fake = SimpleNamespace(days=0, time_ns=lambda: T0 + time.time_ns() - began + fake.days * DAY_NS)
    monkeypatch.setattr(frames, "time", fake)
    monkeypatch.setattr(daily_files, "time", fake)
    return fake


@pytest.fixture
def path(tmp_path):
    return tmp_path / "raw"


def opened(name, listen, monkeypatch, path):
    """A feed that shows a book, its symbol, and a function that sets the size of its best bid."""
    if name == "kraken":
        feed, symbol = listen(name, ["BTC/USD"], venue := Kraken(), record=path), "BTC/USD"
        return feed, symbol, lambda size: venue.change(symbol, "bids", 100.0, size)
    if name == "databento":
        monkeypatch.setenv("DATABENTO_API_KEY", KEY)
        feed = listen(name, ["GLBX.MDP3:ESH7"], venue := Gateway(), record=path)
        return feed, "ESH7", lambda size: venue.send(mbp(11, size))
    venue, symbol = Binance(name != "binance", levels=1100), "BTCUSDT"
    synchronised(feed := listen(name, [symbol], venue, record=path), venue, symbol, 1)
    return feed, symbol, lambda size: venue.change(symbol, "b", {"100.00": str(size)})


@pytest.mark.parametrize("name", ["kraken", "binance", "binance-futures", "databento"])
def test_each_day_replays_alone_and_all_together_as_live(name, listen, monkeypatch, clock, path):
    feed, symbol, change = opened(name, listen, monkeypatch, path)
    feed.ready(symbol)
    for clock.days in range(3):
        change(20 + clock.days)
        feed.expect(symbol, BOOK)
    feed.assert_replays(path)
    assert [day.name for day in days_of(path)] == NAMES
    assert not [note for note in replay(days_of(path))[1] if "raw" in note]
    assert "name raw* to replay them too" in replay(path)[1][0]
    for tick in (None, 2):
        whole = replay(days_of(path), tick)[0][symbol]
        for number, day in enumerate(days_of(path)):
            rows = replay(day, tick)[0][symbol]
            assert rows["kind"].tolist() == [SNAPSHOT, BOOK, SESSION_END]
            for field in ("ts_ns", "px", "sz"):
                assert (rows[field][:2] == whole[field][number : number + 2]).all()


def played(feed, clock, path, midnight):
    """The rows of a short session, whose frames arrive at once, and a day later from that one."""
    sent = [
        frame._replace(arrival_ns=clock.time_ns() + DAY_NS * (place >= midnight))
        for place, frame in enumerate(session(feed)[1:])
    ]
    run = Subscription(feed=feed, symbols=(SYMBOLS[feed],), depth=25)
    batches, nothing = [None, sent], lambda *_: None
    link = SimpleNamespace(inbox=None, name=feed, take=lambda _: batches.pop())
    link.start = link.close = link.watch = link.request = nothing
    listener = Listener(LiveSource(run, link, DailyFiles(path, run), 0, 30))
    listener.drain()
    return listener


@pytest.mark.parametrize("feed", SYMBOLS)
def test_midnight_may_fall_between_any_two_frames(feed, clock, tmp_path):
    for midnight in range(len(session(feed)) - 1):
        listener = played(feed, clock, path := tmp_path / f"{midnight}.raw", midnight)
        listener.assert_replays(path)
        (alone,) = replay(days_of(path)[1])[0].values()
        assert (
            alone["sz"][-2] == listener.rows["A/B" if feed == "kraken" else "A"][-2]["sz"]
        ).all()


def test_a_day_does_not_follow_on_from_a_file_that_lacks_its_end(clock, path):
    played("databento", clock, path, 3)
    path.write_bytes(b"".join(path.read_bytes().splitlines(keepends=True)[:-1]))
    kinds = replay(days_of(path))[0]["A"]["kind"].tolist()
    assert kinds == [SNAPSHOT, SESSION_END, SNAPSHOT, BOOK, SESSION_END]


def test_a_restart_appends_only_to_its_own_day(clock, path):
    path.write_bytes(before := recorded("kraken"))  # as an earlier release wrote it
    for clock.days in (1, 1, 2):
        open_feed("kraken", ["A/B"], address="ws://127.0.0.1:1", record=path).close()
    assert [day.name for day in days_of(path)] == NAMES and path.read_bytes() == before
    assert days_of(path)[1].read_bytes().count(b" start ") == 2
    run = Subscription(feed="stdin")
    with closing(DailyFiles(path, run)), pytest.raises(OptionError, match="another process"):
        DailyFiles(path, run)
    with pytest.raises(OptionError, match="another feed"):
        DailyFiles(path, TOPIC)


def read_from_topic(files, clock, offsets, partition=0, timestamp=0):
    for offset in offsets:
        book = {"symbol": f"S{partition}", "ts_ns": T0 + timestamp + offset}
        book |= {"bids": [[1, 1 + offset]], "asks": [[2, 1]], "feed": {"size_decimals": 0}}
        origin = Origin(partition, offset, offset - 1, timestamp + offset, book["symbol"].encode())
        files.write([Frame(clock.time_ns(), DATA, origin.label(), json.dumps(book).encode())])


def sizes(paths, symbol="S0"):
    return replay(paths)[0][symbol]["sz"][:-1, BID, 0].tolist()


def test_records_that_are_read_again_count_once_whoever_reads_them(clock, path):
    with closing(DailyFiles(path, TOPIC)) as first, closing(DailyFiles(path, TOPIC)) as second:
        read_from_topic(first, clock, [0, 1, 2])
        read_from_topic(second, clock, [0, 1], partition=1)
        read_from_topic(second, clock, [1, 2, 3, 4])
        read_from_topic(first, clock, [5, 6])
    with closing(DailyFiles(path, TOPIC)) as restarted:
        read_from_topic(restarted, clock, [5])
        clock.days = 1
        read_from_topic(restarted, clock, [6, 7])
        read_from_topic(restarted, clock, [0], timestamp=100)  # the topic was made anew
    assert [day.name for day in days_of(path)] == ["raw", "raw-2", NAMES[1]]
    assert sizes(days_of(path)) == [*range(1, 9), 0, 1] and sizes(days_of(path), "S1") == [1, 2]
    assert sizes(days_of(path)[2]) == [7, 8, 0, 1]
    assert sizes(path) == [1, 2, 3, 0, 6, 7] and replay(path)[0]["S0"]["kind"][3] == GAP


def test_the_demo_replays_as_it_ran(clock, path):
    live = {}
    with closing(RecordedDemo(demo_source(duration=70), path)) as source:
        for number, updates in enumerate(source):
            live.setdefault((updates.symbol, updates.feed), []).append(updates.rows.tobytes())
            clock.days = number > 0
    again = {}
    for updates in open_files(days_of(path), Settings()):
        again.setdefault((updates.symbol, updates.feed), []).append(updates.rows.tobytes())
    assert {k: b"".join(v) for k, v in again.items()} == {k: b"".join(v) for k, v in live.items()}
    assert len(replay(days_of(path)[1])[0]) == 2


def test_every_feed_takes_the_option_and_files_do_not(path):
    Input(feed="books", record=path)
    source, _ = Input(feed="demo", record=path)._open(Settings())
    source.close()
    assert b'"demo"' in path.read_bytes()
    with pytest.raises(OptionError, match="only for a live feed"):
        Input(files=[path], record=path)


@pytest.mark.parametrize("feed", ["kraken", "binance", "databento"])
@settings(max_examples=50)
@given(edits=EDITS)
def test_a_damaged_state_gives_sound_rows_or_our_errors(feed, edits):
    run = Subscription(feed=feed, symbols=(SYMBOLS[feed],), depth=25)
    before, after = decoder_for(run, 0, False), decoder_for(run, 0, False)
    *sent, last = session(feed)[1:]
    before.step_all(sent)
    ((symbol, state),) = before.states()
    for frame in (Frame(T0, STATE, symbol, damage(state, edits)), last):
        with suppress(QReactiveError):
            after.step(frame)
    for updates in after.take():
        check_updates(updates)
