"""What the mid's move and its variance depend on. The same weights serve any instrument."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Floats, Vector
from qreactive.learning.features import FeatureSet, bounded_log, quick_log
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID
from qreactive.predictor import pressure
from qreactive.predictor.moves.variation import (
    IN_3S,
    IN_30S,
    IN_300S,
    LENGTHS,
    SQUARES,
    STAMPS,
    TRADED,
    Variation,
    against_usual,
)
from qreactive.predictor.pressure import FLOW_NAMES, SPAN_NAMES, Pressure
from qreactive.predictor.signals import features as signals
from qreactive.predictor.signals.features import SIGNAL_FEATURES

MOVE_FEATURES = FeatureSet("move_feature")
_feature = MOVE_FEATURES.add

# Ratios, which point towards a rise. They are scaled by how far the mid can be expected to go.
_SPANS, _FLOWS = pressure.IN_30S, len(FLOW_NAMES)
for _name in (f"{flow}_{span}" for span in SPAN_NAMES[:_SPANS] for flow in FLOW_NAMES):
    _feature(_name)
MOVES_30S, RISE, RISE_BY_SPREAD = map(_feature, ("moves_30s", "rise", "rise_by_spread"))
_BORROWED = (
    *(signals.IMBALANCE, signals.TWO_LEVELS, signals.ALL_LEVELS, signals.SECOND_LEAN),
    *(signals.DEEPEST_LEAN, signals.IMBALANCE_BY_SPREAD, signals.QUOTE_PRESSURE_10),
    *(signals.DEPLETION, signals.SIZE_AGAINST_RECENT, signals.LAST_MOVE, signals.MOVES_BY_SPREAD),
    *(signals.FINE_IMBALANCE, signals.FINE_LAST_MOVE, signals.FINE_MOVES, signals.FINE_FLOW),
)
_FIRST_BORROWED = len(MOVE_FEATURES)
for _place in _BORROWED:
    _feature(SIGNAL_FEATURES.labels[_place])
# Distances from the mid. They are scaled by the share of them that the horizon has time to close.
FIRST_DISTANCE = len(MOVE_FEATURES)
TO_TRADE, TO_TRADES, IMPROVED = map(_feature, ("to_trade", "to_trades", "improved"))
TO_MICROPRICE, TO_DEEP_MID, TO_NEXT_LEVEL = map(
    _feature, ("to_microprice", "to_deep_mid", "to_next_level")
)
SOONER = _feature("sooner")  # what is expected of the horizon before, which learns faster
MOVE_TERMS = len(MOVE_FEATURES)

VARIANCE_FEATURES = FeatureSet("variance_feature")
_term = VARIANCE_FEATURES.add

_term("constant")
# Each is the logarithm of a figure over its usual value.
SQUARES_3S, SQUARES_30S, LENGTHS_3S, STAMPS_3S = map(
    _term, ("squares_3s", "squares_30s", "lengths_3s", "stamps_3s")
)
TRADED_3S, TRADED_30S, TRADED_300S = map(_term, ("traded_3s", "traded_30s", "traded_300s"))
SPREAD, VOLUME, WIDTH = map(_term, ("spread", "volume", "width"))
# These two matter as far as the horizon holds few moves.
FIRST_OF_FEW = len(VARIANCE_FEATURES)
SMALLER_QUEUE, CERTAINTY = map(_term, ("smaller_queue", "certainty"))
# The horizon's own: the mean square of its recent moves, and what the steps would add up to.
FIRST_OWN = len(VARIANCE_FEATURES)
RECENT, FROM_STEPS = map(_term, ("recent", "from_steps"))
VARIANCE_TERMS = len(VARIANCE_FEATURES)


class Features(TypedDict):
    """Of one book, before any horizon's scales."""

    move: Annotated[Vector[float], MOVE_FEATURES]
    variance: Annotated[Vector[float], VARIANCE_FEATURES]


@inlined
def write_move_features(
    push: Pressure,
    variation: Variation,
    book: State,
    of_signals: Floats,
    market: tuple[float, float],
    features: Features,
) -> None:
    """`market` is twice `p_up` less 1, and a usual best queue in size units."""
    (rise, queue), found = market, features["move"]
    for span in range(_SPANS):
        for flow in range(_FLOWS):
            found[span * _FLOWS + flow] = push["scaled"][span, flow]
    found[MOVES_30S] = push["scaled"][pressure.IN_30S, pressure.MOVES]
    found[RISE], found[RISE_BY_SPREAD] = rise, rise * of_signals[signals.SPREAD]
    for index in range(len(_BORROWED)):
        found[_FIRST_BORROWED + index] = of_signals[_BORROWED[index]]
    found[TO_TRADE], found[TO_TRADES] = push["trade"], push["trades"]
    found[IMPROVED], half_spread = push["improved"], (book["px"][ASK, 0] - book["px"][BID, 0]) / 2
    found[TO_MICROPRICE] = of_signals[signals.IMBALANCE] * half_spread
    found[TO_DEEP_MID] = push["deep_mid"]
    found[TO_NEXT_LEVEL] = ((1 + rise) * _gap(book, ASK) - (1 - rise) * _gap(book, BID)) / 4
    reach = 3 * variation["usual"][SQUARES] / variation["usual"][LENGTHS]
    for index in range(FIRST_DISTANCE, SOONER):
        found[index] *= reach / (2 * math.sqrt(reach**2 + found[index] ** 2))

    found = features["variance"]
    found[0], found[SPREAD] = 1.0, of_signals[signals.SPREAD]
    for term, what, span in (
        (SQUARES_3S, SQUARES, IN_3S),
        (SQUARES_30S, SQUARES, IN_30S),
        (LENGTHS_3S, LENGTHS, IN_3S),
        (STAMPS_3S, STAMPS, IN_3S),
        (TRADED_3S, TRADED, IN_3S),
        (TRADED_30S, TRADED, IN_30S),
        (TRADED_300S, TRADED, IN_300S),
    ):
        found[term] = quick_log(against_usual(variation, what, span))
    found[VOLUME] = bounded_log(variation["volume"] * variation["books"] / variation["volumes"])
    found[WIDTH] = bounded_log(variation["width"] * variation["books"] / variation["widths"])
    smaller = min(book["sz"][BID, 0], book["sz"][ASK, 0])
    found[SMALLER_QUEUE], found[CERTAINTY] = bounded_log(2 * smaller / queue + 0.1), rise**2 - 0.15


@inlined
def _gap(book: State, side: int) -> int:
    """From the best price to the next, or one tick if that is not shown."""
    return abs(book["px"][side, 1] - book["px"][side, 0]) if book["sz"][side, 1] else book["tick"]
