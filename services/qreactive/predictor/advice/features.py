"""What the cost of a choice depends on. Every term is a ratio or a number of price units."""

import math
from typing import TypedDict

from qreactive.compiled.kernels import subroutine
from qreactive.compiled.records import Floats
from qreactive.learning.features import FeatureSet, squashed
from qreactive.predictor.advice.market_view import (
    MarketView,
    far_price,
    imbalance,
    near_price,
    queue_at,
)

ADVICE_FEATURES = FeatureSet("advice_term")
_term = ADVICE_FEATURES.add

# Of any limit order. "Away" is positive if the price is likely to move away from us.
CONSTANT, AWAY, AWAY_CUBED = map(_term, ("constant", "away", "away_cubed"))
WIDE, EMPTY_TICKS, WIDE_AWAY = map(_term, ("wide", "empty_ticks", "wide_away"))
FILL, IMBALANCE, SECOND_IMBALANCE = map(_term, ("fill", "imbalance", "second_imbalance"))
OPPOSITE, JUST_TRADED, FINE_JUST_TRADED = map(
    _term, ("opposite", "just_traded", "fine_just_traded")
)
FINE, FINE_AWAY, EMPTY_AWAY = map(_term, ("fine", "fine_away", "empty_away"))  # at a fine tick
SLOWNESS, SLOW_AWAY, LATE, LATE_AWAY = map(_term, ("slowness", "slow_away", "late", "late_away"))
# Of one at the best price,
AHEAD, RACE, SHARE_AHEAD = map(_term, ("ahead", "race", "share_ahead"))
RACE_AWAY, WIDE_AHEAD = map(_term, ("race_away", "wide_ahead"))
# inside the spread,
INSIDE, INSIDE_AWAY, TICKS_INSIDE = map(_term, ("inside", "inside_away", "ticks_inside"))
DEEP_INSIDE, DEEP_SQUARED, DEEP_AWAY = map(_term, ("deep_inside", "deep_squared", "deep_away"))
# or behind the best price.
BEHIND, BEHIND_AWAY, BEHIND_AHEAD = map(_term, ("behind", "behind_away", "behind_ahead"))
FURTHER_BEHIND, WIDE_BEHIND, FURTHER_AWAY = map(
    _term, ("further_behind", "wide_behind", "further_away")
)
JUST_BEHIND = _term("just_behind")  # by less than a price unit
# Of a market order, which may find that the price has gone.
TAKE_LATE, TAKE_SLOW, TAKE_SLOW_AWAY = map(_term, ("take_late", "take_slow", "take_slow_away"))
TERMS = len(ADVICE_FEATURES)

_RACE_SECONDS = 5e-4  # about as long as the fastest traders take to react


class Choice(TypedDict):
    """One thing to do with an order. A price that reaches the far one is a market order."""

    side: int
    price: int  # as in MarketView
    new: int  # whether it has yet to reach the venue
    ahead: float  # lots
    extra: float  # lots of its own, which count as if they were ahead
    latency: float  # seconds


@subroutine
def write_terms(view: MarketView, choice: Choice, terms: Floats) -> None:
    for term in range(TERMS):
        terms[term] = 0.0
    side, usual, unit = choice["side"], view["usual_queue"], view["unit"]
    away = (2 * view["p_up"] - 1) * (1 - 2 * side)
    late = choice["new"] * choice["latency"] / (choice["latency"] + _RACE_SECONDS)
    slowness = squashed(math.sqrt(choice["latency"] * view["pace"]), 1.0)
    if choice["price"] >= far_price(view, side):
        terms[TAKE_LATE] = late * max(away, 0.0) ** 2
        terms[TAKE_SLOW], terms[TAKE_SLOW_AWAY] = slowness, slowness * away
        return
    empty_ticks = far_price(view, side) - near_price(view, side) - 1
    wide, opposite = squashed(empty_ticks, 0.5), view["size"][1 - side, 0]
    terms[CONSTANT], terms[AWAY], terms[AWAY_CUBED] = 1.0, away, away**3
    terms[WIDE], terms[EMPTY_TICKS], terms[WIDE_AWAY] = wide, empty_ticks / unit, wide * away
    terms[FINE], terms[FINE_AWAY] = 1 - 1 / unit, (1 - 1 / unit) * away
    terms[EMPTY_AWAY] = terms[FINE_AWAY] * (terms[EMPTY_TICKS] - 2)
    terms[FILL] = view["p_fill"][side] - 0.5
    terms[IMBALANCE], terms[SECOND_IMBALANCE] = imbalance(view, side, 0), imbalance(view, side, 1)
    terms[OPPOSITE] = squashed(opposite, usual) - 0.5
    terms[JUST_TRADED] = view["just_traded"]
    terms[FINE_JUST_TRADED] = terms[FINE] * view["just_traded"]
    terms[SLOWNESS], terms[SLOW_AWAY] = slowness, slowness * away
    terms[LATE], terms[LATE_AWAY] = late / 4, late * away / 4

    behind, queue = near_price(view, side) - choice["price"], queue_at(view, side, choice["price"])
    ahead = min(choice["ahead"], queue) + choice["extra"]
    if behind < 0:
        terms[INSIDE], terms[INSIDE_AWAY], terms[TICKS_INSIDE] = 1.0, away, -behind / unit
        terms[DEEP_INSIDE] = math.sqrt((-behind - 1) / unit)
        terms[DEEP_SQUARED] = (behind + 1) ** 2 / (empty_ticks * unit)
        terms[DEEP_AWAY] = terms[DEEP_INSIDE] * away
        terms[AHEAD] = squashed(ahead, usual)
    elif behind == 0:
        terms[AHEAD], terms[RACE] = squashed(ahead, usual), squashed(ahead, opposite)
        terms[SHARE_AHEAD] = ahead / (queue + choice["extra"])
        terms[RACE_AWAY], terms[WIDE_AHEAD] = terms[RACE] * away, terms[AHEAD] * wide
    else:
        terms[BEHIND], terms[BEHIND_AWAY], terms[WIDE_BEHIND] = 1.0, away, wide
        units, terms[JUST_BEHIND] = max(behind / unit, 1.0), max(1 - behind / unit, 0.0)
        terms[BEHIND_AHEAD] = squashed(ahead, usual) / units
        terms[FURTHER_BEHIND] = 1 - 1 / units
        terms[FURTHER_AWAY] = terms[FURTHER_BEHIND] * away
