"""Prints the tables of facts behind docs/reference/accuracy.md: python -m benchmarks.realism"""

import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import qreactive
from benchmarks.accuracy import SYMBOLS, row
from qreactive.analysis.realism import realism
from qreactive.analysis.simulators import choose_simulator
from qreactive.model.counts import Counts
from qreactive.model.facts import facts_of
from qreactive.simulator.memory.chain import build_memory_chain
from tests.support import SHARED, market, scorer

SECONDS, LEFT_OUT = 36_000, "SH601825"
OTHER_MARKETS = {
    "SBER, Moscow, snapshots": ("tables/SBER*", "Europe/Moscow"),
    "000001, Shenzhen, snapshots": ("tables/MDStock*", "Asia/Shanghai"),
    "ETHUSDT, Binance futures": ("binance/*usdm*", None),
    "AAPL, small tick, 5,000 rows": ("databento/aapl*", None),
    "BTCUSDT, Binance spot, small tick": ("binance/*spot*", None),
}


NEWS_FACTS = (
    "imbalance_correlation_10s",
    "imbalance_correlation_60s",
    "kurtosis_10s",
    "volatility_memory",
    "still_response_10s",
)


def scores(symbol, kind, seeds):
    score_market = scorer("score_market").score_market
    model = qreactive.replay(market(symbol), settings=qreactive.Settings(model=kind)).models[symbol]
    with tempfile.TemporaryDirectory() as folder:
        for seed in seeds:
            qreactive.simulate(model, SECONDS, seed=seed, out=Path(folder, "market.csv"))
            yield score_market(market(symbol), Path(folder, "market.csv"))


def without_and_with_news(model):
    counts = Counts.from_bytes(model.counts)
    both = build_memory_chain(model.memory), choose_simulator(model).chains
    return [realism(counts, chains) for chains in both]


def news():
    """Each cell is real / without news / with it. The universe gives each market's last day."""
    row("Market", *NEWS_FACTS, "Facts that hold")
    row(*["---"] * (2 + len(NEWS_FACTS)))
    universe = {}
    for folder in sorted(path for path in (SHARED / "universe").iterdir() if path.is_dir()):
        kinds = "*message*", "*_book_*", "*_trades_*"
        universe[folder.name] = [path for kind in kinds for path in sorted(folder.glob(kind))[-1:]]
    figures = {}
    for name, files in ({symbol: market(symbol) for symbol in SYMBOLS} | universe).items():
        (model,) = qreactive.replay(files).models.values()
        without, found = without_and_with_news(model)
        facts = [facts_of(sums) for sums in (found.real, without.simulated, found.simulated)]
        figures[name] = [[each.get(fact, np.nan) for each in facts] for fact in NEWS_FACTS]
        figures[name].append([len(found.facts), without.held, found.held])
        row(name, *_cells(figures[name]))
    others = np.array([figures[name] for name in universe])
    row(f"Median of the {len(universe)} others", *_cells(np.nanmedian(others, axis=0)))
    gaps = np.abs(others[:, 0, 1:] - others[:, 0, :1]).mean(axis=0)
    print(f"Their mean error in {NEWS_FACTS[0]}: {gaps[0]:.3f} without news, {gaps[1]:.3f} with it")


def _cells(figures):
    *facts, (_, *held) = figures
    cells = [" / ".join(f"{value:.2f}" for value in each) for each in facts]
    return [*cells, " / ".join(f"{count:g}" for count in held)]


def other_markets():
    row("Market", "Facts that hold", "Skill: up", "fill, 10 s", "own order at the best")
    row(*["---"] * 5)
    for name, (pattern, zone) in OTHER_MARKETS.items():
        files = sorted((SHARED / "data").glob(pattern))
        result = qreactive.replay(files, settings=qreactive.Settings(timezone=zone))
        (model,) = result.models.values()
        found = realism(Counts.from_bytes(model.counts), choose_simulator(model).chains)
        board = result.summary.symbols[model.symbol].scoreboard
        skills = {score.target: f"{score.skill:+.1%}" for score in board}
        cells = (skills.get(target, "-") for target in ("up", "fill_10s", "order_best_10s"))
        row(name, str(found.held), *cells)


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
    print()
    news()
    print()
    other_markets()


if __name__ == "__main__":
    main()
