"""What a tactic sees and what it may do, and the built-in ones.

A tactic is a function of `now` that returns an action. It is asked at the start of each slice,
after each event in the book, and again after each of its own actions, until it waits. At the end
of the slice a market order takes what remains.
"""

import math
from typing import Annotated

from qreactive.compiled.kernels import inlined, kernel
from qreactive.compiled.records import Start, Vector, dtype_of, new
from qreactive.messages.settings import MAX_HORIZONS, MAX_INPUTS
from qreactive.messages.updates import DEPTH

Action = tuple[float, float, float]  # what to do, at which price, and how much or for how long
WAIT, POST, CANCEL, TAKE = 0.0, 1.0, 2.0, 3.0
KEEP = WAIT
MEMORY_SLOTS = MAX_PARAMETERS = LAST_TRADES = 8


class Now:
    """What a tactic sees, as attributes.

    Prices are in ticks, and negated for a sale, so that higher is always more aggressive and one
    tactic serves both sides. Sizes are whole: AES in the paper's models, lots with real sizes.
    """

    seconds: float  # since the slice began
    seconds_left: float
    slice: int  # from 0
    quantity: int  # of this slice
    remaining: int  # of that, the resting order included
    near: int  # the best price on our side, ours included
    far: int  # the best price on the other
    near_size: int
    far_size: int
    mid: float
    start_mid: float  # of this slice
    resting: int  # the size of our order in the book, or 0
    price: int  # of that order
    ahead: int
    aes: float  # the size of an average event at the first level
    random: float  # uniform, from the run's seed
    memory: Annotated[
        Vector[float], MEMORY_SLOTS
    ]  # the tactic's own, and 0 at the start of each run

    # The signals, or NaN before there is a model.
    p_up: float  # the next move of the mid is away from us
    p_fill: float  # a new order at `near` starts to trade before `far` is used up
    p_fill_within: Annotated[Vector[float], MAX_HORIZONS]  # or within each of `horizons`
    expected_move: Annotated[Vector[float], MAX_HORIZONS]  # of the mid, away from us
    volatility: Annotated[Vector[float], MAX_HORIZONS]  # the root mean square of that move
    horizons: Annotated[Vector[float], MAX_HORIZONS]  # seconds

    # The advice for what remains.
    advice: int  # KEEP, POST or TAKE
    advice_price: int  # for POST
    expected_cost: float  # ticks against the mid

    # The plan, which cuts what remains into children.
    plan: int  # KEEP, POST or TAKE, for the child in hand
    plan_price: int
    plan_size: int  # what is left of that child, or 0 between two
    plan_seconds: float  # until its deadline, or until the next one starts

    sign: int  # 1 for a purchase and -1 for a sale: multiply an input that points up by it
    inputs: Annotated[Vector[float], MAX_INPUTS, Start(math.nan)]  # in the order of `--inputs`
    time_of_day: Annotated[float, Start(math.nan)]  # seconds since midnight, in recorded data
    # The occupied levels, from the best, ours included. A missing one has a size of 0.
    near_prices: Annotated[Vector[int], DEPTH]
    near_sizes: Annotated[Vector[int], DEPTH]
    far_prices: Annotated[Vector[int], DEPTH]
    far_sizes: Annotated[Vector[int], DEPTH]
    # The others' last trades, from the newest. A size is above 0 if it took from the far side.
    trade_prices: Annotated[Vector[int], LAST_TRADES]
    trade_sizes: Annotated[Vector[float], LAST_TRADES]  # 0 where there is none
    trade_ages: Annotated[Vector[float], LAST_TRADES]  # seconds; infinite where there is none
    parameters: Annotated[Vector[float], MAX_PARAMETERS]  # they reach a tactic as its arguments


NOW = dtype_of(Now)
NEEDS_SIGNALS, NEEDS_PLAN, NEEDS_MOVES, NEEDS_ADVICE = 1, 2, 4, 8  # bits
NEEDS_ALL = NEEDS_SIGNALS | NEEDS_PLAN | NEEDS_MOVES | NEEDS_ADVICE
NEEDS_DETAIL = 16  # not a prediction, so not among those
NEEDS = {  # what reading each of these attributes needs
    **dict.fromkeys(("p_up", "p_fill", "p_fill_within"), NEEDS_SIGNALS),
    **dict.fromkeys(("advice", "advice_price", "expected_cost"), NEEDS_ADVICE),
    **dict.fromkeys(("expected_move", "volatility"), NEEDS_SIGNALS | NEEDS_MOVES),
    **dict.fromkeys(("plan", "plan_price", "plan_size", "plan_seconds"), NEEDS_PLAN),
    **dict.fromkeys(("near_prices", "near_sizes", "far_prices", "far_sizes"), NEEDS_DETAIL),
    **dict.fromkeys(("trade_prices", "trade_sizes", "trade_ages", "time_of_day"), NEEDS_DETAIL),
}


def new_now(horizons: tuple[float, ...], count: int = 1) -> Vector[Now]:
    """Past the horizons in use, all is NaN."""
    nows = new(Now, count)
    for name in ("p_fill_within", "expected_move", "volatility", "horizons"):
        nows[name] = math.nan
    nows["horizons"][:, : len(horizons)] = horizons
    return nows


@inlined
def wait(seconds: float = math.inf) -> Action:
    """Until the next event, or for so many seconds if that is sooner."""
    return WAIT, 0.0, float(seconds)


@inlined
def post(price: float, size: float) -> Action:
    """Replace our order with this one, at the back of its queue. The same order keeps its place."""
    return POST, float(price), float(size)


@inlined
def cancel() -> Action:
    return CANCEL, 0.0, 0.0


@inlined
def take(size: float) -> Action:
    """A market order. Our resting one is cancelled first if the two would exceed what remains."""
    return TAKE, 0.0, float(size)


@inlined
def fire_and_forget(now: Now) -> Action:
    """T1: join the best queue, and take the rest once the mid changes."""
    if now.mid != now.start_mid:
        return take(now.remaining)
    return wait() if now.resting else post(now.near, now.remaining)


@inlined
def pegging(now: Now) -> Action:
    """T2: follow the best price, but never stand there alone."""
    if not now.resting:
        return post(now.near, now.remaining)
    if now.price != now.near or now.near_size == now.resting:
        return cancel()
    return wait()


@inlined
def cross(now: Now) -> Action:
    """Take it all at once."""
    return take(now.remaining)


@inlined
def imbalance(now: Now) -> Action:
    """Peg, but cross once our side's queue is 4.5 times the other."""
    others = now.near_size - now.resting * (now.price == now.near)
    if others > 4.5 * now.far_size:
        return take(now.remaining)
    if not now.resting:
        return post(now.near, now.remaining)
    return cancel() if now.price != now.near or not others else wait()


@inlined
def timing(now: Now) -> Action:
    """Never post, and cross once the price is likely to move away."""
    return take(now.remaining) if now.p_up > 0.85 else wait()


@inlined
def follow_advice(now: Now) -> Action:
    if now.advice == TAKE:
        return take(now.remaining)
    return post(now.advice_price, now.remaining) if now.advice == POST else wait()


@inlined
def follow_plan(now: Now) -> Action:
    if now.plan_size == 0:
        return cancel() if now.resting else wait(now.plan_seconds)
    if now.plan == TAKE:
        return take(now.plan_size)
    return post(now.plan_price, now.plan_size) if now.plan == POST else wait(now.plan_seconds)


BUILT_IN = {
    "cross": cross,
    "T1": fire_and_forget,
    "T2": pegging,
    "advice": follow_advice,
    "plan": follow_plan,
    "imbalance": imbalance,
    "timing": timing,
}
COMPILED = {name: kernel(tactic) for name, tactic in BUILT_IN.items()}
