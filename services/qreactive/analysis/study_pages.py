"""The tables and the figures of the cost and impact studies."""

import numpy as np

from qreactive.analysis.charts import Chart, colour
from qreactive.analysis.costs import BENCHMARKS, CostStudy
from qreactive.analysis.execution import Estimate, Setup
from qreactive.analysis.impact import ImpactStudy, Profile
from qreactive.analysis.page import Page
from qreactive.model.intervals import Z95

Table = list[list[str]]

_MOST_CURVES = 6


def study_text(study: CostStudy | ImpactStudy) -> str:
    """For a terminal."""
    parts = [_description(study)]
    for heading, rows in _tables(study).items():
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = (
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        )
        parts.append("\n  ".join([heading, *lines]))
    return "\n\n".join(parts)


def study_page(study: CostStudy | ImpactStudy) -> str:
    subject = "transaction costs" if isinstance(study, CostStudy) else "market impact"
    page = Page(f"{study.setup.symbol}: {subject}")
    page.text(_description(study).replace("\n", " "))
    page.notes(study.setup.notes)
    if isinstance(study, CostStudy):
        _add_densities(page, study)
    else:
        _add_profiles(page, study)
    page.section("Means")
    for heading, rows in _tables(study).items():
        page.part(heading)
        page.table(rows)
    return page.html()


def _description(study: CostStudy | ImpactStudy) -> str:
    setup = study.setup
    if isinstance(study, CostStudy):
        lots = study.quantity_aes * setup.aes_lots
        order = f"{_amount(study.quantity_aes)} AES ({_amount(lots)} lots) of {_symbol(setup)} in "
        order += f"{len(study.costs[0].slices)} slices of {setup.slice_seconds:g} s"
        reading = "Slippage above 0 is a gain. Theoretical: had each slice traded at its own VWAP."
    else:
        order = f"{_symbol(setup)} in one slice of {setup.slice_seconds:g} s; an AES is "
        order += f"{_amount(setup.aes_lots)} lots"
        reading = "Final: after the market order that ends the slice. + counts from then."
        reading += f" A tick is {study.bps_per_tick:.3g} bps." if study.bps_per_tick else ""
    model = f"Model {setup.model}, theta {setup.theta:g}, theta_reinit {setup.theta_reinit:g}"
    return (
        f"{setup.side.capitalize()} {order}.\n"
        f"{'The model with memory' if setup.model == 'memory' else model}. "
        f"Means of {setup.runs:,} runs ± their standard errors.\n{reading}"
    )


def _tables(study: CostStudy | ImpactStudy) -> dict[str, Table]:
    if isinstance(study, CostStudy):
        return {
            f"Slippage against the {name}": _cost_table(study, benchmark)
            for benchmark, name in BENCHMARKS.items()
        }
    last = len(study.times) - 1
    shown = sorted({last * share // 8 for share in (2, 5, 8)})
    later = len(study.times_after) // 2, -1
    header = ["AES", *(f"{study.times[index]:.4g} s" for index in shown), "Final"]
    header += [*(f"+{study.times_after[index]:.4g} s" for index in later), "Passive"]
    return {
        f"{tactic}: change of the mid, in ticks": [
            header,
            *(
                [
                    _amount(profile.quantity_aes),
                    *(_mean(profile.by_time[index]) for index in shown),
                    _mean(profile.final),
                    *(_mean(profile.after[index]) for index in later),
                    _share(profile.passive_rate),
                ]
                for profile in profiles
            ),
        ]
        for tactic, profiles in study.by_tactic().items()
    }


def _cost_table(study: CostStudy, benchmark: str) -> Table:
    in_bps = any(costs.slippage[benchmark].bps for costs in study.costs)
    rows = [["Tactic, schedule", "Ticks", *["Bps"] * in_bps, "Theoretical (ticks)", "Passive"]]
    for costs in study.costs:
        paid, theoretical = costs.slippage[benchmark], costs.theoretical_slippage[benchmark]
        slippages = (paid.ticks, *[paid.bps] * in_bps, theoretical.ticks)
        name = f"{costs.tactic}, {costs.schedule}"
        rows.append([name, *map(_mean, slippages), _share(costs.passive_rate)])
    return rows


def _add_densities(page: Page, study: CostStudy) -> None:
    page.section("Densities of the slippage", "Further to the right is better.")
    tactics = [*dict.fromkeys(costs.tactic for costs in study.costs)]
    charts = []
    for schedule in dict.fromkeys(costs.schedule for costs in study.costs):
        for benchmark, name in BENCHMARKS.items():
            chart = Chart(f"Schedule {schedule}, against the {name}", "slippage (ticks)", "density")
            for number, tactic in enumerate(tactics):
                costs = study[tactic, schedule]
                for label, dash, curve in (
                    (tactic, "solid", costs.slippage[benchmark].density),
                    (
                        f"{tactic}, theoretical",
                        "dash",
                        costs.theoretical_slippage[benchmark].density,
                    ),
                ):
                    chart.line(label, curve.ticks, curve.density, colour(number), dash)
            charts.append(chart)
    page.charts(charts, 2)


def _add_profiles(page: Page, study: ImpactStudy) -> None:
    end = study.setup.slice_seconds
    times = [*study.times, end, *(end + later for later in study.times_after)]
    page.section(
        "By time",
        "The mean change of the mid since the start, with 95% intervals. "
        f"Our order ends at {end:g} s, and the market then carries on without it.",
    )
    by_size = Chart("Final impact", "quantity (AES)", "ticks")
    passive = Chart("Passive rate", "quantity (AES)", "share", y_axis={"range": [0, 1.02]})
    charts = []
    for number, (tactic, profiles) in enumerate(study.by_tactic().items()):
        charts.append(Chart(tactic, "seconds", "ticks"))
        for shade, profile in enumerate(_spread_out(profiles)):
            name = f"{_amount(profile.quantity_aes)} AES"
            changes = [*profile.by_time, profile.final, *profile.after]
            _curve(charts[-1], name, times, changes, colour(shade))
        sizes = [profile.quantity_aes for profile in profiles]
        _curve(by_size, tactic, sizes, [profile.final for profile in profiles], colour(number))
        _curve(passive, tactic, sizes, [p.passive_rate for p in profiles], colour(number))
    heights = np.concatenate([trace["y"] for chart in charts for trace in chart.traces])
    for chart in charts:
        chart.y_axis = {
            "range": [1.05 * min(np.nanmin(heights), 0), 1.05 * max(np.nanmax(heights), 0)]
        }
    page.charts(charts, 2)
    page.section("By size")
    page.charts([by_size, passive], 2)


def _spread_out(profiles: list[Profile]) -> list[Profile]:
    picks = np.unique(np.linspace(0, len(profiles) - 1, _MOST_CURVES).round().astype(int))
    return [profiles[pick] for pick in picks]


def _curve(chart: Chart, name: str, x: list[float], values: list[Estimate], shade: str) -> None:
    mean, reach = np.array([(value.mean, Z95 * value.error) for value in values]).T
    chart.band(x, mean - reach, mean + reach, shade).line(
        name, x, mean, shade, mode="lines+markers"
    )


def _mean(estimate: Estimate | None) -> str:
    return f"{estimate.mean:+.3f} ± {estimate.error:.3f}" if estimate else "-"


def _share(estimate: Estimate) -> str:
    return f"{100 * estimate.mean:.1f} ± {estimate.error:.1%}"


def _amount(size: float) -> str:
    return f"{size:,.0f}" if size >= 100 else f"{size:.3g}"


def _symbol(setup: Setup) -> str:
    return setup.symbol if setup.symbol.isprintable() else repr(setup.symbol)
