"""The tables of real orders behind docs/reference/accuracy.md: python -m benchmarks.own_orders"""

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
    """The gap of `p_up`: towards our side while our orders rest, and throughout without a sign."""
    row(
        "Instrument",
        "Pull: not declared",
        "declared late",
        "Gap: declared first",
        "late",
        "idle books",
    )
    for symbol in SYMBOLS:
        pushes = real_pushes(symbol, BOOKS)
        orders, alone = drawn_orders(pushes), drawn_orders(pushes, alone=True)
        without, ours = chances(pushes)[:, 0], np.zeros(len(pushes))
        for order in alone:
            ours[order.first : order.end] += 1 - 2 * order.side
        hidden, late, first, idle = (
            chances(steps)[:, 0] - without
            for steps in (
                with_ours(pushes, alone, declares=False),
                with_ours(pushes, alone, lead=-3),
                with_ours(pushes, orders),
                with_ours(pushes, [order._replace(size=0) for order in orders], declares=False),
            )
        )
        pulls = (np.nanmean((gap * np.sign(ours))[ours != 0]) for gap in (hidden, late))
        gaps = (np.nanmean(np.abs(gap)) for gap in (first, late, idle))
        row(symbol, *(f"{figure:.3f}" for figure in (*pulls, *gaps)))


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
