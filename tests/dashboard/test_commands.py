import os
import pty
import re
import signal
import socket
import subprocess
import threading
import webbrowser
from contextlib import suppress
from queue import Queue

import pytest

from qreactive.cli.dashboard import serving
from qreactive.messages.settings import Settings
from tests.faults.fleet import get
from tests.support import command, run

pytestmark = pytest.mark.slow

ADDRESS = re.compile(r"http://127\.0\.0\.1:\d+")


def test_the_demo_prints_warm_signals_and_ends_after_its_duration():
    done = run("demo", "--port", 0, "--no-browser", "--duration", 2)
    assert done.returncode == 0 and ADDRESS.search(done.stderr)
    assert re.search(r"^SIM-STOCK  ok  bid \d+ @ [\d.]+  ask .*p_up 0\.\d+", done.stdout, re.M)
    assert "\x1b" not in done.stdout


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGTERM])
def test_the_demo_is_live_in_a_terminal_and_on_the_web_and_stops_cleanly(ending):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "LINES": "40"}
    arguments = command("demo", "--port", 0, "--no-browser")
    demo = subprocess.Popen(arguments, stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    shown, watchdog = b"", threading.Timer(280, demo.kill)
    watchdog.start()
    try:
        while b"Skill" not in shown:
            shown += os.read(ours, 1 << 16)
        address = ADDRESS.search(shown.decode(errors="ignore"))[0]
        assert get(f"{address}/v1/signals?symbol=SIM-STOCK")[0] == 200
        demo.send_signal(ending)
        with suppress(OSError):  # how a terminal says that the other end has closed
            while more := os.read(ours, 1 << 16):
                shown += more
        assert demo.wait(60) == 0
    finally:
        watchdog.cancel()
        demo.kill()
        os.close(ours)
    assert b"Traceback" not in shown
    assert shown.rindex(b"\x1b[?25h") > shown.rindex(b"\x1b[?25l")  # the cursor is back


def test_mistakes_get_their_cure():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        for arguments, words in (
            (("demo", "--port", port), f"port {port} is in use"),
            (("demo", "--duration", -1), "duration must be"),
            (("dashboard",), "--kafka HOST:PORT"),
            (("dashboard", "--kafka", "x", "--host", "0.0.0.0", "--port", -1), "QREACTIVE_TOKEN"),
        ):
            done = run(*arguments)
            assert (done.returncode, done.stdout) == (2, "")
            assert words in done.stderr and "Traceback" not in done.stderr


def test_serving_prints_and_opens_its_address(monkeypatch, capsys):
    opened = Queue()
    monkeypatch.setenv("BROWSER", "any")
    monkeypatch.setattr(webbrowser, "open", opened.put)
    with serving(Settings(), 0, open_browser=True):
        address = opened.get(timeout=20)
        assert address in capsys.readouterr().err
        assert "<title>qreactive" in get(address)[1]
