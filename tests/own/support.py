"""Real feeds with orders of our own added, and real orders taken as our own."""

import pickle
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np
import pandas as pd

import qreactive
from qreactive.messages.updates import BOOK
from tests.books import real
from tests.support import market, scorer

CHANCES = ("p_up", "p_fill_bid", "p_fill_ask", "p_fill_bid_10s", "p_fill_ask_10s")


class Push(NamedTuple):
    ts_ns: int
    sides: tuple  # the bids and the asks
    trade: tuple | None = None
    snapshot: bool = False
    is_real: bool = True


class Ours(NamedTuple):
    first: int  # the rows that show it
    end: int
    side: int
    price: float
    size: int


@cache
def real_pushes(symbol, rows=None):
    found = []
    for row in real(symbol).rows[:-1][:rows]:
        levels = zip((row["px"] / 1e9).tolist(), row["sz"].tolist(), strict=True)
        sides = tuple([level for level in zip(*side, strict=True) if level[1]] for side in levels)
        trade = row["trade_px"] / 1e9, int(row["trade_sz"]), ("sell", "buy")[row["trade_side"]]
        found.append(
            Push(int(row["ts_ns"]), sides, trade if trade[1] else None, row["kind"] != BOOK)
        )
    return found


def drawn_orders(pushes, seed=0, alone=False, sizes=(0.3, 1)):
    """One joins a best queue every 100 books, with so many times its size, for up to 300.

    It leaves before the other side reaches it. Unless it may stand `alone`, it also leaves before
    the last of the others does, since it would then push the fifth level out of sight.
    """
    random, orders = np.random.default_rng(seed), []
    for first in range(50, len(pushes) - 400, 100):
        side, life = first // 100 % 2, random.integers(20, 300)
        if not all(pushes[first - 1].sides):
            continue
        (price, queue), end = pushes[first - 1].sides[side][0], first
        while end < first + life and _can_rest(pushes[end], side, price, alone):
            end += 1
        if end > first + 10:
            orders.append(
                Ours(first, end, side, price, max(round(queue * random.uniform(*sizes)), 1))
            )
    return orders


def _can_rest(push, side, price, alone):
    if (
        push.snapshot
        or not all(push.sides)
        or (push.sides[1 - side][0][0] - price) * (1 - 2 * side) <= 0
    ):
        return False
    is_inside = (price - push.sides[side][0][0]) * (1 - 2 * side) > 0
    return price in dict(push.sides[side]) or (alone and is_inside)


def with_ours(pushes, orders, *, own_books=True, own_times=True, lead=0, declares=True):
    """Pushes, and the Orders that declare ours `lead` books before each change, or else after it.

    Each change of ours gets a book of its own, as on a feed of single orders, or joins the next.
    """
    changes, told, shown = (
        defaultdict(list),
        defaultdict(list),
        (defaultdict(int), defaultdict(int)),
    )
    for number, (first, end, side, price, size) in enumerate(orders):
        named = {"symbol": "X", "order_id": str(number)}
        terms = {"side": ("buy", "sell")[side], "price": price, "size": size, "shown": True}
        for row, change, order in (
            (first, size, qreactive.Order(**named, **terms)),
            (end, -size, qreactive.Order(**named, action="withdraw")),
        ):
            changes[row].append((side, price, change))
            told[row - lead] += [order] * declares
    for row, push in enumerate(pushes):
        yield from told[row]
        for side, price, change in changes[row]:
            shown[side][price] += change
            if own_books:
                last = pushes[row - 1]
                ts_ns = last.ts_ns + (push.ts_ns - last.ts_ns) // 2 * own_times
                yield Push(ts_ns, _added(last, shown), is_real=False)
        yield push._replace(sides=_added(push, shown))


def _added(push, shown):
    sides = []
    for side, levels in enumerate(push.sides):
        sizes = defaultdict(int, levels)
        for price, size in shown[side].items():
            if size:
                sizes[price] += size
        sides.append(sorted(sizes.items(), reverse=side == 0)[:5])
    return tuple(sides)


def apply(engine, step):
    """Returns a push's signal."""
    if isinstance(step, Push):
        if step.trade:
            engine.trade(step.ts_ns, *step.trade)
        return engine.push(step.ts_ns, *step.sides, snapshot=step.snapshot)
    if step.action == "withdraw":
        engine.withdraw(step.order_id)
    else:
        engine.register(step.order_id, step.side, step.size, price=step.price, shown=step.shown)
    return None


def chances(steps, *, copied_every=None, models_of=None):
    """The signals of the real books. The engine may be stored and read back as it goes.

    With `models_of`, it gets at each real book the model that those pushes had there.
    """
    engine, found = qreactive.Engine("X", live=False), []
    if models_of:
        twin, pushes, lent = qreactive.Engine("X", live=False), iter(models_of), []
        engine._pipeline.estimator.count = lambda batch: (
            [_lend(lent.pop(), batch)] if lent and len(batch) else []
        )
    for number, step in enumerate(steps):
        if models_of and isinstance(step, Push) and step.is_real:
            last = twin._model
            apply(twin, next(pushes))
            lent += [twin._model] * (twin._model is not last)
        if (signal := apply(engine, step)) and step.is_real:
            found.append([signal[name] for name in CHANCES])
        if copied_every and number % copied_every == 0:
            engine = pickle.loads(pickle.dumps(engine))
        engine.order_updates()
    return np.array(found, float)


def _lend(model, batch):
    return lambda: msgspec.structs.replace(model, seq=int(batch.states["seq"][0]))


def real_order_log(symbol, count=400, seed=0):
    """Orders of the records that joined a best queue, each with all that happened to it."""
    records = scorer("score_orders")
    s = records.Session(market(symbol))
    rows = np.flatnonzero((s.kind == records.ADD) & np.roll(s.open, 1))
    rows = rows[(rows > 0.1 * len(s.ns)) & (s.price[rows] == s.best[rows - 1, s.side[rows]])]
    # Five levels show an order's end only while it is among them.
    ends = (s.kind == records.DELETE) | (s.kind == records.EXECUTE)
    gone = np.bincount(
        s.arrival[ends & (s.arrival >= 0)], s.volume[ends & (s.arrival >= 0)], len(s.ns)
    )
    chosen = np.sort(np.random.default_rng(seed).permutation(rows[gone[rows] > 0])[:count])
    offset, left, log = int(real(symbol).rows["ts_ns"][0] - s.ns[0]), {}, []
    for row in np.flatnonzero(np.isin(s.arrival, chosen) & (s.kind <= records.EXECUTE)):
        order, kind, size = int(s.arrival[row]), s.kind[row], int(s.volume[row])
        left[order] = size if kind == records.ADD else left[order] - size
        action = {records.ADD: "new", records.EXECUTE: "fill", records.DELETE: "cancel"}.get(kind)
        action = action or ("amend" if left[order] > 0 else "cancel")
        size = left[order] if action == "amend" else size
        side, price = ("buy", "sell")[s.side[row]], abs(s.price[row]) / 1e4
        log.append((s.ns[row] + offset, order, action, side, price, size))
    return pd.DataFrame(log, columns=["ts", "order_id", "action", "side", "price", "size"])
