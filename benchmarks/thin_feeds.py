"""What a shallow or conflated feed costs: python -m benchmarks.thin_feeds [PART...]

Prints the tables behind docs/reference/accuracy.md: shallow, conflated, totals and real.
"""

import runpy
import sys
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

import qreactive
from benchmarks.accuracy import row
from tests.predictor.outcomes import true_outcomes
from tests.sources.thinned import SESSIONS, best_level_pair, conflated, session, with_running_totals
from tests.support import market, shared

INTERVALS_MS = (100, 500, 3000)
SHENZHEN_VOLUME = 879_689_936  # between each day's first and last book of continuous trading


def heading(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def scored(signals, outcomes, rows=None):
    """`rows` are those of the session that the replay's rows stand for."""
    if rows is not None:
        signals = signals.assign(source_row=np.asarray(rows)[signals.source_row.astype(int)])
    return runpy.run_path(shared("score.py"))["score"](signals, outcomes)


@cache
def whole_signals(symbol):
    return qreactive.replay(market(symbol)).signals


def market_share(result, volume):
    return f"{result.events['size'][result.events.kind == 'market'].sum() / volume:.1%}"


def shallow():
    heading("Instrument", "Skill, five levels: up / fill / fill in 10 s", "One level", "Worst loss")
    for symbol in SESSIONS:
        outcomes = true_outcomes(symbol)
        whole = scored(whole_signals(symbol), outcomes).skill * 100
        with tempfile.TemporaryDirectory() as folder:
            path, rows = best_level_pair(symbol, Path(folder))
            cut = scored(qreactive.replay(path).signals, outcomes, rows).skill * 100
        skills = (" / ".join(f"{skill:+.1f}" for skill in table) for table in (whole, cut))
        row(symbol, *skills, f"{(whole - cut).max():.1f}")


def conflated_rows(intervals, replay):
    heading(
        *("Interval", "Instrument", "Volume counted"),
        *("Calibration error: fill", "The whole feed's", "Fill in 10 s", "Up"),
        "Skill: up / fill / fill in 10 s",
    )
    for milliseconds in intervals:
        for symbol in SESSIONS:
            books, outcomes = conflated(symbol, milliseconds), true_outcomes(symbol)
            result = replay(symbol, books)
            remaining = outcomes[outcomes.row.isin(books.index)].reset_index(drop=True)
            table = scored(result.signals, remaining, books.index)
            row(
                f"{milliseconds:,} ms",
                symbol,
                market_share(result, session(symbol)[1]["size"].sum()),
                f"{table.calibration_error['fill']:.3f}",
                f"{scored(whole_signals(symbol), remaining).calibration_error['fill']:.3f}",
                *(f"{table.calibration_error[target]:.3f}" for target in ("fill_10s", "up")),
                " / ".join(f"{skill * 100:+.1f}" for skill in table.skill),
            )


def with_trades():
    conflated_rows(INTERVALS_MS, lambda symbol, books: qreactive.replay(books, session(symbol)[1]))


def with_totals():
    conflated_rows(
        INTERVALS_MS[1:], lambda symbol, books: qreactive.replay(with_running_totals(symbol, books))
    )


def real():
    heading("Data", "Volume counted", "Books with a fill probability")
    sber = [shared(f"data/tables/SBER_{role}_*") for role in ("book", "trades")]
    for name, files, zone, volume in (
        ("SBER", sber, "Europe/Moscow", pd.read_parquet(sber[1])["size"].sum()),
        ("000001.SZ", shared("data/tables/MDStock*"), "Asia/Shanghai", SHENZHEN_VOLUME),
    ):
        result = qreactive.replay(files, settings=qreactive.Settings(timezone=zone))
        row(name, market_share(result, volume), f"{result.signals.p_fill_bid.notna().mean():.1%}")


PARTS = {"shallow": shallow, "conflated": with_trades, "totals": with_totals, "real": real}

if __name__ == "__main__":
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
