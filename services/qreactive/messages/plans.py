"""How to work a parent order that is too large to show at once."""

import msgspec

from qreactive.messages.advice import AdviceAction

LARGEST_TRUSTED_SHARE = 0.3  # of the market's volume. Beyond it, no model of impact can be trusted


class Child(msgspec.Struct, frozen=True):
    seconds: float  # from now, until it starts
    size: float


class Plan(msgspec.Struct, frozen=True, kw_only=True):
    """The next child, and the outlook of the whole order. Costs are in ticks, with fees."""

    action: AdviceAction  # `post` or `take`
    price: float  # of the limit order, or the opposite quote
    size: float
    child_horizon: float  # seconds within which this child must be done
    schedule: list[Child]  # this one included
    expected_cost: float  # against the mid at the start, in this market's usual books
    impact: float  # the part of that which is the order's own push on the price
    deviation: float  # of the cost
    volume_share: float | None  # the order over what the market trades within its horizon
    warning: str | None = None
