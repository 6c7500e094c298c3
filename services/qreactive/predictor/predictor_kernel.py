"""The predictor's kernel: a signal for each book, and a lesson from each outcome."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.messages.events import CLOSED, OK, WARMING_UP
from qreactive.messages.signals import QUOTE_NAMES
from qreactive.messages.updates import ASK, BID, PRICE_SCALE, SECOND, Records
from qreactive.model.counts import Floats
from qreactive.predictor.calibration import EXPERTS, LEARNER, corrected, learn
from qreactive.predictor.features import (
    FEATURES,
    FLOW,
    flow_features,
    note_flow,
    stamps_per_outcome,
)
from qreactive.predictor.logistic import sigmoid
from qreactive.predictor.lookup import look_up
from qreactive.predictor.probes import PROBES, SLOTS, add_probe, note_book, note_event
from qreactive.predictor.scoring import BASELINE, SCORE, baseline_says, score, teach_baseline
from qreactive.predictor.targets import FILL, FIRST_HORIZON, TARGETS, UP

_QUOTES = len(QUOTE_NAMES)
# Neighbouring books teach the same lesson. So probes are spaced out as data piles up, and twice as
# far for each eighth of the slots that is taken.
_STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING = 30_000, 64

# What was known and said when a probe joined. All that was said is in log odds, [side, target].
CASE = np.dtype(
    [
        *((name, "i4") for name in ("wide", "trusted")),
        ("weight", "f4"),
        *((name, "f4", (2,)) for name in ("size", "log_size")),
        ("x", "f4", (FEATURES,)),
        *((name, "f4", (2, TARGETS)) for name in ("raw", "published", "baseline")),
        ("experts", "f4", (2, TARGETS, EXPERTS)),
    ]
)

MEMORY = np.dtype(
    [
        *((name, "i8") for name in ("calibrated", "has_trades", "lots_per_unit")),
        ("lot", "f8"),
        # The last book, which gets a probe if it turns out to be the last of its timestamp.
        *((name, "i8") for name in ("seq", "ts_ns", "predicted", "wide", "trusted")),
        *((name, "i8") for name in ("stamps", "since_probe")),
        ("aes", "f8"),
        ("x", "f8", (FEATURES,)),
        *((name, "f8", (2, TARGETS)) for name in ("raw", "published")),
        ("flow", FLOW),
        # One for a spread of one tick, and one for wider spreads.
        ("learners", LEARNER, (2, TARGETS)),
        ("baselines", BASELINE, (2, TARGETS)),
        ("scores", SCORE, (TARGETS,)),
        ("spare_x", "f8", (FEATURES,)),
        ("spare_factor", "f8", (FEATURES, FEATURES)),
        ("probes", PROBES),
        ("cases", CASE, (SLOTS,)),
    ]
)


@kernel
def predict(
    memories: Records,
    all_tables: Records,
    states: Records,
    events: Records,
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
    memory: Any, tables: Any, state: Any, key: NDArray[np.int64], value: Floats
) -> None:
    memory["trusted"] = tables["warm"] and tables["tick"] == state["tick"]
    key[0], key[1], key[2] = state["seq"], state["ts_ns"], state["source_row"]
    key[3] = WARMING_UP if state["status"] == OK and not memory["trusted"] else state["status"]
    key[4] = tables["version"]
    for side in range(2):
        size = state["sz"][side, 0]
        value[side] = state["px"][side, 0] / PRICE_SCALE if size else math.nan
        value[2 + side] = size / memory["lots_per_unit"] if size else math.nan
    if not memory["predicted"]:
        for column in range(_QUOTES - 1, len(value)):
            value[column] = math.nan
        return

    targets = FIRST_HORIZON + memory["probes"]["horizons"]
    raw, published = memory["raw"], memory["published"]
    spread = look_up(tables, state, memory["lot"], targets, raw)
    raw[BID, UP] = (raw[BID, UP] - raw[ASK, UP]) / 2
    memory["wide"], memory["aes"] = spread > 0, tables["aes"]
    _never_falling(raw, targets)
    flow_features(memory["flow"], state, raw[BID, UP], memory["x"])
    for target in range(targets):
        weights = memory["learners"][memory["wide"], target]["weights"]
        published[BID, target], published[ASK, target] = corrected(
            weights, memory["x"], target, raw[BID, target], raw[ASK, target]
        )
    _never_falling(published, targets)

    first_raw = _QUOTES + 2 * targets - 1
    up = value[_QUOTES] = _probability(published[BID, UP])
    value[first_raw] = _probability(raw[BID, UP])
    unknown = 0.0 if memory["has_trades"] else math.nan
    for target in range(FILL, targets):
        for side in range(2):
            column = 2 * target - 1 + side
            value[_QUOTES + column] = _probability(published[side, target]) + unknown
            value[first_raw + column] = _probability(raw[side, target]) + unknown
    ticks = up * tables["move"][spread, 0] - (1 - up) * tables["move"][spread, 1]
    twice_mid = state["px"][BID, 0] + state["px"][ASK, 0]
    value[_QUOTES - 1] = np.rint(twice_mid / 2 + ticks * state["tick"]) / PRICE_SCALE


@inlined
def _probability(log_odds: float) -> float:
    return float(np.rint(sigmoid(log_odds) * 1e6) / 1e6)


@inlined
def _never_falling(log_odds: Floats, targets: int) -> None:
    for side in range(2):
        for target in range(FIRST_HORIZON + 1, targets):
            log_odds[side, target] = max(log_odds[side, target], log_odds[side, target - 1])


@inlined
def _consider_probe(memory: Any) -> None:
    memory["stamps"] += 1
    memory["since_probe"] += 1
    taken = memory["probes"]["made"] - memory["probes"]["freed"]
    spacing = min(1 + memory["stamps"] // _STAMPS_FOR_WIDER_SPACING, _WIDEST_SPACING)
    if taken < SLOTS and memory["since_probe"] >= spacing << (8 * taken // SLOTS):
        _send_probe(memory)


@subroutine
def _send_probe(memory: Any) -> None:
    probes, size, wide, raw = (
        memory["probes"],
        memory["flow"]["size"],
        memory["wide"],
        memory["raw"],
    )
    case = memory["cases"][add_probe(probes, memory["seq"], memory["ts_ns"], size[BID], size[ASK])]
    case["wide"], case["trusted"] = wide, memory["trusted"]
    case["weight"], memory["since_probe"] = memory["since_probe"], 0
    for index in range(FEATURES):
        case["x"][index] = memory["x"][index]
    for side in range(2):
        case["size"][side], case["log_size"][side] = (
            size[side],
            math.log(size[side] / memory["aes"]),
        )
    for target in range(FIRST_HORIZON + probes["horizons"]):
        for expert in range(EXPERTS):
            weights = memory["learners"][wide, target]["experts"][expert]
            said = corrected(weights, memory["x"], target, raw[BID, target], raw[ASK, target])
            case["experts"][BID, target, expert], case["experts"][ASK, target, expert] = said
        for side in range(2):
            case["raw"][side, target] = raw[side, target]
            case["published"][side, target] = memory["published"][side, target]
            case["baseline"][side, target] = baseline_says(
                memory["baselines"][wide, target], case, target, side, memory["spare_x"]
            )


@subroutine
def _learn_outcomes(memory: Any) -> None:
    probes, x, factor = memory["probes"], memory["spare_x"], memory["spare_factor"]
    for index in range(probes["outcomes"]):
        found = probes["outcome"][index]
        case, outcome = memory["cases"][found[0]], float(found[3])
        wide, target, side = case["wide"], found[1], found[2]
        if target == UP or memory["has_trades"]:
            score(memory["scores"][target], case, target, side, outcome)
            teach_baseline(
                memory["baselines"][wide, target], case, target, side, outcome, x, factor
            )
            if memory["calibrated"]:
                horizon = math.inf
                if target >= FIRST_HORIZON:
                    horizon = probes["horizon_ns"][target - FIRST_HORIZON] / SECOND
                shared = stamps_per_outcome(memory["flow"], horizon)
                learn(
                    memory["learners"][wide, target], case, target, side, outcome, shared, x, factor
                )
    probes["outcomes"] = 0
