"""What a saved calibration layer says of the user's own orders."""

from typing import NamedTuple

import numpy as np

from qreactive.compiled.records import Vector, as_records, new
from qreactive.learning.regression import fold_into_lower_triangle
from qreactive.predictor.activity import Activity
from qreactive.predictor.advice.learning import AdviceLearner
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.starting import new_move_learners, starting_weights
from qreactive.state.fields import Stored, from_names
from qreactive.state.packing import unpacked
from qreactive.tuning import tuning_record


class SavedOrders(NamedTuple):
    weights: Vector[Weights]
    activity: Vector[Activity]


def saved_orders(calibration: bytes) -> SavedOrders | None:
    with unpacked(calibration, "the calibration layer") as saved:
        if "orders" not in saved:
            return None
        weights = from_names(Weights, saved["orders"])
        activity = from_names(Activity, saved["activity"])
        return SavedOrders(weights.reshape(1), activity.reshape(1))  # type: ignore[arg-type]


def advice_weights(calibration: bytes | None) -> Vector[CostWeights]:
    """Those that were learned, or else the starting ones."""
    if calibration:
        with unpacked(calibration, "the calibration layer") as saved:
            if "advice" in saved:
                return _completed(from_names(CostWeights, saved["advice"]).reshape(1))  # type: ignore[arg-type]
    return starting_weights().advice


def _completed(weights: Vector[CostWeights]) -> Vector[CostWeights]:
    """What an earlier release did not learn is NaN, and starts as it would for a new instrument."""
    np.copyto(weights["of"], starting_weights().advice["of"], where=np.isnan(weights["of"]))
    return weights


def restored_advice_learner(stored: Stored | None) -> Vector[AdviceLearner]:
    if not stored:
        return new_advice_learner()
    learners = from_names(AdviceLearner, stored)
    for name in ("start", "weights"):
        _completed(as_records(CostWeights, learners[name]))
    sums = learners["sums"][0]
    weights = learners["weights"]["of"].reshape(sums["right"].shape)
    as_if_learned = np.einsum("...rc,...fc->...fr", sums["left"], weights)
    np.copyto(sums["right"], as_if_learned, where=np.isnan(sums["right"]))
    return learners


def restored_move_learners(
    stored: Stored | None, horizons: tuple[float, ...]
) -> Vector[MoveLearner]:
    if not stored:
        return new_move_learners(horizons)
    learners = from_names(MoveLearner, stored)
    for name in ("move", "variance"):
        fold_into_lower_triangle(learners["learned"][name]["curvature"])
    return learners


def new_advice_learner(calibration: bytes | None = None) -> Vector[AdviceLearner]:
    learners = new(AdviceLearner)
    learners[0]["work"]["tuning"] = tuning_record()[0]
    learners["start"] = learners["weights"] = advice_weights(calibration)
    if calibration and (orders := saved_orders(calibration)):
        learners["recent"]["activity"] = orders.activity
    return learners
