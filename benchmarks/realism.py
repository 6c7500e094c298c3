"""Prints the table of facts in docs/accuracy.md: python -m benchmarks.realism"""

import tempfile
from collections import Counter
from pathlib import Path

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from tests.support import market, scorer

SECONDS, LEFT_OUT = 36_000, "SH601825"


def scores(symbol, kind, seeds):
    score_market = scorer("score_market").score_market
    model = qreactive.replay(market(symbol), settings=qreactive.Settings(model=kind)).models[symbol]
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            qreactive.simulate(model, SECONDS, seed=seed, out=Path(folder, "market.csv"))
            yield score_market(market(symbol), Path(folder, "market.csv"))


def main():
    row("Instrument", "`sized`", "`memory`, three seeds", "Missed by two seeds or more")
    row(*["---"] * 4)
    for symbol in (*SYMBOLS, LEFT_OUT):
        (sized,), tables = scores(symbol, "sized", [0]), [*scores(symbol, "memory", range(3))]
        missed = Counter(name for table in tables for name in table.index[~table.holds])
        ratios = sum(table.simulated / table.real for table in tables) / len(tables)
        row(
            symbol,
            str(sized.holds.sum()),
            ", ".join(str(table.holds.sum()) for table in tables),
            ", ".join(f"`{name}` {ratios[name]:.2f}" for name, n in missed.items() if n > 1),
        )


if __name__ == "__main__":
    main()
