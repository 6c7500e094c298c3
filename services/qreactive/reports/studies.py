"""The tables and the figures of the cost and impact studies."""

import numpy as np

from qreactive.execution.estimates import Estimate
from qreactive.execution.named_tactics import meanings
from qreactive.execution.simulated.costs import BENCHMARKS, CostStudy
from qreactive.execution.simulated.impact import ImpactStudy, Profile
from qreactive.reports.charts import Chart, colour
from qreactive.reports.page import Page, amount, text_table
from qreactive.reports.study_answers import answer, symbol_of

Table = list[list[str]]

_MOST_CURVES = 6


def study_text(study: CostStudy | ImpactStudy) -> str:
    """For a terminal."""
    tables = (text_table(heading, rows) for heading, rows in _tables(study).items())
    return "\n\n".join(["\n".join(answer(study)), _description(study), *tables])


def study_page(study: CostStudy | ImpactStudy) -> str:
    subject = "transaction costs" if isinstance(study, CostStudy) else "market impact"
    page = Page(f"{study.setup.symbol}: {subject}")
    headline, *more = answer(study)
    page.verdict(None, headline, more)
    page.notes(*study.setup.notes)
    page.text(_description(study).replace("\n", " "))
    for heading, rows in _tables(study).items():
        page.part(heading)
        page.table(rows)
    if isinstance(study, CostStudy):
        page.section("Densities of the slippage", "Further to the right is better.")
        page.charts(density_charts(study), 2)
    else:
        charts = impact_charts(study)
        page.section(
            "By time",
            "The mean change of the mid since the start, with 95% intervals. Our order ends at "
            f"{study.setup.slice_seconds:g} s, and the market then carries on without it.",
        )
        page.charts(charts[:-2], 2)
        page.section("By size")
        page.charts(charts[-2:], 2)
    return page.html()


def _description(study: CostStudy | ImpactStudy) -> str:
    setup = study.setup
    if isinstance(study, CostStudy):
        lots = study.quantity_aes * setup.aes_lots
        order = f"{amount(lots)} lots ({amount(study.quantity_aes)} AES) of {symbol_of(setup)} in "
        slices = len(study.costs[0].slices)
        order += f"{slices} slice{'s' * (slices > 1)} of {setup.slice_seconds:g} s"
        reading = (
            "Slippage is the benchmark less what we paid with fees, so above 0 is a gain. The VWAP "
            "is the market's mean price.\nDeviation: of one run. Worst: one run in twenty does "
            "worse. Theoretical: had each slice traded at its own VWAP."
        )
        names = [costs.tactic for costs in study.costs]
        names += [costs.schedule for costs in study.costs]
    else:
        order = f"{symbol_of(setup)} in one slice of {setup.slice_seconds:g} s"
        names = [*study.by_tactic()]
        reading = "Final: after the market order that ends the slice. + counts from then."
        reading += f" A tick is {study.bps_per_tick:.3g} bps." if study.bps_per_tick else ""
        reading += (
            "\nShare: of what the market trades in that time. Cost: against the mid at the start, "
            "with fees. Deviation: of one run's cost."
        )
    model = f"Model {setup.model}, theta {setup.theta:g}, theta_reinit {setup.theta_reinit:g}"
    if setup.impact_coefficient is not None:
        model = f"The memory model, with an impact coefficient of {setup.impact_coefficient:g}"
    return (
        f"{setup.side.capitalize()} {order}. An AES, the average size of an event, is "
        f"{amount(setup.aes_lots)} lots.\n{meanings(names)}\n"
        f"{model}. Latency {1000 * setup.latency:g} ms. Fees in ticks: maker {setup.maker_fee:g}, "
        f"taker {setup.taker_fee:g}.\n"
        f"Means of {setup.runs:,} runs ± their standard errors.\n{reading}"
    )


def _tables(study: CostStudy | ImpactStudy) -> dict[str, Table]:
    if isinstance(study, CostStudy):
        return {
            f"Slippage against the {name}": _cost_table(study, benchmark)
            for benchmark, name in BENCHMARKS.items()
        }
    tables = {}
    for tactic, profiles in study.by_tactic().items():
        tables[f"{tactic}: change of the mid, in ticks"] = _impact_table(study, profiles)
        tables[f"{tactic}: cost of a lot, in ticks"] = _slice_cost_table(study, profiles)
    return tables


def _slice_cost_table(study: ImpactStudy, profiles: list[Profile]) -> Table:
    rows = [["Lots", "Share", "Cost", "Deviation"]]
    for profile in profiles:
        lots, share = amount(profile.quantity_aes * study.setup.aes_lots), profile.volume_share
        cells = "-" if share is None else f"{share:,.1%}", _mean(profile.cost)
        rows.append([lots, *cells, f"{profile.cost_deviation:.2f}"])
    return rows


def _impact_table(study: ImpactStudy, profiles: list[Profile]) -> Table:
    last = len(study.times) - 1
    shown = sorted({last * share // 8 for share in (2, 5, 8)})
    later = len(study.times_after) // 2, -1
    header = ["Lots", "AES", *(f"{study.times[index]:.4g} s" for index in shown), "Final"]
    header += [*(f"+{study.times_after[index]:.4g} s" for index in later), "Passive"]
    rows = [header]
    for profile in profiles:
        sizes = amount(profile.quantity_aes * study.setup.aes_lots), _rough(profile.quantity_aes)
        changes = [profile.by_time[index] for index in shown]
        changes += [profile.final, *(profile.after[index] for index in later)]
        rows.append([*sizes, *map(_mean, changes), _share(profile.passive_rate)])
    return rows


def _rough(aes: float) -> str:
    """A size is rounded to whole lots, so 1 AES can come out as 0.999."""
    return amount(round(aes) if abs(aes - round(aes)) < 0.02 * aes else aes)


def _cost_table(study: CostStudy, benchmark: str) -> Table:
    in_bps = any(costs.slippage[benchmark].bps for costs in study.costs)
    header = ["Tactic, schedule", "Ticks", *["Bps"] * in_bps, "Deviation", "Worst"]
    rows = [[*header, "Theoretical (ticks)", "Passive"]]
    for costs in study.costs:
        paid, theoretical = costs.slippage[benchmark], costs.theoretical_slippage[benchmark]
        row = [f"{costs.tactic}, {costs.schedule}", *map(_mean, (paid.ticks, *[paid.bps] * in_bps))]
        row += [f"{paid.deviation_ticks:.2f}", f"{paid.worst_ticks:+.2f}"]
        rows.append([*row, _mean(theoretical.ticks), _share(costs.passive_rate)])
    return rows


def density_charts(study: CostStudy) -> list[Chart]:
    tactics = [*dict.fromkeys(costs.tactic for costs in study.costs)]
    charts = []
    for schedule in dict.fromkeys(costs.schedule for costs in study.costs):
        for benchmark, name in BENCHMARKS.items():
            chart = Chart(f"Schedule {schedule}, against the {name}", "slippage (ticks)", "density")
            for number, tactic in enumerate(tactics):
                costs = study[tactic, schedule]
                paid = costs.slippage[benchmark].density
                chart.line(tactic, paid.ticks, paid.density, colour(number))
                theory = costs.theoretical_slippage[benchmark].density
                label = f"{tactic}, theoretical"
                chart.line(label, theory.ticks, theory.density, colour(number), "dash")
            charts.append(chart)
    return charts


def impact_charts(study: ImpactStudy) -> list[Chart]:
    """Each tactic's by time, then two by size."""
    end = study.setup.slice_seconds
    times = [*study.times, end, *(end + later for later in study.times_after)]
    by_size = Chart("Final impact", "lots", "ticks")
    passive = Chart("Passive rate", "lots", "share", y_axis={"range": [0, 1.02]})
    charts = []
    for number, (tactic, profiles) in enumerate(study.by_tactic().items()):
        charts.append(Chart(tactic, "seconds", "ticks"))
        for shade, profile in enumerate(_spread_out(profiles)):
            name = f"{amount(profile.quantity_aes * study.setup.aes_lots)} lots"
            changes = [*profile.by_time, profile.final, *profile.after]
            charts[-1].estimates(name, times, changes, colour(shade))
        sizes = [profile.quantity_aes * study.setup.aes_lots for profile in profiles]
        by_size.estimates(tactic, sizes, [profile.final for profile in profiles], colour(number))
        passive.estimates(tactic, sizes, [p.passive_rate for p in profiles], colour(number))
    heights = np.concatenate([trace["y"] for chart in charts for trace in chart.traces])
    for chart in charts:
        low, high = min(np.nanmin(heights), 0), max(np.nanmax(heights), 0)
        chart.y_axis = {"range": [1.05 * low, 1.05 * high]}
    return [*charts, by_size, passive]


def _spread_out(profiles: list[Profile]) -> list[Profile]:
    picks = np.unique(np.linspace(0, len(profiles) - 1, _MOST_CURVES).round().astype(int))
    return [profiles[pick] for pick in picks]


def _mean(estimate: Estimate | None) -> str:
    return f"{estimate.mean:+.3f} ± {estimate.error:.3f}" if estimate else "-"


def _share(estimate: Estimate) -> str:
    return f"{100 * estimate.mean:.1f} ± {estimate.error:.1%}"
