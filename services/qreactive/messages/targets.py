"""What the signals predict. Tables, learners, scores, columns and stored state all follow from it.

To add a target, list it in `_DEFINITIONS`, and report its outcome in `predictor.signals.probes`.
It is then learned from the features, published and scored. For the simulator to give it a raw
value to start from, report its outcome in `predictor.tables.memory_paths` too.
"""

from functools import cache
from typing import Annotated, Literal, TypedDict, get_args

from qreactive.compiled.records import Axis, Vector, new
from qreactive.messages.settings import MAX_HORIZONS
from qreactive.messages.updates import SIDE_NAMES

# The kinds. A probability is learned in log odds by the log loss, and an amount by least squares.
# A root mean square is that of an amount.
PROBABILITY, AMOUNT, ROOT_MEAN_SQUARE = range(3)
Kind = Literal["probability", "amount", "root_mean_square"]
KIND_NAMES: tuple[Kind, ...] = get_args(Kind)
NO_HORIZON = -1
QUOTE_NAMES = ("bid", "ask", "bid_size", "ask_size", "expected_mid")  # a signal's first values

# By name: the column, the kind, and whether a feed without trades leaves it unknown.
_DEFINITIONS = {
    # The next move of the mid is a rise.
    "up": ("p_up", PROBABILITY, False),
    # An order at the back of the best queue trades before the opposite queue is used up.
    "fill": ("p_fill_{side}", PROBABILITY, True),
    # It trades within the horizon.
    "fill_{horizon}": ("p_fill_{side}_{horizon}", PROBABILITY, True),
}

# Shadow orders are scored within this many seconds: the first fill of a new order at the best price
# or inside the spread, of a new one behind it, and of one part-way through its queue; and the
# complete fill of them all. Then comes the mid's move after a fill.
ORDER_HORIZON = 10.0
ORDER_KINDS = ("best", "behind", "resting", "complete")
ADVICE_HORIZON = 60.0  # and the advice's cost within so many
# These have learners of their own. The last two come once for each horizon, and end a signal.
_OTHERS = {
    **{f"order_{kind}_{ORDER_HORIZON:g}s": PROBABILITY for kind in ORDER_KINDS},
    f"order_move_{ORDER_HORIZON:g}s": AMOUNT,
    f"advice_cost_{ADVICE_HORIZON:g}s": AMOUNT,
    "expected_mid": AMOUNT,
}
_OF_THE_MID = {"expected_move_{horizon}": AMOUNT, "volatility_{horizon}": ROOT_MEAN_SQUARE}
# The user's shown orders are scored within their own horizons. The cost is an amount, in ticks.
SHOWN_COST = "shown_cost"
SHOWN_TARGETS = ("shown_first_fill", "shown_complete_fill", SHOWN_COST)


class Target(TypedDict):
    kind: int
    horizon: int  # its place among the settings' horizons, or NO_HORIZON
    sides: int  # 2 if the bid and the ask each have one, else 1
    needs_trades: int
    column: Annotated[Vector[int], 2]  # by side, among a signal's values


# Those without a horizon come first, then each horizon's. So the ones in use are the first so many.
_TIMED = [name for name in _DEFINITIONS if "{horizon}" in name]
_PLACES = [(name, NO_HORIZON) for name in _DEFINITIONS if name not in _TIMED]
_PLACES += [(name, horizon) for horizon in range(MAX_HORIZONS) for name in _TIMED]
EACH_HORIZON = len(_TIMED)
FIRST_TIMED = len(_DEFINITIONS) - EACH_HORIZON
BY_TARGET = Axis("target", [name.format(horizon=f"#{horizon}") for name, horizon in _PLACES])
FIRST_ORDER_TARGET = len(_PLACES)
ORDER_MOVE = FIRST_ORDER_TARGET + len(ORDER_KINDS)
ADVICE_COST, NEXT_MID, FIRST_MOVE = range(ORDER_MOVE + 1, ORDER_MOVE + 4)


def place_of(name: str) -> int:
    """For one with a horizon, at the first. Each later horizon adds EACH_HORIZON."""
    return [listed for listed, _ in _PLACES].index(name)


def _table() -> Vector[Target]:
    """The probes' targets, then the others, of which only the kind and the sides are given."""
    kinds, column = [*_OTHERS.values(), *[*_OF_THE_MID.values()] * MAX_HORIZONS], len(QUOTE_NAMES)
    targets = new(Target, FIRST_ORDER_TARGET + len(kinds))
    targets["kind"][FIRST_ORDER_TARGET:] = kinds
    targets["sides"][:NEXT_MID], targets["sides"][NEXT_MID:] = 2, 1
    for target, (name, horizon) in zip(targets, _PLACES, strict=False):
        pattern, target["kind"], target["needs_trades"] = _DEFINITIONS[name]
        target["horizon"], target["sides"] = horizon, 1 + ("{side}" in pattern)
        target["column"][:] = column, column + target["sides"] - 1
        column += target["sides"]
    return targets


TARGETS = _table()
UP, FILL, FILL_WITHIN = map(place_of, ("up", "fill", "fill_{horizon}"))


@cache
def target_names(horizons: tuple[float, ...]) -> tuple[str, ...]:
    """Of those in use, as on the scoreboard."""
    return tuple(name.format(horizon=label) for name, label in _in_use(horizons))


@cache
def forecast_names(horizons: tuple[float, ...]) -> tuple[str, ...]:
    """Their columns."""
    patterns = [(_DEFINITIONS[name][0], label) for name, label in _in_use(horizons)]
    names = (one.format(side=side, horizon=label) for one, label in patterns for side in SIDE_NAMES)
    return tuple(dict.fromkeys(names))


@cache
def move_names(horizons: tuple[float, ...]) -> tuple[str, ...]:
    """Of the mid's move and its size within each horizon: as columns, and on the scoreboard."""
    return tuple(name.format(horizon=f"{each:g}s") for each in horizons for name in _OF_THE_MID)


def scored_targets(horizons: tuple[float, ...]) -> dict[int, str]:
    """By their place in TARGETS."""
    others = enumerate((*_OTHERS, *move_names(horizons)), FIRST_ORDER_TARGET)
    return dict(enumerate(target_names(horizons))) | dict(others)


def _in_use(horizons: tuple[float, ...]) -> list[tuple[str, str]]:
    labels = {NO_HORIZON: ""} | {place: f"{each:g}s" for place, each in enumerate(horizons)}
    return [(name, labels[horizon]) for name, horizon in _PLACES if horizon in labels]
