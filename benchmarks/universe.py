"""Every market, with weights fitted without its venue: python -m benchmarks.universe"""

import logging
import warnings
from concurrent.futures import ProcessPoolExecutor
from unittest import mock

import numpy as np
import pandas as pd

import qreactive
from benchmarks.accuracy import row
from benchmarks.starting_weights import fitted_without, starting_from
from tests.support import scorer
from tests.universe import session, sessions

WIDE = 2.5  # ticks, on average
ASSETS = {"Binance": "Crypto", "Other crypto": "Crypto", "CME": "Futures"}
FIGURES = {
    "up": "Up",
    "fill_10s": "Fill, 10 s",
    "move_1s": "Move, 1 s",
    "move_10s": "10 s",
    "volatility": "Volatility",
}


def figures(one):
    with starting_from(fitted_without(one.symbol)):
        result = qreactive.replay(one.files)
    with mock.patch("qreactive.replay", return_value=result):
        found = scorer("score_moves").score_moves(one.path).to_dict()
    (about,) = result.summary.symbols.values()
    found |= {s.target: 100 * s.skill for s in about.scoreboard if s.target == "fill_10s"}
    spreads = (result.signals.ask - result.signals.bid).dropna()
    tick = np.diff(np.unique(result.signals[["bid", "ask"]].dropna().round(9))).min()
    width = "wide" if spreads.mean() >= WIDE * tick else "narrow"
    return found | {"kind": f"{ASSETS.get(one.venue, 'Stocks')}, {width}"}


def by_kind(table):
    row("Markets", "Sessions", *FIGURES.values())
    row(*["---"] * (2 + len(FIGURES)))
    for kind, part in (*table.groupby("kind"), ("**All**", table)):
        cells = (f"{part[name].median():.1f} / {part[name].min():.1f}" for name in FIGURES)
        row(kind, str(len(part)), *cells)
    rivals = ("rival_up", None, "rival_1s", "rival_10s", "rival_volatility")
    cells = (f"{table[n].median():.1f} / {table[n].min():.1f}" if n else "" for n in rivals)
    row("The rival", str(len(table)), *cells)
    print("\nBelow -1 on the up-move:", ", ".join(table.index[table.up < -1]))
    print(f"Least share that is ok: {table.ok.min():.2f}%")
    print(f"Median slopes: {table.slope_1s.median():.2f} and {table.slope_10s.median():.2f}")
    print(f"Volatility's size within 0.8 to 1.25: {table['size'].between(0.8, 1.25).sum()}\n")


def fills_by_spread(symbol):
    with starting_from(fitted_without(symbol)):
        table = scorer("score_spreads").score_spreads(session(symbol).path)
    errors = table.error.abs().groupby("kind").max()
    signal = table.loc["signal"].iloc[[0, -1]].itertuples()
    ends = (f"{end.spread:.0f}: {end.said:.2f} / {end.happened:.2f}" for end in signal)
    worst = (f"{errors[kind]:.3f}" if kind in errors else "-" for kind in ("best", "inside"))
    return symbol, *ends, *worst


def advice(name):
    one = session(name)
    with starting_from(fitted_without(one.symbol)):
        found = qreactive.backtest(one.files, tactics=["T2", "advice"])[one.symbol]
    costs = (found[tactic].cost for tactic in ("cross", "T2", "advice"))
    cells = (f"{cost.mean:.2f} ± {cost.error:.2f}" for cost in costs)
    return one.name, *cells, f"{found['advice'].expected_cost:.2f}"


def main():
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    with ProcessPoolExecutor(2) as pool:
        table = pd.DataFrame(pool.map(figures, sessions()), [one.name for one in sessions()])
        print(table.round(2).to_string(), end="\n\n")
        by_kind(table)
        row("Market", "Narrowest", "Widest", "Largest error: at the best", "inside")
        for cells in pool.map(fills_by_spread, ("AAPL", "SH600519", "SH600536")):
            row(*cells)
        print()
        row("Market", "Cross", "T2", "Advice", "It said")
        for cells in pool.map(advice, ("AAPL", "AMZN", "GAZP_2014", "GAZP_2015", "ROSN")):
            row(*cells)


if __name__ == "__main__":
    main()
