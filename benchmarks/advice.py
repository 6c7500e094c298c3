"""Prints the tables of advice behind docs/reference/accuracy.md: python -m benchmarks.advice"""

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from benchmarks.starting_weights import fitted_without, starting_from
from tests.books import real
from tests.execution.backtest.support import peg, scorers_orders
from tests.support import SHARED, market, scorer

OTHER_MARKETS = {
    "SH601825": "market/SH601825*message*",
    "SBER": "tables/SBER*",
    "000001.SZ": "tables/MD*",
}


def figure(estimate):
    return f"{estimate.mean:.2f} ± {estimate.error:.2f}"


def main():
    row(
        "Instrument",
        "Cross",
        "Peg",
        "Imbalance",
        "Advice",
        "It said",
        "Saving on peg",
        "Peg in `backtest`",
    )
    row(*["---"] * 8)
    for symbol in SYMBOLS:
        with starting_from(fitted_without(symbol)):
            table = scorer("score_advice").score_advice(market(symbol))
        orders = scorers_orders(symbol, real(symbol).rows["ts_ns"][0])
        ours = qreactive.backtest(market(symbol), tactics=peg, orders=orders)[symbol]["peg"]
        saving = f"{table.saving['advice']:.2f} ± {table.error['advice']:.2f}"
        figures = (f"{value:.3f}" for value in (*table.cost, table.said["advice"]))
        row(symbol, *figures, saving, f"{ours.cost.mean:.3f}")
    print()
    row("Market", "Cross", "T2", "Advice", "It said", "Cheapest, and its lead")
    row(*["---"] * 6)
    for name, pattern in OTHER_MARKETS.items():
        with starting_from(fitted_without(name)):
            (found,) = qreactive.backtest(sorted((SHARED / "data").glob(pattern))).symbols.values()
        costs = (figure(found[tactic].cost) for tactic in ("cross", "T2", "advice"))
        row(
            name,
            *costs,
            f"{found['advice'].expected_cost:.2f}",
            f"{found.winner}, {figure(found.gap)}",
        )


if __name__ == "__main__":
    main()
