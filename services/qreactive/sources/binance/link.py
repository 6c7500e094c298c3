"""The connections to Binance: its streams, and HTTP for its rules and snapshots."""

import time
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

import msgspec
from websockets.sync.client import ClientConnection

from qreactive.sources.binance.order_book import SNAPSHOT_LEVELS
from qreactive.sources.live.frames import BOOK, LOST, RULES
from qreactive.sources.live.link import Dropped
from qreactive.sources.live.web import WebLink, checked_url

REQUEST_INTERVAL = 0.6  # seconds: 100 snapshots a minute, where the venue allows 120


class Market(NamedTuple):
    stream: str
    rest: str
    api: str
    routes: dict[str, tuple[str, ...]]  # the streams of each connection; the depth comes first


_DEPTH = "depth@100ms"
MARKETS = {
    "binance": Market(
        "wss://stream.binance.com:9443",
        "https://api.binance.com",
        "/api/v3",
        {"/stream": (_DEPTH, "trade")},
    ),
    "binance-futures": Market(
        "wss://fstream.binance.com",
        "https://fapi.binance.com",
        "/fapi/v1",
        {"/public/stream": (_DEPTH,), "/market/stream": ("aggTrade",)},
    ),
}


class BinanceLink(WebLink):
    """An address is `ws://HOST:PORT`, which serves HTTP too, or `wss://HOST,https://HOST`."""

    def __init__(self, name: str, symbols: Sequence[str], address: str | None) -> None:
        market = MARKETS[name]
        hosts = f"{market.stream},{market.rest}" if address is None else address
        stream, _, rest = hosts.partition(",")
        stream = checked_url(stream.strip(), ("ws", "wss"))
        rest = checked_url(rest.strip() or f"http{stream[2:]}", ("http", "https"))
        urls = [
            f"{stream}{path}?streams="
            + "/".join(f"{quote(symbol.lower())}@{kind}" for symbol in symbols for kind in kinds)
            for path, kinds in market.routes.items()
        ]
        super().__init__(name, symbols, urls, direct=address is not None)
        self._api = rest + market.api

    def _prepare(self) -> None:
        if self._has_connected:
            return  # one delisted symbol would fail the request for all
        # Spot lists only the symbols asked for. Futures take no such filter.
        wanted = urlencode({"symbols": msgspec.json.encode(self.symbols)})
        query = f"?{wanted}" if self.name == "binance" else ""
        self.inbox.put(RULES, self._get(f"{self._api}/exchangeInfo{query}"))

    def _converse(self, connection: ClientConnection) -> None:
        served: set[str] = set()
        due = 0.0
        while True:
            self._wait()
            if not self._requests or time.monotonic() < due:
                continue
            symbol = next(iter(list(self._requests)))
            del self._requests[symbol]
            if symbol in served:  # it does no harm, and revives a stream that the venue dropped
                stream = f"{symbol.lower()}@{_DEPTH}"
                self._send(connection, method="SUBSCRIBE", params=[stream], id=1)
            served.add(symbol)
            query, pause = urlencode({"symbol": symbol, "limit": SNAPSHOT_LEVELS}), 0.0
            try:
                self.inbox.put(BOOK, self._get(f"{self._api}/depth?{query}"), symbol)
            except Dropped as failure:
                self.inbox.put(LOST, f"its snapshot failed ({failure})".encode(), symbol)
                pause = failure.wait
            due = time.monotonic() + max(pause, REQUEST_INTERVAL)
