"""The report's section on whether the simulator behaves like the market."""

import numpy as np

from qreactive.analysis.realism import TITLES, TOLERANCE, Realism, realism
from qreactive.analysis.simulators import Simulator
from qreactive.model.counts import Counts
from qreactive.model.facts import RESPONSE_SECONDS, RETURN_SECONDS, bin_edges, facts_of
from qreactive.reports.charts import GREY, Chart, colour
from qreactive.reports.page import Page, amount, sentence

_BINS_JOINED = 8


def add_realism(page: Page, counts: Counts, simulator: Simulator) -> None:
    page.section("Does the simulator behave like your market?")
    found = realism(counts, simulator.chains)
    if found is None:
        page.notes(
            "This cannot be told: it takes two minutes of open market, replayed by this "
            "release. Replay more data."
        )
        return
    reasons = found.objections()
    headline = f"{'No' if reasons else 'Yes'}: {found.held} of {len(found.facts)} facts hold."
    page.verdict(not reasons, headline, map(sentence, reasons))
    hours, minutes = found.simulated["seconds"] / 3600, found.real["seconds"] / 60
    page.text(
        f"The {simulator.kind} model was simulated for {hours:.1f} hours, and measured in the same "
        f"way as your {minutes:,.0f} minutes. A fact holds if it is within {TOLERANCE:.0%} of the "
        "real figure, 0.05 to 0.1 for a correlation or a ratio of moves, or a factor of two for "
        "the kurtosis. A short session's own figures are often no surer than that."
    )
    rows = [["Fact", "Real", "Simulated", "Holds"]]
    for fact in found.facts:
        figures = amount(fact.real), amount(fact.simulated)
        rows.append([TITLES[fact.name], *figures, "yes" if fact.holds else "no"])
    page.table(rows)
    page.charts(_charts(found), 2)


def _charts(found: Realism) -> list[Chart]:
    logarithmic = {"type": "log", "exponentformat": "power", "dtick": 1}
    spans = {"type": "log", "tickvals": RETURN_SECONDS, "ticktext": [*map(str, RETURN_SECONDS)]}
    waits = Chart("Waits between updates", "seconds", "share of the waits", logarithmic)
    queues = Chart("The best queues", "lots", "share of the time", logarithmic)
    volatility = Chart("Volatility", "seconds", "ticks", spans, {"rangemode": "tozero"})
    response = Chart("The mid after a trade", "seconds", "ticks", {}, {"rangemode": "tozero"})
    for name, sums, shade in (
        ("Real", found.real, GREY),
        ("Simulated", found.simulated, colour(0)),
    ):
        for chart, histogram in ((waits, sums["waits"]), (queues, sums["queues"])):
            shares = histogram.reshape(-1, _BINS_JOINED).sum(axis=1) / max(histogram.sum(), 1e-300)
            seen = np.flatnonzero(shares > 1e-4)
            shown = slice(seen.min(initial=len(shares)), seen.max(initial=0) + 1)
            chart.line(name, bin_edges()[:-1:_BINS_JOINED][shown], shares[shown], shade)
        facts = facts_of(sums)
        by_span = [facts.get(f"volatility_{span}s", np.nan) for span in RETURN_SECONDS]
        volatility.line(name, RETURN_SECONDS, by_span, shade, mode="lines+markers")
        by_span = [facts.get(f"response_{span}s", np.nan) for span in RESPONSE_SECONDS]
        response.line(name, (0, *RESPONSE_SECONDS), (0, *by_span), shade, mode="lines+markers")
    return [waits, queues, volatility, response]
