"""The predictor's kernel: a signal for each book, and a lesson from each outcome."""

import math
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import apart, inlined, kernel
from qreactive.compiled.records import SCRATCH, Floats, Matrix, Start, Vector
from qreactive.messages.events import CLOSED, OK, WARMING_UP, Event, State
from qreactive.messages.signals import (
    BEST_PRICE,
    BEST_SIZE,
    EXPECTED_MID,
    MODEL_VERSION,
    QUOTE_NAMES,
    SEQ,
    SOURCE_ROW,
    STATUS,
    TS_NS,
)
from qreactive.messages.updates import ASK, BID, PRICE_SCALE
from qreactive.predictor.calibration import Learner, corrected, learn
from qreactive.predictor.cases import EXPERTS, Case
from qreactive.predictor.features import (
    BY_FEATURE,
    FEATURES,
    Flow,
    note_flow,
    stamps_per_outcome,
    write_features,
    write_memory_features,
)
from qreactive.predictor.logistic import sigmoid
from qreactive.predictor.lookup import add_memory, look_up
from qreactive.predictor.luck import luck_of_a_fill, luck_of_a_rise, note_forecast, start_waiting
from qreactive.predictor.orders.learning import (
    OrderLearner,
    consider_shadows,
    follow_event,
    note_mid,
)
from qreactive.predictor.outcome_log import LOG_ROWS, Log, add_outcome
from qreactive.predictor.probes import SLOTS, Probes, add_probe, note_book, note_event
from qreactive.predictor.recent import MEMORY_TERMS, Recent, follow_book
from qreactive.predictor.scoring import Baseline, Score, add_score, baseline_says, teach_baseline
from qreactive.predictor.tables import FALL, RISE, Tables
from qreactive.predictor.targets import FILL, FIRST_HORIZON, TARGETS, UP

_FIRST_PUBLISHED = len(QUOTE_NAMES)  # the raw probabilities follow the published ones
# Neighbouring books teach the same lesson. So probes are spaced out as data piles up, and twice as
# far for each eighth of the slots that is taken.
_STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING = 30_000, 64


class LongProbes(TypedDict):
    """A probe keeps its slot for its longest horizon, so very long ones have their own."""

    probes: Probes
    cases: Annotated[Vector[Case], SLOTS]
    since_probe: int


class PredictorMemory(TypedDict):
    horizon_seconds: Annotated[Vector[float], TARGETS, SCRATCH]  # infinite for a target with none
    targets: Annotated[int, SCRATCH]
    follows_orders: Annotated[int, SCRATCH]
    calibrated: int
    started_warm: int  # whether it has taken a saved calibration layer
    has_trades: int
    lots_per_unit: int  # the feed's size units in a lot
    lot: float  # and the lots in one such unit
    # The last book, which gets a probe if it turns out to be the last of its timestamp.
    book: State
    seq: Annotated[int, Start(-1)]
    ts_ns: int
    predicted: int  # whether it got probabilities
    wide: int  # whether its spread was over one tick
    trusted: int  # whether its status was ok
    aes: float  # lots
    features: Annotated[Vector[float], BY_FEATURE]
    raw: Annotated[Matrix[float], 2, TARGETS]  # log odds, by [side, target]
    published: Annotated[Matrix[float], 2, TARGETS]

    stamps: int  # timestamps that could have had a probe
    since_probe: int  # how many of them have passed since one did
    flow: Flow
    recent: Recent
    layer_remembers: int  # whether the learners correct a raw model that has memory
    learners: Annotated[Matrix[Learner], 2, TARGETS]  # by [wide, target]
    baselines: Annotated[Matrix[Baseline], 2, TARGETS]
    scores: Annotated[Vector[Score], TARGETS]
    spare_features: Annotated[Vector[float], FEATURES, SCRATCH]
    spare_terms: Annotated[Vector[float], MEMORY_TERMS, SCRATCH]
    spare_factor: Annotated[Matrix[float], FEATURES, FEATURES, SCRATCH]
    probes: Probes
    cases: Annotated[Vector[Case], SLOTS]  # each beside its probe
    orders: OrderLearner


@kernel
def predict(
    memories: Vector[PredictorMemory],
    long_probes: Vector[LongProbes],
    logs: Vector[Log],
    all_tables: Vector[Tables],
    states: Vector[State],
    events: Vector[Event],
    keys: NDArray[np.int64],
    values: Floats,
    written: int,
) -> tuple[int, int]:
    """Writes signals from column `written` on. Returns the next free column, and the rows done."""
    memory, tables, log, taken = memories[0], all_tables[0], logs[0], 0
    lot, orders = memory["lot"], memory["orders"]
    for row, state in enumerate(states):
        if log["room"]:
            if log["used"] > LOG_ROWS // 2:
                return written, row
            log["seq"] = state["seq"]
        new_stamp = state["ts_ns"] != memory["ts_ns"]
        broken = state["restart"] > 0 and (new_stamp or state["status"] != OK)
        if new_stamp and memory["predicted"]:
            memory["stamps"] += 1
            waited = memory["since_probe"] + 1
            memory["since_probe"] = _consider_probe(
                memory, memory["probes"], memory["cases"], waited
            )
            for long in long_probes:
                waited = long["since_probe"] + 1
                long["since_probe"] = _consider_probe(memory, long["probes"], long["cases"], waited)
            if memory["follows_orders"] and memory["book"]["tick"]:
                consider_shadows(orders, memory["recent"], memory["book"], lot, memory["trusted"])
        note_flow(memory["flow"], state, lot, new_stamp, broken)
        follow_book(memory["recent"], state, lot)
        first = taken
        while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
            taken += 1
        for pool in range(1 + len(long_probes)):
            probes = long_probes[0]["probes"] if pool else memory["probes"]
            note_book(probes, state, broken)
            for index in range(first, taken):
                note_event(probes, events[index], lot)
            if probes["outcomes"]:
                _learn_outcomes(
                    memory, probes, long_probes[0]["cases"] if pool else memory["cases"], log
                )
        if memory["follows_orders"]:
            memory["book"] = state
            note_mid(orders, state)
            for index in range(first, taken):
                follow_event(orders, events[index], lot, log)
        memory["seq"], memory["ts_ns"] = state["seq"], state["ts_ns"]
        memory["predicted"] = state["status"] == OK and tables["usable"]
        if state["status"] != CLOSED:
            _write_signal(memory, tables, state, keys[:, written], values[:, written])
            written += 1
    return written, len(states)


@inlined
def _write_signal(
    memory: PredictorMemory, tables: Tables, state: State, key: NDArray[np.int64], value: Floats
) -> None:
    memory["trusted"] = tables["warm"] and tables["tick"] == state["tick"]
    key[SEQ], key[TS_NS], key[SOURCE_ROW] = state["seq"], state["ts_ns"], state["source_row"]
    warming_up = state["status"] == OK and not memory["trusted"]
    key[STATUS] = WARMING_UP if warming_up else state["status"]
    key[MODEL_VERSION] = tables["version"]
    for side in range(2):
        size = state["sz"][side, 0]
        value[BEST_PRICE + side] = state["px"][side, 0] / PRICE_SCALE if size else math.nan
        value[BEST_SIZE + side] = size / memory["lots_per_unit"] if size else math.nan
    if not memory["predicted"]:
        for column in range(EXPECTED_MID, len(value)):
            value[column] = math.nan
        return

    targets = memory["targets"]
    raw, published = memory["raw"], memory["published"]
    spread = look_up(tables, state, memory["lot"], targets, raw)
    recent, by_queues = memory["recent"]["memory"], (raw[BID, UP] - raw[ASK, UP]) / 2
    if tables["remembers"]:
        add_memory(tables, recent, int(spread > 0), targets, memory["spare_terms"], raw)
    raw[BID, UP] = (raw[BID, UP] - raw[ASK, UP]) / 2
    memory["wide"], memory["aes"] = spread > 0, tables["aes"]
    _never_falling(raw, targets)
    write_features(memory["flow"], state, raw[BID, UP], memory["features"])
    if tables["remembers"]:
        write_memory_features(
            memory["flow"], state, recent, raw[BID, UP], by_queues, memory["features"]
        )
    for target in range(targets):
        weights = memory["learners"][memory["wide"], target]["weights"]
        published[BID, target], published[ASK, target] = corrected(
            weights, memory["features"], target, raw[BID, target], raw[ASK, target]
        )
    _never_falling(published, targets)

    write_probabilities(memory, value)
    up = value[_FIRST_PUBLISHED]
    ticks = up * tables["move"][spread, RISE] - (1 - up) * tables["move"][spread, FALL]
    twice_mid = state["px"][BID, 0] + state["px"][ASK, 0]
    value[EXPECTED_MID] = np.rint(twice_mid / 2 + ticks * state["tick"]) / PRICE_SCALE


@inlined
def write_probabilities(memory: PredictorMemory, value: Floats) -> None:
    targets, raw, published = memory["targets"], memory["raw"], memory["published"]
    first_raw = _FIRST_PUBLISHED + 2 * targets - 1
    value[_FIRST_PUBLISHED] = _probability(published[BID, UP])
    value[first_raw] = _probability(raw[BID, UP])
    unknown = 0.0 if memory["has_trades"] else math.nan
    for target in range(FILL, targets):
        for side in range(2):
            column = 2 * target - 1 + side
            value[_FIRST_PUBLISHED + column] = _probability(published[side, target]) + unknown
            value[first_raw + column] = _probability(raw[side, target]) + unknown


@inlined
def _probability(log_odds: float) -> float:
    return float(np.rint(sigmoid(log_odds) * 1e6) / 1e6)


@inlined
def _never_falling(log_odds: Floats, targets: int) -> None:
    for side in range(2):
        for target in range(FIRST_HORIZON + 1, targets):
            log_odds[side, target] = max(log_odds[side, target], log_odds[side, target - 1])


@inlined
def _consider_probe(
    memory: PredictorMemory, probes: Probes, cases: Vector[Case], waited: int
) -> int:
    """Takes and returns the timestamps since the last probe."""
    taken = probes["made"] - probes["freed"]
    spacing = min(1 + memory["stamps"] // _STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING)
    if taken < SLOTS and waited >= spacing << (8 * taken // SLOTS):
        _send_probe(memory, probes, cases, waited)
        return 0
    return waited


@apart
def _send_probe(memory: PredictorMemory, probes: Probes, cases: Vector[Case], weight: int) -> None:
    size, wide, raw = memory["flow"]["size"], memory["wide"], memory["raw"]
    if memory["layer_remembers"] and not probes["first_horizon"]:
        note_forecast(probes, cases, memory["flow"], sigmoid(memory["published"][BID, UP]), weight)
    case = cases[add_probe(probes, memory["seq"], memory["ts_ns"], size[BID], size[ASK])]
    start_waiting(case, memory["flow"])
    case["seq"], case["ts_ns"] = memory["seq"], memory["ts_ns"]
    case["wide"], case["trusted"], case["weight"] = wide, memory["trusted"], weight
    for index in range(FEATURES):
        case["features"][index] = memory["features"][index]
    for side in range(2):
        case["size"][side] = size[side]
        case["log_size"][side] = math.log(size[side] / memory["aes"])
    for target in range(memory["targets"]):
        for expert in range(EXPERTS):
            weights = memory["learners"][wide, target]["experts"][expert]
            said = corrected(
                weights, memory["features"], target, raw[BID, target], raw[ASK, target]
            )
            case["experts"][BID, target, expert], case["experts"][ASK, target, expert] = said
        for side in range(2):
            case["raw"][side, target] = raw[side, target]
            case["published"][side, target] = memory["published"][side, target]
            case["baseline"][side, target] = baseline_says(
                memory["baselines"][wide, target], case, target, side, memory["spare_features"]
            )


@apart
def _learn_outcomes(memory: PredictorMemory, probes: Probes, cases: Vector[Case], log: Log) -> None:
    room, factor = memory["spare_features"], memory["spare_factor"]
    for index in range(probes["outcomes"]):
        outcome = probes["outcome"][index]
        case, happened = cases[outcome["slot"]], float(outcome["happened"])
        wide, target, side = case["wide"], int(outcome["target"]), int(outcome["side"])
        ours = target >= FIRST_HORIZON or not probes["first_horizon"]
        if ours and (target == UP or memory["has_trades"]):
            _score(memory["scores"][target], case, target, side, happened, log)
            teach_baseline(
                memory["baselines"][wide, target], case, target, side, happened, room, factor
            )
            if memory["calibrated"]:
                _take_lessons(memory, case, target, side, happened)
    probes["outcomes"] = 0


@inlined
def _take_lessons(
    memory: PredictorMemory, case: Case, target: int, side: int, happened: float
) -> None:
    """At one tick, a bid's fill and a fall are nearly one event, so they share their luck."""
    shares_luck = memory["layer_remembers"] and target == FILL and not case["wide"]
    if target == UP:
        case["rose"] = happened
    if shares_luck:
        case["filled"][side] = happened
    else:
        luck = luck_of_a_rise(case, happened) * (target == UP)
        _teach(memory, case, target, side, happened, luck)
    if (shares_luck or target == UP) and not math.isnan(case["rose"]):
        for each in range(2):
            filled, case["filled"][each] = float(case["filled"][each]) + 0.0, math.nan
            if not math.isnan(filled):
                _teach(memory, case, FILL, each, filled, luck_of_a_fill(case, each))


@inlined
def _teach(
    memory: PredictorMemory, case: Case, target: int, side: int, happened: float, luck: float
) -> None:
    learner, remembers = memory["learners"][case["wide"], target], memory["layer_remembers"]
    shared = stamps_per_outcome(memory["flow"], memory["horizon_seconds"][target])
    room, factor = memory["spare_features"], memory["spare_factor"]
    learn(learner, case, signed(target), side, happened, luck, shared, remembers, room, factor)


@inlined
def _score(totals: Score, case: Case, target: int, side: int, happened: float, log: Log) -> None:
    said, raw = sigmoid(case["published"][side, target]), sigmoid(case["raw"][side, target])
    baseline = float(case["baseline"][side, target])
    if not math.isnan(baseline):
        baseline = sigmoid(case["baseline"][side, target])
        if case["trusted"]:
            add_score(totals, said, raw, baseline, happened)
    if log["room"]:
        asked = case["seq"], case["ts_ns"], signed(case["trusted"]), signed(side)
        placed = signed(0), float(case["size"][side]) + 0.0, 0.0
        add_outcome(log, target, asked, placed, (said, raw, baseline, happened))
