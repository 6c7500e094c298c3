"""A trial tries every choice at once, with shadow orders, until the market has changed."""

from typing import Annotated, TypedDict

import numpy as np

from qreactive.compiled.kernels import apart, inlined
from qreactive.compiled.records import Matrix, Start
from qreactive.messages.events import CANCEL, LIMIT, Event
from qreactive.model.queue_position import after_cancellation, after_trade
from qreactive.predictor.advice.choosing import KEEP, set_choice
from qreactive.predictor.advice.scene import Scene, far_price, near_price, queue_at
from qreactive.predictor.advice.terms import Choice
from qreactive.simulator.random import GAMMA, mix

# On each side there is a shadow for each new order, and these resting ones.
_AT_BEST, _NEARBY, _BEHIND = range(KEEP, KEEP + 3)
SHADOWS = KEEP + 3
UNUSED, OPEN, FILLED, TAKEN = range(4)
NOT_YET = 2**62

_LATENCIES = np.array([0.0, 0.0, 1e-4, 3e-4, 1e-3, 1e-3, 1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.5])


class Shadow(TypedDict):
    choice: Choice  # as it was made
    state: int
    paid: int  # as in Scene, once it is FILLED or TAKEN
    ahead: float  # lots, now


class Trial(TypedDict):
    start: Scene
    end: Scene
    start_seq: int
    arrival_seq: int  # of the book that its new orders met, or NOT_YET
    end_seq: Annotated[int, Start(NOT_YET)]
    seconds: float  # that it lasted
    tick: int  # billionths
    shadows: Annotated[Matrix[Shadow], 2, SHADOWS]


@inlined
def _draw(number: int, use: int) -> float:
    """Uniform, and the same for the same trial."""
    return float(np.int64(mix(np.uint64(16 * number + use) * GAMMA) >> np.uint64(11))) * 2.0**-53


@inlined
def latency_of(number: int) -> float:
    return float(_LATENCIES[int(_draw(number, 0) * len(_LATENCIES))])


@apart
def place_shadows(trial: Trial, number: int) -> None:
    """In the trial's first scene. They are too small to matter."""
    scene = trial["start"]
    for side in range(2):
        near = near_price(scene, side)
        empty_ticks = far_price(scene, side) - near - 1
        for place in range(SHADOWS):
            shadow, luck = trial["shadows"][side, place], _draw(number, 2 + side + 2 * place)
            choice = shadow["choice"]
            choice["side"], choice["extra"], choice["latency"] = side, 0.0, latency_of(number)
            is_open = set_choice(scene, min(place, KEEP), choice)
            if place >= KEEP:
                is_open, choice["price"] = True, near
                if place == _NEARBY and empty_ticks:
                    choice["price"] += 1 + int(luck**2 * empty_ticks)
                elif place == _BEHIND:
                    choice["price"] -= 1 + int(luck**3 * 6)
                share = min(max(1.2 * (luck * 1024 % 1) - 0.1, 0.0), 1.0)
                choice["ahead"] = share * queue_at(scene, side, choice["price"])
            shadow["state"] = OPEN if is_open else UNUSED
            shadow["ahead"] = choice["ahead"]


@apart
def arrive(trial: Trial, scene: Scene) -> None:
    """The new orders reach the venue, which may have moved on."""
    for side in range(2):
        for place in range(KEEP):
            shadow = trial["shadows"][side, place]
            price = shadow["choice"]["price"]
            shadow["ahead"] = queue_at(scene, side, price)
            is_market_order = price >= far_price(trial["start"], side)
            if shadow["state"] == OPEN and (is_market_order or price >= far_price(scene, side)):
                shadow["state"], shadow["paid"] = TAKEN, far_price(scene, side)


@inlined
def meet_event(trial: Trial, event: Event, lot: float) -> None:
    kind, size, queue = event["kind"], event["size"] * lot, event["queue"] * lot
    side = event["side"] ^ (kind == LIMIT)  # an order can only reach the other side's shadows
    price = event["price"] // trial["tick"] * (1 - 2 * side)
    for place in range(0 if event["seq"] > trial["arrival_seq"] else KEEP, SHADOWS):
        shadow = trial["shadows"][side, place]
        past, reach = shadow["choice"]["price"] - price, size
        if shadow["state"] != OPEN or past < 0:
            continue
        if kind == CANCEL:
            if past == 0:
                share = min(shadow["ahead"] / queue, 1.0) ** 2  # most fall near the back
                shadow["ahead"] = after_cancellation(shadow["ahead"], queue, size, share)
            continue
        if kind != LIMIT and past == 0:
            shadow["ahead"], reach = after_trade(shadow["ahead"], queue, size)
        if reach > lot * 1e-6:
            shadow["state"], shadow["paid"] = FILLED, shadow["choice"]["price"]
