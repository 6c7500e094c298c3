"""What a signal carries after its forecasts: the user's inputs, then any features and levels."""

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import apart
from qreactive.compiled.records import Floats
from qreactive.messages.events import CLOSED, EventBatch
from qreactive.messages.settings import Settings
from qreactive.messages.updates import DEPTH, PRICE_SCALE, SIDE_NAMES
from qreactive.predictor.moves.features import (
    FIRST_OWN,
    MOVE_FEATURES,
    SOONER,
    VARIANCE_FEATURES,
    Features,
)
from qreactive.predictor.signals.features import FEATURES, SIGNAL_FEATURES, SPREAD

# Left out are the constants, those that differ by the target, and copies.
_OF_MOVES = np.array(
    [
        at
        for at, name in enumerate(MOVE_FEATURES.labels[:SOONER])
        if name not in SIGNAL_FEATURES.labels or name == "to_trade"
    ]
)
_FEATURE_NAMES = (
    *(f"feature_{name}" for name in SIGNAL_FEATURES.labels[SPREAD:]),
    *(f"feature_move_{MOVE_FEATURES.labels[at]}" for at in _OF_MOVES),
    *(f"feature_variance_{name}" for name in VARIANCE_FEATURES.labels[1:FIRST_OWN]),
)
_LEVEL_NAMES = tuple(
    f"{side}_{part}_{rank + 1}"
    for part in ("px", "sz")
    for side in SIDE_NAMES
    for rank in range(DEPTH)
)


def extra_names(settings: Settings) -> tuple[str, ...]:
    return (*settings.inputs, *(_FEATURE_NAMES + _LEVEL_NAMES if settings.features else ()))


def write_extras(batch: EventBatch, settings: Settings, extras: NDArray[np.float64]) -> None:
    """[extra, signal], before the kernel runs. That reads the inputs, and writes the features."""
    shown = batch.states["status"] != CLOSED
    extras[:] = np.nan
    extras = extras[:, : shown.sum()]
    if batch.inputs:
        extras[: len(settings.inputs)] = batch.inputs.named(settings.inputs).values[shown].T
    if settings.features:
        prices, sizes = (
            batch.states[part][shown].reshape(-1, 2 * DEPTH).T for part in ("px", "sz")
        )
        levels = prices / PRICE_SCALE, sizes / 10**batch.feed.size_decimals
        extras[-len(_LEVEL_NAMES) :] = np.vstack([np.where(sizes, one, np.nan) for one in levels])


@apart
def write_feature_values(of_signals: Floats, of_moves: Features, values: Floats) -> None:
    column = 0
    for index in range(SPREAD, FEATURES):
        values[column], column = of_signals[index], column + 1
    for index in _OF_MOVES:
        values[column], column = of_moves["move"][index], column + 1
    for index in range(1, FIRST_OWN):
        values[column], column = of_moves["variance"][index], column + 1
