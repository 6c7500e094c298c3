"""Weighs the choices that an order has, and picks one."""

import math
from typing import Annotated, TypedDict

from qreactive.compiled.kernels import inlined, subroutine
from qreactive.compiled.records import Floats, Matrix, Vector
from qreactive.messages.targets import ADVICE_HORIZON
from qreactive.model.price_bands import real_price
from qreactive.predictor.advice.features import TERMS, Choice, write_terms
from qreactive.predictor.advice.market_view import (
    MarketView,
    depth_cost,
    far_price,
    is_pegged,
    may_exist,
    near_price,
    queue_at,
)
from qreactive.predictor.advice.weights import (
    COST,
    DEADLINES,
    FEE_GAP,
    FREE,
    NODES,
    PASSIVE,
    PEG,
    POSTS,
    VARIANCE,
    WITH_FEES,
    CostWeights,
    forecast,
)
from qreactive.tuning import Tuning

# A post goes a price unit behind the best price, at it, a tick inside the spread, or that share in.
TAKE, POST_BEHIND, POST_AT_BEST, POST_INSIDE, POST_A_QUARTER_IN, POST_HALF_WAY, KEEP = range(7)
CHOICES = KEEP + 1
# A choice's figures are its COST, now against the mid and with fees, its PASSIVE and its VARIANCE;
# all the orders that it sends; and its cost with what the user dislikes of those two.
MESSAGES, DISLIKE = 3, 4
FIGURES = 5


class Question(TypedDict):
    side: int
    size: float  # lots
    seconds: float  # that are left
    latency: float  # these five are the Conditions
    maker_fee: float
    taker_fee: float
    risk_aversion: float
    message_cost: float
    resting: int
    price: int  # as in MarketView
    ahead: float  # lots
    ours_ahead: float  # the most of that which can be our own orders, left out of the book
    may_be_shown: int  # whether the book may hold the order itself
    is_brief: int  # whether VARIANCE and MESSAGES are needed only where they are disliked


class Verdict(TypedDict):
    """By choice. One that is not open has an infinite COST and DISLIKE."""

    best: int
    price: Annotated[Vector[int], CHOICES]  # as in MarketView
    figures: Annotated[Matrix[float], CHOICES, FIGURES]
    # Buffers.
    choice: Choice
    terms: Annotated[Vector[float], TERMS]
    at_node: Annotated[Vector[float], FIGURES]
    shorter: Annotated[Vector[float], FIGURES]
    longer: Annotated[Vector[float], FIGURES]


@inlined
def weigh(
    weights: CostWeights, view: MarketView, question: Question, verdict: Verdict, tuning: Tuning
) -> None:
    only_pegs = falls_back(weights, view, question, tuning)
    weigh_choices(weights, view, question, verdict, tuning, only_pegs)


@inlined
def falls_back(weights: CostWeights, view: MarketView, question: Question, tuning: Tuning) -> bool:
    """Whether paper orders on the advice have shown no edge on pegging, at these fees."""
    standing, gap = weights["standing"], question["taker_fee"] - question["maker_fee"]
    share = _share_with_fees(view, question)
    free = standing["saved"][FREE] + gap * standing["more_passive"][FREE]
    with_fees = standing["saved"][WITH_FEES] + gap * standing["more_passive"][WITH_FEES]
    wanted = tuning["least_edge"] * standing["orders"] - tuning["advice_head_start"]
    return (1 - share) * free + share * with_fees < wanted


@subroutine
def weigh_choices(
    weights: CostWeights,
    view: MarketView,
    question: Question,
    verdict: Verdict,
    tuning: Tuning,
    only_pegs: bool,
) -> None:
    side, choice, figures = question["side"], verdict["choice"], verdict["figures"]
    far, seconds = far_price(view, side), question["seconds"] - question["latency"]
    half_spread, margin = (far - near_price(view, side)) / 2, _margin(view, tuning)
    # Whatever is not filled passively is taken in the end, from a book like this one.
    taking = question["taker_fee"] + depth_cost(view, side, question["size"])
    choice["side"], choice["latency"] = side, question["latency"]
    for option in range(CHOICES):
        is_open = _set_option(view, question, option, choice)
        verdict["price"][option] = choice["price"]
        figures[option, COST] = figures[option, DISLIKE] = math.inf
        if is_open:
            write_terms(view, choice, verdict["terms"])
            if option == TAKE:
                _of_taking(weights, view, question, verdict, half_spread + taking)
            else:
                _of_posting(weights, view, question, verdict, option, taking, only_pegs)
    if only_pegs:
        _prefer_plain(weights, view, question, figures, tuning)
    widest = max(2 * half_spread, view["unit"])
    if question["resting"] and far - question["price"] > tuning["furthest_kept"] * widest:
        # It only waits, and nothing was learned out there. So it is never better than a new order.
        for option in range(KEEP):
            if option == cheapest(figures[:KEEP, DISLIKE], 0.0):
                _behind(figures, KEEP, option, 1.1 * margin)
    verdict["best"] = cheapest(figures[:, DISLIKE], margin) if seconds > 0 else TAKE
    for option in range(KEEP if verdict["best"] == KEEP else 0):  # it can still change its mind
        _raise(figures[KEEP], min(figures[option, DISLIKE] - figures[KEEP, DISLIKE], 0.0))
    if question["resting"] and question["price"] >= far:  # the other side has come to it
        verdict["best"], figures[KEEP, PASSIVE] = KEEP, 1.0
        figures[KEEP, COST] = half_spread + question["price"] - far + question["maker_fee"]
        figures[KEEP, DISLIKE] = figures[KEEP, COST]
        figures[KEEP, VARIANCE] = figures[KEEP, MESSAGES] = 0.0
        for option in range(KEEP):
            figures[option, COST] = figures[option, DISLIKE] = math.inf


@inlined
def _prefer_plain(
    weights: CostWeights, view: MarketView, question: Question, figures: Floats, tuning: Tuning
) -> None:
    """Pegging, unless crossing has been cheaper here, or now is by far."""
    side, standing, margin = question["side"], weights["standing"], 1.1 * _margin(view, tuning)
    is_at_best = question["resting"] > 0 and is_pegged(
        view, side, question["price"], question["latency"]
    )
    peg, spread = (
        KEEP if is_at_best else POST_AT_BEST,
        far_price(view, side) - near_price(view, side),
    )
    gap = question["taker_fee"] - question["maker_fee"]
    dearer = figures[peg, DISLIKE] - figures[TAKE, DISLIKE]
    if standing["saved"][PEG] + gap * standing["more_passive"][PEG] < -tuning["advice_head_start"]:
        _behind(figures, peg, TAKE, margin)
    elif 0 <= dearer < tuning["plain_margin"] * spread:
        _raise(figures[peg], -dearer - 1e-9)
    for option in range(POST_BEHIND, CHOICES):
        _behind(figures, option, peg, margin)


@inlined
def _set_option(view: MarketView, question: Question, option: int, choice: Choice) -> bool:
    """Returns whether it is open."""
    side, has_time = question["side"], question["seconds"] > question["latency"]
    is_open = set_choice(view, option, choice) and (has_time or option == TAKE)
    choice["extra"] = question["size"] / 2  # its middle lot stands for them all
    if option == KEEP:
        choice["price"], choice["ahead"] = question["price"], question["ahead"]
        ours = question["ahead"] - queue_at(view, side, question["price"])
        choice["extra"] += min(max(ours, 0.0), question["ours_ahead"])
        return question["resting"] > 0
    if question["resting"] and option != TAKE and choice["price"] == question["price"]:
        return False
    if option != TAKE and _stands_alone(view, question):
        # It neither outbids itself, nor gives up a lead that it would then take again.
        return is_open and option == POST_BEHIND and queue_at(view, side, choice["price"]) == 0
    return is_open


@inlined
def _of_taking(
    weights: CostWeights, view: MarketView, question: Question, verdict: Verdict, quoted: float
) -> None:
    """What the price does on the order's way has nothing to do with the deadline."""
    found, slippage = verdict["figures"][TAKE], 0.0
    for node in range(NODES):
        slippage += forecast(weights, node, FREE, COST, verdict["terms"]) * view["unit"] / NODES
    found[COST], found[PASSIVE], found[VARIANCE], found[MESSAGES] = quoted + slippage, 0.0, 0.0, 1.0
    found[DISLIKE] = found[COST] + question["message_cost"]


@inlined
def _of_posting(
    weights: CostWeights,
    view: MarketView,
    question: Question,
    verdict: Verdict,
    option: int,
    taking: float,
    only_pegs: bool,
) -> None:
    """An order may act as if it had less time, so it gets the best of the shorter deadlines."""
    found, taken = verdict["figures"][option], verdict["figures"][TAKE]
    shorter, longer, at_node = verdict["shorter"], verdict["longer"], verdict["at_node"]
    seconds = max(question["seconds"] - question["latency"], 0.0)
    time_left, share = seconds * view["pace"], 1.0
    # Pegging sends few orders and leaves the price little time, which those who mind may prefer.
    may_peg = only_pegs or question["risk_aversion"] + question["message_cost"] > 0
    _copy(taken, longer)
    for node in range(NODES):
        _copy(longer, shorter)
        for pegs in range(int(only_pegs), 1 + may_peg):
            _at_node(weights, view, question, verdict, node, pegs, taking)
            if at_node[DISLIKE] < longer[DISLIKE] or (node == 0 and pegs == only_pegs):
                _copy(at_node, longer)
        if time_left <= DEADLINES[node]:
            share = time_left / DEADLINES[0]
            if node:
                span = math.log(DEADLINES[node] / DEADLINES[node - 1])
                share = math.log(time_left / DEADLINES[node - 1]) / span
            break
    # No more can fill passively than trades on our side.
    fillable = min((view["usual_queue"] + view["traded"] * seconds / 2) / question["size"], 1.0)
    for figure in range(FIGURES):
        found[figure] = shorter[figure] + share * (longer[figure] - shorter[figure])
    gains = found[DISLIKE] < taken[DISLIKE]
    for figure in range(FIGURES if fillable < 1 else 0):
        if figure == PASSIVE or (gains and figure in (COST, DISLIKE)):
            found[figure] = taken[figure] + fillable * (found[figure] - taken[figure])


@inlined
def _at_node(
    weights: CostWeights,
    view: MarketView,
    question: Question,
    verdict: Verdict,
    node: int,
    pegs: int,
    taking: float,
) -> None:
    found, terms, side = verdict["at_node"], verdict["terms"], question["side"]
    dislikes = question["risk_aversion"] + question["message_cost"]
    share, unit = _share_with_fees(view, question), view["unit"]
    for what in range(POSTS + 1):
        found[what] = 0.0
        if what > PASSIVE and question["is_brief"] and not dislikes:
            continue
        if pegs:
            found[what] = forecast(weights, node, PEG, what, terms)
            continue
        if share < 1:
            found[what] = (1 - share) * forecast(weights, node, FREE, what, terms)
        if share > 0:
            found[what] += share * forecast(weights, node, WITH_FEES, what, terms)
    spread = far_price(view, side) - near_price(view, side)
    passive = found[PASSIVE] = min(max(found[PASSIVE], 0.0), 1.0)
    minutes = min(DEADLINES[node] / (ADVICE_HORIZON * view["pace"]), 1.0)
    shortfall = weights["shortfall"][1] if pegs else max(weights["shortfall"][0], 0.0)
    found[COST] += shortfall * (1 - 1 / unit) * math.sqrt(minutes)
    # A straight line can promise more than a price unit behind the best price would bring.
    found[COST] = spread / 2 + max(found[COST] * unit, -spread - unit)
    found[COST] += passive * question["maker_fee"] + (1 - passive) * taking
    found[VARIANCE] = max(found[VARIANCE], 0.0) * unit**2
    found[MESSAGES] = verdict["choice"]["new"] + max(found[POSTS], 0.0) + 1 - passive
    found[DISLIKE] = found[COST] + question["risk_aversion"] * found[VARIANCE]
    found[DISLIKE] += question["message_cost"] * found[MESSAGES]


@inlined
def _share_with_fees(view: MarketView, question: Question) -> float:
    gap = (question["taker_fee"] - question["maker_fee"]) / view["unit"]
    return min(max(gap / FEE_GAP, 0.0), 1.0)


@inlined
def _margin(view: MarketView, tuning: Tuning) -> float:
    return tuning["keep_margin"] * view["unit"]


@inlined
def _copy(figures: Floats, to: Floats) -> None:
    for figure in range(FIGURES):
        to[figure] = figures[figure]


@inlined
def _raise(figures: Floats, ticks: float) -> None:
    figures[COST] += ticks
    figures[DISLIKE] += ticks


@inlined
def _behind(figures: Floats, option: int, other: int, margin: float) -> None:
    """Makes one open choice dearer than another."""
    if option != other and max(figures[option, DISLIKE], figures[other, DISLIKE]) < math.inf:
        _raise(figures[option], max(figures[other, DISLIKE] + margin - figures[option, DISLIKE], 0))


@inlined
def _stands_alone(view: MarketView, question: Question) -> bool:
    side = question["side"]
    is_best = question["resting"] > 0 and question["price"] == near_price(view, side)
    is_all = view["size"][side, 0] <= question["size"] * (1 + 1e-9)
    has_some_ahead = 0 < question["ahead"] < math.inf
    return question["may_be_shown"] > 0 and is_best and is_all and not has_some_ahead


@inlined
def set_choice(view: MarketView, option: int, choice: Choice) -> bool:
    """As a new order, unless it is KEEP. Returns whether the book has room for it."""
    side, grid = choice["side"], view["grid"]
    far, near = far_price(view, side), near_price(view, side)
    inside = -real_price(grid, 1 - side, -near - 1)
    price = inside if option == POST_INSIDE else near + option - POST_AT_BEST
    is_deep = option in (POST_A_QUARTER_IN, POST_HALF_WAY)
    if option == POST_BEHIND:
        price = real_price(grid, side, near - int(view["unit"]))
    elif is_deep:
        price = real_price(grid, side, near + (far - near) * (option - POST_INSIDE) // 4)
    choice["price"], choice["ahead"] = far if option == TAKE else price, math.inf
    choice["new"] = option != KEEP
    if option == POST_BEHIND:
        return may_exist(view, side, price)
    return option == TAKE or (price > inside if is_deep else price < far)


@inlined
def cheapest(costs: Floats, margin: float) -> int:
    """A resting order stays unless another choice saves the margin."""
    best = TAKE
    for option in range(1, len(costs)):
        if costs[option] - margin * (option == KEEP) < costs[best]:
            best = option
    return best
