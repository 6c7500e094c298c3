"""The weights that every instrument starts from, and is shrunk towards.

`benchmarks/starting_weights.py` fits them across instruments.
"""

import math
import os
from functools import cache
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from qreactive.compiled.records import Floats, Vector, new
from qreactive.messages.errors import InputError
from qreactive.messages.targets import target_names
from qreactive.predictor.advice.features import ADVICE_FEATURES
from qreactive.predictor.advice.weights import DEADLINES, CostWeights
from qreactive.predictor.moves.features import MOVE_FEATURES, VARIANCE_FEATURES
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.features import NODES, ORDER_FEATURES
from qreactive.predictor.orders.learning import OrderLearner, tune_orders
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.signals.cases import EXPERTS
from qreactive.predictor.signals.features import SIGNAL_FEATURES
from qreactive.tuning import tuned

SHIPPED = Path(__file__).with_name("starting_weights.json")
FITTED_HORIZONS = (1.0, 10.0, 60.0)


class StartingWeights(msgspec.Struct):
    """By the name of each feature. A feature or a target that is missing starts at 0."""

    instruments: list[str]
    signals: dict[str, list[list[float]]]  # [wide spread][one of `targets`]
    fills: dict[str, list[list[float]]]  # [node][place]
    favours: dict[str, list[list[float]]]
    advice: dict[str, list[list[float]]] = {}  # [node][forecast]: the first two, or all
    targets: tuple[str, ...] = ("up", "fill", "fill_1s", "fill_10s", "fill_60s")
    moves: dict[str, list[float]] = {}  # [the next change, then each of FITTED_HORIZONS]
    variances: dict[str, list[float]] = {}


class Loaded(NamedTuple):
    signals: dict[str, Floats]  # by target: [wide spread, feature]
    orders: Vector[Weights]
    advice: Vector[CostWeights]
    moves: Floats
    variances: Floats


def starting_weights() -> Loaded:
    return _read(Path(os.environ.get("QREACTIVE_STARTING_WEIGHTS") or SHIPPED))


@cache
def _read(path: Path) -> Loaded:
    orders, advice = new(Weights), new(CostWeights)
    try:
        found = msgspec.json.decode(path.read_bytes(), type=StartingWeights)
        orders["fill"][:] = ORDER_FEATURES.stacked(found.fills, NODES, 2)
        orders["favour"][:] = ORDER_FEATURES.stacked(found.favours, NODES, 2)
        given = max((len(nodes[0]) for nodes in found.advice.values() if nodes), default=0)
        advice["of"][:] = 0.0 if path == SHIPPED or not given else _read(SHIPPED).advice["of"]
        advice["of"][0, :, :given] = ADVICE_FEATURES.stacked(found.advice, len(DEADLINES), given)
        signals = SIGNAL_FEATURES.stacked(found.signals, 2, len(found.targets))
        moves = MOVE_FEATURES.stacked(found.moves, 1 + len(FITTED_HORIZONS))
        variances = VARIANCE_FEATURES.stacked(found.variances, 1 + len(FITTED_HORIZONS))
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(f"these are no starting weights: {error}", path) from None
    by_target = dict(zip(found.targets, signals.swapaxes(0, 1), strict=True))
    return Loaded(by_target, orders, advice, moves, variances)


def _nearest(horizon: float) -> float:
    return min(FITTED_HORIZONS, key=lambda fitted: abs(math.log(fitted / horizon)))


def new_move_learners(horizons: tuple[float, ...]) -> Vector[MoveLearner]:
    """For the mid's next change, then for each horizon. That takes the nearest that was fitted."""
    learners, found = new(MoveLearner, 1 + len(horizons)), starting_weights()
    places = [0, *(1 + FITTED_HORIZONS.index(_nearest(each)) for each in horizons)]
    for name, weights in (("move", found.moves), ("variance", found.variances)):
        regressions = learners["learned"][name]
        regressions["start"] = regressions["weights"] = weights[places]
    return learners


def start_orders(learner: OrderLearner) -> None:
    learner["start"] = learner["weights"] = starting_weights().orders[0]
    tune_orders(learner)


def start_signals(learners: np.ndarray, target: int, horizons: tuple[float, ...]) -> None:
    """One Learner for each width of spread. A horizon takes the nearest that was fitted."""
    start = starting_weights().signals.get(target_names(tuple(map(_nearest, horizons)))[target])
    if start is not None:
        handicap = learners["raw_handicap"][:] = tuned()["raw_handicap"]
        learners["start"][:], learners["experts"][:] = start, start[:, None]
        learners["weights"][:] = start * EXPERTS / (EXPERTS + math.exp(-handicap))
