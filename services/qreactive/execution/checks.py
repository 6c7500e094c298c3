"""What a tactic may not do, and how the user is told."""

from typing import TypedDict

import numpy as np

from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Vector
from qreactive.execution.compiler import CompiledTactic
from qreactive.execution.tactics import CANCEL, POST, TAKE, WAIT, Action, Now

MOST_ACTIONS = 100  # at one instant, without trading
DEEPEST = 1000  # ticks behind the best price

NO_ACTION, BAD_SIZE, BAD_PRICE, BAD_WAIT, RESTLESS = range(1, 6)


class Fault(TypedDict):
    kind: int  # why the work was given up, or 0
    action: float
    price: float  # ticks
    size: float


@inlined
def check_action(
    fault: Fault, action: Action, near: int, far: int, remaining: int, idle: int
) -> bool:
    """Returns whether it is sound. `idle` actions have come before it at this instant."""
    kind, price, size = fault["action"], fault["price"], fault["size"] = action
    fault["kind"] = _fault(kind, price, size, near, far, remaining, idle)
    return fault["kind"] == 0


@inlined
def _fault(
    kind: float, price: float, size: float, near: int, far: int, remaining: int, idle: int
) -> int:
    if kind == WAIT:
        return 0 if size >= 0 else BAD_WAIT
    if kind != POST and kind != TAKE and (kind != CANCEL or size != 0):
        return NO_ACTION
    if not 0 <= size <= remaining or size != np.floor(size):
        return BAD_SIZE
    if kind == POST and not (near - DEEPEST <= price < far and price == np.floor(price)):
        return BAD_PRICE
    return RESTLESS if idle >= MOST_ACTIONS else 0


def misbehaviour(tactic: CompiledTactic, fault: Fault, nows: Vector[Now]) -> str:
    values = ", ".join(f"{name}={value:g}" for name, value in tactic.parameters.items())
    named = f"{tactic.name}({values})" if values else tactic.name
    return f"the tactic {named} {wrong_action(fault, nows) or _raised(tactic, nows)}"


def wrong_action(fault: Fault, nows: Vector[Now]) -> str | None:
    remaining, near, far = (nows[name][0] for name in ("remaining", "near", "far"))
    price, size = fault["price"], fault["size"]
    verb = "posted" if fault["action"] == POST else "took"
    causes = {
        BAD_SIZE: f"{verb} a size of {size:.15g} with {remaining} remaining; a size is a whole "
        "number from 0 to now.remaining",
        BAD_PRICE: f"posted at {price:.15g} with near {near} and far {far}; a price is "
        f"a whole number below now.far and within {DEEPEST} of now.near (to cross, use take)",
        BAD_WAIT: f"waited for {size:g} seconds",
        RESTLESS: f"changed its order {MOST_ACTIONS} times at one instant; it is asked again after "
        "each action, until it returns wait()",
    }
    return causes.get(fault["kind"])


def _raised(tactic: CompiledTactic, nows: Vector[Now]) -> str:
    """The kernel knows only that it failed. Called from Python, it tells how."""
    try:
        tactic.function(nows[0])
    except Exception as error:
        return f"raised {type(error).__name__}: {error}"
    return "failed, or returned something that is not an action"
