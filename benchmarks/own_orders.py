"""The tables of real orders in docs/reference/accuracy.md: python -m benchmarks.own_orders"""

import warnings

import numpy as np

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from benchmarks.impact import every_order_level_session
from tests.own.support import chances, drawn_orders, real_order_log, real_pushes, with_ours
from tests.support import market, scorer

BOOKS = 20_000


def places():
    row(
        "Instrument",
        "Orders",
        "Pull on `p_up`",
        "Error of `ahead`",
        "Impossible",
        "Invented or refused",
    )
    for symbol, messages in every_order_level_session().items():
        found = scorer("score_own").score_own(messages)
        figures = (f"{found[name]:.3f}" for name in ("pull", "ahead_error", "impossible"))
        row(symbol, f"{found.orders:,.0f}", *figures, f"{found.invented + found.refused:.0f}")


def added_orders():
    """The mean gap of `p_up`, without its sign."""
    row(
        "Instrument",
        "Not declared",
        "Declared first",
        "Three books late",
        "Its own part",
        "Idle books",
    )
    for symbol in SYMBOLS:
        pushes = real_pushes(symbol, BOOKS)
        orders, without = drawn_orders(pushes), chances(pushes)[:, 0]
        alone = drawn_orders(pushes, alone=True)
        idle = with_ours(pushes, [order._replace(size=0) for order in orders], declares=False)
        found = (
            chances(with_ours(pushes, orders, declares=False)),
            chances(with_ours(pushes, orders)),
            chances(with_ours(pushes, alone, lead=-3)),
            chances(with_ours(pushes, alone, lead=-3, own_times=False), models_of=pushes),
            chances(idle),
        )
        row(symbol, *(f"{np.nanmean(np.abs(one[:, 0] - without)):.3f}" for one in found))


def reviews():
    row(
        "Instrument",
        "Scored",
        "Cancelled early",
        "Fill: said",
        "happened",
        "Cost: said",
        "paid",
        "Advice",
    )
    for symbol in SYMBOLS:
        result = qreactive.review(market(symbol), orders=real_order_log(symbol, 1000))[symbol]
        fill, cost, scored = (
            result["first_fill"],
            result["cost"],
            result.orders - sum(result.left_out.values()),
        )
        cells = [
            f"{one.ours:.2f} | {one.happened:.2f} ± {one.gap.error:.2f}" for one in (fill, cost)
        ]
        row(
            symbol,
            f"{scored:,}",
            f"{result.cancelled_early:,}",
            *cells,
            f"{result['advice'].ours:.2f}",
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for table in (added_orders, reviews, places):
        table()
        print()
