"""Charts as the plain records that plotly's script draws."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qreactive.execution.estimates import Estimate
from qreactive.messages.display import Figure
from qreactive.model.intervals import Z95

# Okabe and Ito's, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
INK, GREY = "#1c2430", "#9aa5b1"
BLUES = [[0, "#ffffff"], [0.3, "#9ecae1"], [0.65, "#3182bd"], [1, "#08306b"]]


def colour(number: int) -> str:
    return COLOURS[number % len(COLOURS)]


@dataclass
class Chart:
    title: str
    x_title: str
    y_title: str
    x_axis: dict[str, Any] = field(default_factory=dict)
    y_axis: dict[str, Any] = field(default_factory=dict)
    traces: list[dict[str, Any]] = field(default_factory=list)

    def line(
        self, name: str, x: ArrayLike, y: ArrayLike, shade: str, dash: str = "solid", **more: object
    ) -> Self:
        """One without a name stays out of the legend."""
        style = {"color": shade, "dash": dash, "width": 1 if dash == "dot" else 2}
        trace = {"name": name, "x": x, "y": y, "mode": "lines", "line": style}
        self.traces.append(trace | {"marker": {"color": shade, "size": 5}} | more)
        return self

    def band(self, x: ArrayLike, low: ArrayLike, high: ArrayLike, shade: str) -> Self:
        x, low, high = np.asarray(x), np.asarray(low), np.asarray(high)
        outline: dict[str, Any] = {"x": [], "y": []}
        known = np.flatnonzero(np.isfinite(low + high))
        for stretch in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1):
            outline["x"] += [*x[stretch], *x[stretch[::-1]], np.nan]
            outline["y"] += [*low[stretch], *high[stretch[::-1]], np.nan]
        look = {"mode": "none", "fill": "toself", "fillcolor": shade, "opacity": 0.18}
        self.traces.append(outline | look | {"hoverinfo": "skip"})
        return self

    def estimates(self, name: str, x: ArrayLike, values: Sequence[Estimate], shade: str) -> Self:
        """Their means, with 95% intervals."""
        mean, margin = np.array([(value.mean, Z95 * value.error) for value in values]).T
        self.band(x, mean - margin, mean + margin, shade)
        return self.line(name, x, mean, shade, mode="lines+markers")

    def bars(self, name: str, x: Sequence[str], y: ArrayLike) -> Self:
        style = {"color": "#c5ccd6"}
        self.traces.append(
            {"type": "bar", "name": name, "x": x, "y": y, "marker": style, "line": style}
        )
        return self

    def field(self, kind: str, x: ArrayLike, y: ArrayLike, z: ArrayLike, **more: object) -> Self:
        """A heatmap or a contour of z[x, y]."""
        trace = {"type": kind, "x": x, "y": y, "z": np.transpose(z), "colorscale": BLUES}
        self.traces.append(trace | {"colorbar": {"thickness": 10, "outlinewidth": 0}} | more)
        return self

    def layout(self) -> dict[str, Any]:
        axis = {"gridcolor": "#edf0f4", "zerolinecolor": "#c5ccd6", "automargin": True}
        return {
            "margin": {"l": 56, "r": 10, "t": 8, "b": 44},
            "font": {"family": "system-ui, sans-serif", "size": 11, "color": INK},
            "showlegend": False,
            "bargap": 0.08,
            "xaxis": axis | {"title": {"text": self.x_title, "standoff": 6}} | self.x_axis,
            "yaxis": axis | {"title": {"text": self.y_title, "standoff": 6}} | self.y_axis,
        }


def figure(charts: Sequence[Chart], columns: int = 2) -> Figure:
    """One plotly figure, for a notebook."""
    from plotly.subplots import make_subplots

    columns, named = min(columns, len(charts)), set[str]()
    rows = -(-len(charts) // columns)
    drawn = make_subplots(rows, columns, subplot_titles=[chart.title for chart in charts])
    for number, chart in enumerate(charts):
        place, layout = {"row": number // columns + 1, "col": number % columns + 1}, chart.layout()
        for trace in chart.traces:
            name = trace.get("name", "")
            legend = {"legendgroup": name, "showlegend": bool(name) and name not in named}
            style = {"line": None} if trace.get("type") == "bar" else {}
            plain = {key: value for key, value in (trace | style).items() if value is not None}
            drawn.add_trace({"type": "scatter"} | plain | legend, **place)
            named.add(name)
        for update, axis in ((drawn.update_xaxes, "xaxis"), (drawn.update_yaxes, "yaxis")):
            update({key: v for key, v in layout[axis].items() if key != "minorloglabels"}, **place)
    return drawn.update_layout(template="plotly_white", height=80 + 320 * rows)
