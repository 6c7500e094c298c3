"""Both simulators beside a plain loop, through what `qreactive simulate` runs."""

import qreactive
from benchmarks.accuracy import SYMBOLS
from benchmarks.measuring import Line, france_telecom, side_by_side
from benchmarks.plain_simulator import plain_model, plain_paths
from qreactive.simulator.market import new_recorder
from qreactive.simulator.memory.chain import build_memory_chain
from qreactive.simulator.memoryless.chain import build_chain
from qreactive.simulator.statistics import market_statistics
from qreactive.sources.simulated.market import START_NS, SimulatedSource
from tests.support import market

THETAS = (0.7, 0.85)


def run():
    yield from without_memory()
    yield from with_memory()


def with_memory():
    plain, events = plain_model(france_telecom().table), {}

    def baseline():
        events["plain"] = plain_paths(*plain, *THETAS, 600.0, 512, 0)[:, 0].sum()

    def simulation(symbol, chains, paths):
        def work():
            seconds = 600 * 512 / paths
            events[symbol, paths] = market_statistics(chains, seconds, paths, threads=1).events

        return work

    works = [baseline]
    for symbol in SYMBOLS:
        chains = build_memory_chain(qreactive.replay(market(symbol)).models[symbol].memory)
        works += [simulation(symbol, chains, paths) for paths in (512, 1)]
    times = side_by_side(*works)
    base, *rates = (n / t for n, t in zip(events.values(), times, strict=True))
    for name, own in (("512 paths", rates[::2]), ("one path", rates[1::2])):
        ratios = ", ".join(f"{s} {rate / base:.2f}" for s, rate in zip(SYMBOLS, own, strict=True))
        yield Line(
            f"With memory, {name}, one thread",
            f"{ratios} times the plain loop's {base / 1e6:.1f} M events/s",
            "1.5 times",
            min(own) >= 1.5 * base,
        )


def without_memory():
    table = france_telecom().table
    chains, plain, found = build_chain(table, *THETAS), plain_model(table), {}

    def baseline():
        found["plain"] = plain_paths(*plain, *THETAS, 600.0, 512, 0)[:, 0].sum()

    def threads(count):
        def work():
            found[count] = market_statistics(chains, 600, 4096, threads=count)

        return work

    def recording():
        source = SimulatedSource([new_recorder("X", chains, 0, START_NS, 10**7, 10**6)], 300_000)
        found["recorded"] = sum(int((updates.rows["kind"] == 0).sum()) for updates in source)

    times = side_by_side(baseline, threads(1), threads(2), recording, rounds=15)
    events = (found["plain"], found[1].events, found[2].events, found["recorded"])
    base, one, two, recorded = (n / t / 1e6 for n, t in zip(events, times, strict=True))
    same = all(getattr(found[1], name) == getattr(found[2], name) for name in ("events", "eta"))
    yield Line(
        "Model III, 4,096 paths, one thread",
        f"{one / base:.1f} times the plain loop: {one:.0f} against {base:.1f} M events/s",
        "8 times",
        one >= 8 * base,
    )
    yield Line(
        "One path, recording level-5 updates",
        f"{recorded / base:.1f} times: {recorded:.0f} M events/s",
        "1.5 times",
        recorded >= 1.5 * base,
    )
    yield Line(
        "Two threads",
        f"{two / one:.2f} times one thread, {'identical' if same else 'DIFFERENT'} results",
        "1.8 times",
        same and two >= 1.8 * one,
    )
