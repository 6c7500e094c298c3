import json
import signal
import subprocess
from contextlib import closing

import pytest

from qreactive.cli.live import run_live
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.updates import BOOK, SESSION_END, SNAPSHOT
from tests.sources.live.kraken_venue import Kraken
from tests.sources.live.support import T0, days_of, replay
from tests.support import command


def run_on(lines, tmp_path, monkeypatch):
    (tmp_path / "books").write_text("\n".join(lines))
    with (tmp_path / "books").open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        run_live("stdin", None, None, None, Settings())


def test_each_book_gets_a_signal_and_a_bad_line_is_logged(tmp_path, monkeypatch, capfd, caplog):
    books = [
        json.dumps({"symbol": "A", "ts_ns": T0 + n, "bids": [[0.29, n]], "asks": [[0.3, 2]]})
        for n in (1, 2, 3)
    ]
    handler = signal.getsignal(signal.SIGINT)
    run_on([books[0], "oops", *books[1:]], tmp_path, monkeypatch)
    signals = [json.loads(line) for line in capfd.readouterr().out.splitlines()]
    assert [(one["seq"], one["bid"], one["bid_size"]) for one in signals] == [
        (0, 0.29, 1),
        (1, None, None),  # the bad line is a gap
        (2, 0.29, 2),
        (3, 0.29, 3),
    ]
    assert "b'oops': JSON is malformed" in caplog.text
    assert signal.getsignal(signal.SIGINT) is handler


def test_input_with_no_good_line_is_an_error(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="all 2 messages were rejected"):
        run_on(["ts,bid", "1,2"], tmp_path, monkeypatch)


def test_ingest_without_a_broker_prints_signals_until_it_is_told_to_stop(tmp_path):
    with closing(Kraken()) as venue:
        options = ["--symbol", "BTC/USD", "--address", venue.address, "--record", tmp_path / "raw"]
        arguments = command("ingest", "--feed", "kraken", *options)
        with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                assert json.loads(process.stdout.readline())["bid"] == 100
                venue.change("BTC/USD", "bids", 100.0, 0)
                assert json.loads(process.stdout.readline())["bid"] == 99.9
                process.terminate()
                rest, log = process.communicate(timeout=120)
            finally:
                process.kill()
    assert (process.returncode, rest) == (0, b"") and b"BTC/USD: " in log
    assert replay(days_of(tmp_path / "raw"))[0]["BTC/USD"]["kind"].tolist() == [
        SNAPSHOT,
        BOOK,
        SESSION_END,
    ]


def test_a_file_on_standard_input_is_warned_of(tmp_path, monkeypatch, caplog):
    (tmp_path / "books").write_text("")
    with (tmp_path / "books").open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        run_live("stdin", None, None, None, Settings())
    assert "standard input is a file" in caplog.text
