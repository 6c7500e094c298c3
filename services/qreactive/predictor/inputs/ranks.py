"""Scales an input by its rank among its earlier values, so that no unit or outlier matters."""

import math
from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.arithmetic import signed
from qreactive.compiled.kernels import subroutine
from qreactive.compiled.records import Vector
from qreactive.learning.features import quick_log
from qreactive.simulator.random import GAMMA, mix
from qreactive.tuning import Tuning

_SAMPLE = 512
_UNIT_DEVIATION = math.sqrt(3) / math.pi  # of the log odds of an even draw


class Ranks(TypedDict):
    seen: int
    sample: Annotated[Vector[float], _SAMPLE]
    recent_score: float
    recent_size: float


@subroutine
def score_input(ranks: Ranks, value: float, tuning: Tuning) -> tuple[float, float, float]:
    """Its score, with a deviation near 1, and how much higher and larger that is than of late.

    All are 0 for a value that is not known.
    """
    if math.isnan(value):
        return 0.0, 0.0, 0.0
    count, halves = min(ranks["seen"], _SAMPLE), 1
    for index in range(count):
        halves += (ranks["sample"][index] < value) + (ranks["sample"][index] <= value)
    score = (quick_log(1.0 * halves) - quick_log(2.0 * count + 2 - halves)) * _UNIT_DEVIATION
    ranks["seen"] += 1
    among = min(ranks["seen"], tuning["input_ranks_memory"])
    drawn = signed(mix(np.uint64(ranks["seen"]) * GAMMA) % np.uint64(among))
    place = count if count < _SAMPLE else drawn
    if place < _SAMPLE:
        ranks["sample"][place] = value
    share = 1 / min(ranks["seen"], tuning["input_recent_books"])
    ranks["recent_score"] += (score - ranks["recent_score"]) * share
    ranks["recent_size"] += (abs(score) - ranks["recent_size"]) * share
    return score, score - ranks["recent_score"], abs(score) - ranks["recent_size"]
