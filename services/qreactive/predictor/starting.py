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


class Loaded(NamedTuple):
    signals: dict[str, Floats]  # by target: [wide spread, feature]
    orders: Vector[Weights]
    advice: Vector[CostWeights]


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
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(f"these are no starting weights: {error}", path) from None
    return Loaded(dict(zip(found.targets, signals.swapaxes(0, 1), strict=True)), orders, advice)


def start_orders(learner: OrderLearner) -> None:
    learner["start"] = learner["weights"] = starting_weights().orders[0]
    tune_orders(learner)


def start_signals(learners: np.ndarray, target: int, horizons: tuple[float, ...]) -> None:
    """One Learner for each width of spread. A horizon takes the nearest that was fitted."""
    nearest = (min(FITTED_HORIZONS, key=lambda h: abs(math.log(h / each))) for each in horizons)
    start = starting_weights().signals.get(target_names(tuple(nearest))[target])
    if start is not None:
        handicap = learners["raw_handicap"][:] = tuned()["raw_handicap"]
        learners["start"][:], learners["experts"][:] = start, start[:, None]
        learners["weights"][:] = start * EXPERTS / (EXPERTS + math.exp(-handicap))
