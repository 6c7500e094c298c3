"""Model III on the France Telecom table, through what `qreactive simulate` runs."""

from benchmarks.measuring import Line, france_telecom, side_by_side
from benchmarks.plain_simulator import plain_model, plain_paths
from qreactive.simulator.chain import build_chain
from qreactive.simulator.recording import Recorder
from qreactive.simulator.statistics import market_statistics
from qreactive.sources.simulated.market import START_NS, SimulatedSource

THETAS = (0.7, 0.85)


def run():
    table = france_telecom().table
    chains, plain, found = build_chain(table, *THETAS), plain_model(table), {}

    def baseline():
        found["plain"] = plain_paths(*plain, *THETAS, 600.0, 512, 0)[:, 0].sum()

    def threads(count):
        def work():
            found[count] = market_statistics(chains, 600, 4096, threads=count)

        return work

    def recording():
        source = SimulatedSource([Recorder("X", chains, 0, START_NS, 10**7, 10**6)], 300_000)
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
