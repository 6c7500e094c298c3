"""What `plan` expects beside what `tca` finds, for docs/reference/accuracy.md.

python -m benchmarks.plans
"""

import warnings

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from qreactive import studies
from qreactive.model.counts import Counts
from qreactive.model.facts import facts_of
from tests.support import SHARED, market

HORIZON, SLICES, SHARES = 300, 10, (0.01, 0.05, 0.2)
OTHER_MARKETS = {
    "SBER": "data/tables/SBER*",
    "ROSN": "universe/ROSN/*",
    "GBPM3": "universe/GBPM3/*",
}


def compared(model, share, runs=2000):
    """The plan in a usual book, and the slippage of following it and of even slices."""
    counts = Counts.from_bytes(model.counts)
    queue, best = round(facts_of(counts.facts[0])["median_queue"]), round(counts.mid / model.tick)
    engine = qreactive.Engine(model.symbol, start=model, live=False)
    sides = (
        [((best + sign * n) * model.tick, queue) for n in ranks]
        for sign, ranks in ((-1, range(5)), (1, range(1, 6)))
    )
    engine.push(2 * 10**18, *sides)
    lots = max(round(share * model.memory.traded * HORIZON), 1)

    def slippages(tactics, slices):
        options = {"lots": lots, "slices": slices, "slice_seconds": HORIZON / slices, "runs": runs}
        return [
            one.slippage["arrival"] for one in studies.tca(model, tactics, "S1", **options).costs
        ]

    even = slippages(["cross", "T2"], min(SLICES, lots))
    return engine.plan("buy", lots, horizon=HORIZON), *slippages("plan", 1), even


def main():
    warnings.simplefilter("ignore")
    markets = {symbol: market(symbol) for symbol in SYMBOLS}
    markets |= {name: sorted(SHARED.glob(pattern)) for name, pattern in OTHER_MARKETS.items()}
    row("Market", *(f"{share:.0%}" for share in SHARES))
    row(*["---"] * (1 + len(SHARES)))
    for name, files in markets.items():
        (model,), cells = qreactive.replay(files).models.values(), []
        for share in SHARES:
            plan, followed, even = compared(model, share)
            cost, least = -followed.ticks.mean, -max(one.ticks.mean for one in even)
            holds = abs(plan.expected_cost - cost) <= max(abs(cost) / 4, 2 * followed.ticks.error)
            said = f"{plan.expected_cost:.2f}" if holds else f"**{plan.expected_cost:.2f}**"
            cells.append(f"{said} / {cost:.2f} ± {followed.ticks.error:.2f} / {least:.2f}")
        row(name, *cells)


if __name__ == "__main__":
    main()
