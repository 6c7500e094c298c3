"""The predictor's kernel: it learns from each book's events, then writes the book's signal."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import SCRATCH, Floats, Vector
from qreactive.learning.regression import sigmoid
from qreactive.messages.events import CLOSED, OK, OURS_ALONE, WARMING_UP, Event, State
from qreactive.messages.signals import (
    BEST_PRICE,
    BEST_SIZE,
    EXPECTED_MID,
    MODEL_VERSION,
    SEQ,
    SOURCE_ROW,
    STATUS,
    TS_NS,
)
from qreactive.messages.targets import AMOUNT, EACH_HORIZON, FIRST_TIMED, QUOTE_NAMES, TARGETS, UP
from qreactive.messages.updates import ASK, BID, PRICE_SCALE
from qreactive.predictor.orders.features import Context
from qreactive.predictor.orders.learning import (
    OrderLearner,
    consider_shadows,
    follow_event,
    note_mid,
)
from qreactive.predictor.outcome_log import LOG_ROWS, Log
from qreactive.predictor.recent import Recent, adopt_quotes, follow_book
from qreactive.predictor.signals.calibration import corrected
from qreactive.predictor.signals.features import (
    adopt_queues,
    note_flow,
    write_features,
    write_memory_features,
)
from qreactive.predictor.signals.learning import (
    ProbePool,
    SignalLearner,
    consider_probe,
    learn_outcomes,
)
from qreactive.predictor.signals.probes import note_book, note_event
from qreactive.predictor.tables.building import FALL, RISE, Tables
from qreactive.predictor.tables.lookup import add_memory, look_up

_QUOTES = len(QUOTE_NAMES)


class PredictorMemory(SignalLearner):
    follows_orders: Annotated[int, SCRATCH]
    started_warm: int  # whether it has taken a saved calibration layer
    lots_per_unit: int  # the feed's size units in a lot
    lot: float  # and the lots in one such unit
    book: State  # the last
    recent: Recent
    orders: OrderLearner


@kernel
def predict(
    memories: Vector[PredictorMemory],
    pools: Vector[ProbePool],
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
        if log["capacity"]:
            if log["used"] > LOG_ROWS // 2:
                return written, row
            log["seq"] = state["seq"]
        if (
            state["open_ns"] == OURS_ALONE
        ):  # nothing has happened in the market, nor has time passed
            adopt_queues(memory["flow"], state, lot)
            adopt_quotes(memory["recent"], state)
            memory["seq"], memory["book"] = state["seq"], state
            memory["book"]["ts_ns"] = memory["ts_ns"]
            _write_signal(memory, tables, state, keys[:, written], values[:, written])
            written += 1
            continue
        new_stamp = state["ts_ns"] != memory["ts_ns"]
        broken = state["restart"] > 0 and (new_stamp or state["status"] != OK)
        if new_stamp and memory["predicted"]:
            memory["stamps"] += 1
            for pool in pools:
                consider_probe(memory, pool)
            if memory["follows_orders"] and memory["book"]["tick"]:
                market = Context(memory["recent"], memory["book"], lot)
                consider_shadows(orders, market, memory["trusted"])
        note_flow(memory["flow"], state, lot, new_stamp, broken)
        follow_book(memory["recent"], state, lot, memory["tuning"])
        first = taken
        while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
            taken += 1
        for pool in pools:
            note_book(pool["probes"], state, broken)
            for index in range(first, taken):
                note_event(pool["probes"], events[index], lot)
            if pool["probes"]["outcomes"]:
                learn_outcomes(memory, pool["probes"], pool["cases"], log)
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
    spread = _forecast(memory, tables, state)
    write_forecasts(memory, value)
    up = value[TARGETS[UP]["column"][BID]]
    ticks = up * tables["move"][spread, RISE] - (1 - up) * tables["move"][spread, FALL]
    twice_mid = state["px"][BID, 0] + state["px"][ASK, 0]
    value[EXPECTED_MID] = np.rint(twice_mid / 2 + ticks * state["tick"]) / PRICE_SCALE


@inlined
def _forecast(memory: PredictorMemory, tables: Tables, state: State) -> int:
    """Sets `raw` and `published`, and returns the spread's index in the tables."""
    targets, raw, published = memory["targets"], memory["raw"], memory["published"]
    flow, features, recent = memory["flow"], memory["features"], memory["recent"]["memory"]
    spread = look_up(tables, state, memory["lot"], targets, raw)
    by_queues = (raw[BID, UP] - raw[ASK, UP]) / 2
    if tables["remembers"]:
        add_memory(tables, recent, int(spread > 0), targets, memory["work"]["features"], raw)
    raw[BID, UP] = (raw[BID, UP] - raw[ASK, UP]) / 2
    memory["wide"], memory["aes"] = spread > 0, tables["aes"]
    _never_falling(raw, targets)
    write_features(flow, state, raw[BID, UP], features)
    if tables["remembers"]:
        write_memory_features(flow, state, recent, raw[BID, UP], by_queues, features)
    for target in range(targets):
        weights = memory["learners"][memory["wide"], target]["weights"]
        published[BID, target], published[ASK, target] = corrected(weights, features, target, raw)
    _never_falling(published, targets)
    return spread


@inlined
def write_forecasts(memory: SignalLearner, value: Floats) -> None:
    """The last book's. The raw ones follow the published ones, in the same order."""
    to_raw = (len(value) - _QUOTES) // 2
    for target in range(memory["targets"]):
        about = TARGETS[target]
        unknown = math.nan if about["needs_trades"] and not memory["has_trades"] else 0.0
        for side in range(about["sides"]):
            column, kind = about["column"][side], about["kind"]
            value[column] = _shown(memory["published"][side, target], kind) + unknown
            value[column + to_raw] = _shown(memory["raw"][side, target], kind) + unknown


@inlined
def _shown(linear: float, kind: int) -> float:
    return linear if kind == AMOUNT else float(np.rint(sigmoid(linear) * 1e6) / 1e6)


@inlined
def _never_falling(log_odds: Floats, targets: int) -> None:
    """What happens within a horizon happens within a longer one too."""
    for target in range(FIRST_TIMED + EACH_HORIZON, targets):
        for side in range(0 if TARGETS[target]["kind"] == AMOUNT else 2):
            sooner = log_odds[side, target - EACH_HORIZON]
            log_odds[side, target] = max(log_odds[side, target], sooner)
