"""What is learned of each choice: by its deadline, and by the policy that makes the later ones."""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Cube, Floats, Vector
from qreactive.learning.regression import quick_dot
from qreactive.predictor.advice.features import ADVICE_FEATURES, LATE, LATE_AWAY, TERMS
from qreactive.predictor.advice.market_view import MarketView

# Each of these deadlines, in market time, has its own weights.
DEADLINES = np.array([0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
NODES = len(DEADLINES)
# The cost beyond the far price and its variance, in price units; the chance of a passive fill;
# and the later posts.
COST, PASSIVE, VARIANCE, POSTS = range(4)
FORECASTS = 4
# The cheapest choices without fees; the cheapest if taking costs FEE_GAP more; and plain pegging.
FREE, WITH_FEES, PEG = range(3)
POLICIES = 3
FEE_GAP = 0.5  # price units
USUAL_BOOKS = 48


class Standing(TypedDict):
    """Fading sums over paper orders of what each policy saved on pegging, or PEG on crossing."""

    saved: Annotated[Vector[float], POLICIES]  # ticks, before fees; fewer at a noisy spread
    more_passive: Annotated[Vector[float], POLICIES]  # passive fills, scaled in the same way
    orders: float


class CostWeights(TypedDict):
    of: Annotated[Cube[float], NODES, POLICIES * FORECASTS, ADVICE_FEATURES]
    standing: Standing
    # At a fine tick an order lasts hundreds of trials, and the fit's errors add up. So this is
    # added to its cost: price units in a minute, by paper orders. For the advice, and for pegging.
    # The advice picks its own errors, so its cost is only ever raised.
    shortfall: Annotated[Vector[float], 2]
    shortfall_orders: Annotated[Vector[float], 2]
    # Books that this market has had, drawn evenly over so many seconds. A plan is costed in them.
    usual_books: Annotated[Vector[MarketView], USUAL_BOOKS]
    usual_seconds: float


@inlined
def forecast(weights: CostWeights, node: int, policy: int, what: int, terms: Floats) -> float:
    """Being on its way never makes an order cheaper, or two prices could each beat the other."""
    of = weights["of"][node, policy * FORECASTS + what]
    of_being_late = of[LATE] * terms[LATE] + of[LATE_AWAY] * terms[LATE_AWAY]
    return quick_dot(of, terms, TERMS) - min(of_being_late, 0.0) * (what == COST)
