"""What to do with an order that has a deadline."""

from typing import Literal, NamedTuple

import msgspec

from qreactive.messages.errors import OptionError

DEFAULT_LATENCY = 0.001  # seconds
MAX_LATENCY = 60.0
MAX_FEE = 1e6  # ticks

AdviceAction = Literal["take", "post", "keep"]


class Alternative(msgspec.Struct, frozen=True, gc=False):
    """One thing to do now. Its figures hold if the advice is followed from then on."""

    action: AdviceAction
    price: float  # of the limit order, or the opposite quote for `take`
    expected_cost: float  # ticks against the mid now, with fees. Negative is a gain
    p_passive: float  # that a limit order does the job in the end
    deviation: float | None = None  # of the cost, in ticks
    messages: float | None = None  # the orders that it takes to send


class Advice(msgspec.Struct, frozen=True, gc=False):
    """Cross the spread now, place a limit order, or leave the resting one where it is."""

    action: AdviceAction
    price: float | None  # for `post`
    expected_cost: float
    alternatives: list[Alternative]  # the advised one included, from the cheapest
    warning: str | None = None  # if the size or the deadline is beyond what has been checked


class Conditions(NamedTuple):
    """What an order is worked under."""

    latency: float = DEFAULT_LATENCY  # seconds
    maker_fee: float = 0.0  # ticks
    taker_fee: float = 0.0
    # These two steer the choices, and are no part of a cost.
    risk_aversion: float = 0.0  # ticks of cost that are as bad as a variance of one tick squared
    message_cost: float = 0.0  # and those that are as bad as sending one more order

    @staticmethod
    def of(holder: object) -> "Conditions":
        """Its attributes of these names, checked."""
        return Conditions(*(getattr(holder, name) for name in Conditions._fields)).checked()

    def checked(self) -> "Conditions":
        if not 0 <= self.latency <= MAX_LATENCY:
            raise OptionError(f"latency must be 0 to {MAX_LATENCY:g} seconds, not {self.latency}")
        for name, fee in (("maker_fee", self.maker_fee), ("taker_fee", self.taker_fee)):
            if not abs(fee) <= MAX_FEE:
                raise OptionError(f"{name} must be a number of ticks, not {fee}")
        for name, dislike in (("risk_aversion", self[3]), ("message_cost", self[4])):
            if not 0 <= dislike <= MAX_FEE:
                raise OptionError(f"{name} must be 0 to {MAX_FEE:g}, not {dislike}")
        return self
