"""The layer of inputs from the outside: made, saved, and put on the scoreboard."""

import logging
from typing import Any

from msgspec.structs import replace

from qreactive.compiled.records import Vector, new
from qreactive.learning.scores import target_scores
from qreactive.messages.settings import Settings
from qreactive.messages.signals import TargetScore
from qreactive.messages.targets import TARGETS, move_names, scored_targets, target_names
from qreactive.predictor.inputs.layer import InputLayer, Lessons
from qreactive.predictor.moves.following import NEXT_STEP
from qreactive.state.fields import by_name, from_names

log = logging.getLogger(__name__)


def new_layers(settings: Settings) -> Vector[InputLayer]:
    """One, or none if there is nothing to learn."""
    layers = new(InputLayer, int(bool(settings.inputs) and settings.calibrated))
    layers["count"] = len(settings.inputs)
    return layers


def saved_layer(layers: Vector[InputLayer], settings: Settings, whole: bool) -> dict[str, Any]:
    """`whole` is for a checkpoint. A model keeps only the lessons."""
    if not len(layers):
        return {}
    kept = by_name(InputLayer, layers) if whole else by_name(Lessons, layers["lessons"])
    return {"inputs": [settings.inputs, settings.horizons, kept]}


def restored_layers(
    saved: dict[str, Any], symbol: str, settings: Settings, whole: bool
) -> Vector[InputLayer]:
    layers = new_layers(settings)
    if not (len(layers) and "inputs" in saved):
        return layers
    names, horizons, kept = saved["inputs"]
    if (tuple(names), tuple(horizons)) != (settings.inputs, settings.horizons):
        log.warning(
            "%s: the inputs or horizons are not the saved ones, so inputs start raw", symbol
        )
    elif whole:
        layers = from_names(InputLayer, kept)
        layers["count"] = len(names)
    else:
        layers["lessons"] = from_names(Lessons, kept)
    return layers


def with_gains(
    scores: list[TargetScore], layers: Vector[InputLayer], settings: Settings
) -> list[TargetScore]:
    if not len(layers):
        return scores
    horizons, of_moves = settings.horizons, layers[0]["move_scores"]
    own = dict(zip(target_names(horizons), layers[0]["signal_scores"], strict=False))
    own |= dict(zip(move_names(horizons), of_moves[NEXT_STEP + 1 :].flat, strict=False))
    own["expected_mid"] = of_moves[NEXT_STEP, 0]
    kinds = {name: TARGETS["kind"][place] for place, name in scored_targets(horizons).items()}
    against = {s.target: s for s in target_scores({(n, kinds[n]): one for n, one in own.items()})}

    def with_gain(score: TargetScore) -> TargetScore:
        if not ((pair := against.get(score.target)) and pair.raw_brier):
            return score
        scale = pair.baseline_brier / pair.raw_brier  # to the scoreboard's own baseline
        error = None if pair.skill_error is None else pair.skill_error * scale
        return replace(score, inputs_gain=pair.skill * scale, inputs_gain_error=error)

    return [*map(with_gain, scores)]
