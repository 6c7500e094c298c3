"""The outside score of impact, for docs/reference/accuracy.md: python -m benchmarks.impact"""

import warnings

from benchmarks.accuracy import SYMBOLS, row
from tests.support import market, scorer, shared


def every_order_level_session():
    """The four on which the simulator was designed, and then those that had no part in it."""
    sessions = {symbol: market(symbol) for symbol in (*SYMBOLS, "SH601825")}
    return sessions | {s: shared(f"universe/{s}/*message*") for s in ("AAPL", "SH600519")}


def main():
    warnings.simplefilter("ignore")
    score = scorer("score_impact").score_impact
    tables = {symbol: score(path) for symbol, path in every_order_level_session().items()}
    row("Line", *tables)
    row(*["---"] * (1 + len(tables)))
    for line in next(iter(tables.values())).index:
        cells = []
        for table in tables.values():
            found, _, expected, holds = table.loc[line]
            bold = "" if holds else "**"
            cells.append(f"{bold}{found:.2f}{bold} / {expected:.2f}")
        row(f"`{line}`", *cells)


if __name__ == "__main__":
    main()
