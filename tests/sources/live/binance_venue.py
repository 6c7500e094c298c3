"""A Binance with numbered changes on its streams and snapshots over HTTP, on one port."""

import json
from urllib.parse import parse_qs, urlsplit

from tests.sources.live.support import T0, WebVenue

MS = T0 // 10**6
FILTERS = [
    {"filterType": "PRICE_FILTER", "tickSize": "0.01000000"},
    {"filterType": "LOT_SIZE", "stepSize": "1.00000000"},
    {"filterType": "NOTIONAL", "minNotional": "5"},
]


class BinanceBook:
    def __init__(self, symbol, futures, levels=8):
        self.symbol, self.futures, self.last_id = symbol, futures, 100
        self.sides = {
            "b": {f"{(10000 - rank) / 100:.2f}": "1" for rank in range(levels)},
            "a": {f"{(10001 + rank) / 100:.2f}": "2" for rank in range(levels)},
        }

    def snapshot(self, limit=1000):
        bids, asks = ([*map(list, self.sides[side].items())][:limit] for side in "ba")
        return {"lastUpdateId": self.last_id, "bids": bids, "asks": asks}

    def change(self, side, changes):
        self.sides[side] = {p: q for p, q in (self.sides[side] | changes).items() if q != "0"}
        previous = self.last_id
        self.last_id += 10
        data = {"e": "depthUpdate", "E": MS + self.last_id, "s": self.symbol, "b": [], "a": []}
        data |= {"U": previous + 1, "u": self.last_id, side: list(changes.items())}
        if self.futures:
            data |= {"U": previous + 4, "pu": previous, "T": data["E"] - 1}
        return {"stream": f"{self.symbol.lower()}@depth@100ms", "data": data}

    def trade(self, price, size, maker_bought, **more):
        kind = "aggTrade" if self.futures else "trade"
        data = {"e": kind, "s": self.symbol, "p": price, "q": size, "T": MS, "m": maker_bought}
        return {"stream": f"{self.symbol.lower()}@{kind}", "data": data | more}


class Binance(WebVenue):
    def __init__(self, futures=False, levels=8):
        self.futures, self.api = futures, "/fapi/v1" if futures else "/api/v3"
        self.books = {s: BinanceBook(s, futures, levels) for s in ("BTCUSDT", "ETHUSDT")}
        self.ticks = dict.fromkeys(self.books, "0.01000000")  # of the symbols that are listed
        self.snapshots = []  # the symbols that were served
        super().__init__()

    def change(self, symbol, side, changes, lost=False):
        with self.lock:
            message = self.books[symbol].change(side, changes)
        if not lost:
            self.send(message, -2 if self.futures else -1)
        return message

    def answer(self, message):
        self.send({"result": None, "id": message["id"]})

    def http(self, path):
        url = urlsplit(path)
        query = {name: value for name, (value,) in parse_qs(url.query).items()}
        if url.path == f"{self.api}/exchangeInfo":
            asked = json.loads(query["symbols"]) if "symbols" in query else list(self.ticks)
            if not self.ticks.keys() >= set(asked):
                return 400, {"code": -1121, "msg": "Invalid symbol."}
            filters = {s: [FILTERS[0] | {"tickSize": self.ticks[s]}, *FILTERS[1:]] for s in asked}
            return 200, {"symbols": [{"symbol": s, "filters": filters[s]} for s in asked]}
        if url.path == f"{self.api}/depth":
            with self.lock:
                self.snapshots.append(query["symbol"])
                return 200, self.books[query["symbol"]].snapshot(int(query["limit"]))
        streams = ("/public/stream", "/market/stream") if self.futures else ("/stream",)
        return None if url.path in streams else (404, {})
