"""Works an order through the simulated market, slice by slice, as a tactic decides."""

from typing import TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.analysis.simulated_signals import Forecaster, forecast, measure_activity
from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Vector
from qreactive.simulator.market import (
    advance,
    best_price,
    best_size,
    cancel_order,
    place_order,
    start_path,
    take,
    twice_mid,
)
from qreactive.simulator.path import EVENT, TRADED, Model, Path
from qreactive.simulator.random import seed_path, uniform
from qreactive.simulator.tactics import KEEP, POST, TAKE, WAIT, Now
from qreactive.simulator.tactics_checks import SHORTEST_WAIT, Fault, check_action, is_same_order
from qreactive.simulator.tactics_compiler import ask


class Job(TypedDict):
    tactic: int  # the address of its compiled code
    side: int  # ours
    seed: int
    slice_seconds: float
    needs_predictions: int
    fault: Fault


class Run(TypedDict):
    """One parent order. Volumes are in the chain's units."""

    executed: int
    passive: int  # the part of that which our limit orders got
    value: float  # ticks times volume
    theoretical_value: float  # the same, had each slice traded at the market's VWAP over its time
    arrival: float  # ticks: the mid at the start
    vwap: float  # ticks: the market's, over the whole run
    final_mid: float  # ticks


@kernel
def run_orders(
    chains: Vector[Model],
    markets: Vector[Path],
    jobs: Vector[Job],
    forecasters: Vector[Forecaster],
    nows: Vector[Now],
    slices: NDArray[np.int64],
    marks: Floats,
    first: int,
    runs: Vector[Run],
    mids: Floats,
) -> None:
    """Fills in each run, and its mid at each of the times in `marks`. Stops at a fault.

    Marks may lie past the order's end.
    """
    chain, market, job, now = chains[0], markets[0], jobs[0], nows[0]
    if job["needs_predictions"]:
        measure_activity(chain, market, forecasters[0]["scene"])
    for path in range(len(runs)):
        run, mark = runs[path], 0
        seed_path(market, job["seed"], first + path)
        start_path(chain, market)
        run["arrival"] = twice_mid(market) / 2
        for index in range(len(now.memory)):
            now.memory[index] = 0
        for number in range(len(slices)):
            lots, value = market["traded_lots"], market["traded_value"]
            target, end = run["executed"] + slices[number], (number + 1) * job["slice_seconds"]
            now.slice, now.quantity = number, slices[number]
            now.start_mid = (0.5 - job["side"]) * twice_mid(market)
            wake, asks = end, True
            while market["time"] < end:
                if asks and run["executed"] < target:
                    wake = _follow_tactic(chain, market, job, forecasters[0], now, run, target, end)
                    if job["fault"]["kind"]:
                        return
                working = run["executed"] < target
                until = min(wake, end) if working else end
                until = min(until, marks[mark]) if mark < len(marks) else until
                asks = _let_run(chain, market, run, until, working) or market["time"] >= wake
                while mark < len(marks) and marks[mark] <= market["time"]:
                    mids[path, mark], mark = twice_mid(market) / 2, mark + 1
            _take(chain, market, job["side"], run, target - run["executed"], target)
            if slices[number]:
                vwap = (market["traded_value"] - value) / (market["traded_lots"] - lots)
                run["theoretical_value"] += slices[number] * vwap
        run["vwap"] = market["traded_value"] / market["traded_lots"]
        run["final_mid"] = twice_mid(market) / 2
        for later in range(mark, len(marks)):
            advance(chain, market, marks[later], 0)
            mids[path, later] = twice_mid(market) / 2


@inlined
def _let_run(chain: Model, market: Path, run: Run, until: float, working: bool) -> bool:
    """Returns whether an event came first. With nothing to do, only trades matter, for the VWAP."""
    size = market["order_size"]
    happened = advance(chain, market, until, EVENT if working else TRADED)
    filled = size - market["order_size"]
    run["executed"] += filled
    run["passive"] += filled
    run["value"] += float(filled) * market["order_price"]
    return happened != 0


@subroutine
def _take(chain: Model, market: Path, side: int, run: Run, size: int, target: int) -> None:
    if run["executed"] + market["order_size"] + size > target:
        cancel_order(chain, market)
    run["value"] += take(chain, market, 1 - side, size)
    run["executed"] += size


@subroutine
def _follow_tactic(
    chain: Model,
    market: Path,
    job: Job,
    forecaster: Forecaster,
    now: Now,
    run: Run,
    target: int,
    end: float,
) -> float:
    """Does as the tactic says until it waits, and returns the time until which it does."""
    side, sign, idle = job["side"], 1 - 2 * job["side"], 0
    now.seconds = market["time"] - now.slice * job["slice_seconds"]
    now.seconds_left, now.random = end - market["time"], uniform(market)
    while run["executed"] < target:
        remaining = now.remaining = target - run["executed"]
        near, far = sign * best_price(market, side), sign * best_price(market, 1 - side)
        resting, resting_price = market["order_size"], sign * market["order_price"]
        now.near, now.far, now.mid = near, far, (near + far) / 2
        now.near_size = best_size(chain, market, side)
        now.far_size = best_size(chain, market, 1 - side)
        now.resting, now.price = resting, resting_price if resting else 0
        now.ahead = market["ahead"] if resting else 0
        if job["needs_predictions"]:
            forecast(chain, market, forecaster, side, now)
            if idle and resting and now.advice == POST:
                now.advice = int(KEEP)  # nothing has happened but our own order
        action = kind, price, size = ask(job["tactic"], now)
        if not check_action(job["fault"], action, near, far, remaining, idle):
            break
        if kind == WAIT:
            return float(market["time"] + max(size, SHORTEST_WAIT))
        if kind == TAKE and size:
            _take(chain, market, side, run, int(size), target)
            idle = 0
            continue
        if kind == TAKE or is_same_order(resting, resting_price, size, price):
            break  # nothing would change
        idle += 1
        cancel_order(chain, market)
        # If the cancellation has brought the other side to this price, the tactic thinks again.
        if size and price < sign * best_price(market, 1 - side):
            place_order(chain, market, side, sign * int(price), int(size))
    return end
