"""The one driver of tactics. A simulated or a recorded venue gives it the clock and the book."""

import math
from collections.abc import Callable
from typing import Annotated, Any, TypedDict, TypeVar

from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Start, Vector
from qreactive.execution.checks import Fault, check_action
from qreactive.execution.compiler import CompiledTactic, ask
from qreactive.execution.tactics import (
    KEEP,
    MAX_PARAMETERS,
    MEMORY_SLOTS,
    NEEDS_ADVICE,
    NEEDS_PLAN,
    POST,
    TAKE,
    WAIT,
    Now,
)
from qreactive.messages.advice import Conditions
from qreactive.model.price_bands import Grid, real_price
from qreactive.predictor.advice import choosing
from qreactive.predictor.advice.choosing import Question, Verdict, weigh
from qreactive.predictor.advice.market_view import MarketView
from qreactive.predictor.advice.weights import COST, CostWeights
from qreactive.predictor.plans.children import Cutting, cut
from qreactive.tuning import Tuning, tuning_record

# What is next for an order: the tactic is asked, its action reaches the venue, its time is up, or
# the venue has nothing more for it yet.
DECISION, ARRIVAL, DEADLINE, LATER = range(4)
SHORTEST_WAIT = 1e-3  # seconds
OUTSIDER = 0  # in place of a tactic: the work stops for each decision, as in an environment


class Child(TypedDict):
    """The plan's child in hand. Its times are the seconds that its parent then has left."""

    is_planned: int
    remaining: int  # of the parent, once it is done
    due_left: float
    next_left: float  # the next child's start


class Working(TypedDict):
    """A parent order, or a slice of one, with its tactic. All is as the tactic sees it."""

    tactic: int  # the address of its compiled code, or OUTSIDER
    needs_predictions: int  # the bits of NEEDS
    needs_detail: int
    parameters: Annotated[Vector[float], MAX_PARAMETERS]
    child: Child
    side: int
    quantity: int
    start_mid: float
    remaining: int
    resting: int  # the size of its limit order, or 0
    price: int
    grid: Grid  # the venue's to set. A post off it moves to the next price behind
    idle: int  # its actions at this instant, since it last traded
    memory: Annotated[Vector[float], MEMORY_SLOTS]
    # The last action. That of a WAIT has its seconds for a size.
    action: float
    action_price: int
    action_size: float
    near: int  # as they were shown, since a tactic may write to `now`
    far: int
    # For an outsider.
    is_asked: int
    answer: Annotated[Vector[float], 3]  # an action
    asks_within: Annotated[float, Start(math.inf)]  # with more seconds left, it waits unasked


class Consultation(TypedDict):
    """What it takes to advise a tactic."""

    tuning: Tuning
    question: Question  # its conditions and `may_be_shown` are the venue's to set
    verdict: Verdict
    cutting: Cutting


def set_conditions(consultations: NDArray[Any], conditions: Conditions) -> None:
    consultations["tuning"] = tuning_record()
    for name, value in conditions._asdict().items():
        consultations["question"][name] = value


def set_tactic(orders: NDArray[Any], tactic: CompiledTactic) -> None:
    orders["tactic"], orders["needs_predictions"] = tactic.address, tactic.needs_predictions
    orders["needs_detail"] = tactic.needs_detail
    orders["parameters"][..., : len(tactic.parameters)] = [*tactic.parameters.values()]


Venue = TypeVar("Venue")
Order = TypeVar("Order", bound=Working)


def driver(
    next_step: Callable[[Venue, Order], int],
    show: Callable[[Venue, Order, Now], None],
    submit: Callable[[Venue, Order], None],
    execute: Callable[[Venue, Order], None],
) -> Callable[[Venue, Order, Now, Fault], bool]:
    """The venue's `next_step` lets time pass. It must `show` the market in `now`, hear of each
    decision through `submit`, and `execute` an action when it arrives."""

    @inlined
    def work(venue: Venue, order: Order, now: Now, fault: Fault) -> bool:
        """Until the order is done, or the venue says LATER.

        Returns False for a fault, and when an outsider is asked. Call again with its answer.
        """
        while order["remaining"]:
            step = DECISION if order["is_asked"] else next_step(venue, order)
            if step == LATER:
                break
            if step == DECISION:
                if not order["is_asked"]:
                    _show_order(order, now)
                    show(venue, order, now)
                    order["near"], order["far"] = now.near, now.far
                    now.mid = (now.near + now.far) / 2
                if _stops_to_ask(order, now) or not _decide(order, now, fault):
                    return False
                submit(venue, order)
                continue
            if step == DEADLINE:
                order["action"], order["action_size"] = TAKE, order["remaining"]
            execute(venue, order)
        return True

    return work


@inlined
def _show_order(order: Working, now: Now) -> None:
    now.quantity, now.remaining = order["quantity"], order["remaining"]
    now.resting, now.price = order["resting"], order["price"] * (order["resting"] > 0)
    now.start_mid, now.sign = order["start_mid"], 1 - 2 * order["side"]
    for slot in range(MEMORY_SLOTS):
        now.memory[slot] = order["memory"][slot]
    for slot in range(MAX_PARAMETERS):
        now.parameters[slot] = order["parameters"][slot]


@inlined
def _stops_to_ask(order: Working, now: Now) -> bool:
    if order["tactic"] != OUTSIDER or order["is_asked"]:
        order["is_asked"] = False
        return False
    answer, early = order["answer"], now.seconds_left - order["asks_within"]
    answer[0], answer[1], answer[2], order["is_asked"] = WAIT, 0.0, early, early <= 1e-9
    return order["is_asked"] > 0


@inlined
def _decide(order: Working, now: Now, fault: Fault) -> bool:
    action = order["answer"][0], order["answer"][1], order["answer"][2]
    kind, price, size = action = (
        action if order["tactic"] == OUTSIDER else ask(order["tactic"], now)
    )
    for slot in range(MEMORY_SLOTS):
        order["memory"][slot] = now.memory[slot]
    if not check_action(
        fault, action, order["near"], order["far"], order["remaining"], order["idle"]
    ):
        return False
    if kind == POST:
        price = real_price(order["grid"], order["side"], int(price))
    is_same_order = size == order["resting"] and (size == 0 or price == order["price"])
    if kind == WAIT:
        size = max(size, SHORTEST_WAIT)
    elif size == 0 if kind == TAKE else is_same_order:  # nothing would change
        kind, size = WAIT, math.inf
    else:
        order["idle"] = 0 if kind == TAKE else order["idle"] + 1
    order["action"], order["action_price"], order["action_size"] = kind, int(price), size
    return True


@inlined
def must_cancel_first(order: Working) -> bool:
    """A market order leaves the resting one alone, unless the two would exceed what remains."""
    return order["action"] != TAKE or order["resting"] + order["action_size"] > order["remaining"]


@inlined
def advise_tactic(
    work: Consultation, weights: CostWeights, view: MarketView, order: Working, lot: float, now: Now
) -> None:
    """`lot` is the lots in a size of 1."""
    question, verdict = work["question"], work["verdict"]
    question["side"], question["size"] = order["side"], now.remaining * lot
    question["seconds"], question["resting"] = now.seconds_left, now.resting > 0
    question["price"], question["ahead"], question["is_brief"] = now.price, now.ahead * lot, True
    if order["needs_predictions"] & NEEDS_ADVICE:
        weigh(weights, view, question, verdict, work["tuning"])
        now.advice, now.advice_price = _action_of(verdict)
        now.expected_cost = verdict["figures"][verdict["best"], COST]
    if order["needs_predictions"] & NEEDS_PLAN:
        _follow_plan(work, weights, view, order["child"], lot, now)


@subroutine
def _follow_plan(
    work: Consultation, weights: CostWeights, view: MarketView, child: Child, lot: float, now: Now
) -> None:
    """As a user would: once a child is done and the next is due, what remains is planned anew."""
    question, cutting = work["question"], work["cutting"]
    is_done = now.remaining <= child["remaining"]
    if not child["is_planned"] or (is_done and now.seconds_left <= child["next_left"] + 1e-9):
        cutting["step"] = lot
        cut(weights, view, question, cutting, work["tuning"])
        child["is_planned"], child["remaining"] = True, now.remaining - round(cutting["size"] / lot)
        child["due_left"] = now.seconds_left - cutting["seconds"]
        child["next_left"] = now.seconds_left - cutting["interval"]
    now.plan, now.plan_size = int(KEEP), max(now.remaining - child["remaining"], 0)
    now.plan_seconds = max(now.seconds_left - child["next_left"], 0.0)
    if now.plan_size:
        question["size"] = now.plan_size * lot
        question["seconds"] = max(now.seconds_left - child["due_left"], 0.0)
        weigh(weights, view, question, work["verdict"], work["tuning"])
        now.plan, now.plan_price = _action_of(work["verdict"])
        now.plan_seconds = max(question["seconds"] - question["latency"], 0.0)


@inlined
def _action_of(verdict: Verdict) -> tuple[int, int]:
    """With its price."""
    best = verdict["best"]
    action = TAKE if best == choosing.TAKE else KEEP if best == choosing.KEEP else POST
    return int(action), verdict["price"][best]
