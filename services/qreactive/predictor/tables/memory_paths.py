"""Runs the market with memory, and learns from it what follows each book and memory.

Probes join both best queues every few events of a long path, as they do in the real stream, so one
path answers for every target at once. A logistic regression on queues and memory smooths it.
"""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import Cube, Float32, Floats, Int32, Matrix, Vector
from qreactive.learning.features import FeatureSet, clipped
from qreactive.learning.regression import (
    LOG_LOSS,
    Example,
    Regression,
    Workspace,
    add_example,
    dot,
    fade,
    fit_towards_zero,
)
from qreactive.matching.resting import LEFT_TO_QUOTES, OrderFlow, Resting, Rules, follow, join
from qreactive.messages.events import CANCEL, MARKET
from qreactive.messages.targets import BY_TARGET, EACH_HORIZON, FILL, FILL_WITHIN, UP
from qreactive.messages.updates import ASK, BID
from qreactive.model.memory.top import CANCEL_PART, TRADE_PART
from qreactive.predictor.recent import DIRECTION_TERMS, MEMORY_FEATURES, MEMORY_TERMS, write_terms
from qreactive.simulator.memory.engine import advance
from qreactive.simulator.memory.starts import start_path
from qreactive.simulator.memory.state import MemoryChain, MemoryMarket
from qreactive.simulator.outcomes import NEVER, filled_within
from qreactive.simulator.path import EVENT
from qreactive.simulator.random import seed_path
from qreactive.tuning import Tuning

# Those of the queues come first: x and y are the logarithms of our queue and the opposite one.
_OF_QUEUES = ("constant", "imbalance", "imbalance_cubed", "x", "y", "xx", "yy", "xy")
_TABLE_FEATURES = FeatureSet("table_feature", [*_OF_QUEUES, *MEMORY_FEATURES.labels, "spread"])
QUEUE_TERMS, TERMS, _TARGETS = len(_OF_QUEUES), len(_TABLE_FEATURES), len(BY_TARGET)
SPREAD_TERM = TERMS - 1
WIDEST_SPREAD = 5  # ticks; the mid's steps at wider ones are counted with its
_EVENTS_WITH_PROBES, _EVENTS_AFTER = 15_000, 5000  # of each path
_PRICE_SLOTS = 64  # prices that share one only cost a probe a needless stop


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


class _Start(TypedDict):
    """Where a probe joins."""

    step: int  # after which it does
    size: Annotated[Vector[float], 2]  # the volume of each best queue
    terms: Annotated[Vector[float], MEMORY_TERMS]


@_TABLE_FEATURES.sizes
class _Smoother(Regression):
    weights: Annotated[Vector[float], _TABLE_FEATURES]  # log odds
    cases: int


class Study(TypedDict):
    slowest: int  # the model's regimes
    busiest: int
    log_middle: float  # of the logarithm of a best queue's volume
    log_spread: float  # and its standard deviation
    usual_spread: float  # ticks, while it is over one
    tuning: Tuning
    cancellations: int
    regressions: Annotated[Matrix[_Smoother], 2, BY_TARGET]  # by [spread over one tick, target]
    moves: Annotated[Cube[float], WIDEST_SPREAD, 2, 2]  # [spread - 1, fell]: how often, half ticks
    steps: Annotated[Vector[_Step], _EVENTS_WITH_PROBES + _EVENTS_AFTER]
    probes: Annotated[Vector[_Start], _EVENTS_WITH_PROBES // 2]
    removals: Annotated[Matrix[Int32], 2, _PRICE_SLOTS]  # by [side, price modulo the slots]
    order: Resting
    work: Workspace


@inlined
def spread_term(spread: int, usual: float) -> float:
    return clipped(math.log(spread / usual), 2.0) if spread > 1 else 0.0


@inlined
def write_queue_terms(study: Study, own: float, opposite: float, terms: Floats) -> None:
    """All are bounded, so sizes that no path has seen still get a sane answer."""
    imbalance = (own - opposite) / (own + opposite)
    x = math.tanh((math.log(own) - study["log_middle"]) / (3 * study["log_spread"]))
    y = math.tanh((math.log(opposite) - study["log_middle"]) / (3 * study["log_spread"]))
    values = 1.0, imbalance, imbalance**3, x, y, x * x, y * y, x * y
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
        for target in range(_TARGETS):
            _solve(study, study["regressions"][wide, target])


@subroutine
def _run_path(chain: MemoryChain, market: MemoryMarket, study: Study) -> int:
    """Returns how many probes joined, each after the last event of its timestamp."""
    steps, top, probes, due = study["steps"], market["top"], 0, 0
    for index in range(len(steps)):
        advance(chain, market, np.inf, EVENT)
        step = steps[index]
        step["time"] = market["time"]
        step["side"], step["kind"] = market["last_side"], market["last_kind"]
        step["price"], step["size"] = -market["last_price"], market["last_size"]
        step["queue"] = market["last_queue"]
        step["best"][BID], step["best"][ASK] = -top["price"][BID, 0], -top["price"][ASK, 0]
        probe = study["probes"][probes]
        if index == due + 1 and index < _EVENTS_WITH_PROBES:
            probes += step["time"] > steps[due]["time"]
            due += study["tuning"]["events_between_probes"]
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
def _learn_from(study: Study, probe: _Start, horizons: Floats) -> None:
    steps, first, terms = study["steps"], probe["step"], study["work"]["features"]
    best = steps[first]["best"]
    spread, moved = min(-best[BID] - best[ASK], WIDEST_SPREAD), 0
    terms[SPREAD_TERM] = spread_term(-best[BID] - best[ASK], study["usual_spread"])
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
        write_queue_terms(study, own, opposite, terms)
        for index in range(MEMORY_TERMS):
            flips = side == ASK and index < DIRECTION_TERMS
            terms[QUEUE_TERMS + index] = -probe["terms"][index] if flips else probe["terms"][index]
        # What no path lives to see goes as it would for two queues without drift.
        outlasts = math.atan2(own, opposite) * (2 / math.pi)
        won, fill_time, patience = _follow_probe(study, first, side, own, horizons[-1])
        smoothers = study["regressions"][int(spread > 1)]
        _add(study, smoothers[UP], 1.0 * ((moved > 0) == (side == BID)) if moved else outlasts)
        _add(study, smoothers[FILL], 1 - outlasts if won < 0 else won)
        for index, horizon in enumerate(horizons):
            filled = filled_within(fill_time, horizon, patience)
            _add(study, smoothers[FILL_WITHIN + index * EACH_HORIZON], filled)


@inlined
def _follow_probe(
    study: Study, first: int, side: int, ahead: float, horizon: float
) -> tuple[float, float, float]:
    """Whether it traded before the opposite queue was used up (-1 if neither), when, and how long
    it could have been followed."""
    steps, won = study["steps"], -1.0
    ours, opposite = steps[first]["best"][side], steps[first]["best"][1 - side]
    began, rules = steps[first]["time"], Rules(study["cancellations"], LEFT_TO_QUOTES)
    join(study["order"], side, ours, first, ahead)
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
        reached = ours >= -step["best"][1 - side]
        if step["kind"] >= CANCEL_PART:
            kind = MARKET if step["kind"] >= TRADE_PART else CANCEL
            price, size, queue = step["price"] * (1 - 2 * side), step["size"], step["queue"]
            flow = OrderFlow(index, kind, step["side"], price, size, queue, 0)
            reached |= follow(study["order"], flow, rules) > 0
        if reached:
            return abs(won), step["time"] - began, patience
        if step["best"][1 - side] < opposite:
            won = 0.0
        if won == 0 and step["time"] - began > horizon:
            break
    return won, NEVER, patience


@subroutine
def _add(study: Study, smoother: _Smoother, outcome: float) -> None:
    """Early cases were taken at poor weights, so they fade each time that the cases double."""
    example = Example(study["work"]["features"], TERMS, 0.0, outcome, 1.0)
    add_example(smoother, example, smoother["weights"], LOG_LOSS, study["tuning"])
    cases = smoother["cases"] = smoother["cases"] + 1
    if (cases >= 128 and cases & (cases - 1) == 0) or cases % 4096 == 0:
        _solve(study, smoother)
        if cases <= 2048:
            fade(smoother, TERMS, 0.5)


@subroutine
def _solve(study: Study, smoother: _Smoother) -> None:
    work, tuning = study["work"], study["tuning"]
    for index in range(TERMS):
        share = tuning["table_shares"][index] if index < len(tuning["table_shares"]) else 1.0
        work["penalties"][index] = tuning["table_penalty"] * share
    if smoother["cases"]:
        fit_towards_zero(smoother, TERMS, work, smoother["weights"], tuning)


@kernel
def fill_grid(studies: Vector[Study], volumes: Floats, wide: int, log_odds: Floats) -> None:
    """`log_odds[own, opposite, target]`, without the terms of the memory and the spread."""
    study, terms = studies[0], studies[0]["work"]["features"]
    for own in range(len(volumes)):
        for opposite in range(len(volumes)):
            write_queue_terms(study, volumes[own], volumes[opposite], terms)
            for target in range(_TARGETS):
                weights = study["regressions"][wide, target]["weights"]
                log_odds[own, opposite, target] = dot(weights, terms, QUEUE_TERMS)
