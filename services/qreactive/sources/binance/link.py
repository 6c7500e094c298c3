"""The connections to Binance: its streams, and HTTP for its rules and snapshots."""

import logging
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple
from urllib.parse import quote, urlencode

import msgspec
from websockets.sync.client import ClientConnection

from qreactive.messages.errors import InputError
from qreactive.sources.binance.order_book import SNAPSHOT_LEVELS
from qreactive.sources.live.frames import BOOK, LOST, RULES
from qreactive.sources.live.link import Dropped
from qreactive.sources.live.parsing import parse
from qreactive.sources.live.web import BadRequest, WebLink, checked_url

REQUEST_INTERVAL = 0.6  # seconds: 100 snapshots a minute, where the venue allows 120
RULES_INTERVAL = 300.0  # seconds: no stream says that a tick has changed

log = logging.getLogger(__name__)


class Market(NamedTuple):
    stream: str
    rest: str
    api: str
    routes: dict[str, tuple[str, ...]]  # the streams of each connection; the depth comes first


class _Listed(msgspec.Struct):
    symbols: list[msgspec.Raw]


_LISTED = msgspec.json.Decoder(_Listed)
_DEPTH = "depth@100ms"
_HEARTBEAT = "markPrice@1s"  # comes even without trades, so a socket that says nothing has failed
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
        {"/public/stream": (_DEPTH,), "/market/stream": ("aggTrade", _HEARTBEAT)},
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
        self._rules_due = self._request_due = 0.0
        self._rules_wanted: deque[Sequence[str]] = deque()

    def _prepare(self) -> None:
        if not self._has_connected:
            self.inbox.put(RULES, self._first_rules())
            self._rules_due = time.monotonic() + RULES_INTERVAL

    def _converse(self, connection: ClientConnection) -> None:
        served: set[str] = set()
        while True:
            self._wait()
            if (now := time.monotonic()) >= self._rules_due and not self._rules_wanted:
                self._rules_due = now + RULES_INTERVAL
                self._rules_wanted.append(self.symbols)
            if now < self._request_due or self._ban.seconds_left():
                continue
            if self._requests:
                symbol = next(iter(list(self._requests)))
                del self._requests[symbol]
                if symbol in served:  # it does no harm, and revives a stream that the venue dropped
                    stream = f"{symbol.lower()}@{_DEPTH}"
                    self._send(connection, method="SUBSCRIBE", params=[stream], id=1)
                served.add(symbol)
                self._fetch_snapshot(symbol)
            elif self._rules_wanted:
                self._refresh_rules(self._rules_wanted.popleft())
            else:
                continue
            self._request_due = time.monotonic() + REQUEST_INTERVAL
            if seconds := self._ban.seconds_left():
                log.warning("%s: as it demands, we ask for nothing for %.0f s", self.name, seconds)

    def _fetch_snapshot(self, symbol: str) -> None:
        query = urlencode({"symbol": symbol, "limit": SNAPSHOT_LEVELS})
        try:
            self.inbox.put(BOOK, self._get(f"{self._api}/depth?{query}"), symbol)
        except Dropped as failure:
            self.inbox.put(LOST, f"its snapshot failed ({failure})".encode(), symbol)

    def _first_rules(self) -> bytes:
        """Of all the symbols that the venue knows, as one reply."""
        wanted: list[Sequence[str]] = [self.symbols]
        replies, refusal = [], None
        while wanted:
            try:
                replies.append(self._rules(symbols := wanted.pop()))
            except BadRequest as failure:
                wanted += self._halves(symbols)
                refusal = failure
            if wanted and self._closed.wait(REQUEST_INTERVAL):
                raise Dropped("closed")
        if not replies:
            raise self._refused(refusal)
        if len(replies) == 1:
            return replies[0]
        try:
            listed = [rules for reply in replies for rules in parse(_LISTED, reply).symbols]
        except InputError as error:
            raise Dropped(f"its rules were damaged ({error})") from None
        return msgspec.json.encode(_Listed(listed))

    def _refresh_rules(self, symbols: Sequence[str]) -> None:
        try:
            self.inbox.put(RULES, self._rules(symbols))
        except Dropped as failure:
            if isinstance(failure, BadRequest) and (halves := self._halves(symbols)):
                self._rules_wanted += halves
            else:
                whose = f"the tick of {symbols[0]}" if len(symbols) == 1 else "the ticks"
                log.warning("%s: %s could not be checked (%s)", self.name, whose, failure)

    def _halves(self, symbols: Sequence[str]) -> list[Sequence[str]]:
        """On spot, one unknown symbol fails the request for all, and the reply does not name it."""
        middle = len(symbols) // 2
        return [symbols[:middle], symbols[middle:]] if middle and self.name == "binance" else []

    def _rules(self, symbols: Sequence[str]) -> bytes:
        # Spot lists only the symbols asked for. Futures take no such filter.
        wanted = urlencode({"symbols": msgspec.json.encode(symbols)})
        query = f"?{wanted}" if self.name == "binance" else ""
        return self._get(f"{self._api}/exchangeInfo{query}")
