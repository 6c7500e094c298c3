"""Prints the tables of docs/accuracy.md: python -m benchmarks.accuracy"""

import numpy as np
import pandas as pd

import qreactive
from tests.core.books import normalised, real
from tests.core.outcomes import outside_score, resolved_outcomes, true_outcomes
from tests.support import market

SYMBOLS = ("ESH4", "MSFT", "SH600961", "SH600536")
RUNS = {
    "default": {},
    "`--no-calibrate`": {"calibrate": False},
    **{f"`--model {model}`": {"model": model} for model in ("sized", "I", "IIb")},
}


def row(*cells):
    print("|", " | ".join(cells), "|")


def main():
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
    for label, options in RUNS.items():
        settings = qreactive.Settings(**options)
        tables = [
            outside_score(qreactive.replay(market(symbol), settings=settings).signals, symbol)
            for symbol in SYMBOLS
        ]
        for symbol, table in zip(SYMBOLS, tables, strict=True):
            skills = (f"{skill:+.1%}" for skill in table.skill)
            errors = (f"{error:.3f}" for error in table.calibration_error)
            row(label if symbol == SYMBOLS[0] else "", symbol, *skills, *errors)
        if "model" not in options:
            means = np.mean([table.skill for table in tables], axis=0)
            row("", "**mean**", *(f"**{skill:+.1%}**" for skill in means), "", "", "")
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
