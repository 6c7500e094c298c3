"""The calibration layer: what a predictor has learned, as it is saved with a model."""

import logging
import math
from typing import Any

from qreactive.compiled.records import Vector
from qreactive.learning.regression import fold_into_lower_triangle
from qreactive.messages.settings import ModelKind, Settings
from qreactive.messages.targets import target_names
from qreactive.model.fit import table_kind
from qreactive.predictor.activity import Activity
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.inputs.keeping import restored_layers, saved_layer
from qreactive.predictor.inputs.layer import InputLayer
from qreactive.predictor.kernel import PredictorMemory
from qreactive.predictor.moves.forecasts import Learned
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.saved_layer import saved_orders
from qreactive.predictor.signals.calibration import Learner
from qreactive.predictor.signals.features import LongRun
from qreactive.predictor.starting import start_signals
from qreactive.state.fields import by_name, from_names
from qreactive.state.packing import pack, unpacked

log = logging.getLogger(__name__)


def packed_layer(
    memories: Vector[PredictorMemory],
    moves: Vector[MoveLearner],
    advice: Vector[CostWeights],
    inputs: Vector[InputLayer],
    kind: ModelKind,
    settings: Settings,
) -> bytes:
    """`kind` is that of the model in use."""
    memory, targets = memories[0], target_names(settings.horizons)
    layer: dict[str, Any] = {
        "model": kind if memory["layer_remembers"] else table_kind(kind),  # that it corrects
        "targets": targets,
        "learners": by_name(Learner, memory["learners"][:, : len(targets)]),
        "long_run": by_name(LongRun, memories["flow"]["long_run"]),
        "horizons": settings.horizons,
        "moves": by_name(Learned, moves["learned"]),
    }
    if memory["has_trades"]:
        layer["advice"] = by_name(CostWeights, advice)
    if memory["follows_orders"]:
        layer["orders"] = by_name(Weights, memories["orders"]["weights"])
        layer["activity"] = by_name(Activity, memories["recent"]["activity"])
    return pack(layer | saved_layer(inputs, settings, whole=False))


def load_layer(
    memories: Vector[PredictorMemory],
    moves: Vector[MoveLearner],
    inputs: Vector[InputLayer],
    data: bytes,
    symbol: str,
    settings: Settings,
) -> None:
    """All but the advice. What was learned for another model or target does not carry over."""
    memory = memories[0]
    with unpacked(data, f"the calibration layer in the model of {symbol}") as saved:
        kind, targets = saved["model"], saved["targets"]
        learners = from_names(Learner, saved["learners"])
        long_run = from_names(LongRun, saved["long_run"]).reshape(1)
        if learners.shape != (2, len(targets)):
            raise ValueError("its learners do not fit its targets")
        inputs["lessons"] = restored_layers(saved, symbol, settings, whole=False)["lessons"]
        if "moves" in saved:
            learned = from_names(Learned, saved["moves"])
            _adopt_moves(moves, dict(zip((math.inf, *saved["horizons"]), learned, strict=True)))
    fold_into_lower_triangle(learners["curvature"])
    if not settings.calibrated:
        return
    if kind not in (settings.model, table_kind(settings.model)):
        log.warning("%s: the saved calibration is another model's, so it starts raw", symbol)
        return
    memories["flow"]["long_run"] = long_run
    if orders := saved_orders(data):
        memory["orders"]["start"] = memory["orders"]["weights"] = orders.weights[0]
        if not memory["recent"]["activity"]["books"]:
            memory["recent"]["activity"] = orders.activity[0]
    memory["layer_remembers"] = kind == "memory"
    for target, name in enumerate(target_names(settings.horizons)):
        if name in targets:
            memory["learners"][:, target] = learners[:, targets.index(name)]
        else:
            start_target(memory, target, settings)
            log.warning("%s: no calibration was saved for %s", symbol, name)


def _adopt_moves(moves: Vector[MoveLearner], learned: dict[float, Learned]) -> None:
    for learner in moves:
        if learner["seconds"] in learned:
            learner["learned"] = learned[learner["seconds"]]
    for name in ("move", "variance"):
        fold_into_lower_triangle(moves["learned"][name]["curvature"])


def start_target(memory: PredictorMemory, target: int, settings: Settings) -> None:
    """The starting weights are corrections to the memory model alone."""
    if memory["layer_remembers"] and settings.calibrated:
        start_signals(memory["learners"][:, target], target, settings.horizons)
