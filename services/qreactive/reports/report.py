"""One instrument's page: whether it suits the model, and the paper's figures for it."""

from collections.abc import Sequence

import numpy as np

from qreactive.analysis.laws import stationary_laws
from qreactive.analysis.price_moves import Moves, choose_moves, mechanical_volatility, table_of
from qreactive.analysis.simulators import choose_simulator
from qreactive.analysis.surfaces import surfaces
from qreactive.messages.errors import InputError
from qreactive.messages.models import ModelRecord, is_fitted
from qreactive.messages.summaries import SymbolSummary
from qreactive.model import suitability
from qreactive.model.counts import Counts
from qreactive.model.fit import table_kind
from qreactive.reports.charts import GREY, Chart, colour
from qreactive.reports.intensities import add_ergodicity, add_intensities
from qreactive.reports.laws import add_execution, add_laws
from qreactive.reports.model import model_charts
from qreactive.reports.page import Page, amount, sentence
from qreactive.reports.realism import add_realism
from qreactive.reports.scores import add_scoreboard, scores_in_words
from qreactive.simulator.threads import Progress


def report_page(
    model: ModelRecord,
    summary: SymbolSummary | None = None,
    notes: Sequence[str] = (),
    threads: int | None = None,
    progress: Progress | None = None,
) -> str:
    if model.counts is None:
        raise InputError(
            f"{model.symbol!r} is a table with no data behind it; give the folder of a replay"
        )
    counts, page = Counts.from_bytes(model.counts), Page(f"{model.symbol}: queue-reactive model")
    done = progress or (lambda share: None)
    if summary and summary.look_ahead:
        reason = f"{model.symbol} {summary.warnings[0]}."
        page.verdict(False, "Look-ahead: do not trust these scores.", [reason])
    _add_verdict(page, model, counts, summary)
    page.notes(*_feed_notes(model, summary), *notes)
    if summary:
        add_scoreboard(page, summary)
    if model.table:
        page.section(
            f"What the {model.kind} model predicts",
            "By the sizes of the two best queues, at a spread of one tick. A live signal also "
            "takes in what has just happened, and what earlier outcomes have shown.",
        )
        page.charts(model_charts(model))
    _add_data(page, model, counts)
    if is_fitted(model):
        simulator = choose_simulator(model, threads=threads)
        add_realism(page, counts, simulator)
    if model.table:
        add_intensities(page, model, counts)
        add_ergodicity(page, model, counts)
        moves = choose_moves(model, threads=threads) if model.memory else simulator.moves
        done(0.2)
        add_laws(page, model, counts, stationary_laws(model, moves, threads=threads))
        done(0.5)
        add_execution(page, model, counts, threads)
        done(0.8)
        _add_calibration(page, model, counts, moves, threads)
    done(1.0)
    return page.html()


def _add_verdict(
    page: Page, model: ModelRecord, counts: Counts, summary: SymbolSummary | None
) -> None:
    reasons = suitability.objections(counts, model.kind)
    reasons += suitability.score_objections(summary.scoreboard if summary else [])
    reasons += [] if is_fitted(model) else ["too few events were seen to estimate any intensity"]
    suits = not reasons
    reasons = reasons or suitability.assurances(counts, model.kind)
    headline = f"{model.symbol} {'suits' if suits else 'does not suit'} the model."
    lines = scores_in_words(summary.scoreboard) if summary else []
    if len(queues := (best := counts.samples[:, :, 0])[best > 0]):
        lines.append(
            f"A best queue usually holds {amount(float(np.median(queues)))} lots, and an average "
            f"order, cancellation or trade there is of {amount(counts.aes[0])} lots."
        )
    page.verdict(suits, headline, [*lines, *map(sentence, reasons)])


def _feed_notes(model: ModelRecord, summary: SymbolSummary | None) -> list[str]:
    notes = []
    if model.conflated:
        notes.append(
            "The feed was conflated: it nets the changes within each of its intervals. So the "
            "intensities come out low, and the average event size is that of a net change."
        )
    if not model.has_trades:
        notes.append(
            "The data had no trades, so market orders cannot be told from cancellations, and "
            "every decrease counts as a cancellation."
        )
    if summary and (unmatched := summary.tally.get("unmatched_trades", 0)):
        trades = summary.tally.get("trades", 0)
        if unmatched >= 0.01 * trades:
            notes.append(f"{unmatched:,} of {trades:,} trades matched no decrease in the book.")
    return notes


def _add_data(page: Page, model: ModelRecord, counts: Counts) -> None:
    page.section(
        "Data",
        "Events are those at the modelled queues while the market was open. Q1 is the price next "
        "to the reference price, on either side. Sizes are in the data's own lots.",
    )
    market = {
        "Open time": f"{counts.seconds / 60:,.0f} min",
        "Tick": np.format_float_positional(model.tick, trim="-"),
        "Last mid": f"{counts.mid:.10g}",
        "Mean spread (ticks)": _figure(counts.mean_spread, ".2f"),
        "Price moves": f"{counts.total['moves']:,.0f}",
        "Of one tick": _figure(counts.one_tick_share, ".1%"),
        "Ten-minute volatility (ticks)": _figure(counts.volatility_ticks, ".2f"),
        "Mean reversion η (0.5 is none)": _figure(counts.eta, ".2f"),
        "Average trade size (ATS)": amount(counts.ats),
    }
    page.table([[*market], [*market.values()]])
    rows = [["Queue", "Limit orders", "Cancellations", "Market orders", "Average event size (AES)"]]
    for level, aes in enumerate(counts.aes):
        events = counts.total["events"][level]
        sizes = amount(aes if events.any() else None)
        rows.append([f"Q{level + 1}", *(f"{count:,.0f}" for count in events), sizes])
    page.table(rows)


def _add_calibration(
    page: Page, model: ModelRecord, counts: Counts, moves: Moves, threads: int | None
) -> None:
    page.section(
        "Price moves in the paper's Model III",
        f"For the {table_kind(model.kind)} model, which has no memory. The reference price "
        "follows the mid with probability θ, and the book is then redrawn with probability "
        "θ reinit. The maximal mechanical volatility is what the order flow gives alone, at θ = 1 "
        "with no redraws.",
    )
    page.notes(*moves.notes)

    def row(name: str, *chances: str, volatility: float | None, eta: float | None) -> list[str]:
        bps = None
        if volatility is not None and counts.mid > 0:
            bps = volatility * model.tick / counts.mid * 1e4
        figures = _figure(volatility, ".2f"), _figure(bps, ".1f"), _figure(eta, ".2f")
        return [name, *chances, *figures]

    chosen = f"{moves.theta:g}", f"{moves.theta_reinit:g}"
    mechanical = mechanical_volatility(table_of(model), threads=threads)
    grid = surfaces(table_of(model), threads=threads)
    page.table(
        [
            ["", "θ", "θ reinit", "Volatility (ticks)", "Volatility (bps)", "η"],
            row("Observed", "", "", volatility=counts.volatility_ticks, eta=counts.eta),
            row("Model III", *chosen, volatility=moves.volatility_ticks, eta=moves.eta),
            row("Maximal mechanical", "1", "0", volatility=mechanical, eta=grid.eta[-1, 0]),
        ]
    )
    charts = []
    for title, values, observed in (
        ("Ten-minute volatility, in ticks", grid.volatility_ticks, counts.volatility_ticks),
        ("Mean reversion ratio η", grid.eta, counts.eta),
    ):
        chart = Chart(title, "θ", "θ reinit", {"range": [0, 1.02]}, {"range": [-0.03, 1.03]})
        where = grid.thetas, grid.theta_reinits, values
        chart.field("contour", *where, ncontours=12, line={"width": 0.5, "color": GREY})
        if observed is not None and np.nanmin(values, initial=np.inf) < observed:
            level = {"start": observed, "end": observed, "size": 1, "coloring": "none"}
            name, line = "The observed value", {"color": colour(1), "width": 3}
            chart.field("contour", *where, contours=level, showscale=False, name=name, line=line)
        marker = {"size": 13, "color": colour(4), "line": {"color": "white", "width": 2}}
        point = [moves.theta], [moves.theta_reinit]
        charts.append(chart.line("Chosen", *point, colour(4), mode="markers", marker=marker))
    page.charts(charts, 2)


def _figure(value: float | None, style: str) -> str:
    return "-" if value is None or value != value else format(value, style)
