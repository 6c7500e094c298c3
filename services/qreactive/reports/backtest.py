"""A backtest in words, tables and one page."""

import math
from collections.abc import Iterable

import numpy as np

from qreactive.execution.backtest.errors import BLOCKS_FOR_A_VERDICT
from qreactive.execution.backtest.results import MARKOUT_SECONDS, Backtest, SymbolResult
from qreactive.execution.estimates import Estimate
from qreactive.execution.named_tactics import meanings
from qreactive.messages.errors import printable
from qreactive.messages.updates import SECOND
from qreactive.reports.charts import Chart, colour
from qreactive.reports.page import Page, sentence, text_table

_READING = (
    "Figures are in ticks, and each order counts by its size. ± is one standard error, where the "
    "data is long enough for one. Cost is against the mid at an order's start, with fees, and is "
    "also given in basis points of that mid. Saving is against cross. Deviation is the standard "
    "deviation of one order's cost, and a twentieth of the volume costs more than Worst 5%. "
    f"Adverse is how far the mid moved against us in the {MARKOUT_SECONDS:g} s after a passive "
    "fill. Posts are limit orders for each order. Said is the cost that the advice expected."
)
_FEE_UNITS = {"ticks": "in ticks", "bps": "in basis points", "per-lot": "for each lot"}


def verdict(result: SymbolResult) -> str:
    winner, rival, tried = result.winner, result.best_rival, len(result.tactics + result.rivals)
    text = f"{printable(result.symbol)}: {winner} was cheapest"
    text += " of those named" if result.lead.mean < 0 else ""
    text += f", by {_figure(result.gap, '')} ticks over {result.runner_up}"
    if result.lead.mean < 0:
        lead = Estimate(-result.lead.mean, result.lead.error)
        text += f". The plain rival {rival} was cheaper still, by {_figure(lead, '')}"
    elif rival != result.runner_up:
        text += f", and by {_figure(result.lead, '')} over {rival}, the best plain rival"
    if result.blocks < BLOCKS_FOR_A_VERDICT:
        return (
            f"{text}. That is no verdict: the data is too short to tell it from noise, with "
            f"{result.blocks} of the {BLOCKS_FOR_A_VERDICT} blocks of time that are needed."
        )
    if result.lead.mean < 0:
        return f"{text}. So none of those named wins."
    noise = "That is larger than the noise" if result.beyond_noise else "That is within the noise"
    if result.beats_rivals and not result.beyond_noise:
        noise = "Only its lead over the plain rivals is beyond the noise"
    return f"{text}. {noise}, allowing for the {tried} tactics tried."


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
    page.section("The tactics", meanings(one.tactic for one in result.tactics + result.rivals))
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
    options, orders = backtest.options, backtest.orders
    orders = orders[orders["symbol"] == result.symbol]
    deadlines = (orders["deadline_ns"] - orders["start_ns"]) / SECOND
    fees = "no fees"
    if options["maker_fee"] or options["taker_fee"]:
        fees = (
            f"fees of {options['maker_fee']:g} for a maker and {options['taker_fee']:g} for a "
            f"taker, {_FEE_UNITS[options.get('fee_unit', 'ticks')]}"
        )
    text = (
        f"{result.orders:,} orders of size {_range(orders['size'])}, with a deadline of "
        f"{_range(deadlines.round(3))} s, {1000 * options['latency']:g} ms of latency, and {fees}. "
        f"A tick is {_range([result.tick])}."
    )
    if any(result.left_out.values()):
        text += (
            f" Left out: {result.left_out['warming_up']:,} while warming up, and "
            f"{result.left_out['interrupted']:,} that met a break or the end."
        )
    return text


def _range(values: Iterable[float]) -> str:
    ends = dict.fromkeys((min(values), max(values)))
    return " to ".join(np.format_float_positional(end, trim="-") for end in ends)


def _table(result: SymbolResult) -> list[list[str]]:
    heads = "Tactic|Cost|In bps|Saving|Deviation|Worst 5%|Passive|Adverse|Posts|Said"
    rows = [heads.split("|")]
    for one in (*result.tactics, *result.rivals):
        rows.append(
            [
                one.tactic + " (rival)" * (one in result.rivals),
                _figure(one.cost),
                _figure(Estimate(one.cost_bps.mean, math.nan), decimals=2),
                _figure(one.saving),
                f"{one.deviation:.2f}",
                f"{one.worst:+.2f}",
                f"{one.passive_rate.mean:.0%}",
                _figure(one.adverse_selection, decimals=2),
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
