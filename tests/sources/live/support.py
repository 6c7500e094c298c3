"""Reading a source in a test, and the WebSocket server under the mock venues."""

import json
import logging
import threading
import time
from collections import defaultdict
from contextlib import suppress

import numpy as np
from websockets.exceptions import ConnectionClosed
from websockets.sync.server import serve

import qreactive.messages.updates as up
from qreactive.messages.settings import Settings
from qreactive.sources.open_files import open_files

T0 = 1_700_000_000 * up.SECOND
UNIT = up.PRICE_SCALE


def levels(row, side):
    pairs = zip(row["px"][side].tolist(), row["sz"][side].tolist(), strict=True)
    return [pair for pair in pairs if pair[1]]


def trade(row):
    return int(row["trade_px"]), int(row["trade_sz"]), int(row["trade_side"])


def replay(paths, tick=None, **options):
    """Each symbol's rows, and the notes."""
    source, rows = open_files(paths, Settings(tick=tick), **options), defaultdict(list)
    for updates in source:
        assert not updates.feed.live
        rows[updates.symbol].append(updates.rows)
    return {symbol: np.concatenate(parts) for symbol, parts in rows.items()}, source.notes


def days_of(path):
    return sorted(path.parent.glob(f"{path.name}*"))


class Listener:
    def __init__(self, source):
        self.source, self.rows, self.feeds = source, defaultdict(list), {}

    def until(self, condition):
        deadline = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < deadline, {symbol: self.kinds(symbol) for symbol in self.rows}
            self._keep(next(iter(self.source)))

    def expect(self, symbol, *kinds):
        """Reads until the symbol has had these further rows, and returns the last."""
        before = len(self.rows[symbol])
        self.until(lambda: len(self.rows[symbol]) >= before + len(kinds))
        assert self.kinds(symbol)[before:] == list(kinds)
        return self.rows[symbol][-1]

    def ready(self, *symbols):
        self.until(lambda: all(self.rows[symbol] for symbol in symbols))

    def kinds(self, symbol):
        return [int(row["kind"]) for row in self.rows[symbol]]

    def drain(self):
        for updates in self.source:
            self._keep(updates)

    def assert_replays(self, path):
        self.source.stop()
        self.drain()
        replayed, _ = replay(days_of(path), chunk_rows=3)
        assert set(replayed) == set(self.rows)
        for symbol, rows in replayed.items():
            rows["source_row"] = up.NO_ROW
            assert rows.tobytes() == np.array(self.rows[symbol]).tobytes()
            assert rows["kind"][-1] == up.SESSION_END

    def _keep(self, updates):
        if updates is not None:
            self.feeds[updates.symbol] = updates.feed
            self.rows[updates.symbol].extend(updates.rows)


class WebVenue:
    def __init__(self):
        self.connections, self.paths, self.asked = [], [], []
        self.lock = threading.RLock()
        self.failures = []  # (status, headers) for the next requests
        self._server = serve(
            self._serve,
            "127.0.0.1",
            0,
            process_request=self._request,
            compression=None,
            close_timeout=0.1,
            logger=logging.Logger("venue", logging.CRITICAL),
        )
        self.address = f"ws://127.0.0.1:{self._server.socket.getsockname()[1]}"
        threading.Thread(target=self._server.serve_forever, daemon=True).start()

    def close(self):
        self._server.shutdown()

    def send(self, message, connection=-1):
        text = message if isinstance(message, str | bytes) else json.dumps(message)
        self.connections[connection].send(text)

    def answer(self, message):
        pass

    def http(self, path):
        """The status and body of a plain request, or None for a WebSocket."""

    def _request(self, connection, request):
        self.paths.append(request.path)
        if self.failures:
            status, headers = self.failures.pop(0)
            response = connection.respond(status, "not now")
            response.headers.update(headers)
            return response
        if reply := self.http(request.path):
            return connection.respond(reply[0], json.dumps(reply[1]))
        self.connections.append(connection)
        return None

    def _serve(self, connection):
        with suppress(ConnectionClosed):
            for text in connection:
                with self.lock:
                    self.asked.append(json.loads(text))
                    self.answer(self.asked[-1])
