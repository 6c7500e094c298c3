"""One symbol at its newest book: all that an answer about an order needs."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from qreactive.compiled.records import Vector
from qreactive.messages.events import EventBatch
from qreactive.messages.models import ModelRecord
from qreactive.predictor.advice.weights import CostWeights
from qreactive.predictor.orders.weights import Weights
from qreactive.predictor.recent import Recent


class Latest(NamedTuple):
    book: EventBatch  # of one row
    recent: Vector[Recent]
    model: ModelRecord | None
    learned: Vector[Weights] | None  # None if answers are to stay raw
    signal: Mapping[str, Any] | None
    advice_weights: Vector[CostWeights]
    chances: tuple[float, float, float]  # p_up, p_fill_bid and p_fill_ask, or NaN
    # The lots of our shown orders, which the book leaves out, by side and price in billionths.
    shown: Mapping[tuple[int, int], float] = {}
