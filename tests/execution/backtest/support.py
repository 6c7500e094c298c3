"""The outside scorer's orders, and its pegging policy as a tactic."""

import numpy as np
import pandas as pd

from qreactive.studies import post
from tests.support import market, scorer


def peg(now):
    others = now.near_size - now.resting * (now.price == now.near)
    wanted = now.near + (now.far - now.near > 1 and others > now.far_size)
    if not now.resting or now.price < wanted:
        return post(wanted, now.remaining)
    return None


def scorers_orders(symbol, first_ns):
    """`first_ns` is the time of the session's first signal."""
    outside = scorer("score_advice")
    session = outside.Session(market(symbol))
    times = np.linspace(session.ns[int(0.3 * len(session.ns))], session.ns[-1], outside.ORDERS)
    times = times.astype(np.int64)
    rows = session.ns.searchsorted(times, "right") - 1
    kept = session.settled[rows]
    for halt in (*session.ns[session.kind == outside.HALT], session.ns[-1]):
        kept &= (halt < session.ns[rows]) | (halt > times + (outside.HORIZON + 10) * 10**9)
    sides = np.resize(["buy", "sell"], len(times))
    orders = {"ts": session.ns[rows] - session.ns[0] + first_ns, "side": sides, "size": session.lot}
    orders["deadline"] = outside.HORIZON + (times - session.ns[rows]) / 1e9
    return pd.DataFrame(orders)[kept]
