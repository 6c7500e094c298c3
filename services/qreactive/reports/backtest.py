"""A backtest in words, tables and one page."""

import math

import numpy as np

from qreactive.execution.backtest.results import MARKOUT_SECONDS, Backtest, SymbolResult
from qreactive.execution.estimates import Estimate
from qreactive.execution.named_tactics import meanings
from qreactive.messages.errors import printable
from qreactive.reports.charts import Chart, colour
from qreactive.reports.page import Page, sentence, text_table

_READING = (
    "Figures are in ticks, and each order counts by its size. ± is one standard error, where the "
    "data is long enough for one. Cost is against the mid at an order's start, with "
    "fees; saving is against cross. Adverse selection is how far the mid moved against us in the "
    f"{MARKOUT_SECONDS:g} s after a passive fill."
)


def verdict(result: SymbolResult) -> str:
    noise = "That is larger than the noise" if result.beyond_noise else "That is within the noise"
    if math.isnan(result.gap.error):
        noise = "The data is too short to tell that from noise"
    return (
        f"{printable(result.symbol)}: {result.winner} was cheapest, by {_figure(result.gap, '')} "
        f"ticks over {result.runner_up}. {noise}."
    )


def backtest_text(backtest: Backtest) -> str:
    parts = ["\n  ".join(["This backtest assumes:", *backtest.assumptions])]
    for result in backtest.symbols.values():
        parts.append(f"{verdict(result)}\n{text_table(_orders(backtest, result), _table(result))}")
    return "\n\n".join([*parts, _READING])


def backtest_page(backtest: Backtest) -> str:
    page = Page("Backtest")
    for result in backtest.symbols.values():
        best = result[result.winner]
        figures = (
            f"It cost {_figure(best.cost)} ticks, and saved {_figure(best.saving)} against "
            "crossing at once."
        )
        page.verdict(result.beyond_noise or None, verdict(result), [figures])
    page.text(" ".join(["It assumes:", *backtest.assumptions]))
    for result in backtest.symbols.values():
        page.section(result.symbol, _orders(backtest, result))
        page.notes(*map(sentence, result.warnings))
        page.table(_table(result))
        page.text(_READING)
        page.charts([latency_chart(backtest, result), _running_chart(backtest, result)], 2)
    page.section("The tactics", meanings(tactic.tactic for tactic in result.tactics))
    page.notes(*backtest.notes)
    return page.html()


def latency_chart(backtest: Backtest, result: SymbolResult) -> Chart:
    places = [*range(len(backtest.latencies))]
    labels = {"tickvals": places, "ticktext": [f"{1000 * each:g}" for each in backtest.latencies]}
    title = f"{result.symbol}: saving by latency, with 95% intervals"
    chart = Chart(title, "latency (ms)", "ticks saved against cross", labels)
    for number, tactic in enumerate(result.tactics):
        chart.estimates(tactic.tactic, places, tactic.saving_by_latency, colour(number))
    return chart


def _running_chart(backtest: Backtest, result: SymbolResult) -> Chart:
    chart = Chart("Saving as the orders add up", "orders", "ticks saved against cross, in all")
    orders = backtest.orders[backtest.orders["symbol"] == result.symbol]
    shown = np.unique(np.linspace(0, result.orders - 1, 500).astype(int))
    crossing = orders["cost"][orders["tactic"] == "cross"].to_numpy()
    for number, tactic in enumerate(result.tactics):
        saved = crossing - orders["cost"][orders["tactic"] == tactic.tactic].to_numpy()
        chart.line(tactic.tactic, shown + 1, saved.cumsum()[shown], colour(number))
    return chart


def _orders(backtest: Backtest, result: SymbolResult) -> str:
    text = f"{result.orders:,} orders, with {1000 * backtest.options['latency']:g} ms of latency."
    text += f" A tick is {np.format_float_positional(result.tick, trim='-')}."
    if any(result.left_out.values()):
        text += (
            f" Left out: {result.left_out['warming_up']:,} while warming up, and "
            f"{result.left_out['interrupted']:,} that met a break or the end."
        )
    return text


def _table(result: SymbolResult) -> list[list[str]]:
    rows = [["Tactic", "Cost", "Saving", "Passive", "Adverse selection", "Posts", "Expected cost"]]
    for one in result.tactics:
        passive = Estimate(100 * one.passive_rate.mean, 100 * one.passive_rate.error)
        rows.append(
            [
                one.tactic,
                *map(_figure, (one.cost, one.saving)),
                f"{_figure(passive, '', 1)}%",
                _figure(one.adverse_selection),
                f"{one.posts:.1f}",
                _figure(Estimate(one.expected_cost, math.nan)),
            ]
        )
    return rows


def _figure(estimate: Estimate, sign: str = "+", decimals: int = 3) -> str:
    if math.isnan(estimate.mean):
        return "-"
    error = "" if math.isnan(estimate.error) else f" ± {estimate.error:.{decimals}f}"
    return f"{estimate.mean:{sign}.{decimals}f}{error}"
