"""What to do with an order that has a deadline."""

import math
from typing import Literal

import msgspec

from qreactive.messages.errors import OptionError

DEFAULT_LATENCY = 0.001  # seconds
MAX_LATENCY = 60.0
MAX_FEE = 1e6  # ticks

AdviceAction = Literal["take", "post", "keep"]


class Alternative(msgspec.Struct, frozen=True):
    """One thing to do now. Its cost holds if the advice is followed from then on."""

    action: AdviceAction
    price: float  # of the limit order, or the opposite quote for `take`
    expected_cost: float  # ticks against the mid now, with fees. Negative is a gain
    p_passive: float  # that a limit order does the job in the end


class Advice(msgspec.Struct, frozen=True):
    """Cross the spread now, place a limit order, or leave the resting one where it is."""

    action: AdviceAction
    price: float | None  # for `post`
    expected_cost: float
    alternatives: list[Alternative]  # the advised one included, from the cheapest


def check_costs(latency: float, maker_fee: float, taker_fee: float) -> None:
    if not 0 <= latency <= MAX_LATENCY:
        raise OptionError(f"latency must be 0 to {MAX_LATENCY:g} seconds, not {latency}")
    for name, fee in (("maker_fee", maker_fee), ("taker_fee", taker_fee)):
        if not (math.isfinite(fee) and abs(fee) <= MAX_FEE):
            raise OptionError(f"{name} must be a number of ticks, not {fee}")
