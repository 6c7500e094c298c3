"""A new learner of the advice, as it starts from a saved calibration layer or from nothing."""

from qreactive.compiled.records import Vector, new
from qreactive.predictor.advice.learning import AdviceLearner
from qreactive.predictor.saved_layer import advice_weights, saved_orders
from qreactive.tuning import tuning_record


def new_learner(calibration: bytes | None = None) -> Vector[AdviceLearner]:
    learners = new(AdviceLearner)
    learners[0]["work"]["tuning"] = tuning_record()[0]
    learners["start"] = learners["weights"] = advice_weights(calibration)
    if calibration and (orders := saved_orders(calibration)):
        learners["recent"]["activity"] = orders.activity
    return learners
