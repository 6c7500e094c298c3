"""A backtest in words, tables and one page."""

import math
from collections.abc import Iterable

import numpy as np

from qreactive.execution.backtest.errors import BLOCKS_FOR_A_VERDICT
from qreactive.execution.backtest.results import (
    MARKOUT_SECONDS,
    Backtest,
    SweepResult,
    SymbolResult,
    running_counts,
)
from qreactive.execution.backtest.sweeps import SECOND_HALF
from qreactive.execution.estimates import Estimate
from qreactive.execution.named_tactics import meanings
from qreactive.messages.errors import printable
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
_OVERALL = (
    "Over all symbols, in basis points. Each symbol counts once, and ± takes them as independent."
)
_MOST_CHARTED, _MOST_POINTS_SHOWN = 20, 20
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
        parts += [text_table(_choices(sweep), _points(sweep)) for sweep in result.sweeps]
    if len(backtest.symbols) > 1:
        parts.append(text_table(_OVERALL, _overall(backtest)))
    return "\n\n".join([*parts, _READING])


def backtest_page(backtest: Backtest) -> str:
    page, are_few = Page("Backtest"), len(backtest.symbols) <= _MOST_CHARTED
    page.notes(*(f"{name} failed: {cause}." for name, cause in backtest.failed.items()))
    for result in backtest.symbols.values() if are_few else ():
        best = result[result.winner]
        figures = (
            f"It cost {_figure(best.cost)} ticks, and saved {_figure(best.saving)} against "
            "crossing at once."
        )
        page.verdict(result.beyond_noise or None, verdict(result), [figures])
    page.text(" ".join(["It assumes:", *backtest.assumptions]))
    if len(backtest.symbols) > 1:
        page.section("All symbols", _OVERALL if are_few else f"{_OVERALL} Below: {_READING}")
        page.table(_overall(backtest))
    for result in backtest.symbols.values():
        about = _orders(backtest, result)
        page.section(result.symbol, about if are_few else f"{verdict(result)} {about}")
        page.notes(*map(sentence, result.warnings))
        page.table(_table(result))
        if are_few:
            page.text(_READING)
            page.charts([latency_chart(backtest, result), _running_chart(result)], 2)
        for sweep in result.sweeps:
            page.text(_choices(sweep))
            page.table(_points(sweep))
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


def _running_chart(result: SymbolResult) -> Chart:
    chart = Chart("Saving as the orders add up", "orders", "ticks saved against cross, in all")
    for number, (tactic, saved) in enumerate(result.running_savings.items()):
        chart.line(tactic, running_counts(result.orders), np.array(saved), colour(number))
    return chart


def _choices(sweep: SweepResult) -> str:
    how = "for each day after the first, from the days before it"
    if SECOND_HALF in sweep.chosen:
        how = "on the first half of the orders, as there is only one day, and used on the second"
    return (
        f"The parameters of {sweep.tactic} were chosen {how}, so its figures above are out of "
        f"sample. The next choice would be {_point(sweep.best)}. These costs of its cheapest "
        "points are over all the data, so the lowest flatters."
    )


def _point(parameters: dict[str, float]) -> str:
    return ", ".join(f"{name}={value:g}" for name, value in parameters.items())


def _points(sweep: SweepResult) -> list[list[str]]:
    chosen = [*sweep.chosen.values()]
    cheapest = sorted(sweep.points, key=lambda point: point.cost.mean)[:_MOST_POINTS_SHOWN]
    rows = (
        [_point(p.parameters), _figure(p.cost), str(chosen.count(p.parameters))] for p in cheapest
    )
    return [["Parameters", "Cost", "Days chosen"], *rows]


def _overall(backtest: Backtest) -> list[list[str]]:
    rows = [["Tactic", "Cost", "Saving", "Cheapest of these in"]]
    for tactic, row in backtest.overall().iterrows():
        figures = (Estimate(row[name], row[f"{name}_error"]) for name in ("cost_bps", "saving_bps"))
        rows.append(
            [str(tactic), *map(_figure, figures), f"{row['cheapest']:.0f} of {row['symbols']:.0f}"]
        )
    return rows


def _orders(backtest: Backtest, result: SymbolResult) -> str:
    options, deadlines, fees = backtest.options, np.round(result.deadlines, 3), "no fees"
    if options["maker_fee"] or options["taker_fee"]:
        fees = (
            f"fees of {options['maker_fee']:g} for a maker and {options['taker_fee']:g} for a "
            f"taker, {_FEE_UNITS[options.get('fee_unit', 'ticks')]}"
        )
    text = (
        f"{result.orders:,} orders of size {_range(result.sizes)}, with a deadline of "
        f"{_range(deadlines)} s, {1000 * options['latency']:g} ms of latency, and {fees}. "
        f"A tick is {_range([result.tick])}."
    )
    if any(result.left_out.values()):
        text += (
            f" Left out: {result.left_out['warming_up']:,} while warming up, and "
            f"{result.left_out['interrupted']:,} that met a break or the end."
        )
    if choosing := result.left_out.get("choosing"):
        text += f" Another {choosing:,} served only to choose the parameters."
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
    return f"{estimate.mean:{sign}z.{decimals}f}{error}"
