"""The simulated market as a venue: it gets our orders after a latency, and reacts to them."""

import math
from typing import Annotated, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Floats, Matrix, Start, Vector
from qreactive.execution.checks import Fault
from qreactive.execution.detail import LastTrades, add_trade, show_levels, show_trades
from qreactive.execution.driver import (
    ARRIVAL,
    DEADLINE,
    DECISION,
    LATER,
    OUTSIDER,
    Working,
    driver,
    must_cancel_first,
)
from qreactive.execution.simulated.signals import Forecaster, forecast, measure_activity, show_book
from qreactive.execution.tactics import KEEP, MEMORY_SLOTS, POST, TAKE, WAIT, Now
from qreactive.messages.updates import SECOND
from qreactive.simulator.market import (
    advance,
    best_price,
    best_size,
    cancel_order,
    our_uniform,
    place_order,
    start_path,
    take,
    twice_mid,
    twice_mid_without_us,
    volume_past_the_book,
)
from qreactive.simulator.path import EVENT, TRADED, Model, Path
from qreactive.simulator.random import seed_path


class Job(Working):
    """The slice in hand."""

    is_due: Annotated[int, Start(1)]
    seed: int
    first_run: int
    slice_seconds: float
    latency: float  # seconds
    fault: Fault
    slice: int
    step: int  # the next, or LATER while the tactic waits
    wake: float  # seconds: when that wait ends, if no event comes first
    random: float  # drawn each time that it wakes
    marks_passed: int
    trades: LastTrades


class Run(TypedDict):
    """One parent order. Volumes are in the chain's units."""

    executed: int
    passive: int  # the part of that which our limit orders got
    past_the_book: int  # and that which our market orders found beyond the five levels
    value: float  # ticks times volume
    theoretical_value: float  # the same, had each slice traded at the market's VWAP over its time
    arrival: float  # ticks: the mid at the start
    vwap: float  # ticks: the market's, over the whole run
    final_mid: float  # ticks, less the move that the market would have made without us
    twice_own_start: int  # of the market's own mid, where that is known
    others_lots: float  # traded, apart from our market orders


class _SimulatedVenue(NamedTuple):
    chain: Model
    market: Path
    forecaster: Forecaster
    run: Run
    marks: Floats  # seconds
    mids: Floats  # at each of them, as `final_mid`


@kernel
def run_orders(
    chains: Vector[Model],
    markets: Vector[Path],
    jobs: Vector[Job],
    forecasters: Vector[Forecaster],
    nows: Vector[Now],
    slices: NDArray[np.int64],
    marks: Floats,
    runs: Matrix[Run],
    mids: Floats,
) -> None:
    """Fills in the runs of each job that is due, and their mids at each of `marks`.

    A job stops at a fault, and whenever it asks an outsider, which has one run of one slice.
    """
    chain, forecaster = chains[0], forecasters[0]
    for each, job in enumerate(jobs):
        market = markets[each]
        if job["needs_predictions"] and not forecaster["view"]["pace"]:
            measure_activity(chain, market, forecaster["view"])
        for path in range(runs.shape[1] if job["is_due"] else 0):
            run = runs[each, path]
            venue = _SimulatedVenue(chain, market, forecaster, run, marks, mids[each, path])
            if not job["is_asked"]:
                _start_run(venue, job, job["first_run"] + path)
            if not _work_slices(venue, job, nows[each], slices):
                break
            _finish_run(venue, job)


@inlined
def _start_run(venue: _SimulatedVenue, job: Job, number: int) -> None:
    market, run = venue.market, venue.run
    seed_path(market, job["seed"], number)
    start_path(venue.chain, market)
    run["arrival"], job["marks_passed"], job["trades"]["count"] = twice_mid(market) / 2, 0, 0
    run["twice_own_start"] = twice_mid_without_us(market)
    for slot in range(MEMORY_SLOTS):
        job["memory"][slot] = 0


@inlined
def _work_slices(venue: _SimulatedVenue, job: Job, now: Now, slices: NDArray[np.int64]) -> bool:
    """Returns whether the run goes on to its end, which only the benchmarks need."""
    market, run = venue.market, venue.run
    for number, size in enumerate(slices):
        lots, value = market["traded_lots"], market["traded_value"]
        if not job["is_asked"]:
            job["slice"], job["quantity"], job["remaining"] = number, size, size
            job["start_mid"] = (0.5 - job["side"]) * twice_mid(market)
            job["step"], job["wake"], job["child"]["is_planned"] = LATER, market["time"], False
        if not _work(venue, job, now, job["fault"]) or job["tactic"] == OUTSIDER:
            return False
        while market["time"] < _end(job):
            _let_run(venue, job, _end(job))
        if size:
            vwap = (market["traded_value"] - value) / (market["traded_lots"] - lots)
            run["executed"] += size - job["remaining"]
            run["theoretical_value"] += size * vwap
    return True


@inlined
def _finish_run(venue: _SimulatedVenue, job: Job) -> None:
    chain, market, run = venue.chain, venue.market, venue.run
    run["vwap"] = market["traded_value"] / market["traded_lots"]
    run["final_mid"], run["past_the_book"] = _our_mid(venue), volume_past_the_book(market)
    aggressive = (run["executed"] - run["passive"]) * chain["unit"][0]
    run["others_lots"] = market["traded_lots"] - aggressive
    for later in range(job["marks_passed"], len(venue.marks)):
        advance(chain, market, venue.marks[later], 0)
        venue.mids[later] = _our_mid(venue)


@inlined
def _our_mid(venue: _SimulatedVenue) -> float:
    """The market's own move has a mean of 0, so leaving it out removes noise and nothing else."""
    own_move = twice_mid_without_us(venue.market) - venue.run["twice_own_start"]
    return (twice_mid(venue.market) - own_move) / 2


@inlined
def _end(job: Job) -> float:
    return (job["slice"] + 1) * job["slice_seconds"]


@subroutine
def _let_run(venue: _SimulatedVenue, job: Job, until: float) -> bool:
    """Returns whether an event came first. With nothing to do, only trades matter, for the VWAP."""
    market, marks, size = venue.market, venue.marks, venue.market["order_size"]
    if job["marks_passed"] < len(marks):
        until = min(until, marks[job["marks_passed"]])
    lots, value = market["traded_lots"], market["traded_value"]
    mid = twice_mid(market) / 2 if job["needs_detail"] else 0.0
    happened = advance(venue.chain, market, until, EVENT if job["remaining"] else TRADED)
    if job["needs_detail"] and market["traded_lots"] > lots:
        lots, value = market["traded_lots"] - lots, market["traded_value"] - value
        bought = math.copysign(lots, value / lots - mid) / venue.chain["unit"][0]
        add_trade(job["trades"], int(market["time"] * SECOND), round(value / lots), bought)
    _book_fills(venue, job, size)
    while job["marks_passed"] < len(marks) and marks[job["marks_passed"]] <= market["time"]:
        venue.mids[job["marks_passed"]] = _our_mid(venue)
        job["marks_passed"] += 1
    return happened != 0


@inlined
def _book_fills(venue: _SimulatedVenue, job: Job, rested: int) -> None:
    filled = rested - venue.market["order_size"]
    job["remaining"] -= filled
    venue.run["passive"] += filled
    venue.run["value"] += float(filled) * venue.market["order_price"]


@inlined
def _run_until(venue: _SimulatedVenue, job: Job, until: float) -> None:
    """Through every event up to that time, and at it."""
    while _let_run(venue, job, until) or venue.market["time"] < until:
        pass


@inlined
def _next_step(venue: _SimulatedVenue, job: Job) -> int:
    market, has_changed = venue.market, False
    if job["step"] == ARRIVAL and job["latency"]:
        _run_until(venue, job, min(market["time"] + job["latency"], _end(job)))
        job["step"], job["idle"] = ARRIVAL if market["time"] < _end(job) else DEADLINE, 0
    while job["step"] == LATER and job["remaining"]:
        if market["time"] >= _end(job):
            job["step"] = DEADLINE
        elif has_changed or market["time"] >= job["wake"]:
            job["step"], job["idle"], job["random"] = DECISION, 0, our_uniform(market)
        else:
            has_changed = _let_run(venue, job, min(job["wake"], _end(job)))
            if has_changed and job["latency"]:  # as in a backtest, a timestamp is seen whole
                _run_until(venue, job, market["time"])
    job["resting"] = market["order_size"]
    job["price"] = (1 - 2 * job["side"]) * market["order_price"]
    return job["step"] if job["remaining"] else LATER


@inlined
def _show(venue: _SimulatedVenue, job: Job, now: Now) -> None:
    chain, market, side, sign = venue.chain, venue.market, job["side"], 1 - 2 * job["side"]
    now.slice, now.random = job["slice"], job["random"]
    now.seconds = market["time"] - job["slice"] * job["slice_seconds"]
    now.seconds_left = _end(job) - market["time"]
    now.near, now.far = sign * best_price(market, side), sign * best_price(market, 1 - side)
    now.near_size, now.far_size = best_size(chain, market, side), best_size(chain, market, 1 - side)
    now.ahead = market["ahead"] if job["resting"] else 0
    if job["needs_detail"]:
        show_book(chain, market, venue.forecaster["view"])
        show_levels(venue.forecaster["view"], side, chain["unit"][0], signed(0), now)
        show_trades(job["trades"], int(market["time"] * SECOND), now)
    if job["needs_predictions"]:
        forecast(chain, market, venue.forecaster, job, now)
        if job["idle"] and job["resting"]:  # nothing has happened but our own order
            now.advice = int(KEEP) if now.advice == POST else now.advice
            now.plan = int(KEEP) if now.plan == POST else now.plan


@inlined
def _submit(venue: _SimulatedVenue, job: Job) -> None:
    job["step"] = LATER if job["action"] == WAIT else ARRIVAL
    job["wake"] = venue.market["time"] + job["action_size"]


@subroutine
def _execute(venue: _SimulatedVenue, job: Job) -> None:
    chain, market, side, sign = venue.chain, venue.market, job["side"], 1 - 2 * job["side"]
    size, job["step"] = min(int(job["action_size"]), job["remaining"]), DECISION
    if must_cancel_first(job):
        cancel_order(chain, market)
    if job["action"] == TAKE:
        _take(venue, job, size)
        return
    # On its way a limit order may have come to cross. It trades as far as its price allows.
    while size and job["latency"] and job["action_price"] >= sign * best_price(market, 1 - side):
        part = min(size, max(best_size(chain, market, 1 - side), 1))
        _take(venue, job, part)
        size -= part
    # If our own cancellation has brought the other side to this price, the tactic thinks again.
    if size and job["action_price"] < sign * best_price(market, 1 - side):
        place_order(chain, market, side, sign * job["action_price"], size)


@inlined
def _take(venue: _SimulatedVenue, job: Job, size: int) -> None:
    venue.run["value"] += take(venue.chain, venue.market, 1 - job["side"], size)
    job["remaining"] -= size


_work = driver(_next_step, _show, _submit, _execute)
