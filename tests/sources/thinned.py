"""The real sessions as poorer feeds would show them, made without our readers."""

from functools import cache

import numpy as np
import pandas as pd

from tests.support import market

SESSIONS = ("ESH4", "MSFT", "SH600961", "SH600536")
_LEVELS = [f"{s}_{p}_{n}" for n in range(1, 6) for s in ("ask", "bid") for p in ("px", "sz")]
_MIDNIGHT = 1_709_251_200 * 10**9


@cache
def session(symbol):
    """Its books and its visible trades, each with the number of its row as the index."""
    path = market(symbol)
    messages = pd.read_csv(path, header=None, usecols=range(6), dtype={0: str})
    books = pd.read_csv(str(path).replace("_message_", "_orderbook_"), header=None, names=_LEVELS)
    books[_LEVELS[::2]] = books[_LEVELS[::2]] / 10_000
    ts = _MIDNIGHT + pd.to_timedelta(messages[0] + "s").astype("timedelta64[ns]").astype("int64")
    books.insert(0, "ts", ts)
    side = messages[5].map({1: "sell", -1: "buy"})
    trades = pd.DataFrame({"ts": ts, "price": messages[4] / 1e4, "size": messages[3], "side": side})
    return books, trades[messages[1] == 4]


def conflated(symbol, milliseconds, levels=5):
    """The last book of each interval in which something happened, at the interval's end."""
    books, step = session(symbol)[0], milliseconds * 10**6
    books = books.assign(ts=-(-books.ts // step) * step).iloc[:, : 1 + 4 * levels]
    return books.drop_duplicates("ts", keep="last")


def with_running_totals(symbol, books):
    trades = session(symbol)[1]
    done = np.searchsorted(trades.index, books.index, "right")
    volume, turnover = trades["size"].cumsum(), (trades["size"] * trades.price).cumsum()
    return books.assign(volume=np.r_[0, volume][done], turnover=np.r_[0, turnover][done].round(2))


def best_level_pair(symbol, folder):
    """Writes LOBSTER's level-1 pair, which has a row only where the best quotes were touched.

    Returns its message file, and the rows of the session that it holds.
    """
    path = market(symbol)
    messages, books = (
        pd.read_csv(name, header=None, dtype=str)
        for name in (path, str(path).replace("_message_", "_orderbook_"))
    )
    books = books.iloc[:, :4]
    kept = (books != books.shift()).any(axis=1) | messages[1].isin(["4", "5", "6", "7"])
    name = path.name.replace("_5.csv.gz", "_1.csv")
    messages[kept].to_csv(folder / name, header=False, index=False)
    books[kept].to_csv(folder / name.replace("message", "orderbook"), header=False, index=False)
    return folder / name, np.flatnonzero(kept)
