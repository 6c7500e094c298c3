"""Prints the README's table of savings: python -m benchmarks.savings"""

import warnings

import qreactive
from benchmarks.accuracy import row
from tests.support import market

MARKETS = {
    "E-mini S&P": "ESH4",
    "Microsoft": "MSFT",
    "Shanghai, 600961": "SH600961",
    "Shanghai, 600536": "SH600536",
}
CONDITIONS = {
    "No fees, 1 ms": {},
    "With fees, 10 ms": {"maker_fee": -0.2, "taker_fee": 0.3, "latency": 0.01},
}


def saving(symbol, conditions):
    """The advice against the best plain rival, as in its verdict. A star marks a real lead."""
    found = qreactive.backtest(market(symbol), tactics="advice", **conditions)[symbol]
    assert found.winner == "advice"
    lead = found.lead
    return f"{lead.mean:+.2f} ± {lead.error:.2f} on `{found.best_rival}`" + "*" * found.beyond_noise


def main():
    warnings.simplefilter("ignore")
    row("Market", *CONDITIONS)
    row(*["---"] * 3)
    for name, symbol in MARKETS.items():
        row(name, *(saving(symbol, conditions) for conditions in CONDITIONS.values()))


if __name__ == "__main__":
    main()
