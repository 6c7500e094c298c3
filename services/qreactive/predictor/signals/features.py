"""The features of the calibration layer, and the recent order flow that they are made from.

They come from the books alone, so they never wait for a change to be classified. Each is a ratio,
so the same ones serve any instrument.

To add one, name it below and set it in `write_features`. If it needs a running sum, add that to
`Flow` and keep it in `note_flow`. Weights are stored under the feature's name, so saved models and
checkpoints still load, with its weight at 0. A feature whose meaning changes needs a new name.
"""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.learning.features import FeatureSet, clipped, contrast, quick_log, squashed
from qreactive.messages.events import OK, State
from qreactive.messages.updates import ASK, BID, DEPTH, SECOND
from qreactive.model.memory.state import Memory
from qreactive.predictor.activity import unit_of
from qreactive.predictor.pressure import (
    BEST_FLOW,
    FLOW_NAMES,
    IN_3S,
    IN_10_STAMPS,
    IN_30MS,
    IN_30S,
    IN_300MS,
    MOVES,
    OUTER_FLOW,
    SPAN_NAMES,
    TRADES,
    Pressure,
)
from qreactive.predictor.signals.surprises import Surprises, surprises_at
from qreactive.tuning import Tuning

SIGNAL_FEATURES = FeatureSet("feature")
_feature = SIGNAL_FEATURES.add

_feature("constant")
RAW_LOG_ODDS = _feature("raw_log_odds")  # the raw model's, for the target in hand
SPREAD = _feature("spread")  # the logarithm of its ratio to the usual one; only with memory

FIRST_DIRECTION = len(SIGNAL_FEATURES)  # these point towards a rise, and change sign for the ask
IMBALANCE = _feature("imbalance")
RAW_UP_CUBED = _feature("raw_up_cubed")  # 0 with memory
GAP_BEHIND_BEST = _feature("gap_behind_best")
DEPLETION = _feature("depletion")
CANCELLED_SHARE = _feature("cancelled_share")
WAS_HIT = _feature("was_hit")
SIZE_AGAINST_RECENT = _feature("size_against_recent")
TRADE_SIGN = _feature("trade_sign")
TRADED_IMBALANCE = _feature("traded_imbalance")
TRADED_SHARE = _feature("traded_share")
QUOTE_PRESSURE_3 = _feature("quote_pressure_3")
QUOTE_PRESSURE_10 = _feature("quote_pressure_10")
DRIFT = _feature("drift")
# Only the memory model is corrected by these.
FIRST_WITH_MEMORY = len(SIGNAL_FEATURES)
RAW_QUEUES = _feature("raw_queues")  # the raw log odds of a rise, from the best queues alone
RAW_MEMORY = _feature("raw_memory")  # and what memory adds to them
LAST_MOVE = _feature("last_move")
FRESH_MOVE = _feature("fresh_move")
SECOND_IMBALANCE = _feature("second_imbalance")
SECOND_PRESSURE = _feature("second_pressure")
STEPPED_IN = _feature("stepped_in")
PRICE_AGE = _feature("price_age")
DEEP_FLOW = _feature("deep_flow")
LOPSIDED = _feature("lopsided")
TWO_LEVELS, ALL_LEVELS = map(_feature, ("two_levels", "all_levels"))  # their imbalances
SECOND_LEAN, DEEPEST_LEAN = map(_feature, ("second_lean", "deepest_lean"))  # their prices' middle
_PRESSURES = (
    *((IN_30MS, OUTER_FLOW), (IN_30MS, MOVES), (IN_30MS, TRADES), (IN_300MS, BEST_FLOW)),
    *((IN_3S, OUTER_FLOW), (IN_3S, MOVES), (IN_10_STAMPS, BEST_FLOW), (IN_10_STAMPS, TRADES)),
    (IN_30S, BEST_FLOW),
)
_FIRST_PRESSURE = len(SIGNAL_FEATURES)
for _span, _flow in _PRESSURES:
    _feature(f"{FLOW_NAMES[_flow]}_{SPAN_NAMES[_span]}")
_FIRST_CAUSE = len(SIGNAL_FEATURES)
for _cause in ("improved", "withdrawn", "taken"):
    _feature(f"moves_{_cause}")
TO_TRADE = _feature("to_trade")  # from the mid to the last trade's price
IMBALANCE_BY_SPREAD, MOVES_BY_SPREAD = map(_feature, ("imbalance_by_spread", "moves_by_spread"))
# These grow with how fine the tick is against the usual spread.
FINE_IMBALANCE, FINE_LAST_MOVE = map(_feature, ("fine_imbalance", "fine_last_move"))
FINE_MOVES, FINE_FLOW = map(_feature, ("fine_moves", "fine_flow"))
DEEP_MID = _feature("deep_mid")  # where the mid would be after a usual queue was taken on each side
SURPRISE, SURPRISE_BY_WIDTH = map(_feature, ("surprise", "surprise_by_width"))
IMPROVING_BY_WIDTH = _feature("improving_by_width")

# These say how busy the market is, which matters only to a horizon.
FIRST_ACTIVITY = len(SIGNAL_FEATURES)
PACE_10 = _feature("pace_10")
PACE_100 = _feature("pace_100")
VOLUME_10S = _feature("volume_10s")
VOLUME_60S = _feature("volume_60s")
MOVES_60S = _feature("moves_60s")

FEATURES = len(SIGNAL_FEATURES)

_FADE_1, _FADE_3, _FADE_10, _FADE_30, _FADE_100 = (math.exp(-1 / n) for n in (1, 3, 10, 30, 100))
_TINY = 1e-12


class LongRun(TypedDict):
    """Sums over all the data that the model rests on. They are saved with it."""

    seconds: float
    stamps: float  # distinct timestamps
    traded: float  # lots
    moved: float  # ticks that the mid has travelled
    changes: float  # books that changed a best queue
    changed: float  # lots by which they did
    waited: float  # the sum over timestamps of how many had passed since the mid moved


class Flow(TypedDict):
    """A number at the end of a name is a fading sum's memory: timestamps, or with an s seconds."""

    long_run: LongRun
    forgetting: float  # of the long run, per second
    has_book: int
    since_move: float  # timestamps since the mid moved
    mid_moves: int
    last_prices: Annotated[Matrix[int], 2, DEPTH]  # billionths: the last book, behind the best
    last_sizes: Annotated[Matrix[int], 2, DEPTH]  # size units
    # For each side, since its best price became the best.
    price: Annotated[Vector[int], 2]  # billionths
    size: Annotated[Vector[float], 2]  # lots there now
    peak: Annotated[Vector[float], 2]  # the most lots there
    cancelled: Annotated[Vector[float], 2]  # lots
    hit: Annotated[Vector[float], 2]  # 1 once it has traded
    stepped_in: Annotated[Vector[float], 2]  # 1 if it came by a step towards the spread, else -1
    age: Annotated[Vector[float], 2]  # seconds
    # Fading sums.
    size_10: Annotated[Vector[float], 2]  # lots at the best price, summed over books
    traded_30: Annotated[Vector[float], 2]  # lots that hit each side
    rows_10: float  # books
    trade_signs_1: float  # 1 for each book with net buying, and -1 for net selling
    quote_signs_3: float  # 1 for each book whose orders and cancellations favour the bid, else -1
    quote_signs_10: float
    second_signs_50: float  # as those, for the second levels
    seconds_10: float
    seconds_100: float
    stamps_10: float
    stamps_100: float
    traded_10s: float  # lots
    traded_60s: float
    deep_net_10s: float  # lots that the levels behind the best bid gained, less the ask's
    deep_changed_10s: float  # lots that they all gained or lost
    moved_60s: float  # ticks that the mid has travelled
    drift_300s: float  # ticks that it has risen


@inlined
def write_features(flow: Flow, book: State, raw_up: float, features: Floats) -> None:
    """As the bid sees them. `raw_up` is the raw model's log odds of a rise."""
    size, traded, run = flow["size"], flow["traded_30"], flow["long_run"]
    usual_change, net_bought = _usual_change(run), traded[ASK] - traded[BID]
    features[IMBALANCE] = contrast(size[BID], size[ASK])
    features[RAW_UP_CUBED] = clipped(raw_up, 3.0) ** 3 / 9
    features[GAP_BEHIND_BEST] = _gap_behind_best(book, ASK) - _gap_behind_best(book, BID)
    features[DEPLETION] = _depletion(flow, ASK) - _depletion(flow, BID)
    features[CANCELLED_SHARE] = _cancelled_share(flow, ASK) - _cancelled_share(flow, BID)
    features[WAS_HIT] = flow["hit"][ASK] - flow["hit"][BID]
    features[SIZE_AGAINST_RECENT] = _against_recent(flow, BID) - _against_recent(flow, ASK)
    features[TRADE_SIGN] = squashed(flow["trade_signs_1"], 1.0)
    features[TRADED_IMBALANCE] = net_bought / (traded[ASK] + traded[BID] + usual_change)
    features[TRADED_SHARE] = _traded_share(flow, ASK) - _traded_share(flow, BID)
    features[QUOTE_PRESSURE_3] = clipped(flow["quote_signs_3"] / 2, 3.0)
    features[QUOTE_PRESSURE_10] = clipped(flow["quote_signs_10"] / 4, 3.0)
    features[DRIFT] = squashed(flow["drift_300s"], 1.0)

    # Each of these holds what has just happened against what the long run would lead us to expect.
    per_second = 1 / (run["seconds"] + 1)
    pace, volume = run["stamps"] * per_second, run["traded"] * per_second
    features[PACE_10] = contrast(flow["stamps_10"], flow["seconds_10"] * pace)
    features[PACE_100] = contrast(flow["stamps_100"], flow["seconds_100"] * pace)
    features[VOLUME_10S] = contrast(flow["traded_10s"] + usual_change, volume * 10 + usual_change)
    features[VOLUME_60S] = contrast(flow["traded_60s"] + usual_change, volume * 60 + usual_change)
    features[MOVES_60S] = contrast(flow["moved_60s"] + 0.5, run["moved"] * per_second * 60 + 0.5)


@inlined
def write_memory_features(
    flow: Flow, book: State, memory: Memory, raw_up: float, raw_queues: float, features: Floats
) -> None:
    """After `write_features`."""
    features[RAW_QUEUES], features[RAW_MEMORY] = raw_queues, raw_up - raw_queues
    features[LAST_MOVE] = 2 * memory["moved_towards"] - 1
    features[FRESH_MOVE] = features[LAST_MOVE] / (1 + memory["move_age"])
    features[SECOND_IMBALANCE] = contrast(1.0 * book["sz"][BID, 1], 1.0 * book["sz"][ASK, 1])
    features[SECOND_PRESSURE] = clipped(flow["second_signs_50"] / 8, 3.0)
    features[STEPPED_IN] = (flow["stepped_in"][BID] - flow["stepped_in"][ASK]) / 2
    features[PRICE_AGE] = contrast(flow["age"][BID] + 0.01, flow["age"][ASK] + 0.01)
    changed = flow["deep_changed_10s"] + _usual_change(flow["long_run"])
    features[DEEP_FLOW] = flow["deep_net_10s"] / changed
    features[LOPSIDED] = _lopsided(flow["size"][BID], flow["size"][ASK])


@inlined
def write_pressure_features(
    pressure: Pressure, book: State, usual_spread: float, features: Floats
) -> None:
    """After `write_memory_features`."""
    px, scaled, usual = book["px"], pressure["scaled"], usual_spread * book["tick"]
    spread = features[SPREAD] = clipped(quick_log((px[ASK, 0] - px[BID, 0]) / usual), 1.5)
    bids = asks = lean = 0.0
    for rank in range(DEPTH):
        bids, asks = bids + book["sz"][BID, rank], asks + book["sz"][ASK, rank]
        if book["sz"][BID, rank] and book["sz"][ASK, rank]:
            lean = (px[BID, rank] + px[ASK, rank] - px[BID, 0] - px[ASK, 0]) / usual
        if rank == 1:
            features[TWO_LEVELS], features[SECOND_LEAN] = contrast(bids, asks), squashed(lean, 2.0)
    features[ALL_LEVELS], features[DEEPEST_LEAN] = contrast(bids, asks), squashed(lean, 3.0)
    for index in range(len(_PRESSURES)):
        features[_FIRST_PRESSURE + index] = scaled[_PRESSURES[index]]
    for cause in range(3):
        features[_FIRST_CAUSE + cause] = squashed(pressure["by_cause"][cause], usual / 4)
    features[TO_TRADE], fine = squashed(pressure["trade"], usual), 1 - 1 / unit_of(usual_spread)
    features[DEEP_MID] = squashed(pressure["deep_mid"], usual / 2)
    features[IMBALANCE_BY_SPREAD] = features[IMBALANCE] * spread
    features[MOVES_BY_SPREAD] = scaled[IN_10_STAMPS, MOVES] * spread
    features[FINE_IMBALANCE] = features[IMBALANCE] * fine
    features[FINE_LAST_MOVE] = features[LAST_MOVE] * fine
    features[FINE_MOVES] = scaled[IN_10_STAMPS, MOVES] * fine
    features[FINE_FLOW] = scaled[IN_3S, BEST_FLOW] * fine


@inlined
def write_surprise_features(past: Surprises, book: State, features: Floats) -> None:
    error, by_width, improving, width = surprises_at(past, book)
    features[SURPRISE] = squashed(error, 0.3)
    features[SURPRISE_BY_WIDTH] = squashed(by_width, 0.15) * width
    features[IMPROVING_BY_WIDTH] = improving * width


@inlined
def _lopsided(bid: float, ask: float) -> float:
    """The imbalance hardly tells 20 to 1 from 1,000 to 1. This is the log of the ratio past 20."""
    past = max(bid, ask) / (20 * min(bid, ask))
    return math.copysign(min(math.log(past), 5.0), bid - ask) if past > 1 else 0.0


@inlined
def _usual_change(run: LongRun) -> float:
    """Lots, at a best queue."""
    return (run["changed"] + _TINY) / (run["changes"] + 1)


@inlined
def _gap_behind_best(book: State, side: int) -> float:
    """1 if the tick behind the best price is empty."""
    return 1.0 * ((book["px"][side, 1] - book["px"][side, 0]) * (2 * side - 1) != book["tick"])


@inlined
def _depletion(flow: Flow, side: int) -> float:
    """0 while the best queue is at its peak, and towards 1 as it empties."""
    return math.sqrt(1 - flow["size"][side] / flow["peak"][side])


@inlined
def _cancelled_share(flow: Flow, side: int) -> float:
    """cancelled / (cancelled + what is left) at the best price, less a half."""
    return contrast(flow["cancelled"][side], flow["size"][side]) / 2


@inlined
def _traded_share(flow: Flow, side: int) -> float:
    """recently traded / (that + the best queue), less a half."""
    return contrast(flow["traded_30"][side], flow["size"][side]) / 2


@inlined
def _against_recent(flow: Flow, side: int) -> float:
    """The best queue against its recent mean."""
    return contrast(flow["size"][side] * flow["rows_10"], flow["size_10"][side])


@inlined
def _sign(value: float) -> float:
    return 1.0 * (value > 0) - 1.0 * (value < 0)


@inlined
def _fade(flow: Flow, seconds: float) -> None:
    run = flow["long_run"]
    if flow["forgetting"]:
        kept = math.exp(-seconds * flow["forgetting"])
        run["seconds"], run["stamps"] = run["seconds"] * kept, run["stamps"] * kept
        run["traded"], run["moved"] = run["traded"] * kept, run["moved"] * kept
        run["waited"] *= kept
    flow["since_move"] += 1
    run["waited"] += flow["since_move"]
    run["seconds"], run["stamps"] = run["seconds"] + seconds, run["stamps"] + 1
    flow["seconds_10"] = flow["seconds_10"] * _FADE_10 + seconds
    flow["seconds_100"] = flow["seconds_100"] * _FADE_100 + seconds
    flow["stamps_10"] = flow["stamps_10"] * _FADE_10 + 1
    flow["stamps_100"] = flow["stamps_100"] * _FADE_100 + 1
    # The tiny terms keep a long silence from fading a sum into slow denormal numbers.
    flow["trade_signs_1"] = flow["trade_signs_1"] * _FADE_1 + _TINY
    flow["quote_signs_3"] = flow["quote_signs_3"] * _FADE_3 + _TINY
    flow["quote_signs_10"] = flow["quote_signs_10"] * _FADE_10 + _TINY
    flow["second_signs_50"] = flow["second_signs_50"] * (1 - 1 / 50) + _TINY
    flow["rows_10"] *= _FADE_10
    for side in range(2):
        flow["age"][side] += seconds
        flow["size_10"][side] *= _FADE_10
        flow["traded_30"][side] = flow["traded_30"][side] * _FADE_30 + _TINY
    ten_seconds, minute = 10 / (10 + seconds), 60 / (60 + seconds)
    flow["traded_10s"] *= ten_seconds
    flow["deep_net_10s"] = flow["deep_net_10s"] * ten_seconds + _TINY**2
    flow["deep_changed_10s"] = flow["deep_changed_10s"] * ten_seconds + _TINY**2
    flow["traded_60s"] *= minute
    flow["moved_60s"] *= minute
    flow["drift_300s"] *= 300 / (300 + seconds)


@inlined
def note_flow(
    flow: Flow, state: State, lot: float, new_stamp: bool, broken: bool, in_break: int
) -> None:
    """While no time counts, nor do timestamps and trades."""
    if broken:
        flow["has_book"] = 0
        flow["trade_signs_1"] = flow["quote_signs_3"] = flow["quote_signs_10"] = 0.0
        flow["traded_30"][BID] = flow["traded_30"][ASK] = flow["drift_300s"] = 0.0
    if new_stamp and not in_break:
        _fade(flow, state["open_ns"] * (1 / SECOND))
    run, counted = flow["long_run"], 0.0 if in_break else lot
    sold, bought = state["traded"][BID] * counted, state["traded"][ASK] * counted
    flow["trade_signs_1"] += _sign(bought - sold)
    flow["traded_30"][BID] += sold
    flow["traded_30"][ASK] += bought
    flow["traded_10s"] += sold + bought
    flow["traded_60s"] += sold + bought
    run["traded"] += sold + bought
    if state["status"] != OK:
        return
    quoted = changed = 0.0
    twice_move, follows = 0, flow["has_book"] > 0
    for side in range(2):
        size, traded = state["sz"][side, 0] * lot, bought if side else sold
        step = state["px"][side, 0] - flow["price"][side]
        if step == 0 and follows:
            change = size - flow["size"][side]
            flow["peak"][side] = max(flow["peak"][side], size)
            flow["cancelled"][side] += max(-change - traded, 0.0)
            flow["hit"][side] = max(flow["hit"][side], 1.0 * (traded > 0))
        else:
            improved = (step > 0) == (side == BID)
            change = follows * (size if improved else -flow["size"][side])
            flow["peak"][side], flow["cancelled"][side], flow["hit"][side] = size, 0.0, 0.0
            flow["stepped_in"][side], flow["age"][side] = follows * (2.0 * improved - 1), 0.0
        _note_depth(flow, state, side, lot)
        quoted += (change + traded) * (1 - 2 * side)
        changed, twice_move = changed + abs(change), twice_move + step * follows
        flow["price"][side], flow["size"][side] = state["px"][side, 0], size
        flow["size_10"][side] += size
    flow["has_book"], flow["rows_10"] = 1, flow["rows_10"] + 1
    quote_sign = _sign(quoted) * (abs(quoted) > lot / 2)
    flow["quote_signs_3"] += quote_sign
    flow["quote_signs_10"] += quote_sign
    run["changes"], run["changed"] = run["changes"] + (changed > 0), run["changed"] + changed
    if twice_move:
        move = twice_move / (2 * state["tick"])
        flow["since_move"], flow["mid_moves"] = 0.0, flow["mid_moves"] + 1
        flow["drift_300s"] += move
        flow["moved_60s"] += abs(move)
        run["moved"] += abs(move)


@subroutine
def adopt_queues(flow: Flow, state: State, lot: float) -> None:
    """Of a book whose changes are no order flow. The best queues' past is scaled to them."""
    for side in range(2):
        size = state["sz"][side, 0] * lot
        if flow["has_book"] and size != flow["size"][side]:
            scale = size / flow["size"][side]
            flow["peak"][side] = max(flow["peak"][side] * scale, size)
            flow["size_10"][side] *= scale
        flow["price"][side], flow["size"][side] = state["px"][side, 0], size
        for rank in range(1, DEPTH):
            flow["last_prices"][side, rank] = state["px"][side, rank]
            flow["last_sizes"][side, rank] = state["sz"][side, rank]


@inlined
def _note_depth(flow: Flow, state: State, side: int, lot: float) -> None:
    net = changed = 0
    for rank in range(1, DEPTH):
        price, size = state["px"][side, rank], state["sz"][side, rank]
        grew = (size - flow["last_sizes"][side, rank]) * (price == flow["last_prices"][side, rank])
        flow["last_prices"][side, rank], flow["last_sizes"][side, rank] = price, size
        net, changed = net + grew, changed + abs(grew)
        if rank == 1:
            flow["second_signs_50"] += _sign(grew) * (1 - 2 * side)
    flow["deep_net_10s"] += net * lot * (1 - 2 * side)
    flow["deep_changed_10s"] += changed * lot


@inlined
def stamps_per_outcome(flow: Flow, horizon: float, tuning: Tuning) -> float:
    """How many neighbouring predictions share one outcome, and so count as one case."""
    run = flow["long_run"]
    until_a_move = 2 * run["waited"] / (run["stamps"] + 1)
    in_a_spell = tuning["horizons_in_a_spell"] * horizon * run["stamps"] / (run["seconds"] + 1)
    return max(min(until_a_move, in_a_spell), 1.0)
