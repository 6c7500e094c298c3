"""The peer. It needs an older numpy than ours, so it runs in an environment of its own.

Each line on standard input replays the file of changes once, and gets back events and seconds.
"""

import sys
import time

import hftbacktest as hft
import numpy as np
from numba import njit


@njit
def replay(backtest):
    events = 0
    while backtest.wait_next_feed(False, 10**15) == 2:
        events += 1
    return events


def main(path):
    changes = np.load(path)
    data = np.zeros(len(changes["ts_ns"]), hft.types.event_dtype)
    side = np.where(changes["side"] == 0, hft.BUY_EVENT, hft.SELL_EVENT)
    data["ev"] = side.astype(np.uint64) | hft.DEPTH_EVENT | hft.EXCH_EVENT | hft.LOCAL_EVENT
    # It returns once for each timestamp, so each change gets its own.
    data["exch_ts"] = np.maximum.accumulate(changes["ts_ns"]) + np.arange(len(data))
    data["local_ts"], data["px"], data["qty"] = (
        data["exch_ts"] + 1,
        changes["price"],
        changes["size"],
    )
    for _ in sys.stdin:
        asset = hft.BacktestAsset().data(data).tick_size(0.25).lot_size(1)
        backtest = hft.HashMapMarketDepthBacktest([asset.no_partial_fill_exchange()])
        started = time.perf_counter()
        events = replay(backtest)
        print(events, time.perf_counter() - started, flush=True)
        backtest.close()


if __name__ == "__main__":
    main(sys.argv[1])
