"""What the venue would have done with our orders, had nobody seen them."""

from qreactive.analysis.backtest.records import NEVER, Desk, Fill, Parent, Working
from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Vector
from qreactive.messages.events import CANCEL, LIMIT, Event
from qreactive.messages.updates import DEPTH
from qreactive.model.queue_position import after_cancellation, after_trade, odds_ahead
from qreactive.predictor.advice.scene import Scene, queue_at
from qreactive.simulator.tactics import TAKE

BY_SIZE = -1  # a rule for cancellations, beside those of `queue_position`
_ODDS_OF_THE_YOUNGER = 1.5
MOST_FILLS_OF_AN_ACTION = DEPTH + 1


@subroutine
def add_fill(
    desk: Desk,
    fills: Vector[Fill],
    order: Working,
    side: int,
    when: tuple[int, int],
    price: int,
    size: int,
) -> Fill:
    """`when` is the book's number and the time."""
    fill = fills[desk["fills"]]
    desk["fills"], order["remaining"] = desk["fills"] + 1, order["remaining"] - size
    fill["parent"], fill["variant"] = order["parent"], order["variant"]
    fill["seq"], fill["ts_ns"] = when
    fill["price"], fill["size"], fill["mid"] = price, size, desk["mid"] * (1 - 2 * side)
    fill["passive"] = fill["beyond_book"] = False
    fill["posts"], fill["said"] = order["posts"], order["said"]
    return fill


@inlined
def fill_resting(
    desk: Desk, fills: Vector[Fill], order: Working, side: int, when: tuple[int, int], size: int
) -> None:
    add_fill(desk, fills, order, side, when, order["price"], size)["passive"] = True
    order["resting"], order["ahead"] = order["resting"] - size, 0.0


@inlined
def meet_event(
    desk: Desk, fills: Vector[Fill], order: Working, parent: Parent, event: Event
) -> None:
    """An order of the other side that reaches our price fills all that rests."""
    kind, side = event["kind"], parent["side"]
    size, queue = event["size"] * desk["scale"], event["queue"] * desk["scale"]
    past = order["price"] * parent["tick"] - event["price"] * (1 - 2 * side)
    if past == 0 and kind == LIMIT and side == event["side"]:
        order["sizes_behind"] |= _bit_of(event["size"])
    if past < 0 or side != event["side"] ^ (kind == LIMIT):
        return
    if kind == CANCEL:
        if past == 0:
            share = _share_ahead(desk, order, event["size"], queue)
            order["ahead"] = after_cancellation(order["ahead"], queue, size, share)
        return
    if kind != LIMIT and past == 0:
        order["ahead"], size = after_trade(order["ahead"], queue, size)
    filled = order["resting"] if kind == LIMIT else min(int(size + 1 - 1e-6), order["resting"])
    if filled:
        fill_resting(desk, fills, order, side, (event["seq"], event["ts_ns"]), filled)


@inlined
def _bit_of(size: int) -> int:
    return 1 << size % 61


@inlined
def _share_ahead(desk: Desk, order: Working, size: int, queue: float) -> float:
    """Of a cancellation. Every order behind ours was seen to arrive, so one of another size was
    ahead. Otherwise those behind are the likelier to go, being younger."""
    ahead = min(order["ahead"], queue)
    if desk["cancellations"] != BY_SIZE:
        return odds_ahead(ahead, queue, desk["cancellations"]) / queue
    if desk["conflated"]:  # a change may be several orders
        return ahead / queue
    if not order["sizes_behind"] & _bit_of(size):
        return 1.0
    return ahead / (ahead + _ODDS_OF_THE_YOUNGER * (queue - ahead))


@subroutine
def execute(
    desk: Desk, fills: Vector[Fill], order: Working, side: int, scene: Scene, when: tuple[int, int]
) -> None:
    """The action arrives. A limit order that crosses trades at once, as far as its price allows."""
    left, is_market = min(order["action_size"], order["remaining"]), order["action"] == TAKE
    limit, price = NEVER if is_market else order["action_price"], 0
    order["arrival_ns"] = NEVER
    if not is_market or order["resting"] + left > order["remaining"]:
        order["resting"] = 0
    for rank in range(DEPTH):
        shown = round(scene["size"][1 - side, rank] / desk["lot"])
        if left and shown and -scene["price"][1 - side, rank] <= limit:
            price, size = -scene["price"][1 - side, rank], min(left, shown)
            add_fill(desk, fills, order, side, when, price, size)
            left -= size
    if left and is_market:
        price += int((1 + left * desk["lot"] / scene["usual_queue"]) / 2 + 0.999)
        add_fill(desk, fills, order, side, when, price, left)["beyond_book"] = True
    elif left:
        order["resting"], order["price"], order["sizes_behind"] = left, limit, 0
        order["ahead"] = queue_at(scene, side, limit) / desk["lot"]
