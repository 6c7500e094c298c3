"""One forecast's regression on the inputs, in which an input counts once it has proved itself."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Vector
from qreactive.learning.features import FeatureSet
from qreactive.learning.regression import (
    Example,
    Regression,
    Workspace,
    add_example,
    dot,
    fade,
    fit,
    forecast_of,
    sigmoid,
)
from qreactive.messages.settings import MAX_INPUTS
from qreactive.tuning import Tuning

# Each input has two terms. One may say where the price goes, and one how busy the market will be.
TERMS = FeatureSet("input_term", [f"{n}{term}" for n in range(MAX_INPUTS) for term in "ab"])
_EXAMPLES_BETWEEN_FITS, _SPANS = 8, 3


class _Agreement(TypedDict):
    """How far a term agrees with the errors of the forecast without it."""

    total: float
    # For each of `input_spans`: a fading sum, and the total's variance under that correlation.
    recent: Annotated[Vector[float], _SPANS]
    variance: Annotated[Vector[float], _SPANS]


@TERMS.sizes
class Correction(Regression):
    fitted: Annotated[Vector[float], TERMS]
    weights: Annotated[Vector[float], TERMS]  # exactly 0 until a term is more likely real than not
    agreements: Annotated[Vector[_Agreement], 2 * MAX_INPUTS]
    cases: float  # independent ones
    examples: int


@apart
def teach(
    correction: Correction,
    example: Example,
    loss: int,
    doubt: float,
    work: Workspace,
    tuning: Tuning,
) -> None:
    features, size, offset, outcome, weight = example
    correction["cases"] += weight
    weights, cases = correction["weights"], correction["cases"]
    said = offset + dot(weights, features, size)
    for term in range(size):
        error = outcome - forecast_of(said - weights[term] * features[term], loss)
        _add_agreement(
            correction["agreements"][term], error * features[term], weight, cases, tuning
        )
    add_example(correction, example, correction["fitted"], loss, tuning)
    correction["examples"] += 1
    if correction["examples"] % _EXAMPLES_BETWEEN_FITS:
        return
    for term in range(size):
        work["penalties"][term] = tuning["input_penalty"] * _noise(correction, term, tuning)
        correction["fitted"][term] = 0.0
    fit(correction, size, work, correction["fitted"])
    for term in range(size):
        # The Bayes factor of a normal prior on the weight, against a weight of exactly 0.
        curvature, penalty = correction["curvature"][term, term], work["penalties"][term]
        variance = max(curvature, 1e-9) * penalty / tuning["input_penalty"]
        narrowing, total = 1 + curvature / penalty, correction["agreements"][term]["total"]
        evidence = (total**2 / variance * (1 - 1 / narrowing) - math.log(narrowing)) / 2
        weights[term] = correction["fitted"][term] * max(2 * sigmoid(evidence - doubt) - 1, 0.0)
    kept = tuning["input_memory"] / correction["cases"]
    if kept < 1:
        correction["cases"] *= kept
        fade(correction, size, kept)
        for term in range(size):
            correction["agreements"][term]["total"] *= kept
            for span in range(_SPANS):
                correction["agreements"][term]["variance"][span] *= kept


@inlined
def _add_agreement(
    sums: _Agreement, agreement: float, weight: float, cases: float, tuning: Tuning
) -> None:
    sums["total"] += weight * agreement
    surprise = weight * (agreement - sums["total"] / cases)
    for span in range(_SPANS):
        earlier = sums["recent"][span] * (1 - weight / tuning["input_spans"][span])
        sums["variance"][span] += surprise * (2 * earlier + surprise)
        sums["recent"][span] = earlier + surprise


@inlined
def _noise(correction: Correction, term: int, tuning: Tuning) -> float:
    """1 for independent cases. A slow input can agree with a slow error by chance, and has more."""
    variance = 0.0
    for span in range(_SPANS):
        variance = max(variance, correction["agreements"][term]["variance"][span])
    measured = variance / max(correction["curvature"][term, term], 1e-9)
    return measured + tuning["input_first_cases"] / correction["cases"]
