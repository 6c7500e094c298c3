"""The report's intensities, and its check of ergodicity."""

import numpy as np

from qreactive.analysis.laws import refit
from qreactive.analysis.price_moves import table_of
from qreactive.compiled.records import Floats
from qreactive.messages.models import ModelRecord
from qreactive.messages.settings import ModelKind
from qreactive.model.counts import Counts
from qreactive.model.ergodicity import Drift, check_ergodicity
from qreactive.model.fit import Tally, size_classes, tally
from qreactive.model.intensities import level_rates
from qreactive.model.intervals import Intervals, confidence_intervals
from qreactive.reports.charts import GREY, INK, Chart, colour
from qreactive.reports.page import Page

_EVENTS = ("Limit orders", "Cancellations", "Market orders")
_TIME_SHOWN = 0.98
_FEWEST_EVENTS = 10


class _Grouped:
    """A level's counts, with neighbouring rows added up until they are few enough to read."""

    def __init__(self, counts: Counts, kind: ModelKind, level: int, points: int) -> None:
        seen = tally(counts, kind, level)
        below = np.cumsum(seen.seconds.sum(axis=0))
        self.rows = max(int(np.searchsorted(below, _TIME_SHOWN * below[-1])) + 1, 2)
        self._starts = np.append(0, np.arange(1, self.rows, -(-(self.rows - 1) // points)))
        self._seconds = seen.seconds[:, : self.rows]
        seconds, events = self._add(self._seconds), self._add(seen.events[:, : self.rows])
        self.enough = events.sum(axis=2) >= _FEWEST_EVENTS
        queues = seen.volumes[None, : self.rows] / counts.aes[level]
        self.queues = (self._add(queues) / self._add(np.ones_like(queues)))[0]
        self.intervals: Intervals = confidence_intervals(
            Tally(events, seconds * self.enough, self.queues)
        )

    def fitted(self, model: ModelRecord, level: int, event: int) -> Floats:
        rates = level_rates(table_of(model), level, self.rows)[:1, :, event]
        weights = self._seconds + 1e-9
        return np.asarray((self._add(rates * weights) / self._add(weights))[0])

    def _add(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self._starts, axis=1)


def add_intensities(page: Page, model: ModelRecord, counts: Counts) -> None:
    page.section(
        "Intensities",
        "From here on, the page gives the paper's own figures for your data. Events a second at "
        "one queue, by its size in average event sizes (AES), on a logarithmic "
        "scale. Both sides are pooled, and so are neighbouring sizes where there are many. Bands "
        "are 95% intervals for independent events; real ones come in bursts, so the true "
        f"uncertainty is larger. States with under {_FEWEST_EVENTS} events are left out.",
    )
    page.part("Model I: each queue on its own")
    independent, poisson = refit(model, "I"), refit(model, "poisson")
    charts = []
    for level in range(counts.levels):
        seen = _Grouped(counts, "I", level, 25)
        for event, chart in enumerate(_observed(seen, level, ["Observed"])):
            x, bounds = seen.queues, seen.intervals
            for outer in (bounds.outer_low, bounds.outer_high):
                chart.line("The paper's interval", x, _shown(outer[0, :, event]), GREY, "dot")
            chart.line("Model I", x, _shown(seen.fitted(independent, level, event)), INK, "dash")
            chart.line("Poisson model", x, _shown(seen.fitted(poisson, level, event)), colour(1))
            charts.append(chart)
    page.charts([*map(_framed, charts)])
    if counts.levels > 1:
        page.part("Model IIa: the second queue, by whether the first is empty")
        names = ["First queue empty", "First queue not empty"]
        page.charts([*map(_framed, _observed(_Grouped(counts, "IIa", 1, 15), 1, names))])
    page.part("Model IIb: the first queue, by the size of the opposite one")
    small, usual = (volume / counts.aes[0] for volume in size_classes(counts, "IIb"))
    names = ["Opposite queue empty", f"Small: up to {small:.0f} AES"]
    names += [f"Usual: up to {usual:.0f} AES", "Large"]
    page.charts([*map(_framed, _observed(_Grouped(counts, "IIb", 0, 12), 0, names))])


def add_ergodicity(page: Page, model: ModelRecord, counts: Counts) -> None:
    check = check_ergodicity(table_of(model), counts)
    page.section(
        "Ergodicity",
        f"The paper's two assumptions {'hold' if check.holds else 'do not both hold'} for the "
        f"saved model ({model.kind}). Assumption 2: at most H = {check.inflow_bound:,.1f} limit "
        "orders arrive each second. Assumption 1: a queue above C shrinks by at least δ. The fit "
        "imposes that on queues larger than any seen, so the evidence is in the last two columns: "
        "the observed drift of large queues, in AES a second, ± one standard error.",
    )
    rows = [["Queue", "C (AES)", "δ (AES/s)", "Large: above (AES)"]]
    rows[0] += ["Drift, each event as one AES", "Drift, with real sizes"]
    growing = []
    for number, level in enumerate(check.levels, 1):
        row = [f"Q{number}", "fails", "fails", "-", "-", "-"]
        if level.bound is not None:
            row[1:3] = f"{level.bound:,.0f}", f"{level.delta:.2g}"
        if seen := level.observed:
            row[3:] = f"{seen.above_aes:,.0f}", _drift(seen.by_count), _drift(seen.by_volume)
            growing += [f"Q{number}"] if _trend(seen.by_count) == "grows" else []
        rows.append(row)
    page.table(rows)
    if growing:
        page.notes(
            f"With each event counted as one AES, large queues keep growing at "
            f"{', '.join(growing)}. The data contradicts Assumption 1 there for Models I and "
            "II, whose stationary laws will lie too far out."
        )


def _observed(seen: _Grouped, level: int, names: list[str]) -> list[Chart]:
    charts, bounds = [], seen.intervals
    for event, title in enumerate(_EVENTS):
        chart = Chart(f"{title} at Q{level + 1}", f"Q{level + 1} (AES)", "per second")
        rates = _shown(bounds.rate[..., event])
        if not np.isfinite(rates).any():
            chart.title += ": none seen"
        for context, name in enumerate(names):
            lows = np.where(np.isfinite(rates[context]), bounds.low[context, :, event], np.nan)
            chart.band(seen.queues, lows, bounds.high[context, :, event], colour(context))
            chart.line(name, seen.queues, rates[context], colour(context), mode="lines+markers")
        charts.append(chart)
    return charts


def _framed(chart: Chart) -> Chart:
    """Its scale holds every line. A band may reach further down, since it can end at 0."""
    rates = np.concatenate([trace["y"] for trace in chart.traces if "line" in trace])
    if np.isfinite(rates).any():
        low, high = np.log10([np.nanmin(rates) / 1.5, np.nanmax(rates) * 1.5])
        ticks = {"dtick": 1 if high - low > 3 else "D2", "minorloglabels": "complete"}
        chart.y_axis = {"type": "log", "range": [low, high], "tickformat": "~g"} | ticks
    return chart


def _shown(rates: Floats) -> Floats:
    """A logarithmic scale has no place for 0."""
    return np.where(rates > 0, rates, np.nan)


def _trend(drift: Drift) -> str:
    if abs(drift.mean) <= 2 * drift.error:
        return "unclear"
    return "grows" if drift.mean > 0 else "shrinks"


def _drift(drift: Drift) -> str:
    return f"{drift.mean:+.3f} ± {drift.error:.3f} ({_trend(drift)})"
