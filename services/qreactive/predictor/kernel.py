"""The predictor's kernel: it learns from each book's events, then writes the book's signal."""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel, subroutine
from qreactive.compiled.records import SCRATCH, Floats, Matrix, Vector
from qreactive.learning.regression import sigmoid
from qreactive.messages.events import CLOSED, OK, OURS_ALONE, WARMING_UP, Event, State
from qreactive.messages.settings import MAX_HORIZONS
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
from qreactive.messages.targets import (
    AMOUNT,
    EACH_HORIZON,
    FILL_WITHIN,
    FIRST_TIMED,
    PROBABILITY,
    QUOTE_NAMES,
    TARGETS,
    UP,
)
from qreactive.messages.updates import ASK, BID, PRICE_SCALE
from qreactive.predictor.activity import shortest_horizon, usual_queue, usual_spread
from qreactive.predictor.extras import write_feature_values
from qreactive.predictor.inputs.layer import (
    InputLayer,
    correct_moves,
    correct_signals,
    learn_moves,
    learn_signals,
    note_cases,
)
from qreactive.predictor.moves.features import write_move_features
from qreactive.predictor.moves.following import (
    NEXT_STEP,
    Moves,
    follow_mid,
    forecast_moves,
    sample_moves,
    write_moves,
)
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.features import Context, spread_in_ticks
from qreactive.predictor.orders.learning import (
    OrderLearner,
    consider_shadows,
    follow_event,
    note_mid,
)
from qreactive.predictor.orders.shadows import FIRST
from qreactive.predictor.orders.weights import write_best_fills
from qreactive.predictor.outcome_log import LOG_ROWS, Log
from qreactive.predictor.pressure import adopt_levels
from qreactive.predictor.recent import Recent, adopt_quotes, follow_book
from qreactive.predictor.signals.calibration import corrected
from qreactive.predictor.signals.features import (
    RAW_UP_CUBED,
    adopt_queues,
    note_flow,
    stamps_per_outcome,
    write_features,
    write_memory_features,
    write_pressure_features,
    write_surprise_features,
)
from qreactive.predictor.signals.learning import (
    ProbePool,
    SignalLearner,
    consider_probe,
    learn_outcomes,
)
from qreactive.predictor.signals.probes import note_book, note_event
from qreactive.predictor.signals.surprises import Surprises, note_rise
from qreactive.predictor.tables.building import FALL, RISE, Tables
from qreactive.predictor.tables.lookup import add_memory, look_up

_QUOTES = len(QUOTE_NAMES)


class PredictorMemory(SignalLearner):
    follows_orders: Annotated[int, SCRATCH]
    # Among a signal's values: where the inputs start, and the features if it has any.
    first_input: Annotated[int, SCRATCH]
    first_feature: Annotated[int, SCRATCH]
    # For each horizon, as `between_nodes` gives them.
    last_node: Annotated[Vector[int], MAX_HORIZONS, SCRATCH]
    node_shares: Annotated[Matrix[float], MAX_HORIZONS, 2, SCRATCH]
    started_warm: int  # whether it has taken a saved calibration layer
    lots_per_unit: int  # the feed's size units in a lot
    lot: float  # and the lots in one such unit
    book: State  # the last
    recent: Recent
    orders: OrderLearner
    moves: Moves
    surprises: Surprises


@kernel
def predict(
    memories: Vector[PredictorMemory],
    pools: Vector[ProbePool],
    learners: Vector[MoveLearner],
    layers: Vector[InputLayer],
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
    lot, orders, tuning = memory["lot"], memory["orders"], memory["tuning"]
    for row, state in enumerate(states):
        if log["capacity"]:
            if log["used"] > LOG_ROWS // 2:
                return written, row
            log["seq"] = state["seq"]
        if state["open_ns"] == OURS_ALONE:  # nothing has happened in the market, and no time passed
            queue = usual_queue(memory["recent"]["activity"]) / lot
            adopt_levels(memory["moves"]["pressure"], state, queue)
            adopt_queues(memory["flow"], state, lot)
            adopt_quotes(memory["recent"], state)
            memory["seq"], memory["book"] = state["seq"], state
            memory["book"]["ts_ns"] = memory["ts_ns"]
            signal = keys[:, written], values[:, written]
            _write_signal(memory, learners, layers, tables, state, signal)
            written += 1
            continue
        new_stamp = state["ts_ns"] != memory["ts_ns"]
        broken = state["restart"] > 0 and (new_stamp or state["status"] != OK)
        broken |= new_stamp and state["open_ns"] < 0  # one side has been empty
        if new_stamp and memory["predicted"]:
            _leave_timestamp(memory, pools, learners)
            if len(layers):
                note_cases(layers[0], pools, learners)
        if broken:
            memory["surprises"]["stamps"] = 0.0
        follow_book(memory["recent"], state, lot, tuning)
        note_flow(memory["flow"], state, lot, new_stamp, broken, memory["recent"]["in_break"])
        activity, memory["book"] = memory["recent"]["activity"], state
        memory["shortest_horizon"] = shortest_horizon(activity)
        usual = usual_queue(activity) / lot, usual_spread(activity)
        follow_mid(memory["moves"], learners, state, new_stamp, usual, memory["work"], tuning, log)
        if len(layers):
            learn_moves(layers[0], memory, learners)
        first = taken
        while taken < len(events) and events[taken]["known_seq"] <= state["seq"]:
            taken += 1
        for pool in pools:
            note_book(pool["probes"], state, broken)
            for index in range(first, taken):
                note_event(pool["probes"], events[index], lot)
            if pool["probes"]["outcomes"]:
                if len(layers):
                    learn_signals(layers[0], memory, pool)
                learn_outcomes(memory, pool["probes"], pool["cases"], log)
        if memory["follows_orders"]:
            note_mid(orders, state)
            for index in range(first, taken):
                follow_event(orders, events[index], lot, log)
        memory["seq"], memory["ts_ns"] = state["seq"], state["ts_ns"]
        memory["predicted"] = state["status"] == OK and tables["usable"]
        if state["status"] != CLOSED:
            signal = keys[:, written], values[:, written]
            _write_signal(memory, learners, layers, tables, state, signal)
            written += 1
    return written, len(states)


@inlined
def _leave_timestamp(
    memory: PredictorMemory, pools: Vector[ProbePool], learners: Vector[MoveLearner]
) -> None:
    """What was said of its last book may be followed to its outcome."""
    book, trusted, tuning = memory["book"], memory["trusted"], memory["tuning"]
    memory["stamps"] += 1
    own_odds = memory["published"][BID, UP] - memory["added_up"]
    note_rise(memory["surprises"], book, 2 * sigmoid(own_odds) - 1)
    for pool in pools:
        consider_probe(memory, pool)
    spans = stamps_per_outcome(memory["flow"], math.inf, tuning), memory["shortest_horizon"]
    sample_moves(memory["moves"], learners, book, trusted, spans, tuning)
    if memory["follows_orders"] and book["tick"]:
        market = Context(memory["recent"], book, memory["lot"], _rise(memory))
        consider_shadows(memory["orders"], market, trusted, memory["shortest_horizon"])


@inlined
def _rise(memory: SignalLearner) -> float:
    return 2 * _shown(memory["published"][BID, UP], PROBABILITY) - 1


@subroutine
def _write_signal(
    memory: PredictorMemory,
    learners: Vector[MoveLearner],
    layers: Vector[InputLayer],
    tables: Tables,
    state: State,
    signal: tuple[NDArray[np.int64], Floats],
) -> None:
    key, value = signal[0], signal[1][: memory["first_input"]]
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
    rise, memory["added_up"] = _rise(memory), 0.0  # the moves get the inputs in their own turn
    if len(layers):
        correct_signals(layers[0], memory, signal[1][memory["first_input"] :])
    if memory["follows_orders"]:
        _borrow_fills(memory, state, len(learners) - 1)
    _never_falling(memory["published"], memory["targets"])
    write_forecasts(memory, learners, value)
    _forecast_moves(memory, learners, tables, state, spread, rise)
    if len(layers):
        correct_moves(layers[0], memory, learners)
    write_moves(learners, state["tick"], value)
    mid, step = (state["px"][BID, 0] + state["px"][ASK, 0]) / 2, learners[NEXT_STEP]["forecast"]
    value[EXPECTED_MID] = np.rint(mid + (step["move"] + step["added_move"])) / PRICE_SCALE
    if memory["first_feature"]:
        features = signal[1][memory["first_feature"] :]
        write_feature_values(memory["features"], memory["moves"]["features"], features)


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
    memory["spread"], usual = spread_in_ticks(state), usual_spread(memory["recent"]["activity"])
    write_features(flow, state, raw[BID, UP], features)
    write_memory_features(flow, state, recent, raw[BID, UP], by_queues, features)
    write_pressure_features(memory["moves"]["pressure"], state, usual, features)
    write_surprise_features(memory["surprises"], state, features)
    features[RAW_UP_CUBED] *= 1 - tables["remembers"]
    for target in range(targets):
        if not memory["is_lent"][target]:
            weights = memory["learners"][memory["wide"], target]["weights"]
            bid, ask = corrected(weights, features, target, raw)
            published[BID, target], published[ASK, target] = bid, ask
    return spread


@inlined
def _borrow_fills(memory: PredictorMemory, state: State, horizons: int) -> None:
    """A fill within a horizon is what `what_if` says of a smallest order."""
    orders, market = (
        memory["orders"],
        Context(memory["recent"], state, memory["lot"], _rise(memory)),
    )
    by_node, longest = orders["scratch"]["by_node"], memory["last_node"][horizons - 1]
    for side in range(2):
        write_best_fills(orders["weights"], market, side, longest, orders["scratch"])
        for horizon in range(horizons):
            last, (back, beyond) = memory["last_node"][horizon], memory["node_shares"][horizon]
            log_odds = by_node[last, FIRST] * (1 - back) + by_node[max(last - 1, 0), FIRST] * back
            memory["published"][side, FILL_WITHIN + horizon * EACH_HORIZON] = log_odds + beyond


@inlined
def _forecast_moves(
    memory: PredictorMemory,
    learners: Vector[MoveLearner],
    tables: Tables,
    state: State,
    spread: int,
    rise: float,
) -> None:
    moves, steps = memory["moves"], tables["move"][spread]
    market = rise, usual_queue(memory["recent"]["activity"]) / memory["lot"]
    of_signals, found = memory["features"], moves["features"]
    write_move_features(moves["pressure"], moves["variation"], state, of_signals, market, found)
    ticks = ((1 + rise) * steps[RISE] - (1 - rise) * steps[FALL]) / 2
    forecast_moves(moves, learners, ticks * state["tick"], memory["tuning"])


@inlined
def write_forecasts(memory: SignalLearner, learners: Vector[MoveLearner], value: Floats) -> None:
    """The last book's. The raw ones follow the published ones, in the same order."""
    to_raw = (len(value) - _QUOTES) // 2 - (len(learners) - 1)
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
