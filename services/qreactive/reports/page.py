"""One HTML page that needs no network. Whatever is given to it is text, never markup."""

from collections.abc import Iterable, Sequence
from html import escape
from importlib.resources import files

import msgspec
import numpy as np
from plotly.offline import get_plotlyjs

from qreactive.reports.charts import Chart

_DRAW = """
for (const node of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(node.nextElementSibling.textContent);
  if (matchMedia("(any-pointer: coarse)").matches) layout.dragmode = false;  // a swipe scrolls
  Plotly.newPlot(node, data, layout, { responsive: true, displayModeBar: false });
}
"""
_VERDICTS = {True: "suits", False: "unsuited", None: "neutral"}
_MOST_COLUMNS_ON_A_PHONE = 4
_BORDERS = {"dot": "dotted", "dash": "dashed"}


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._parts = title, [_element("h1", title)]

    def section(self, heading: str, text: str = "") -> None:
        self._parts.append(_element("h2", heading))
        self.text(text)

    def part(self, heading: str, text: str = "") -> None:
        self._parts.append(_element("h3", heading))
        self.text(text)

    def text(self, text: str) -> None:
        self._parts += [_element("p", text)] if text else []

    def notes(self, *notes: str) -> None:
        self._parts += [f'<p class="note">{escape(note)}</p>' for note in notes]

    def verdict(self, suits: bool | None, headline: str, reasons: Iterable[str]) -> None:
        """None is neither good nor bad."""
        points = "".join(_element("li", reason) for reason in reasons)
        self._parts.append(
            f'<div class="verdict {_VERDICTS[suits]}">'
            f"{_element('strong', headline)}<ul>{points}</ul></div>"
        )

    def table(self, rows: Sequence[Sequence[str]]) -> None:
        """The first row is the header. On a narrow screen, each row of a wide one is a card."""
        header, *others = rows
        lines = ["".join(_element("th", name) for name in header)]
        for row in others:
            cells = zip(header, row, strict=True)
            lines.append("".join(f'<td data-name="{escape(n)}">{escape(c)}</td>' for n, c in cells))
        kind = "wide" if len(header) > _MOST_COLUMNS_ON_A_PHONE else "narrow"
        body = "".join(f"<tr>{line}</tr>" for line in lines)
        self._parts.append(f'<table class="{kind}">{body}</table>')

    def charts(self, charts: Sequence[Chart], columns: int = 3) -> None:
        """In a grid, under one legend."""
        styles = {t["name"]: t["line"] for c in charts for t in c.traces if t.get("name")}
        legend = "".join(
            f'<span><i style="border-top-style:{_BORDERS.get(line.get("dash"), "solid")};'
            f'border-top-color:{line["color"]}"></i>{escape(name)}</span>'
            for name, line in styles.items()
        )
        figures = "".join(
            f'<figure>{_element("figcaption", chart.title)}<div class="chart"></div>'
            f'<script type="application/json">{_json(chart)}</script></figure>'
            for chart in charts
        )
        self._parts.append(
            f'<p class="legend">{legend}</p>'
            f'<div class="charts" style="--columns:{columns}">{figures}</div>'
        )

    def html(self) -> str:
        style = files(__package__).joinpath("page.css").read_text(encoding="utf-8")
        body = "\n".join(self._parts)
        return (
            '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            '<meta name="qreactive-format" content="1"><link rel="icon" href="data:,">'
            f"{_element('title', self._title)}<style>{style}</style></head>\n"
            f"<body><main>{body}</main>\n"
            f"<script>{get_plotlyjs()}</script><script>{_DRAW}</script></body></html>\n"
        )


def text_table(heading: str, rows: Sequence[Sequence[str]]) -> str:
    """A page's table, for a terminal."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows
    )
    return "\n  ".join([heading, *lines])


def sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:]}."


def amount(value: float | None) -> str:
    """Three significant digits, or from 100 on the whole number."""
    if value is None or np.isnan(value):
        return "-"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def _element(tag: str, text: str) -> str:
    return f"<{tag}>{escape(text)}</{tag}>"


def _json(chart: Chart) -> str:
    # plotly reads some markup in a name, and a "<" could end the script.
    traces = [trace | {"name": escape(trace.get("name", ""), False)} for trace in chart.traces]
    text = msgspec.json.encode({"data": traces, "layout": chart.layout()}, enc_hook=_plain)
    return text.decode().replace("<", "\\u003c")


def _plain(value: object) -> object:
    return np.asarray(value).tolist()
