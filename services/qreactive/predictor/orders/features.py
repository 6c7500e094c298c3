"""What an order's outlook depends on. Every term is a ratio, so the same serve any instrument."""

from typing import NamedTuple, TypedDict

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Floats
from qreactive.learning.features import (
    FeatureSet,
    bounded_log,
    clipped,
    contrast,
    quick_log,
    squashed,
)
from qreactive.messages.events import State
from qreactive.messages.updates import ASK, BID, DEPTH
from qreactive.model.memory.state import pressure_now
from qreactive.model.memory.top import TRADE_PART, outward
from qreactive.predictor.activity import (
    FAST,
    MEDIUM,
    SLOW,
    Activity,
    price_unit,
    rate,
    usual_queue,
    usual_spread,
)
from qreactive.predictor.recent import Recent, freshness

HORIZONS = (0.1, 1.0, 3.0, 10.0, 30.0, 90.0, 600.0)  # seconds. Each has its own weights
NODES = len(HORIZONS)
AT_BEST, BEHIND = range(2)  # and so has each of these places. Inside the spread counts as AT_BEST
_WIDEST_GAP = 4.0  # price units; a wider one is taken as this

ORDER_FEATURES = FeatureSet("order_term")
_term = ORDER_FEATURES.add

CONSTANT = _term("constant")
# The obstacles rise as the order gets harder to fill, so their weights are never above 0.
NEEDED, NEEDED_AGAINST_OPPOSITE = map(_term, ("needed", "needed_against_opposite"))
NEEDED_AGAINST_TRADED, SHARE_AHEAD = map(_term, ("needed_against_traded", "share_ahead"))
SIZE_WHEN_WIDE, SIZE_AGAINST_TRADED = map(_term, ("size_when_wide", "size_against_traded"))
OVERSIZE, OVERSIZE_AGAINST_BEST = map(_term, ("oversize", "oversize_against_best"))
NOT_INSIDE, TICKS_TO_OPPOSITE, BETTER = map(_term, ("not_inside", "ticks_to_opposite", "better"))
BETTER_AGAINST_OPPOSITE = _term("better_against_opposite")
SHARE_OF_SPREAD = _term("share_of_spread")  # that lies between it and the opposite price
NOT_DEEP_INSIDE = _term("not_deep_inside")  # by how far it betters the best price
NOT_INSIDE_WIDE = _term("not_inside_wide")  # a wide spread invites others to go in front
HAS_SIZE = _term("has_size")  # or a first fill would share the errors of a complete one
SIZE_BY_WIDTH = _term("size_by_width")  # in a wide spread, others go in front before it is complete
END_OF_OBSTACLES = len(ORDER_FEATURES)
TRADED, MOVES = map(_term, ("traded", "moves"))  # as expected within the horizon
OWN, OPPOSITE, IMBALANCE, SECOND_IMBALANCE, WIDE = map(
    _term, ("own", "opposite", "imbalance", "second_imbalance", "wide")
)
FAST_TRADED, FAST_MOVES, FAST_STAMPS, MEDIUM_STAMPS, DRIFT = map(
    _term, ("fast_traded", "fast_moves", "fast_stamps", "medium_stamps", "drift")
)
RUN, LONG_RUN, PRESSURE, FLOW, LAST_TRADE = map(
    _term, ("run", "long_run", "pressure", "flow", "last_trade")
)
MOVE, FRESH_MOVE, JUST_MOVED = map(_term, ("move", "fresh_move", "just_moved"))
TREND, GAP, OPPOSITE_GAP = map(_term, ("trend", "gap", "opposite_gap"))
AWAY = _term("away")  # by `p_up`
# The spread against its usual width, how fine the tick is against that, and their product.
SPREAD, FINE, FINE_SPREAD = map(_term, ("spread", "fine", "fine_spread"))
FINE_WIDTH = _term("fine_width")  # so that a wide spread need not hinder a small order inside it
FILL_TERMS = len(ORDER_FEATURES)
# Only the move has these: what is left to hold the price once the order has traded.
BACKED, SLOWLY_BACKED, GAP_AFTER = map(_term, ("backed", "slowly_backed", "gap_after"))
TERMS = len(ORDER_FEATURES)


class Context(NamedTuple):
    """The market that an order meets."""

    recent: Recent
    book: State
    lot: float  # the lots in one of the feed's size units
    rise: float  # twice `p_up` less 1, or 0 where there is no signal


class Expected(TypedDict):
    """Of the market, within one horizon."""

    usual: float  # lots in a best queue
    traded: float  # lots, on one side
    moves: float  # price units
    traded_term: float
    moves_term: float


class Placed(TypedDict):
    """An order in a book. Volumes are in lots."""

    side: int
    behind: int  # ticks behind the best price; negative inside the spread
    ahead: float
    extra: float  # what must trade after its first lot, for it to be complete
    queue: float  # shown at its price
    better: float  # shown at better prices on its side
    seen: float  # how much of the market's full reaction it gets: 0 for a shadow


@inlined
def find_queues(book: State, lot: float, order: Placed) -> bool:
    """Sets `queue` and `better`. Returns whether the order's price is in sight."""
    side, in_sight = order["side"], False
    order["queue"] = order["better"] = 0.0
    for rank in range(DEPTH):
        if book["sz"][side, rank]:
            past = ticks_behind(book, side, book["px"][side, rank]) - order["behind"]
            order["queue"] += book["sz"][side, rank] * lot * (past == 0)
            order["better"] += book["sz"][side, rank] * lot * (past < 0)
            in_sight = past >= 0
    return in_sight


@inlined
def ticks_behind(book: State, side: int, price: int) -> int:
    return outward(side, price - book["px"][side, 0]) // book["tick"]


@inlined
def spread_in_ticks(book: State) -> int:
    return int((book["px"][ASK, 0] - book["px"][BID, 0]) / book["tick"] + 0.5)


@apart
def write_market_terms(market: Context, side: int, terms: Floats) -> None:
    """As that side sees them: a signed term is positive if the price is moving away."""
    recent, book, lot, rise = market
    activity, memory, sign = recent["activity"], recent["memory"], 1.0 - 2 * side
    own, opposite = book["sz"][side, 0] * lot, book["sz"][1 - side, 0] * lot
    usual, moved = usual_queue(activity), sign * (2 * memory["moved_towards"] - 1)
    terms[CONSTANT], terms[WIDE] = 1.0, spread_in_ticks(book) > 1
    terms[OWN], terms[OPPOSITE] = bounded_log(own / usual), bounded_log(opposite / usual)
    terms[IMBALANCE] = contrast(own, opposite)
    terms[SECOND_IMBALANCE] = contrast(1.0 * book["sz"][side, 1], 1.0 * book["sz"][1 - side, 1])
    for term, sums, span in (
        (FAST_TRADED, activity["traded"], FAST),
        (FAST_MOVES, activity["moves"], FAST),
        (FAST_STAMPS, activity["stamps"], FAST),
        (MEDIUM_STAMPS, activity["stamps"], MEDIUM),
    ):
        terms[term] = 2 * contrast(rate(activity, sums, span), rate(activity, sums, SLOW))
    terms[DRIFT] = sign * squashed(activity["drift"], 1.0)
    terms[TREND] = terms[DRIFT] ** 2
    unit, terms[AWAY] = price_unit(activity), sign * rise
    terms[GAP] = quick_log(1 + _gap_after(book, side, 0, unit))
    terms[OPPOSITE_GAP] = quick_log(1 + _gap_after(book, 1 - side, 0, unit))
    width = spread_in_ticks(book) / usual_spread(activity)
    terms[SPREAD] = clipped(quick_log(width), 2.0)
    terms[FINE_WIDTH] = quick_log(1 + width) * (1 - 1 / unit)
    terms[FINE], terms[FINE_SPREAD] = 1 - 1 / unit, (1 - 1 / unit) * terms[SPREAD]
    terms[RUN], terms[LONG_RUN] = sign * memory["run"], sign * memory["long_run"]
    terms[PRESSURE] = sign * squashed(pressure_now(memory), 2.0)
    terms[FLOW] = sign * memory["flow"]
    terms[LAST_TRADE] = sign * (2 * memory["side"] - 1) * (memory["last"] >= TRADE_PART)
    terms[JUST_MOVED] = freshness(memory["move_age"])
    terms[MOVE], terms[FRESH_MOVE] = moved / 2, moved * terms[JUST_MOVED]


@apart
def write_order_terms(market: Context, order: Placed, extra: float, terms: Floats) -> None:
    """For the fill of the order's first lot and `extra` more, whatever the horizon."""
    recent, book, lot, _ = market
    opposite, unit = book["sz"][1 - order["side"], 0] * lot, price_unit(recent["activity"])
    usual, needed = usual_queue(recent["activity"]), order["ahead"] + extra
    terms[NEEDED] = quick_log(1 + 4 * needed / usual)
    terms[SIZE_WHEN_WIDE] = terms[OVERSIZE] = terms[OVERSIZE_AGAINST_BEST] = 0.0
    terms[HAS_SIZE] = extra / (extra + usual / 20)
    if extra:
        both = opposite + book["sz"][order["side"], 0] * lot
        terms[SIZE_WHEN_WIDE] = quick_log(1 + extra / usual) if terms[WIDE] else 0.0
        terms[OVERSIZE] = quick_log(1 + (extra / usual / 2) ** 2)
        terms[OVERSIZE_AGAINST_BEST] = quick_log(1 + (extra / both) ** 2)
    terms[NEEDED_AGAINST_OPPOSITE] = 2 * needed / (needed + opposite)
    terms[SHARE_AHEAD] = min(order["ahead"] / order["queue"], 1.0) if order["queue"] else 0.0
    terms[NOT_INSIDE], spread = order["behind"] >= 0, spread_in_ticks(book)
    terms[TICKS_TO_OPPOSITE] = quick_log(1 + (order["behind"] + spread - 1) / unit)
    terms[SHARE_OF_SPREAD] = min(order["behind"], 0) / spread
    terms[NOT_DEEP_INSIDE] = -quick_log(1 - 2 * min(order["behind"], 0) / unit)
    terms[NOT_INSIDE_WIDE] = terms[NOT_INSIDE] * terms[FINE_WIDTH]
    terms[SIZE_BY_WIDTH] = terms[SIZE_WHEN_WIDE] * terms[FINE_WIDTH]
    terms[BETTER] = quick_log(1 + order["better"] / usual)
    terms[BETTER_AGAINST_OPPOSITE] = 2 * order["better"] / (order["better"] + opposite)
    behind_us = max(order["queue"] - order["ahead"], 0.0)
    terms[BACKED] = behind_us / (behind_us + usual / 5)
    terms[GAP_AFTER] = _gap_after(book, order["side"], order["behind"], unit)


@inlined
def expect_within(activity: Activity, node: int, expected: Expected) -> None:
    usual = usual_queue(activity)
    traded = rate(activity, activity["traded"], MEDIUM) * HORIZONS[node] / 2 + usual / 1000
    moves = rate(activity, activity["moves"], MEDIUM) * HORIZONS[node]
    if (usual, traded, moves) == (expected["usual"], expected["traded"], expected["moves"]):
        return  # as for the last order
    expected["usual"], expected["traded"], expected["moves"] = usual, traded, moves
    # Each term is near 0 in a usual market, so that its weight and the constant do not trade off.
    expected["traded_term"] = bounded_log(traded / usual / (0.04 * HORIZONS[node]))
    expected["moves_term"] = bounded_log(moves / (0.1 * HORIZONS[node]) + 1e-3)


@inlined
def write_horizon_terms(expected: Expected, order: Placed, extra: float, terms: Floats) -> None:
    """After `write_order_terms`."""
    usual, traded, needed = expected["usual"], expected["traded"], order["ahead"] + extra
    terms[TRADED], terms[MOVES] = expected["traded_term"], expected["moves_term"]
    terms[NEEDED_AGAINST_TRADED] = 2 * needed / (needed + traded + usual / 50)
    terms[SIZE_AGAINST_TRADED] = extra / (extra + traded + usual / 50)
    terms[SLOWLY_BACKED] = (1 - terms[SHARE_AHEAD]) * usual / (usual + traded)


@inlined
def _gap_after(book: State, side: int, behind: int, unit: float) -> float:
    """The empty ticks after that price, in that unit, or 0 if no later price is in sight."""
    ours = outward(side, book["px"][side, 0]) + behind * book["tick"]
    for rank in range(DEPTH):
        past = outward(side, book["px"][side, rank]) - ours
        if past > 0 and book["sz"][side, rank]:
            return min((past / book["tick"] - 1) / unit, _WIDEST_GAP)
    return 0.0
