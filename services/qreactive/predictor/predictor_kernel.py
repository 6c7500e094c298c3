"""The predictor's kernel: a signal for each book, and a lesson from each outcome."""

import math
from typing import Annotated, TypedDict

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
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
from qreactive.messages.updates import ASK, BID, PRICE_SCALE, SECOND
from qreactive.predictor.calibration import Learner, corrected, learn
from qreactive.predictor.cases import EXPERTS, Case
from qreactive.predictor.features import (
    BY_FEATURE,
    FEATURES,
    Flow,
    note_flow,
    stamps_per_outcome,
    write_features,
)
from qreactive.predictor.logistic import sigmoid
from qreactive.predictor.lookup import add_memory, look_up
from qreactive.predictor.probes import SLOTS, Probes, add_probe, note_book, note_event
from qreactive.predictor.recent import MEMORY_TERMS, Recent, follow_book
from qreactive.predictor.scoring import Baseline, Score, baseline_says, score, teach_baseline
from qreactive.predictor.tables import FALL, RISE, Tables
from qreactive.predictor.targets import FILL, FIRST_HORIZON, TARGETS, UP

_FIRST_PUBLISHED = len(QUOTE_NAMES)  # the raw probabilities follow the published ones
# Neighbouring books teach the same lesson. So probes are spaced out as data piles up, and twice as
# far for each eighth of the slots that is taken.
_STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING = 30_000, 64


class PredictorMemory(TypedDict):
    calibrated: int
    has_trades: int
    lots_per_unit: int  # the feed's size units in a lot
    lot: float  # and the lots in one such unit
    # The last book, which gets a probe if it turns out to be the last of its timestamp.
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


@kernel
def predict(
    memories: Vector[PredictorMemory],
    all_tables: Vector[Tables],
    states: Vector[State],
    events: Vector[Event],
    keys: NDArray[np.int64],
    values: Floats,
    written: int,
) -> int:
    """Writes signals from column `written` on, and returns the next free column."""
    memory, tables, taken = memories[0], all_tables[0], 0
    probes, lot = memory["probes"], memory["lot"]
    for state in states:
        new_stamp = state["ts_ns"] != memory["ts_ns"]
        broken = state["restart"] > 0 and (new_stamp or state["status"] != OK)
        if new_stamp and memory["predicted"]:
            _consider_probe(memory)
        note_book(probes, state, broken)
        note_flow(memory["flow"], state, lot, new_stamp, broken)
        follow_book(memory["recent"], state, lot)
        while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
            note_event(probes, events[taken], lot)
            taken += 1
        if probes["outcomes"]:
            _learn_outcomes(memory)
        memory["seq"], memory["ts_ns"] = state["seq"], state["ts_ns"]
        memory["predicted"] = state["status"] == OK and tables["usable"]
        if state["status"] != CLOSED:
            _write_signal(memory, tables, state, keys[:, written], values[:, written])
            written += 1
    return written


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

    targets = FIRST_HORIZON + memory["probes"]["horizons"]
    raw, published = memory["raw"], memory["published"]
    spread = look_up(tables, state, memory["lot"], targets, raw)
    if tables["remembers"]:
        recent, terms = memory["recent"]["memory"], memory["spare_terms"]
        add_memory(tables, recent, int(spread > 0), targets, terms, raw)
    raw[BID, UP] = (raw[BID, UP] - raw[ASK, UP]) / 2
    memory["wide"], memory["aes"] = spread > 0, tables["aes"]
    _never_falling(raw, targets)
    write_features(memory["flow"], state, raw[BID, UP], memory["features"])
    for target in range(targets):
        weights = memory["learners"][memory["wide"], target]["weights"]
        published[BID, target], published[ASK, target] = corrected(
            weights, memory["features"], target, raw[BID, target], raw[ASK, target]
        )
    _never_falling(published, targets)

    first_raw = _FIRST_PUBLISHED + 2 * targets - 1
    up = value[_FIRST_PUBLISHED] = _probability(published[BID, UP])
    value[first_raw] = _probability(raw[BID, UP])
    unknown = 0.0 if memory["has_trades"] else math.nan
    for target in range(FILL, targets):
        for side in range(2):
            column = 2 * target - 1 + side
            value[_FIRST_PUBLISHED + column] = _probability(published[side, target]) + unknown
            value[first_raw + column] = _probability(raw[side, target]) + unknown
    ticks = up * tables["move"][spread, RISE] - (1 - up) * tables["move"][spread, FALL]
    twice_mid = state["px"][BID, 0] + state["px"][ASK, 0]
    value[EXPECTED_MID] = np.rint(twice_mid / 2 + ticks * state["tick"]) / PRICE_SCALE


@inlined
def _probability(log_odds: float) -> float:
    return float(np.rint(sigmoid(log_odds) * 1e6) / 1e6)


@inlined
def _never_falling(log_odds: Floats, targets: int) -> None:
    for side in range(2):
        for target in range(FIRST_HORIZON + 1, targets):
            log_odds[side, target] = max(log_odds[side, target], log_odds[side, target - 1])


@inlined
def _consider_probe(memory: PredictorMemory) -> None:
    memory["stamps"] += 1
    memory["since_probe"] += 1
    taken = memory["probes"]["made"] - memory["probes"]["freed"]
    spacing = min(1 + memory["stamps"] // _STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING)
    if taken < SLOTS and memory["since_probe"] >= spacing << (8 * taken // SLOTS):
        _send_probe(memory)


@subroutine
def _send_probe(memory: PredictorMemory) -> None:
    probes, size = memory["probes"], memory["flow"]["size"]
    wide, raw = memory["wide"], memory["raw"]
    case = memory["cases"][add_probe(probes, memory["seq"], memory["ts_ns"], size[BID], size[ASK])]
    case["wide"], case["trusted"] = wide, memory["trusted"]
    case["weight"], memory["since_probe"] = memory["since_probe"], 0
    for index in range(FEATURES):
        case["features"][index] = memory["features"][index]
    for side in range(2):
        case["size"][side] = size[side]
        case["log_size"][side] = math.log(size[side] / memory["aes"])
    for target in range(FIRST_HORIZON + probes["horizons"]):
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


@subroutine
def _learn_outcomes(memory: PredictorMemory) -> None:
    probes, room, factor = memory["probes"], memory["spare_features"], memory["spare_factor"]
    for index in range(probes["outcomes"]):
        outcome = probes["outcome"][index]
        case, happened = memory["cases"][outcome["slot"]], float(outcome["happened"])
        wide, target, side = case["wide"], outcome["target"], outcome["side"]
        if target == UP or memory["has_trades"]:
            baseline, learner = memory["baselines"][wide, target], memory["learners"][wide, target]
            score(memory["scores"][target], case, target, side, happened)
            teach_baseline(baseline, case, target, side, happened, room, factor)
            if memory["calibrated"]:
                horizon = math.inf
                if target >= FIRST_HORIZON:
                    horizon = probes["horizon_ns"][target - FIRST_HORIZON] / SECOND
                shared = stamps_per_outcome(memory["flow"], horizon)
                learn(learner, case, target, side, happened, shared, room, factor)
    probes["outcomes"] = 0
