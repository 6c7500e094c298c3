"""How the mid's last few dozen moves have gone against what `p_up` said of them.

Errors come in runs, as while one trader keeps outbidding the others. Such a run is over long before
a regression would have learned it.
"""

import math
from typing import TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.learning.features import contrast
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID

# The share of each mean that one move makes up.
_OF_ERRORS, _OF_IMPROVING, _OF_SPREADS = 0.035, 0.2, 0.04


class Surprises(TypedDict):
    """As of the last timestamp that is over. A rise is 1, and a fall is -1."""

    twice_mid: int  # billionths, as is the spread
    spread: int
    recent_spread: float
    # Sums over the timestamps since the mid moved. A width is the spread against the recent one.
    stamps: float
    said: float
    widths: float
    said_by_width: float
    # Fading means over moves.
    error: float
    error_by_width: float
    improving: float  # the direction of those that narrowed the spread


@inlined
def surprises_at(past: Surprises, book: State) -> tuple[float, float, float, float]:
    """The three means, with any move that this book has made, and its width."""
    spread = book["px"][ASK, 0] - book["px"][BID, 0]
    width = contrast(float(spread) ** 2, (past["recent_spread"] or spread) ** 2)
    error, by_width, improving = past["error"], past["error_by_width"], past["improving"]
    step = book["px"][BID, 0] + book["px"][ASK, 0] - past["twice_mid"]
    if step and past["stamps"]:
        move, each = math.copysign(1.0, step), 1 / past["stamps"]
        error += _OF_ERRORS * (move - past["said"] * each - error)
        by_width += _OF_ERRORS * ((move * past["widths"] - past["said_by_width"]) * each - by_width)
        improving += _OF_IMPROVING * (move * (spread < past["spread"]) - improving)
    return error, by_width, improving, width


@inlined
def note_rise(past: Surprises, book: State, rise: float) -> None:
    """At the last book of a timestamp. `rise` is twice its `p_up`, less 1."""
    past["error"], past["error_by_width"], past["improving"], width = surprises_at(past, book)
    twice_mid = book["px"][BID, 0] + book["px"][ASK, 0]
    past["spread"] = book["px"][ASK, 0] - book["px"][BID, 0]
    if twice_mid != past["twice_mid"] or not past["stamps"]:
        recent = past["recent_spread"] or past["spread"]
        past["recent_spread"] = recent + _OF_SPREADS * (min(past["spread"], 10 * recent) - recent)
        past["twice_mid"] = twice_mid
        past["stamps"] = past["said"] = past["widths"] = past["said_by_width"] = 0.0
    past["stamps"], past["said"] = past["stamps"] + 1, past["said"] + rise
    past["widths"] += width
    past["said_by_width"] += rise * width
