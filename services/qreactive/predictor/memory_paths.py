"""Runs the market with memory, and learns from it what follows each book and memory.

Probes join both best queues every few events of a long path, as they do in the real stream, so one
path answers for every target at once. A logistic regression on queues and memory smooths it.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Cube, Float32, Floats, Int32, Matrix, Vector
from qreactive.messages.updates import ASK, BID
from qreactive.model.memory.top import CANCEL_PART, TRADE_PART
from qreactive.model.queue_position import after_cancellation, after_trade, beyond, odds_ahead
from qreactive.predictor.logistic import add_case, dot, solve_ridge
from qreactive.predictor.recent import DIRECTION_TERMS, MEMORY_TERMS, write_terms
from qreactive.predictor.targets import FILL, FIRST_HORIZON, TARGETS, UP
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.outcomes import NEVER, filled_within
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path

QUEUE_TERMS = 9
TERMS = QUEUE_TERMS + MEMORY_TERMS
WIDEST_SPREAD = 5  # ticks; a wider one is taken as this
_EVENTS_WITH_PROBES, _EVENTS_AFTER = 15_000, 5000  # of each path
_PRICE_SLOTS = 64  # prices that share one only cost a probe a needless stop
_PENALTY = 8.0
# Of the penalty: little for the constant and the imbalance.
_SHARES = np.r_[0.05, 0.1, np.ones(TERMS - 2)]


class _Step(TypedDict):
    """One event. Here an ask's price is negated, so that it can be treated as a bid."""

    time: float  # seconds
    side: Int32
    kind: Int32
    price: int  # ticks
    size: Float32
    queue: Float32  # the volume that it met
    best: Annotated[Vector[int], 2]  # ticks, just after it
    # Few events concern a probe, so it skips along these links: to the next step that changes a
    # best price, and the next that takes volume from this one's price, or from each best price.
    next_move: Int32
    next_removal: Int32
    next_removal_at_best: Annotated[Vector[Int32], 2]


class _Probe(TypedDict):
    step: int  # after which it joined
    size: Annotated[Vector[float], 2]  # the volume of each best queue
    terms: Annotated[Vector[float], MEMORY_TERMS]


class Regression(TypedDict):
    weights: Annotated[Vector[float], TERMS]  # log odds: the queues' terms, then the memory's
    curvature: Annotated[Matrix[float], TERMS, TERMS]  # as in `add_case`
    pull: Annotated[Vector[float], TERMS]
    cases: int


class Study(TypedDict):
    slowest: int  # the model's regimes
    busiest: int
    log_middle: float  # of the logarithm of a best queue's volume
    log_spread: float  # and its standard deviation
    spacing: int  # the fewest events between two probes
    cancellations: int
    regressions: Annotated[Matrix[Regression], 2, TARGETS]  # by [spread over one tick, target]
    moves: Annotated[Cube[float], WIDEST_SPREAD, 2, 2]  # [spread - 1, fell]: how often, half ticks
    steps: Annotated[Vector[_Step], _EVENTS_WITH_PROBES + _EVENTS_AFTER]
    probes: Annotated[Vector[_Probe], _EVENTS_WITH_PROBES // 2]
    removals: Annotated[Matrix[Int32], 2, _PRICE_SLOTS]  # by [side, price modulo the slots]
    terms: Annotated[Vector[float], TERMS]
    factor: Annotated[Matrix[float], TERMS, TERMS]


@inlined
def write_queue_terms(
    study: Study, own: float, opposite: float, spread: int, terms: Floats
) -> None:
    """All are bounded, so sizes that no path has seen still get a sane answer."""
    imbalance = (own - opposite) / (own + opposite)
    x = math.tanh((math.log(own) - study["log_middle"]) / (3 * study["log_spread"]))
    y = math.tanh((math.log(opposite) - study["log_middle"]) / (3 * study["log_spread"]))
    values = 1.0, imbalance, imbalance**3, x, y, x * x, y * y, x * y, max(spread - 2.0, 0.0)
    for index in range(QUEUE_TERMS):
        terms[index] = values[index]


@kernel
def study_paths(
    chains: Vector[MemoryChain],
    markets: Vector[MemoryMarket],
    studies: Vector[Study],
    horizons: Floats,
    events: int,
) -> None:
    chain, market, study = chains[0], markets[0], studies[0]
    for path in range(1 + events // len(study["steps"])):
        seed_path(market, 0, path)
        start_path(chain, market)
        probes = _run_path(chain, market, study)
        _link_steps(study)
        for index in range(probes):
            _learn_from(study, study["probes"][index], horizons)
    for wide in range(2):
        for target in range(FIRST_HORIZON + len(horizons)):
            _solve(study, study["regressions"][wide, target])


@subroutine
def _run_path(chain: MemoryChain, market: MemoryMarket, study: Study) -> int:
    """Returns how many probes joined, each after the last event of its timestamp."""
    steps, top, probes, due = study["steps"], market["top"], 0, 0
    for index in range(len(steps)):
        advance(chain, market, np.inf, EVENT)
        step = steps[index]
        step["time"], step["side"], step["kind"] = (
            market["time"],
            market["last_side"],
            market["last_kind"],
        )
        step["price"], step["size"] = -market["last_price"], market["last_size"]
        step["queue"] = market["last_queue"]
        step["best"][BID], step["best"][ASK] = -top["price"][BID, 0], -top["price"][ASK, 0]
        probe = study["probes"][probes]
        if index == due + 1 and index < _EVENTS_WITH_PROBES:
            probes += step["time"] > steps[due]["time"]
            due += study["spacing"]
        elif index == due:
            probe["step"] = index
            probe["size"][BID], probe["size"][ASK] = top["size"][BID, 0], top["size"][ASK, 0]
            write_terms(market["memory"], study["slowest"], study["busiest"], probe["terms"])
    return probes


@subroutine
def _link_steps(study: Study) -> None:
    steps, removals = study["steps"], study["removals"]
    move = len(steps)
    for slot in range(_PRICE_SLOTS):
        removals[BID, slot] = removals[ASK, slot] = len(steps)
    for index in range(len(steps) - 1, -1, -1):
        step, before = steps[index], steps[max(index - 1, 0)]
        step["next_move"] = move
        for side in range(2):
            step["next_removal_at_best"][side] = removals[side, step["best"][side] % _PRICE_SLOTS]
            if step["best"][side] != before["best"][side]:
                move = index
        if step["kind"] >= CANCEL_PART:
            slot = step["price"] % _PRICE_SLOTS
            step["next_removal"] = removals[step["side"], slot]
            removals[step["side"], slot] = index


@subroutine
def _learn_from(study: Study, probe: _Probe, horizons: Floats) -> None:
    steps, first, terms = study["steps"], probe["step"], study["terms"]
    best = steps[first]["best"]
    spread, moved = min(-best[BID] - best[ASK], WIDEST_SPREAD), 0
    index = steps[first]["next_move"]
    while index < first + _EVENTS_AFTER:
        moved = steps[index]["best"][BID] - steps[index]["best"][ASK] - best[BID] + best[ASK]
        if moved:
            study["moves"][spread - 1, int(moved < 0), 0] += 1
            study["moves"][spread - 1, int(moved < 0), 1] += abs(moved)
            break
        index = steps[index]["next_move"]
    for side in range(2):
        own, opposite = probe["size"][side], probe["size"][1 - side]
        write_queue_terms(study, own, opposite, spread, terms)
        for index in range(MEMORY_TERMS):
            flips = side == ASK and index < DIRECTION_TERMS
            terms[QUEUE_TERMS + index] = -probe["terms"][index] if flips else probe["terms"][index]
        # What no path lives to see goes as it would for two queues without drift.
        outlasts = math.atan2(own, opposite) * (2 / math.pi)
        won, fill_time, patience = _follow_probe(study, first, side, own, horizons[-1])
        for target in range(FIRST_HORIZON + len(horizons)):
            if target == UP:
                outcome = 1.0 * ((moved > 0) == (side == BID)) if moved else outlasts
            elif target == FILL:
                outcome = 1 - outlasts if won < 0 else won
            else:
                outcome = filled_within(fill_time, horizons[target - FIRST_HORIZON], patience)
            _add(study, study["regressions"][int(spread > 1), target], outcome)


@inlined
def _follow_probe(
    study: Study, first: int, side: int, ahead: float, horizon: float
) -> tuple[float, float, float]:
    """Whether it traded before the opposite queue was used up (-1 if neither), when, and how long
    it could have been followed."""
    steps, won = study["steps"], -1.0
    ours, opposite, began = (
        steps[first]["best"][side],
        steps[first]["best"][1 - side],
        steps[first]["time"],
    )
    patience = steps[first + _EVENTS_AFTER - 1]["time"] - began
    index, step, removal = first, steps[first], steps[first]["next_removal_at_best"][side]
    while True:
        leads = step["best"][side] < ours  # then a trade at any price reaches it
        index = index + 1 if leads else min(step["next_move"], removal)
        if index >= first + _EVENTS_AFTER:
            break
        step = steps[np.uint64(index)]
        if index == removal:
            removal = step["next_removal"]
        reached = beyond(BID, -step["best"][1 - side], ours) >= 0
        if (step["price"] <= ours) & (step["side"] == side) & (step["kind"] >= CANCEL_PART):
            queue, size = float(step["queue"]), float(step["size"])
            if step["kind"] >= TRADE_PART:
                ahead, reach = after_trade(ahead, queue, size)
                reached |= reach > 0 or step["price"] != ours
            elif step["price"] == ours:
                share = odds_ahead(ahead, queue, study["cancellations"]) / queue
                ahead = after_cancellation(ahead, queue, size, share)
        if reached:
            return abs(won), step["time"] - began, patience
        if step["best"][1 - side] < opposite:
            won = 0.0
        if won == 0 and step["time"] - began > horizon:
            break
    return won, NEVER, patience


@inlined
def _add(study: Study, regression: Regression, outcome: float) -> None:
    """Early cases were taken at poor weights, so they fade each time that the cases double."""
    curvature, pull, terms = regression["curvature"], regression["pull"], study["terms"]
    fitted = dot(regression["weights"], terms, TERMS)
    add_case(curvature, pull, terms, TERMS, 0.0, fitted, outcome, 1.0)
    cases = regression["cases"] = regression["cases"] + 1
    if (cases >= 128 and cases & (cases - 1) == 0) or cases % 4096 == 0:
        _solve(study, regression)
        if cases <= 2048:
            for row in range(TERMS):
                pull[row] /= 2
                for column in range(row + 1):
                    curvature[row, column] /= 2


@subroutine
def _solve(study: Study, regression: Regression) -> None:
    if regression["cases"]:
        curvature, pull, weights = (
            regression["curvature"],
            regression["pull"],
            regression["weights"],
        )
        solve_ridge(curvature, pull, TERMS, _PENALTY, _SHARES, study["factor"], weights)


@kernel
def fill_grid(studies: Vector[Study], volumes: Floats, spread: int, log_odds: Floats) -> None:
    """`log_odds[own, opposite, target]`, without the memory's terms."""
    study = studies[0]
    for own in range(len(volumes)):
        for opposite in range(len(volumes)):
            write_queue_terms(study, volumes[own], volumes[opposite], spread, study["terms"])
            for target in range(TARGETS):
                weights = study["regressions"][int(spread > 1), target]["weights"]
                log_odds[own, opposite, target] = dot(weights, study["terms"], QUEUE_TERMS)
