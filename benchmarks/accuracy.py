"""Prints the tables behind docs/reference/accuracy.md: python -m benchmarks.accuracy"""

import numpy as np
import pandas as pd

import qreactive
from benchmarks.starting_weights import fitted_without, starting_from
from tests.books import normalised, real
from tests.predictor.outcomes import outside_score, resolved_outcomes, true_outcomes
from tests.support import market, scorer

SYMBOLS = ("ESH4", "MSFT", "SH600961", "SH600536")
RUNS = {
    "default": {},
    "`--no-calibrate`": {"calibrate": False},
    **{f"`--model {model}`": {"model": model} for model in ("sized", "IIb")},
}


def row(*cells):
    print("|", " | ".join(cells), "|")


def early_errors(signals, symbol):
    """Over the `ok` signals of the first 30%, which the outside score leaves out."""
    truth = true_outcomes(symbol)
    early = truth[: int(0.3 * len(truth))].merge(signals, left_on="row", right_on="source_row")
    early = early[early.status == "ok"]
    for names in (["up"], ["fill_bid", "fill_ask"], ["fill_bid_10s", "fill_ask_10s"]):
        said = early[[f"p_{name}" for name in names]].to_numpy(float).ravel()
        gaps = early[names].to_numpy(float).ravel() - said
        known = ~np.isnan(gaps)
        yield np.abs(np.bincount((10 * said[known]).astype(int), gaps[known])).sum() / known.sum()


def signal_tables():
    row(
        "Options",
        "Instrument",
        "Skill: up",
        "fill",
        "fill, 10 s",
        "Error: up",
        "fill",
        "fill, 10 s",
    )
    row(*["---"] * 8)
    early = {}
    for label, options in RUNS.items():
        skills = []
        for symbol in SYMBOLS:
            with starting_from(fitted_without(symbol)):
                result = qreactive.replay(market(symbol), settings=qreactive.Settings(**options))
            table = outside_score(result.signals, symbol)
            early.setdefault(symbol, [*early_errors(result.signals, symbol)])
            skills.append(table.skill)
            errors = (f"{error:.3f}" for error in table.calibration_error)
            cells = (*(f"{skill:+.1%}" for skill in table.skill), *errors)
            row(label if symbol == SYMBOLS[0] else "", symbol, *cells)
        if "model" not in options:
            row("", "**mean**", *(f"**{skill:+.1%}**" for skill in np.mean(skills, 0)), "", "", "")
    print()
    row("Instrument", "Early error: up", "fill", "fill, 10 s")
    row(*["---"] * 4)
    for symbol, errors in early.items():
        row(symbol, *(f"{error:.3f}" for error in errors))


def order_table():
    row("Instrument", "Order", "Said", "Happened", "Error", "Skill", "Move: said", "happened")
    row(*["---"] * 8)
    for symbol in SYMBOLS:
        with starting_from(fitted_without(symbol)):
            table = scorer("score_orders").score_orders(market(symbol))
        for kind, each in table.iterrows():
            chances = f"{each.said:.2f}", f"{each.happened:.2f}", f"{each.calibration_error:.3f}"
            moves = f"{each.move_said:+.2f}", f"{each.move_happened:+.2f}"
            row(symbol if kind == "best" else "", kind, *chances, f"{each.skill:+.1%}", *moves)


def main():
    signal_tables()
    print()
    order_table()
    print()
    row("Instrument", "Up: differ", "Fill: differ", "bias", "Fill in 10 s: differ", "bias")
    row(*["---"] * 6)
    for symbol in SYMBOLS:
        truth = true_outcomes(symbol).set_index("row")
        batch, rows = normalised(real(symbol)), truth.index.to_numpy()
        ours = pd.concat(resolved_outcomes(batch, rows[first::8]) for first in range(8))
        error = (ours - truth[ours.columns].astype(float)).to_numpy()
        cells = [f"{np.nanmean(abs(error[:, 0])):.1%}"]
        for part in (error[:, 1:3], error[:, 3:]):
            cells += [f"{np.nanmean(abs(part)):.1%}", f"{np.nanmean(part):+.4f}"]
        row(symbol, *cells)


if __name__ == "__main__":
    main()
