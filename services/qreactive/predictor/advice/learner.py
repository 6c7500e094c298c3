"""A new learner of the advice, as it starts from a saved calibration layer or from nothing."""

from qreactive.compiled.records import Vector, new
from qreactive.predictor.advice.learning import AdviceLearner
from qreactive.predictor.saved_layer import advice_weights, saved_orders


def new_learner(calibration: bytes | None = None) -> Vector[AdviceLearner]:
    learners = new(AdviceLearner)
    learners["start"] = learners["weights"] = advice_weights(calibration)
    if calibration and (orders := saved_orders(calibration)):
        learners["recent"]["activity"] = orders.activity
    return learners
