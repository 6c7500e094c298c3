"""The Python API: one update to its signal, and a what-if query."""

import time
from functools import partial

import numpy as np

import qreactive
from benchmarks.measuring import Line, france_telecom, real_updates, side_by_side
from qreactive.messages.orders import MAX_TRACKED_ORDERS
from qreactive.predictor.orders.queries import Book, FillQuestion
from qreactive.predictor.orders.what_if import WhatIf
from tests.support import market


def pushes(rows):
    for row in rows:
        levels = zip((row["px"] / 1e9).tolist(), row["sz"].tolist(), strict=True)
        bids, asks = (list(zip(*side, strict=True)) for side in levels)
        trade = row["trade_px"] / 1e9, int(row["trade_sz"]), ("sell", "buy")[row["trade_side"]]
        yield int(row["ts_ns"]), bids, asks, trade


def push_times(updates, settings):
    engine = qreactive.Engine("ESH4", settings)
    times, versions = [], set()
    for ts_ns, bids, asks, trade in updates:
        started = time.perf_counter_ns()
        if trade[1]:
            engine.trade(ts_ns, *trade)
        signal = engine.push(ts_ns, bids, asks)
        times.append(time.perf_counter_ns() - started)
        versions.add(signal["model_version"])
    return np.array(times) / 1000, len(versions)


def look_up_line(what, ask, orders, model, updates, most=5):
    """Each question follows a push, so both meet the same noise."""
    engine, times = qreactive.Engine("ESH4", start=model, live=False), []
    for number, (ts_ns, bids, asks, trade) in enumerate(updates):
        if trade[1]:
            engine.trade(ts_ns, *trade)
        started = time.perf_counter_ns()
        if engine.push(ts_ns, bids, asks)["status"] == "ok":
            pushed = time.perf_counter_ns()
            ask(engine, "bid", **{"size": 5} | orders[number % len(orders)])
            times.append((number % len(orders), pushed - started, time.perf_counter_ns() - pushed))
    kind, push, asked = np.array(times).T
    push, slowest = np.median(push), max(np.median(asked[kind == k]) for k in range(len(orders)))
    return Line(
        what,
        f"{slowest / push:.1f} times a push: {slowest / 1000:.0f} against {push / 1000:.0f} µs",
        f"at most {most} times",
        slowest <= most * push,
    )


def tracked_line(model, updates, shown):
    """They lie at the first three levels of both sides, and are placed anew when those move."""
    engine, times, answered = qreactive.Engine("ESH4", start=model, live=False), [], []
    placed_at, ours = None, [{}, {}]
    for ts_ns, *sides, trade in updates:
        if trade[1]:
            engine.trade(ts_ns, *trade)
        books = [
            [(p, s + own.get(p, 0)) for p, s in side] for side, own in zip(sides, ours, strict=True)
        ]
        started = time.perf_counter_ns()
        signal = engine.push(ts_ns, *books)
        took, found = time.perf_counter_ns() - started, engine.order_updates()
        if sum(update.state == "resting" for update in found) == MAX_TRACKED_ORDERS:
            times.append(took / 1e6)
            answered.append(sum(update.estimate is not None for update in found))
        if signal["status"] == "ok" and placed_at != (placed_at := (signal["bid"], signal["ask"])):
            ours = [{}, {}]
            for number in range(MAX_TRACKED_ORDERS):
                side, size = number % 2, 1 + number % 7
                price = sides[side][number // 2 % 3][0]
                terms = {"price": price, "horizon": 600, "infer_fills": False, "shown": shown}
                engine.register(str(number), ("bid", "ask")[side], size, **terms)
                ours[side][price] = ours[side].get(price, 0) + size * shown
    return Line(
        f"A push with {MAX_TRACKED_ORDERS} {'shown' if shown else 'imaginary'} orders, 600 s each",
        f"median {np.median(times):.2f} ms, with {np.mean(answered):.0f} outlooks",
        "2 ms",
        np.median(times) <= 2,
    )


def run():
    model = qreactive.replay(market("ESH4")).models["ESH4"]
    updates = list(pushes(real_updates(3).rows))
    push_times(updates[:2000], qreactive.Settings())
    for schedule, settings in (
        ("the default refits", qreactive.Settings()),
        ("a refit each 2,000", qreactive.Settings(refit_updates=2000)),
    ):
        runs = [push_times(updates, settings) for _ in range(3)]
        median, tail = np.percentile([times for times, _ in runs], [50, 99])
        yield Line(
            f"One update to its signal in Python, with {schedule}",
            f"median {median:.0f} µs, p99 {tail:.0f} µs, under {runs[-1][1]} models",
            "30 and 200 µs",
            median < 30 and tail < 200,
        )
    later = [(ts_ns + 10**15, *rest) for ts_ns, *rest in updates[:20_000]]
    orders = [{"horizon": horizon, "level": level} for horizon in (1, 60, 3600) for level in (1, 3)]
    what = "What-if, the slowest of 1 to 3,600 s at the first and third level"
    yield look_up_line(what, qreactive.Engine.what_if, orders, model, later)
    orders = [{"horizon": 60}, {"horizon": 60, "price": updates[0][1][0][0], "ahead": 3}]
    what = "Advice, the slower of a new and a resting order"
    yield look_up_line(what, qreactive.Engine.advise, orders, model, later)
    orders = [{"horizon": 600, "size": n, "risk_aversion": r} for n in (50, 5000) for r in (0, 0.1)]
    what = "A plan, the slowest of 50 and 5,000 lots, with a dislike of risk and without"
    yield look_up_line(what, qreactive.Engine.plan, orders, model, later, most=10)
    for shown in (False, True):
        yield tracked_line(model, later[12_000:14_000], shown)
    for name, simulator, queue, size in (
        ("France Telecom", WhatIf(france_telecom()), 4180, 836),
        ("ESH4, memory model", WhatIf(model), 24, 2),
    ):
        book = Book.of_best(queue, queue)
        asks = [partial(simulator.ask, book, FillQuestion("bid", size, h)) for h in (1, 10, 60)]
        took = [1000 * median for median in side_by_side(*asks)]
        error = max(ask().first_fill_error for ask in asks)
        yield Line(
            f"A fresh simulation for 1, 10 and 60 s, {name}",
            f"{took[0]:.1f}, {took[1]:.1f} and {took[2]:.1f} ms, standard error {error:.4f}",
            "10 ms",
            max(took) < 10,
        )
