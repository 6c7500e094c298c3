"""What a predictor's records take from its settings and the tuning, which are never stored."""

import math

import numpy as np

from qreactive.compiled.records import Vector, new
from qreactive.messages.settings import Settings
from qreactive.messages.signals import value_names
from qreactive.messages.targets import (
    FIRST_MOVE,
    NEXT_MID,
    NO_HORIZON,
    TARGETS,
    target_names,
)
from qreactive.messages.updates import SECOND
from qreactive.predictor.advice.learning import (
    AdviceLearner,
)
from qreactive.predictor.kernel import PredictorMemory
from qreactive.predictor.moves.learning import MoveLearner
from qreactive.predictor.orders.learning import tune_orders
from qreactive.predictor.orders.weights import between_nodes
from qreactive.predictor.signals.calibration import penalty_shares
from qreactive.predictor.signals.learning import ProbePool
from qreactive.tuning import tuned, tuning_record

_LONGEST_SHORT_HORIZON = 60.0


def new_pools(settings: Settings) -> Vector[ProbePool]:
    """Long horizons have a pool of their own."""
    return new(ProbePool, 1 + (_short_horizons(settings) < len(settings.horizons)))


def configure(
    memory: PredictorMemory,
    pools: Vector[ProbePool],
    moves: Vector[MoveLearner],
    advice: Vector[AdviceLearner],
    settings: Settings,
) -> None:
    targets = target_names(settings.horizons)
    horizons, short = np.round(np.array(settings.horizons) * SECOND), _short_horizons(settings)
    for number, pool in enumerate(pools):
        probes, first, own = pool["probes"], number * short, np.split(horizons, [short])[number]
        probes["first_horizon"], probes["horizons"] = first, len(own)
        probes["horizon_ns"][: len(own)] = own
    memory["targets"], memory["first_input"] = len(targets), len(value_names(settings.horizons))
    memory["first_feature"] = settings.features * (memory["first_input"] + len(settings.inputs))
    if not settings.inputs:  # a checkpoint may have had some
        moves["forecast"]["added_move"] = moves["forecast"]["added_size"] = 0.0
    for target, place in enumerate(TARGETS["horizon"][: len(targets)]):
        is_timed = place != NO_HORIZON
        memory["horizon_seconds"][target] = horizons[place] / SECOND if is_timed else math.inf
    for place, horizon in enumerate(settings.horizons):
        memory["last_node"][place], *memory["node_shares"][place] = between_nodes(horizon, tuned())
    moves["seconds"] = math.inf, *settings.horizons
    moves["target"] = NEXT_MID, *range(FIRST_MOVE, FIRST_MOVE + 2 * len(horizons), 2)
    memory["tuning"] = advice[0]["work"]["tuning"] = tuning_record()[0]
    memory["penalty_shares"][:] = penalty_shares(tuned())
    tune_orders(memory["orders"])
    memory["calibrated"] = settings.calibrated
    memory["flow"]["forgetting"] = math.log(2) / (settings.half_life or math.inf)


def _short_horizons(settings: Settings) -> int:
    return max(sum(horizon <= _LONGEST_SHORT_HORIZON for horizon in settings.horizons), 1)
