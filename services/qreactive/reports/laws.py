"""The report's stationary laws and probabilities of execution."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.fills import FEWEST_PATHS, execution_probabilities
from qreactive.analysis.laws import EMPIRICAL, MEMORYLESS, Law, refit
from qreactive.compiled.records import Floats
from qreactive.messages.models import ModelRecord
from qreactive.model.counts import Counts
from qreactive.model.fit import tally
from qreactive.reports.charts import INK, Chart, colour
from qreactive.reports.page import Page

_NAMES = {
    EMPIRICAL: "Observed",
    "poisson": "Poisson model",
    "sized": "Real order sizes",
    "IIa": "Model IIa",
    "IIa QBD": "Model IIa, matrix-geometric",
}
_SHADES = {"I": 0, "poisson": 1, "III": 2, "sized": 2, "IIb": 3}
_STYLES = {name: (colour(shade), "solid") for name, shade in _SHADES.items()}
_STYLES["IIa"] = INK, "dash"  # it often lies on Model I
_FEWEST_SAMPLES = 10
_PILED_UP = 0.25


class _Bins:
    """The empty queue, even steps over nearly all that was observed, and all that is larger."""

    def __init__(self, observed: Floats, most: int) -> None:
        top = max(int(np.searchsorted(np.cumsum(observed), 0.97 * observed.sum())), 1)
        width = -(-top // most)
        self._starts = np.append(0, np.arange(1, top + width + 1, width))
        self.labels = [
            f"{low}" if high == low + 1 else f"{low}-{high - 1}"
            for low, high in pairwise(self._starts)
        ] + [f"{self._starts[-1]}+"]

    def add_up(self, law: Floats) -> Floats:
        """Along the first axis."""
        sums = np.zeros((len(self._starts), *law.shape[1:]))
        np.add.at(sums, np.searchsorted(self._starts, np.arange(len(law)), "right") - 1, law)
        return sums


def add_laws(page: Page, model: ModelRecord, counts: Counts, laws: dict[str, Law]) -> None:
    page.section("Stationary laws")
    if len(counts.samples) < _FEWEST_SAMPLES:
        page.notes(f"The book was sampled only {len(counts.samples)} times: too few for a law.")
        return
    page.text(
        f"The observed law is from the book every {counts.sample_seconds:g} seconds: "
        f"{len(counts.samples):,} samples of each side. Models I, IIa and Poisson are exact. "
        f"IIb is by Monte Carlo, as is III: the saved model ({model.kind}) with its price moves. "
        "The last bin holds all larger queues. A distance is the share of probability that lies in "
        "other bins than observed: 0 is the same law, but sampling alone keeps it above that."
    )
    charts, observed, piled = [], laws[EMPIRICAL], []
    shown = [name for name in ("I", "poisson", "IIa", "IIb", "III") if name in laws]
    distances = {name: [_name(name)] for name in shown}
    for level, seen in enumerate(observed.queues):
        bins = _Bins(seen, 14)
        chart = Chart(f"Q{level + 1}", f"Q{level + 1} (AES)", "probability", {"type": "category"})
        chart.bars(_name(EMPIRICAL), bins.labels, bins.add_up(seen))
        chart.y_axis = {"rangemode": "tozero"}
        for name, row in distances.items():
            if level >= len(laws[name].queues):
                row.append("-")
                continue
            law = bins.add_up(laws[name].queues[level])
            chart.line(_name(name), bins.labels, law, *_STYLES[name], mode="lines+markers")
            row.append(_distance(law, bins.add_up(seen)))
            if name in ("I", "IIa", "IIb") and law[-1] > _PILED_UP:
                piled.append(f"{law[-1]:.0%} of Q{level + 1} in Model {name}")
        charts.append(chart)
    page.charts(charts)
    if piled:
        page.notes(
            f"The last bin holds {', '.join(piled)}. More orders arrive there than leave. In "
            "the market the price moves, or a large order comes, before such a queue has "
            "grown, but these models have neither."
        )
    header = ["Distance from the observed law", *(chart.title for chart in charts)]
    page.table([header, *distances.values()])
    first = _Bins(observed.queues[0], 7)
    if counts.levels > 1:
        page.part(
            "The first and second queue of one side",
            "Model IIa is solved exactly, and by the paper's matrix-geometric method, which takes "
            "the first queue's rates to be constant, and so its law to be geometric. Cells are "
            "percentages, and each title gives the distance from the observed law.",
        )
        joint = {name: laws[name].first_two for name in (EMPIRICAL, "IIa", "IIa QBD", "III")}
        page.charts(_heatmaps(joint, first, _Bins(observed.queues[1], 7), "Q1", "Q2"), 4)
    page.part(
        "The first bid and the first ask",
        "By Monte Carlo. In Model IIb the reference price stays, and in Model III it moves.",
    )
    names = [name for name in (EMPIRICAL, "IIb", "III over IIb", "III") if name in laws]
    joint = {name: laws[name].bid_ask for name in names}
    page.charts(_heatmaps(joint, first, first, "bid", "ask"), 4)


def add_execution(page: Page, model: ModelRecord, counts: Counts, threads: int | None) -> None:
    page.section("Probability of execution")
    if not model.has_trades:
        page.notes("Without trades, no model can say when an order would be filled.")
        return
    page.text(
        "The chance that a new bid at the back of the best queue trades before the best ask is "
        "used up. In the paper's models it is of one AES; with real sizes it is too small to "
        "matter. Models I and IIa agree, since they share the first queue. By Monte Carlo, with "
        f"standard errors of at most {0.5 / FEWEST_PATHS**0.5:.3f}."
    )
    below = np.cumsum(tally(counts, "I", 0).seconds[0, 1:])
    *asks, top = (np.searchsorted(below, np.array([0.2, 0.5, 0.8, 0.95]) * below[-1]) + 1).tolist()
    asks = sorted(set(asks))
    bids: NDArray[np.float64] = np.unique((np.linspace(1, max(top, 4) ** 0.5, 8) ** 2).round())
    charts = [
        Chart(
            f"Best ask of {ask} AES", "best bid (AES)", "probability", y_axis={"range": [0, 1.03]}
        )
        for ask in asks
    ]
    for kind in MEMORYLESS:
        chances = execution_probabilities(refit(model, kind), bids.tolist(), asks, threads=threads)
        for chart, column in zip(charts, chances.T, strict=True):
            chart.line(_name(kind), bids, column, *_STYLES[kind])
    page.charts(charts)


def _heatmaps(
    joint: dict[str, Floats | None], across: _Bins, up: _Bins, x_name: str, y_name: str
) -> list[Chart]:
    binned = {n: up.add_up(across.add_up(law).T).T for n, law in joint.items() if law is not None}
    observed, charts = binned[EMPIRICAL], []
    # One scale for all, which a model that piles up in one bin must not wash out.
    scale = {"zmin": 0, "zmax": 1.25 * observed.max(), "showscale": False}
    hover = {"hovertemplate": "%{x}, %{y}: %{z:.1%}<extra></extra>"}
    for name, law in binned.items():
        distance = "" if name == EMPIRICAL else f": {_distance(law, observed)}"
        axis = {"type": "category", "showgrid": False, "showline": True, "mirror": True}
        axis["linecolor"] = "#c5ccd6"
        chart = Chart(_name(name) + distance, f"{x_name} (AES)", f"{y_name} (AES)", axis, axis)
        percent = np.where(law >= 0.005, np.char.mod("%.0f", 100 * law), "").T
        labels = {"text": percent, "texttemplate": "%{text}", "textfont": {"size": 9}}
        chart.field("heatmap", across.labels, up.labels, law, **scale | hover | labels)
        charts.append(chart)
    return charts


def _distance(law: Floats, observed: Floats) -> str:
    return f"{np.abs(law - observed).sum() / 2:.2f}" if observed.any() else "-"


def _name(kind: str) -> str:
    return _NAMES.get(kind, f"Model {kind}")
