"""A Kraken that keeps whole books, and publishes a window of each as the real one does."""

import zlib

from tests.sources.live.support import WebVenue

TIME = "2023-11-14T22:13:20.000001Z"
SHARE = "AAPLx/USD"


def instruments(symbols, qty_precision=8):
    rules = {"price_precision": 1, "price_increment": 0.1, "qty_precision": qty_precision}
    pairs = [{"symbol": s, "qty_increment": 10.0**-qty_precision, **rules} for s in symbols]
    return {"channel": "instrument", "type": "snapshot", "data": {"assets": [], "pairs": pairs}}


class KrakenBook:
    def __init__(self, symbol, depth=25, levels=40):
        self.symbol, self.depth = symbol, depth
        self.sides = {
            "bids": {(1000 - rank) / 10: 1.0 + rank for rank in range(levels)},
            "asks": {(1001 + rank) / 10: 2.5 + rank for rank in range(levels)},
        }

    def window(self, side):
        return sorted(self.sides[side].items(), reverse=side == "bids")[: self.depth]

    def snapshot(self):
        return self._message("snapshot", {side: self.window(side) for side in self.sides})

    def change(self, side, price, qty):
        before = dict(self.window(side))
        self.sides[side][price] = qty
        if not qty:
            del self.sides[side][price]
        deleted = [(price, 0)] if price in before and not qty else []
        changed = [(p, q) for p, q in self.window(side) if before.get(p) != q]
        return self._message("update", {side: deleted + changed})

    def _message(self, kind, sides):
        best = self.window("asks")[:10] + self.window("bids")[:10]
        digits = [text for p, q in best for text in (f"{p:.1f}", f"{q:.8f}")]
        crc = zlib.crc32("".join(text.replace(".", "").lstrip("0") for text in digits).encode())
        data = {
            side: [{"price": p, "qty": q} for p, q in sides.get(side, ())] for side in self.sides
        }
        data |= {"symbol": self.symbol, "checksum": crc, "timestamp": TIME}
        return {"channel": "book", "type": kind, "data": [data]}


def kraken_trade(symbol, side, price, qty, kind="update"):
    data = {"symbol": symbol, "side": side, "price": price, "qty": qty, "timestamp": TIME}
    return {
        "channel": "trade",
        "type": kind,
        "data": [data | {"ord_type": "market", "trade_id": 1}],
    }


class Kraken(WebVenue):
    def __init__(self, levels=40):
        self.books = {s: KrakenBook(s, levels=levels) for s in ("BTC/USD", "ETH/USD", SHARE)}
        self.refusing = set()  # (symbol, channel)
        self._subscribed = set()
        super().__init__()

    def change(self, symbol, side, price, qty, lost=False):
        with self.lock:
            message = self.books[symbol].change(side, price, qty)
            if not lost:
                self.send(message)

    def answer(self, message):
        method, params = message["method"], message["params"]
        channel = params["channel"]
        if channel == "instrument":
            self._subscribed.clear()
            self.send({"channel": "status", "type": "update", "data": [{"system": "online"}]})
            shares = params.get("include_tokenized_assets")
            self.send(instruments(symbol for symbol in self.books if shares or symbol != SHARE))
        for symbol in params.get("symbol", ()):
            key, subscribing = (symbol, channel), method == "subscribe"
            if key in self.refusing or subscribing == (key in self._subscribed):
                self.send({"method": method, "success": False, "error": "No", "symbol": symbol})
                continue
            self._subscribed ^= {key}
            result = {"channel": channel, "symbol": symbol}
            self.send({"method": method, "success": True, "result": result})
            if subscribing and channel == "book":
                self.books[symbol].depth = params["depth"]
                self.send(self.books[symbol].snapshot())
