"""An algo's own resting order, and what the predictor says about it."""

from typing import Literal

import msgspec

from qreactive.messages.advice import DEFAULT_LATENCY, Advice
from qreactive.messages.arguments import Seconds, plain_fields
from qreactive.messages.errors import OptionError

FORMAT = 1
MAX_TRACKED_ORDERS = 256  # for each symbol
LONGEST_ORDER_ID = 128

Side = Literal["bid", "ask", "buy", "sell"]  # a bid buys


class Order(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Track a resting order, or stop tracking it. Prices and sizes are as the venue quotes them.

    A `fill` reports that `size` has traded, and an `amend` that `size` is now left.
    """

    format: int = FORMAT
    action: Literal["register", "withdraw", "fill", "amend"] = "register"
    symbol: str
    order_id: str
    side: Side | None = None
    price: float | None = None
    size: float | None = None
    ahead: float | None = None  # by default the whole visible queue
    horizon: Seconds = 60.0  # seconds of event time until it expires
    infer_fills: bool = True  # if not, only reported fills count
    # For its advice: seconds until the venue has an action, and fees in ticks.
    latency: Seconds = DEFAULT_LATENCY
    maker_fee: float = 0.0
    taker_fee: float = 0.0

    def __post_init__(self) -> None:
        if not (isinstance(self.symbol, str) and isinstance(self.order_id, str)):
            raise OptionError(
                f"symbol and order_id must be text: {self.symbol!r}, {self.order_id!r}"
            )
        for name, value in plain_fields(self).items():
            msgspec.structs.force_setattr(self, name, value)


class FillEstimate(msgspec.Struct, frozen=True, kw_only=True):
    """The outlook of one order within its horizon. Errors are Monte Carlo standard errors."""

    p_first_fill: float
    p_complete_fill: float
    p_first_fill_raw: float  # before calibration
    p_complete_fill_raw: float
    first_fill_error: float
    complete_fill_error: float
    # The first change of the mid at or after the first fill, in ticks. Negative is against us.
    mid_move_after_fill: float | None
    mid_move_error: float | None
    paths: int


class OrderUpdate(msgspec.Struct, frozen=True, kw_only=True):
    """A tracked order at one book update. Any state but `resting` is its last."""

    format: int = FORMAT
    symbol: str
    order_id: str
    seq: int
    ts_ns: int
    state: Literal["resting", "filled", "withdrawn", "expired", "rejected"]
    reason: str | None = None  # why it was rejected, or why there is no estimate
    ahead: float | None = None
    remaining: float | None = None
    model_version: int | None = None
    estimate: FillEstimate | None = None
    advice: Advice | None = None  # if it must be done by the time that it expires


def rejected(order: Order, reason: str, seq: int = -1, ts_ns: int = 0) -> OrderUpdate:
    symbol, order_id = order.symbol, order.order_id[:LONGEST_ORDER_ID]
    return OrderUpdate(
        symbol=symbol, order_id=order_id, seq=seq, ts_ns=ts_ns, state="rejected", reason=reason
    )
