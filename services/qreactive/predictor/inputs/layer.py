"""Corrects the finished forecasts by the inputs, and learns from the other learners' cases.

Those learners never see an input, so the scoreboard knows what would have been said without any.
"""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import SCRATCH, Float32, Floats, Matrix, Vector
from qreactive.learning.features import clipped
from qreactive.learning.regression import ROBUST_LOG_LOSS, SQUARED_LOSS, Example, dot, sigmoid
from qreactive.learning.scores import Score, add_score
from qreactive.messages.settings import MAX_HORIZONS, MAX_INPUTS
from qreactive.messages.targets import AMOUNT, BY_TARGET, PROBABILITY, ROOT_MEAN_SQUARE, TARGETS, UP
from qreactive.messages.updates import BID
from qreactive.predictor.inputs.corrections import Correction, teach
from qreactive.predictor.inputs.ranks import Ranks, score_input
from qreactive.predictor.moves import learning as moves
from qreactive.predictor.moves.following import NEXT_STEP
from qreactive.predictor.moves.learning import MoveCase, MoveLearner
from qreactive.predictor.signals.features import stamps_per_outcome
from qreactive.predictor.signals.learning import ProbePool, SignalLearner, is_judged
from qreactive.predictor.signals.probes import SLOTS

_POOLS, _MOVES = 2, 1 + MAX_HORIZONS
_SCORE, _HIGHER, _LARGER = range(3)
_OF_MOVE, _OF_SIZE = range(2)
_LARGEST_LOG_VARIANCE = 4.0


class Lessons(TypedDict):
    """What is saved with the model."""

    ranks: Annotated[Vector[Ranks], MAX_INPUTS]
    signals: Annotated[Vector[Correction], BY_TARGET]
    moves: Annotated[Matrix[Correction], _MOVES, 2]


class _Book(TypedDict):
    inputs: Annotated[Matrix[Float32], MAX_INPUTS, 3]  # as `score_input` gives them
    without: Annotated[Matrix[Float32], 2, BY_TARGET]  # the log odds before the correction


class InputLayer(TypedDict):
    count: Annotated[int, SCRATCH]
    lessons: Lessons
    last: _Book
    # Beside the other learners' cases, with how many of those it has noted and learned.
    probed: Annotated[Matrix[_Book], _POOLS, SLOTS]
    sampled: Annotated[Matrix[_Book], _MOVES, moves.SLOTS]
    probes_noted: Annotated[Vector[int], _POOLS]
    moves_noted: Annotated[Vector[int], _MOVES]
    moves_learned: Annotated[Vector[int], _MOVES]
    # In these, `baseline` is the forecast without inputs, and `raw` is the usual baseline.
    signal_scores: Annotated[Vector[Score], BY_TARGET]
    move_scores: Annotated[Matrix[Score], _MOVES, 2]


@inlined
def _write_terms(book: _Book, count: int, kind: int, sides: int, side: int, terms: Floats) -> None:
    """How busy the market will be goes by an input's changes: the learners follow slow drifts."""
    for each in range(count):
        own, is_size = book["inputs"][each], kind == ROOT_MEAN_SQUARE
        terms[2 * each] = own[_LARGER] if is_size else own[_SCORE] * (1 - 2 * side)
        terms[2 * each + 1] = own[_HIGHER] * (is_size or sides > 1)


@apart
def correct_signals(layer: InputLayer, memory: SignalLearner, inputs: Floats) -> None:
    """A fill that the order learner lends gains from the inputs through the up-move."""
    last, count, terms = layer["last"], layer["count"], memory["work"]["features"]
    for each in range(count):
        ranks, own = layer["lessons"]["ranks"][each], last["inputs"][each]
        own[_SCORE], own[_HIGHER], own[_LARGER] = score_input(ranks, inputs[each], memory["tuning"])
    for target in range(memory["targets"]):
        weights = layer["lessons"]["signals"][target]["weights"]
        for side in range(0 if memory["is_lent"][target] else 2):
            _write_terms(last, count, PROBABILITY, TARGETS[target]["sides"], side, terms)
            added = dot(weights, terms, 2 * count)
            last["without"][side, target] = memory["published"][side, target]
            memory["published"][side, target] += added
            if target == UP and side == BID:
                memory["added_up"] = added


@apart
def correct_moves(layer: InputLayer, memory: SignalLearner, learners: Vector[MoveLearner]) -> None:
    """After `correct_signals`, and within the same bounds as `forecast_moves`."""
    count, terms, smallest = layer["count"], memory["work"]["features"], 0.0
    for index in range(len(learners)):
        forecast, corrections = learners[index]["forecast"], layer["lessons"]["moves"][index]
        _write_terms(layer["last"], count, AMOUNT, 1, BID, terms)
        added = dot(corrections[_OF_MOVE]["weights"], terms, 2 * count) * forecast["size"]
        if index != NEXT_STEP:
            _write_terms(layer["last"], count, ROOT_MEAN_SQUARE, 1, BID, terms)
            linear = clipped(
                dot(corrections[_OF_SIZE]["weights"], terms, 2 * count), _LARGEST_LOG_VARIANCE
            )
            smallest = max(forecast["size"] * math.exp(linear / 2), smallest)
            forecast["added_size"] = smallest - forecast["size"]
            added = clipped(forecast["move"] + added, 0.9 * smallest) - forecast["move"]
        forecast["added_move"] = added


@apart
def note_cases(layer: InputLayer, pools: Vector[ProbePool], learners: Vector[MoveLearner]) -> None:
    """Those that the last book has just become."""
    for index in range(len(pools)):
        made = pools[index]["probes"]["made"]
        if made != layer["probes_noted"][index]:
            layer["probes_noted"][index] = made
            layer["probed"][index, (made - 1) % SLOTS] = layer["last"]
    for index in range(len(learners)):
        made = learners[index]["made"]
        if made != layer["moves_noted"][index]:
            layer["moves_noted"][index] = made
            layer["sampled"][index, (made - 1) % moves.SLOTS] = layer["last"]


@apart
def learn_signals(layer: InputLayer, memory: SignalLearner, pool: ProbePool) -> None:
    """Before `learn_outcomes` takes the outcomes away."""
    probes, work, tuning, count = pool["probes"], memory["work"], memory["tuning"], layer["count"]
    for index in range(probes["outcomes"]):
        outcome = probes["outcome"][index]
        target, side = signed(outcome["target"]), signed(outcome["side"])
        if memory["is_lent"][target] or not is_judged(memory, probes, target):
            continue
        case, happened = pool["cases"][outcome["slot"]], outcome["happened"]
        book = layer["probed"][min(probes["first_horizon"], 1), outcome["slot"]]
        without, baseline = (
            book["without"][side, target] + 0.0,
            case["baseline"][side, target] + 0.0,
        )
        if case["trusted"] and not math.isnan(baseline):
            said = sigmoid(case["published"][side, target] + 0.0)
            forecasts, spread = (said, sigmoid(baseline), sigmoid(without)), signed(case["spread"])
            score = layer["signal_scores"][target]
            add_score(score, signed(PROBABILITY), forecasts, happened, case["ts_ns"], spread)
        sides = TARGETS[target]["sides"]
        shared = stamps_per_outcome(memory["flow"], memory["horizon_seconds"][target], tuning)
        _write_terms(book, count, PROBABILITY, sides, side, work["features"])
        weight = min(case["weight"] / shared, 1.0) / sides
        example = Example(work["features"], 2 * count, without, happened, weight)
        correction, doubt = layer["lessons"]["signals"][target], tuning["input_doubt"][_OF_MOVE]
        teach(correction, example, signed(ROBUST_LOG_LOSS), doubt, work, tuning)


@apart
def learn_moves(layer: InputLayer, memory: SignalLearner, learners: Vector[MoveLearner]) -> None:
    for index in range(len(learners)):
        learner = learners[index]
        first = max(layer["moves_learned"][index], learner["made"] - moves.SLOTS)
        for number in range(first, learner["resolved"]):
            case, book = (
                learner["cases"][number % moves.SLOTS],
                layer["sampled"][index, number % moves.SLOTS],
            )
            if not math.isnan(case["happened"]):
                for which in range(1 + (index != NEXT_STEP)):
                    _learn_move(layer, memory, case, book, index, which)
        layer["moves_learned"][index] = learner["resolved"]


@inlined
def _learn_move(
    layer: InputLayer, memory: SignalLearner, case: MoveCase, book: _Book, index: int, which: int
) -> None:
    forecast, move, tick = case["forecast"], case["happened"], case["tick"]
    work, tuning, count, size = memory["work"], memory["tuning"], layer["count"], forecast["size"]
    correction, terms = layer["lessons"]["moves"][index, which], work["features"]
    kind = signed(AMOUNT if which == _OF_MOVE else ROOT_MEAN_SQUARE)
    weight = case["weight"] / 2  # the move's own learner counts two cases to a horizon
    _write_terms(book, count, kind, 1, BID, terms)
    if which == _OF_MOVE:
        without, added, baseline = forecast["move"], forecast["added_move"], 0.0
        outcome = clipped((move - without) / size, tuning["largest_move"])
    else:  # one step of Fisher scoring for the log variance
        without, added, baseline = size, forecast["added_size"], math.sqrt(forecast["recent"])
        fitted = clipped(dot(correction["fitted"], terms, 2 * count), _LARGEST_LOG_VARIANCE)
        outcome = fitted + min((move / size) ** 2 / math.exp(fitted), tuning["largest_square"]) - 1
    if case["trusted"]:
        forecasts = (without + added) / tick, baseline / tick, without / tick
        score = layer["move_scores"][index, which]
        add_score(score, kind, forecasts, move / tick, case["ts_ns"], case["spread"])
    example = Example(terms, 2 * count, 0.0, outcome, weight)
    teach(correction, example, signed(SQUARED_LOSS), tuning["input_doubt"][which], work, tuning)
