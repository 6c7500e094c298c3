import json
import signal
import time
from contextlib import closing
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

from qreactive.cli import live
from qreactive.cli.app import app
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import SECOND
from qreactive.pipeline.lateness import LateBooks
from qreactive.sources.feeds import Subscription, decoder_for
from qreactive.sources.json_books.messages import is_users_own
from qreactive.sources.live.frames import DATA, Frame
from tests.sources.live.databento_gateway import KEY, Gateway, mapping, mbp
from tests.sources.live.support import T0
from tests.sources.live.test_command import run_on
from tests.sources.live.test_recording import SYMBOLS, session


def record_at(seconds, size, flags=130):
    record = mbp(11, size, flags=flags)
    record.ts_event = T0 + int(seconds * SECOND)
    return bytes(record)


def book_at(seconds, size, flags=130):
    book = {"symbol": "A", "ts_ns": T0 + int(seconds * SECOND), "bids": [[1, size]]}
    return json.dumps(book | {"asks": [[2, 1]]}).encode()


def decoder_of(feed):
    return decoder_for(Subscription(feed=feed, symbols=(SYMBOLS[feed],), depth=25), 0, True)


def verdicts(feed, *books):
    """Each book is its own time and that at which it is predicted, in seconds from T0."""
    decoder, normaliser, judge = decoder_of(feed), Normaliser("A", Settings()), LateBooks(10)
    if feed == "databento":
        decoder.step(Frame(T0, DATA, "", bytes(mapping("A", 11))))
    found, message = [], record_at if feed == "databento" else book_at
    for size, (stamped, now, *flags) in enumerate(books, 1):
        decoder.step(Frame(T0, DATA, "", message(stamped, size, *flags)))
        found.append(judge.last_is_late(normaliser.step(*decoder.take()), T0 / SECOND + now))
    return found


@pytest.mark.parametrize("feed", SYMBOLS)
def test_a_venue_is_told_from_a_users_own_feed(feed):
    decoder = decoder_of(feed)
    decoder.step_all(session(feed)[1:])
    assert is_users_own(decoder.take()[0].feed) == (feed == "stdin")


@pytest.mark.parametrize("feed", ["databento", "stdin"])
def test_a_feed_that_falls_behind_is_late_until_it_catches_up(feed, caplog):
    assert verdicts(feed, (0, 0), (1, 9), (2, 37), (30, 38)) == [False, False, True, False]
    assert "A: its books are 35.0 s behind this machine's clock" in caplog.text


@pytest.mark.parametrize("age", [60, 10**8])
def test_a_users_history_is_never_late_at_any_speed(age, caplog):
    assert not any(verdicts("stdin", (0, age), (1, age + 50), (40, age + 50), (41, age + 500)))
    assert not caplog.text


def test_history_may_follow_live_books():
    assert not any(verdicts("stdin", (0, 0), (1, 1), *((n - 500, 2) for n in range(4))))


def test_an_old_snapshot_and_the_end_of_a_pause_are_not_late():
    snapshot = 128 | 32
    assert not any(verdicts("databento", (-900, 0, snapshot), (1, 1), (2, 2), (2, 60, snapshot)))
    assert not any(verdicts("databento", *((n, n) for n in (0, 1, 2, 3, 200, 201))))


@pytest.mark.parametrize(
    "offset, is_late, words",
    [(60, True, "60.0 s behind"), (-60, False, "60.0 s ahead of"), (10**6, False, "be judged")],
)
def test_a_clock_that_is_off_shows_in_the_log(offset, is_late, words, caplog):
    assert verdicts("databento", *((n, n + offset) for n in range(3)))[-1] == is_late
    (message,) = caplog.messages
    assert words in message and "check the clock" in message


def statuses(capfd):
    return [json.loads(line)["status"] for line in capfd.readouterr().out.splitlines()]


@pytest.mark.parametrize(
    "now, stale",
    [(lambda: T0 / SECOND + 36, [0, 1, 1, 1, 0, 0]), (lambda: time.time() + 60, [1] * 6)],
    ids=["at the venue", "in our queue"],
)
def test_one_process_prints_each_signal_of_a_backlog_as_stale(now, stale, monkeypatch, capfd):
    class Backlog(Gateway):
        def send(self, *records):
            super().send(*records, *(record_at(n, 10 + n) for n in (1, 2, 12, 20, 21)))

    class Printer(live._Printer):
        def on_signals(self, batch):
            super().on_signals(batch)
            if len(batch) and batch.record(-1)["seq"] == 5:
                signal.getsignal(signal.SIGINT)()

    monkeypatch.setenv("DATABENTO_API_KEY", KEY)
    monkeypatch.setattr(live, "_Printer", Printer)
    monkeypatch.setattr(live, "time", SimpleNamespace(time=now))
    with closing(Backlog()) as gateway:
        live.run_live("databento", ["A.B:ESH7"], gateway.address, None, Settings(), stale_after=20)
    assert statuses(capfd) == ["stale" if one else "warming_up" for one in stale]


def test_history_that_waits_in_our_own_queue_is_not_stale(tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(live, "time", SimpleNamespace(time=lambda: time.time() + 60))
    run_on([book_at(n, n).decode() for n in (1, 2, 3)], tmp_path, monkeypatch)
    assert statuses(capfd) == ["warming_up"] * 3


def test_ingest_hands_on_its_limit():
    with pytest.raises(OptionError, match="stale-after must be above 0"):
        arguments = ["ingest", "--feed", "stdin", "--stale-after", "0"]
        CliRunner().invoke(app, arguments, catch_exceptions=False)
