"""A model's volatility and mean reversion, from many paths."""

import math
import threading
import time
from dataclasses import dataclass

import numpy as np

from qreactive.compiled.kernels import kernel
from qreactive.compiled.records import Floats, Vector
from qreactive.messages.errors import OptionError
from qreactive.model.counts import VOLATILITY_SECONDS
from qreactive.simulator.market import advance_all, new_path, start_path, twice_mid
from qreactive.simulator.path import Model, Path
from qreactive.simulator.random import seed_path
from qreactive.simulator.threads import Progress, share_paths

MAX_PATHS = 10_000_000
MAX_DURATION = 1e9
_EVENTS, _CONTINUATIONS, _ALTERNATIONS, _SQUARES, _FOURTHS, _TWICE_MID, _REACHED = range(7)
_PATHS_TOGETHER = 32
_EVENTS_AT_ONCE = 3e6  # a kernel cannot be interrupted


@dataclass(frozen=True)
class MarketStatistics:
    events: int
    eta: float | None  # None if the reference price never turned
    eta_error: float | None
    volatility_ticks: float | None  # of the mid over ten minutes; None if no path lasted so long
    volatility_error: float | None
    moves: int  # of the reference price, after each path's first
    seconds: float  # spent simulating


def market_statistics(
    chains: Vector[Model],
    duration: float,
    paths: int = 1,
    seed: int = 0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> MarketStatistics:
    check_run(duration, paths, seed)
    sums, stopped = np.zeros((paths, 7)), threading.Event()
    windows = math.ceil(duration / VOLATILITY_SECONDS)
    in_a_window = float(chains[0]["rate"]) * VOLATILITY_SECONDS * min(paths, _PATHS_TOGETHER)
    at_once = max(int(_EVENTS_AT_ONCE / max(in_a_window, 1)), 1)

    def work(first: int, stop: int) -> None:
        markets = new_path(chains, count=_PATHS_TOGETHER)
        for start in range(first, stop, _PATHS_TOGETHER):
            totals = sums[start : min(start + _PATHS_TOGETHER, stop)]
            for window in range(0, windows, at_once):
                if stopped.is_set():
                    return
                span = window, min(window + at_once, windows)
                _run_paths(chains, markets, float(duration), span, seed, start, totals)

    def report(share: float) -> None:
        """One long path has progress too."""
        if progress:
            progress(float(sums[:, _REACHED].mean() / duration) if paths <= 4096 else share)

    _run_paths(chains, new_path(chains), 0.0, (0, 0), seed, 0, sums[:0])  # loads it, off the clock
    started = time.perf_counter()
    try:
        share_paths(work, paths, threads, report, _PATHS_TOGETHER)
    finally:
        stopped.set()
    seconds = time.perf_counter() - started
    events, continuations, alternations, squares, fourths, *_ = sums.sum(axis=0).tolist()
    eta = eta_error = volatility = volatility_error = None
    if alternations:
        eta = continuations / (2 * alternations)
        eta_error = math.sqrt(eta * (eta + 0.5) / alternations)
    if whole := paths * int(duration // VOLATILITY_SECONDS):
        volatility = math.sqrt(squares / whole)
        if whole > 1 and volatility:
            spread = max(fourths / whole - volatility**4, 0) / (whole - 1)
            volatility_error = math.sqrt(spread) / (2 * volatility)
    moves = int(continuations + alternations)
    return MarketStatistics(
        int(events), eta, eta_error, volatility, volatility_error, moves, seconds
    )


def check_run(duration: float, paths: int, seed: int) -> None:
    if not 0 < duration <= MAX_DURATION:
        raise OptionError(
            f"duration must be above 0 and at most {MAX_DURATION:g} s, not {duration}"
        )
    if not 1 <= paths <= MAX_PATHS:
        raise OptionError(f"paths must be 1 to {MAX_PATHS:,}, not {paths}")
    if not 0 <= seed < 2**63:
        raise OptionError(f"seed must be 0 to 2**63 - 1, not {seed}")


@kernel
def _run_paths(
    chains: Vector[Model],
    markets: Vector[Path],
    duration: float,
    windows: tuple[int, int],
    seed: int,
    first: int,
    totals: Floats,
) -> None:
    """A market for each row of `totals`, from one window of ten minutes to another."""
    chain, group = chains[0], markets[: len(totals)]
    for path in range(len(group) if windows[0] == 0 else 0):
        seed_path(group[path], seed, first + path)
        start_path(chain, group[path])
    for window in range(windows[0], windows[1]):
        reached = (window + 1) * VOLATILITY_SECONDS
        for path, market in enumerate(group):
            totals[path, _TWICE_MID] = twice_mid(market)
        advance_all(chain, group, min(reached, duration))
        for path, market in enumerate(group):
            square = ((twice_mid(market) - totals[path, _TWICE_MID]) / 2) ** 2
            totals[path, _SQUARES] += square * (reached <= duration)
            totals[path, _FOURTHS] += square**2 * (reached <= duration)
            totals[path, _REACHED] = min(reached, duration)
    for path, market in enumerate(group):
        totals[path, _EVENTS] = market["events"]
        totals[path, _CONTINUATIONS] = market["continuations"]
        totals[path, _ALTERNATIONS] = market["alternations"]
