"""A review in words, tables and one page."""

import math

import numpy as np
import pandas as pd

from qreactive.execution.review import COMPARED, Comparison, Review, SymbolReview
from qreactive.messages.errors import printable
from qreactive.reports.charts import GREY, Chart, colour
from qreactive.reports.page import Page, text_table

_ROWS = {
    "first_fill": "Chance of a first fill",
    "complete_fill": "Chance of a complete fill",
    "cost": "Expected cost",
    "advice": "Cost by the advice",
    "cross": "Cost by crossing at once",
}
_REASONS = {
    "outside_the_data": "lie outside the data",
    "not_in_the_feed": "never showed in the feed",
    "refused": "were rejected, or were market orders without a fill",
    "interrupted": "met a break or the end",
}
_READING = (
    "Ours is what a replay of the data says as each order is sent, or what a backtest of that "
    "tactic paid for the same order. Costs are in ticks against the mid then, with fees. Each "
    "order counts once, and ± is one standard error, where the data is long enough for one. A fill "
    "counts within the order's horizon. An order that was cancelled before then is followed on as "
    "if it had stayed, and what it had left is costed at what the advice then expected. In the "
    "backtest the market does not react to us."
)
_NEARLY_ALL = 0.9
_IN_A_GROUP, _MOST_GROUPS = 20, 10  # orders, for each point of a chart


def verdict(result: SymbolReview) -> str:
    advice = result["advice"]
    if not advice.orders:
        return f"{printable(result.symbol)}: no order could be held against the advice."
    estimated = (
        f" But they filled only {result.filled_share:.0%} of their size in time, and the cost of "
        "the rest is our estimate."
    )
    return (
        f"{printable(result.symbol)}: the advice would have cost {abs(advice.gap.mean):.3f} ticks "
        f"{'less' if advice.gap.mean >= 0 else 'more'} than your orders did. {_noise(advice)}."
    ) + estimated * (result.filled_share < _NEARLY_ALL)


def review_text(review: Review) -> str:
    parts = (
        f"{verdict(result)}\n{text_table(_orders(result), _table(result))}"
        for result in review.symbols.values()
    )
    return "\n\n".join([*parts, _READING])


def review_page(review: Review) -> str:
    page, options = Page("Review of real orders"), review.options
    for result in review.symbols.values():
        fill, advice = result["first_fill"], result["advice"]
        promise = (
            f"We gave them a {fill.ours:.1%} chance of a fill, and {fill.happened:.1%} got one or "
            f"would have. {_noise(fill).replace('That', 'The gap')}."
        )
        is_cheaper = advice.gap.mean > 0 if advice.beyond_noise else None
        page.verdict(is_cheaper, verdict(result), [promise] * bool(fill.orders))
    page.text(
        f"With {1000 * options['latency']:g} ms of latency, and fees of {options['maker_fee']:g} "
        f"ticks for making and {options['taker_fee']:g} for taking."
    )
    for result in review.symbols.values():
        orders = review.orders[review.orders["symbol"] == result.symbol]
        page.section(result.symbol, _orders(result))
        page.table(_table(result))
        page.text(_READING)
        page.charts([_fill_chart(orders), _cost_chart(orders), _saving_chart(orders)])
    page.notes(*review.notes)
    return page.html()


def _noise(comparison: Comparison) -> str:
    if math.isnan(comparison.gap.error):
        return "The data is too short to tell that from noise"
    return f"That is {'larger than' if comparison.beyond_noise else 'within'} the noise"


def _orders(result: SymbolReview) -> str:
    scored, tick = result.orders - sum(result.left_out.values()), result.tick
    text = f"{scored:,} of {result.orders:,} orders were scored, and {result.cancelled_early:,} of "
    text += f"those were cancelled early. A tick is {np.format_float_positional(tick, trim='-')}."
    reasons = [f"{count:,} that {_REASONS[why]}" for why, count in result.left_out.items()]
    return f"{text} Left out: {', '.join(reasons)}." if reasons else text


def _table(result: SymbolReview) -> list[list[str]]:
    rows = [["", "Orders", "Ours", "Your orders", "Gap"]]
    for name, one in result.comparisons.items():
        error = "" if math.isnan(one.gap.error) else f" ± {one.gap.error:.3f}"
        figures = f"{one.ours:.3f}", f"{one.happened:.3f}", f"{one.gap.mean:+.3f}{error}"
        rows.append([_ROWS[name], f"{one.orders:,}", *(figures if one.orders else "---")])
    return rows


def _fill_chart(orders: pd.DataFrame) -> Chart:
    whole = {"range": [0, 1.02]}
    chart = Chart("Fills, in groups of like orders", "said", "happened", whole, whole)
    chart.line("Perfect", [0, 1], [0, 1], GREY, "dot")
    for number, name in enumerate(("first_fill", "complete_fill")):
        chart.line(_ROWS[name], *_grouped(orders, name), colour(number), mode="lines+markers")
    return chart


def _cost_chart(orders: pd.DataFrame) -> Chart:
    said, happened = _grouped(orders, "cost")
    chart = Chart("Costs, in groups of like orders", "expected (ticks)", "paid (ticks)")
    chart.line("Perfect", said, said, GREY, "dot")
    return chart.line(_ROWS["cost"], said, happened, colour(2), mode="lines+markers")


def _saving_chart(orders: pd.DataFrame) -> Chart:
    saved = (orders["cost"] - orders["advice_cost"]).dropna().cumsum().to_numpy()
    shown = np.unique(np.linspace(0, len(saved) - 1, min(len(saved), 500)).astype(int))
    chart = Chart("What the advice would have saved", "orders", "ticks, in all")
    return chart.line("Saving by the advice", shown + 1, saved[shown], colour(3))


def _grouped(orders: pd.DataFrame, name: str) -> tuple[list[float], list[float]]:
    said, happened = COMPARED[name]
    ranked = orders[[said, happened]].dropna().sort_values(said)
    groups = min(max(len(ranked) // _IN_A_GROUP, 1), _MOST_GROUPS)
    means = ranked.groupby(np.arange(len(ranked)) * groups // max(len(ranked), 1)).mean()
    return means[said].tolist(), means[happened].tolist()
