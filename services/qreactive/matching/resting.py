"""Follows a resting order that the market does not see through the market's own order flow.

Probes, shadows, the advice's trials, tracked orders, backtests and the simulator all come here,
each with its `Rules`. In the paper's models our order changes the flow, so they use only `rules`.
"""

import math
from typing import Annotated, NamedTuple, TypedDict

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Byte, Start, Vector
from qreactive.matching.rules import SIZE_MATCHED, after_cancellation, after_trade, share_ahead
from qreactive.messages.events import CANCEL, LIMIT, MARKET, Event

# What a limit order of the other side does when it reaches our price: nothing, for a caller that
# looks at the quotes instead; it trades its own size; or it fills all that rests.
LEFT_TO_QUOTES, TRADES_ITS_SIZE, FILLS_ALL = range(3)
DUST = 1e-6  # of the smallest size. Less than this reaching an order is rounding, and no fill
_SIZE_SLOTS = 61  # a prime, so that round sizes seldom share one


class Rules(NamedTuple):
    cancellations: int  # one of QUEUE_RULES
    crossing: int


class Resting(TypedDict):
    side: int
    price: int  # in the flow's unit, and negated for an ask: higher is always nearer a trade
    since_seq: Annotated[int, Start(-1)]  # of the book that it joined. Earlier flow is passed over
    ahead: float  # volume
    # How many of the orders that have joined behind it are left, by their size modulo the slots.
    orders_behind: Annotated[Vector[Byte], 64]  # whole words, so that records stay aligned


class OrderFlow(NamedTuple):
    """One limit order, cancellation or market order."""

    seq: int
    kind: int
    side: int  # of the book
    price: int
    size: float
    queue: float  # the volume at its price just before
    units: int  # its size in the feed's own units, to tell one order from another


@inlined
def flow_of(event: Event, lot: float, tick: int) -> OrderFlow:
    """With `lot` for each size unit, and prices in steps of `tick` billionths."""
    price, size, queue = event["price"] // tick, event["size"] * lot, event["queue"] * lot
    return OrderFlow(event["seq"], event["kind"], event["side"], price, size, queue, event["size"])


@inlined
def join(order: Resting, side: int, price: int, seq: int, ahead: float) -> None:
    order["side"], order["price"], order["since_seq"] = side, price, seq
    order["ahead"] = ahead
    for slot in range(len(order["orders_behind"])):
        order["orders_behind"][slot] = 0


@inlined
def follow(order: Resting, flow: OrderFlow, rules: Rules) -> float:
    """Moves the order up its queue, and returns the volume that reached it."""
    traded_side = flow.side ^ (flow.kind == LIMIT)
    past = order["price"] - flow.price * (1 - 2 * traded_side)
    aggresses = (order["side"] == traded_side) & (past >= 0) & (flow.kind != CANCEL)
    at_our_price = order["price"] == flow.price * (1 - 2 * flow.side)
    # Most flow concerns few orders, so the first test has no branches of its own.
    if not (aggresses | at_our_price) or flow.seq <= order["since_seq"]:
        return 0.0
    if not aggresses:
        if order["side"] == flow.side:
            _meet_neighbour(order, flow, rules)
        return 0.0
    if flow.kind == LIMIT and rules.crossing == LEFT_TO_QUOTES:
        return 0.0
    if flow.kind == MARKET and past == 0:
        ahead, reach = after_trade(order["ahead"], flow.queue, flow.size)
        order["ahead"] = float(ahead)
        return reach
    order["ahead"] = 0.0
    return math.inf if flow.kind == LIMIT and rules.crossing == FILLS_ALL else flow.size


@inlined
def _meet_neighbour(order: Resting, flow: OrderFlow, rules: Rules) -> None:
    """Every order behind ours was seen to arrive, so one of another size must have been ahead."""
    slot = flow.units % _SIZE_SLOTS
    alike = order["orders_behind"][slot]
    if flow.kind == LIMIT:
        order["orders_behind"][slot] = alike + (alike < 255)
        return
    order["orders_behind"][slot] = alike - (alike > 0 and rules.cancellations == SIZE_MATCHED)
    share = share_ahead(rules.cancellations, order["ahead"], flow.queue, alike > 0)
    order["ahead"] = float(after_cancellation(order["ahead"], flow.queue, flow.size, share))
