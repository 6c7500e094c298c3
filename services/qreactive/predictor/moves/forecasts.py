"""The mid's expected move within one horizon, and the root mean square of that move.

The variance is that of the horizon's earlier moves, times the exponential of a regression. The move
is a regression too, in a unit that follows from the variance. Prices are in billionths.
"""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.features import bounded_log, clipped
from qreactive.learning.regression import Regression, quick_dot
from qreactive.predictor.moves.features import (
    FIRST_DISTANCE,
    FIRST_OF_FEW,
    FIRST_OWN,
    FROM_STEPS,
    MOVE_FEATURES,
    MOVE_TERMS,
    RECENT,
    SOONER,
    VARIANCE_FEATURES,
    VARIANCE_TERMS,
    Features,
)
from qreactive.predictor.moves.variation import LENGTHS, SQUARES, STAMPS, STEPS, Variation
from qreactive.tuning import Tuning

LONG, SHORT = range(2)


@MOVE_FEATURES.sizes
class MoveRegression(Regression):
    start: Annotated[Vector[float], MOVE_FEATURES]
    weights: Annotated[Vector[float], MOVE_FEATURES]


@VARIANCE_FEATURES.sizes
class VarianceRegression(Regression):
    start: Annotated[Vector[float], VARIANCE_FEATURES]
    weights: Annotated[Vector[float], VARIANCE_FEATURES]


class Learned(TypedDict):
    """For one horizon. None of it depends on the price's scale, so it is saved with the model."""

    move: MoveRegression
    variance: VarianceRegression
    cases: float  # independent ones, fading


class Forecast(TypedDict):
    """Of the last book."""

    move: float
    size: float  # the root mean square
    usual: float  # variances: the horizon's own over a long span,
    recent: float  # and over a short one
    few: float  # from 1, if the horizon seldom holds a move, to 0
    ratio_unit: float  # what each kind of the move's features is scaled by
    distance_share: float
    sooner: float
    offset: float  # what is said before the weights add to it
    added_move: float  # to `move` and to `size` as they are published, by the user's inputs
    added_size: float


class Past(TypedDict):
    """The squares of the horizon's earlier moves, summed over timestamps: LONG and SHORT."""

    squares: Annotated[Vector[float], 2]
    stamps: Annotated[Vector[float], 2]
    ts_ns: int  # to which they have faded


@inlined
def forecast_size(
    weights: Floats,
    past: Past,
    variation: Variation,
    seconds: float,
    features: Features,
    tuning: Tuning,
    forecast: Forecast,
) -> None:
    """A variance that is too low costs far more than one too high, so a share of it is plain."""
    rates, terms = variation["usual"], features["variance"]
    from_steps, borrowed = rates[SQUARES] * seconds, 3 * rates[STAMPS] * (seconds + 1)
    usual = (past["squares"][LONG] + borrowed * from_steps) / (past["stamps"][LONG] + borrowed)
    recent = (past["squares"][SHORT] + borrowed * usual) / (past["stamps"][SHORT] + borrowed)
    forecast["usual"], forecast["recent"] = usual, recent
    forecast["few"] = 3 / (3 + rates[STEPS] * seconds)
    terms[RECENT], terms[FROM_STEPS] = bounded_log(recent / usual), bounded_log(from_steps / usual)
    linear = quick_dot(weights, terms, VARIANCE_TERMS)
    for term in range(FIRST_OF_FEW, FIRST_OWN):
        linear -= (1 - forecast["few"]) * weights[term] * terms[term]
    plain, share = math.sqrt(usual * recent), tuning["plain_variance_share"]
    variance = (1 - share) * usual * math.exp(clipped(linear, 6.0)) + share * plain
    forecast["size"] = math.sqrt(variance)
    # The move's unit follows the variance half way. With few steps in the horizon it grows as their
    # number, and with many it levels off at one step, since a book says little beyond the next few.
    between = math.sqrt(variance * plain)
    steps = rates[STEPS] * seconds * between / plain
    forecast["ratio_unit"] = math.sqrt(between * steps) / (steps + 0.5)
    forecast["distance_share"] = steps / (steps + 1)


@inlined
def set_next_step(variation: Variation, by_tables: float, forecast: Forecast) -> None:
    """In place of `forecast_size`, for the mid's next change, whenever it comes."""
    rates = variation["usual"]
    forecast["size"] = math.sqrt(rates[SQUARES] / rates[STEPS])
    forecast["usual"] = forecast["recent"] = forecast["size"] ** 2
    forecast["ratio_unit"], forecast["distance_share"] = rates[LENGTHS] / rates[STEPS], 1.0
    forecast["offset"] = by_tables


@inlined
def expected_move(weights: Floats, features: Features, forecast: Forecast) -> float:
    terms, distances = features["move"], 0.0
    for term in range(FIRST_DISTANCE, SOONER):
        distances += weights[term] * terms[term]
    ratios = quick_dot(weights, terms, FIRST_DISTANCE) * forecast["ratio_unit"]
    rest = forecast["offset"] + weights[SOONER] * forecast["sooner"]
    return float(ratios + distances * forecast["distance_share"] + rest)


@inlined
def write_scaled(
    features: Features, forecast: Forecast, unit: float, move: Floats, variance: Floats
) -> None:
    """The terms that the weights meet, with the move's in that unit."""
    for term in range(MOVE_TERMS):
        scale = forecast["ratio_unit"] if term < FIRST_DISTANCE else forecast["distance_share"]
        move[term] = features["move"][term] * scale / unit
    move[SOONER] = forecast["sooner"] / unit
    for term in range(VARIANCE_TERMS):
        is_of_few = FIRST_OF_FEW <= term < FIRST_OWN
        variance[term] = features["variance"][term] * (forecast["few"] if is_of_few else 1.0)
