"""A shown order as a case for the scores: what was said at its start, and what it then paid."""

import math

from qreactive.messages.advice import Conditions
from qreactive.messages.events import OK
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.updates import PRICE_SCALE, SECOND
from qreactive.own.accounts import checked_size
from qreactive.own.ledger import ShownOrder
from qreactive.predictor.advice.answers import Asked
from qreactive.predictor.latest import Latest
from qreactive.predictor.tracking.answers import Answers
from qreactive.predictor.tracking.places import CROSSING, Tracked
from qreactive.predictor.tracking.scores import Case, ShownScores


def new_case(order: Tracked, update: OrderUpdate, latest: Latest, answers: Answers) -> Case | None:
    """None without a usable book. An order that crosses it has only its cost scored."""
    advice, fill, book = update.advice, update.estimate, latest.book.states[0]
    if advice is None:
        return None
    action, side = "keep", order["place"]["side"]
    if order["sight"] == CROSSING:
        action, (advice,) = "take", answers.adviser(latest, [_as_new(order, latest)])
    cost = next(one.expected_cost for one in advice.alternatives if one.action == action)
    said = [fill.p_first_fill, fill.p_complete_fill] if fill else [math.nan] * 2
    raw = [fill.p_first_fill_raw, fill.p_complete_fill_raw] if fill else said
    conditions = Conditions(*order["conditions"].tolist())
    return Case(
        order_id=update.order_id,
        size=float(order["remaining"]),
        start_ns=update.ts_ns,
        deadline_ns=int(order["expires_ns"]),
        tick=int(book["tick"]),
        mid=_mid(latest, side),
        far=float(book["px"][1 - side, 0] * (1 - 2 * side) / book["tick"]),
        fees=(conditions.maker_fee, conditions.taker_fee),
        said=[*said, cost],
        raw=[*raw, cost],
    )


def add_fill(case: Case, fill: Order, order: ShownOrder, was_taken: bool) -> None:
    """Without a price, it is the order's own, or the quote that it crossed."""
    sign, lots = 1 - 2 * order.side, min(checked_size(fill), case.size - case.filled)
    if fill.price is not None:
        price = sign * fill.price * PRICE_SCALE / case.tick
    else:
        price = min(sign * order.price / case.tick, case.far if was_taken else math.inf)
    case.filled += lots
    case.paid += lots * (price - case.mid + case.fees[was_taken])


def end_case(
    scores: ShownScores, number: int, order: Tracked, latest: Latest, answers: Answers
) -> None:
    case, book = scores.cases[number], latest.book.states[0]
    if case.filled >= case.size:
        return
    if book["status"] == OK:
        asked = _as_new(order, latest)._replace(size=case.size - case.filled)
        (advice,) = answers.adviser(latest, [asked])
        case.rest_price = _mid(latest, order["place"]["side"]) + advice.expected_cost
    if book["ts_ns"] < case.deadline_ns:
        scores.go_on_as_shadow(number, order["place"], int(book["seq"]))


def _as_new(order: Tracked, latest: Latest) -> Asked:
    left = max(order["expires_ns"] - latest.book.states[0]["ts_ns"], 1) / SECOND
    where = math.nan, math.inf, 0.0, False
    return Asked(order["place"]["side"], order["remaining"], left, *where, *order["conditions"])


def _mid(latest: Latest, side: int) -> float:
    book = latest.book.states[0]
    return float(book["px"][:, 0].sum() * (0.5 - side) / book["tick"])
