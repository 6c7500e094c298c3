"""A trial tries every choice at once, with shadow orders, until the market has changed."""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Matrix, Start
from qreactive.matching.resting import DUST, OrderFlow, Resting, Rules, follow, join
from qreactive.predictor.advice.choosing import KEEP, set_choice
from qreactive.predictor.advice.features import Choice
from qreactive.predictor.advice.market_view import MarketView, far_price, near_price, queue_at
from qreactive.simulator.random import GAMMA, mix, uniform_of

# On each side there is a shadow for each new order, and these resting ones.
_AT_BEST, _NEARBY, _BEHIND = range(KEEP, KEEP + 3)
SHADOWS = KEEP + 3
UNUSED, OPEN, FILLED, TAKEN = range(4)
NOT_YET, NO_LANE = 2**62, -1

_LATENCIES = np.array([0.0, 0.0, 1e-4, 3e-4, 1e-3, 1e-3, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.5])


class TrialOrder(TypedDict):
    choice: Choice  # as it was made
    state: int
    paid: int  # as in MarketView, once it is FILLED or TAKEN
    resting: Resting  # in ticks and lots


class Trial(TypedDict):
    start: MarketView
    end: MarketView
    start_seq: int
    arrival_seq: int  # of the book that its new orders met, or NOT_YET
    end_seq: Annotated[int, Start(NOT_YET)]
    start_ns: int
    seconds: float  # that it lasted
    teaches: Annotated[int, Start(1)]  # if not, it has no shadows, and only serves the race
    starting_lane: Annotated[int, Start(NO_LANE)]  # of the race, in which heats may start
    trusted: int  # whether the status of its first signal was ok
    met: MarketView  # what an order meets after the default latency
    met_seq: Annotated[int, Start(NOT_YET)]
    tick: int  # billionths
    shadows: Annotated[Matrix[TrialOrder], 2, SHADOWS]


@inlined
def trial_draw(number: int, use: int) -> float:
    """Uniform, and the same for the same trial."""
    return uniform_of(mix(np.uint64(16 * number + use) * GAMMA))


@inlined
def trial_latency(trial: Trial) -> float:
    return trial["shadows"][0, 0]["choice"]["latency"]


@apart
def place_shadows(trial: Trial, number: int) -> None:
    """In the trial's first view. They are too small to matter."""
    view, latency = trial["start"], _LATENCIES[int(trial_draw(number, 0) * len(_LATENCIES))]
    for side in range(2):
        near = near_price(view, side)
        empty_ticks = far_price(view, side) - near - 1
        for place in range(SHADOWS):
            shadow, draw = trial["shadows"][side, place], trial_draw(number, 2 + side + 2 * place)
            choice = shadow["choice"]
            choice["side"], choice["extra"], choice["latency"] = side, 0.0, latency
            is_open = set_choice(view, min(place, KEEP), choice)
            if place >= KEEP:
                is_open, choice["price"] = True, near
                if place == _NEARBY and empty_ticks:
                    choice["price"] += 1 + int(draw**2 * empty_ticks)
                elif place == _BEHIND:
                    choice["price"] -= 1 + int(draw**3 * 6 * view["unit"])
                share = min(max(1.2 * (draw * 1024 % 1) - 0.1, 0.0), 1.0)
                choice["ahead"] = share * queue_at(view, side, choice["price"])
            shadow["state"] = OPEN if is_open else UNUSED
            join(shadow["resting"], side, choice["price"], -1, choice["ahead"])


@apart
def arrive(trial: Trial, view: MarketView) -> None:
    """The new orders reach the venue, which may have moved on."""
    for side in range(2):
        for place in range(KEEP):
            shadow = trial["shadows"][side, place]
            price = shadow["choice"]["price"]
            shadow["resting"]["ahead"] = queue_at(view, side, price)
            is_market_order = price >= far_price(trial["start"], side)
            if shadow["state"] == OPEN and (is_market_order or price >= far_price(view, side)):
                shadow["state"], shadow["paid"] = TAKEN, far_price(view, side)


@inlined
def meet_shadows(trial: Trial, flow: OrderFlow, lot: float, rules: Rules) -> None:
    for side in range(2):
        for place in range(0 if flow.seq > trial["arrival_seq"] else KEEP, SHADOWS):
            shadow = trial["shadows"][side, place]
            if shadow["state"] == OPEN and follow(shadow["resting"], flow, rules) > DUST * lot:
                shadow["state"], shadow["paid"] = FILLED, shadow["choice"]["price"]
