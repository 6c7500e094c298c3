"""Uses a replay's signals inside an hftbacktest strategy: quote the side that is not about to lose.

    qreactive replay market.csv --out out
    python examples/hftbacktest_strategy.py out --tick 0.01 --size 100

It needs `pip install hftbacktest`, and not qreactive. So that it needs no other data, it makes
hftbacktest's feed from the same replay, with the best quotes alone.
"""

import argparse
from pathlib import Path

import hftbacktest as hft
import numpy as np
import polars as pl
from numba import njit

FEED_LATENCY_NS = ORDER_LATENCY_NS = 1_000_000
STEP_NS = 100_000_000
MOST_LOTS_HELD = 5  # times the size


def feed_of(signals: pl.DataFrame, events: pl.DataFrame) -> np.ndarray:
    """Each trade, then each side's new best quote and the removal of its old one."""
    trades = events.filter(pl.col("kind") == "market")
    aggressor = np.where(trades["side"] == "ask", hft.BUY_EVENT, hft.SELL_EVENT)
    parts = [(trades, hft.TRADE_EVENT | aggressor, trades["price"], trades["size"])]
    for side, flag in (("bid", hft.BUY_EVENT), ("ask", hft.SELL_EVENT)):
        left = signals.with_columns(old=pl.col(side).shift()).filter(pl.col("old") != pl.col(side))
        parts.append((left, hft.DEPTH_EVENT | flag, left["old"], 0.0))
        parts.append((signals, hft.DEPTH_EVENT | flag, signals[side], signals[f"{side}_size"]))
    feed = np.zeros(sum(len(rows) for rows, *_ in parts), hft.event_dtype)
    start = 0
    for rows, kind, price, size in parts:
        own, start = feed[start : start + len(rows)], start + len(rows)
        own["ev"], own["px"], own["qty"] = kind | hft.EXCH_EVENT | hft.LOCAL_EVENT, price, size
        own["exch_ts"], own["local_ts"] = rows["ts_ns"], rows["ts_ns"] + FEED_LATENCY_NS
    return feed[np.concatenate([rows["seq"] for rows, *_ in parts]).argsort(kind="stable")]


@njit
def quote(backtest, known_ns, p_up, least: float, size: float) -> int:
    """Bids while `p_up` is at least `least`, and offers in the mirror case. Returns its fills."""
    while backtest.elapse(STEP_NS) == 0:
        backtest.clear_inactive_orders(0)
        # The newest signal that had reached us by now. A later one would be look-ahead.
        newest = np.searchsorted(known_ns, backtest.current_timestamp, side="right") - 1
        up = p_up[newest] if newest >= 0 else np.nan
        depth, held = backtest.depth(0), backtest.position(0) / size
        for sign, price, chance in ((1, depth.best_bid, up), (-1, depth.best_ask, 1 - up)):
            order_id, wanted = 2 + sign, chance >= least and sign * held < MOST_LOTS_HELD
            order = backtest.orders(0).get(order_id)
            if order is None:
                if wanted and sign > 0:
                    backtest.submit_buy_order(0, order_id, price, size, hft.GTX, hft.LIMIT, False)
                elif wanted:
                    backtest.submit_sell_order(0, order_id, price, size, hft.GTX, hft.LIMIT, False)
            elif order.cancellable and (not wanted or abs(order.price - price) > 1e-9):
                backtest.cancel(0, order_id, False)
    return backtest.state_values(0).num_trades


def main(folder: Path, tick: float, size: float) -> None:
    signals = pl.read_parquet(folder / "signals.parquet").drop_nulls(["bid", "ask"])
    feed = feed_of(signals, pl.read_parquet(folder / "events.parquet"))
    known_ns = signals["ts_ns"].to_numpy() + FEED_LATENCY_NS
    p_up = np.where(signals["status"] == "ok", signals["p_up"], np.nan)
    for name, least in (("always", 0.0), ("with p_up", 0.45)):
        asset = (
            hft.BacktestAsset()
            .data(feed)
            .linear_asset(1.0)
            .constant_order_latency(ORDER_LATENCY_NS, ORDER_LATENCY_NS)
            .risk_adverse_queue_model()
            .no_partial_fill_exchange()
            .tick_size(tick)
            .lot_size(size)
        )
        backtest = hft.HashMapMarketDepthBacktest([asset])
        fills = quote(backtest, known_ns, p_up, least, size)
        state, mid = backtest.state_values(0), (signals["bid"][-1] + signals["ask"][-1]) / 2
        gain = (state.balance + state.position * mid) / tick / size / max(fills, 1)
        print(f"{name}: {fills} fills, {gain:+.3f} ticks each")
        backtest.close()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="of a replay of one symbol")
    parser.add_argument("--tick", type=float, required=True)
    parser.add_argument("--size", type=float, default=1.0)
    main(**vars(parser.parse_args()))
