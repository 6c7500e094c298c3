"""The connection to Kraken's WebSocket v2."""

from collections.abc import Sequence

from websockets.sync.client import ClientConnection

from qreactive.sources.live.web import WebLink, checked_url

ADDRESS = "wss://ws.kraken.com/v2"


def spelt_for_kraken(symbol: str) -> str:
    """In capitals, but for the small letter that marks a tokenised share, as in AAPLx/USD."""
    return "/".join(
        asset if asset.endswith("x") and asset[:-1].isupper() else asset.upper()
        for asset in symbol.split("/")
    )


def depth_for(tick: int) -> int:
    """Enough that a level which scrolls into view is far from the best five, grouped or not."""
    return 500 if tick else 25


class KrakenLink(WebLink):
    def __init__(self, symbols: Sequence[str], address: str | None, depth: int) -> None:
        url = checked_url(ADDRESS if address is None else address, ("ws", "wss"))
        super().__init__("kraken", symbols, [url], direct=address is not None)
        self._depth = depth

    def _converse(self, connection: ClientConnection) -> None:
        """A checksum needs the pair's precision, so books are requested once that has come."""
        pairs = {"channel": "instrument", "include_tokenized_assets": True}
        self._send(connection, method="subscribe", params=pairs)
        subscribed: set[str] = set()
        while True:
            self._wait()
            symbols = list(self._requests)
            for symbol in symbols:
                del self._requests[symbol]
            if again := [symbol for symbol in symbols if symbol in subscribed]:
                self._ask(connection, "unsubscribe", again)
            if symbols:
                self._ask(connection, "subscribe", symbols)
                subscribed.update(symbols)

    def _ask(self, connection: ClientConnection, method: str, symbols: list[str]) -> None:
        trades = {"channel": "trade", "symbol": symbols}
        book = {"channel": "book", "symbol": symbols, "depth": self._depth}
        for params, snapshot in ((trades, False), (book, True)):
            more = {"snapshot": snapshot} if method == "subscribe" else {}
            self._send(connection, method=method, params={**params, **more})
