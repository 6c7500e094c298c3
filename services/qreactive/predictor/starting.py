"""The weights that every instrument starts from, and is shrunk towards.

`benchmarks/starting_weights.py` fits them across instruments.
"""

import math
import os
from functools import cache
from pathlib import Path

import msgspec
import numpy as np

from qreactive.compiled.records import Vector, new
from qreactive.messages.errors import InputError
from qreactive.predictor.advice.choosing import DEADLINES, CostWeights
from qreactive.predictor.advice.terms import BY_TERM as ADVICE_TERMS
from qreactive.predictor.cases import EXPERTS
from qreactive.predictor.features import BY_FEATURE
from qreactive.predictor.orders.learning import OrderLearner
from qreactive.predictor.orders.terms import (
    BACKED,
    BY_TERM,
    CONSTANT,
    END_OF_HINDRANCES,
    FILL_TERMS,
    IMBALANCE,
    NODES,
    OWN,
    SLOWLY_BACKED,
    TERMS,
    TRADED,
)
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.targets import FIRST_HORIZON

SHIPPED = Path(__file__).with_name("starting_weights.json")
FITTED_HORIZONS = (1.0, 10.0, 60.0)
# In independent cases. Instruments differ most in their level, and in what a size or a place costs.
FAVOUR_PENALTIES = np.where(np.arange(TERMS) < END_OF_HINDRANCES, 1.5, 30.0)
FAVOUR_PENALTIES[[CONSTANT, BACKED, SLOWLY_BACKED]] = 0.2
# A new order has its whole queue ahead, so the queue's own terms must be as free. Otherwise a long
# queue's effect is put down to the place in it, and an order near the front is promised too much.
FILL_PENALTIES = np.full(TERMS, 12.0)
FILL_PENALTIES[[*range(END_OF_HINDRANCES), OWN, IMBALANCE, TRADED]] = 0.4
FILL_PENALTIES[FILL_TERMS:] = 1e9
_KEPT_CASES = 5000.0
_RAW_HANDICAP = 2.0  # the starting weights beat the raw model on most instruments


class StartingWeights(msgspec.Struct):
    """By the name of each feature or term. One that is missing starts at 0."""

    instruments: list[str]
    signals: dict[str, list[list[float]]]  # [wide spread][up, fill, and FITTED_HORIZONS]
    fills: dict[str, list[list[float]]]  # [node][place]
    favours: dict[str, list[list[float]]]
    advice: dict[str, list[list[float]]] = {}  # [node][cost, passive]


def _loaded() -> tuple[np.ndarray, Vector[Weights], Vector[CostWeights]]:
    return _read(Path(os.environ.get("QREACTIVE_STARTING_WEIGHTS") or SHIPPED))


@cache
def _read(path: Path) -> tuple[np.ndarray, Vector[Weights], Vector[CostWeights]]:
    orders, advice = new(Weights), new(CostWeights)

    def table(
        by_name: dict[str, list[list[float]]], names: tuple[str, ...], *shape: int
    ) -> np.ndarray:
        return np.stack([np.broadcast_to(by_name.get(name, 0.0), shape) for name in names], -1)

    try:
        found = msgspec.json.decode(path.read_bytes(), type=StartingWeights)
        orders["fill"][:] = table(found.fills, BY_TERM.labels, NODES, 2)
        orders["favour"][:] = table(found.favours, BY_TERM.labels, NODES, 2)
        advice["of"][:] = table(found.advice, ADVICE_TERMS.labels, len(DEADLINES), 2)
        targets = FIRST_HORIZON + len(FITTED_HORIZONS)
        return table(found.signals, BY_FEATURE.labels, 2, targets), orders, advice
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(f"these are no starting weights: {error}", path) from None


def starting_order_weights() -> Vector[Weights]:
    return _loaded()[1]


def starting_advice_weights() -> Vector[CostWeights]:
    return _loaded()[2]


def start_orders(learner: OrderLearner) -> None:
    learner["start"] = learner["weights"] = starting_order_weights()[0]
    configure_orders(learner)


def configure_orders(learner: OrderLearner) -> None:
    learner["penalties"][:], learner["kept_cases"] = (FAVOUR_PENALTIES, FILL_PENALTIES), _KEPT_CASES


def start_signals(learners: np.ndarray, target: int, horizons: tuple[float, ...]) -> None:
    """One Learner for each width of spread. A horizon takes the nearest that was fitted."""
    if target >= FIRST_HORIZON:
        distances = np.log(FITTED_HORIZONS) - math.log(horizons[target - FIRST_HORIZON])
        target = FIRST_HORIZON + int(np.abs(distances).argmin())
    start = learners["start"][:] = _loaded()[0][:, target]
    learners["experts"][:] = start[:, None]
    learners["raw_handicap"][:] = _RAW_HANDICAP
    learners["weights"][:] = start * EXPERTS / (EXPERTS + math.exp(-_RAW_HANDICAP))
