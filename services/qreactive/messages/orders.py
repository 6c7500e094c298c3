"""An algo's own resting order, and what the predictor says about it."""

from typing import Literal

import msgspec

from qreactive.messages.advice import DEFAULT_LATENCY, Advice
from qreactive.messages.arguments import Seconds, plain_fields
from qreactive.messages.errors import OptionError
from qreactive.messages.updates import PRICE_SCALE

FORMAT = 1
MAX_TRACKED_ORDERS = 256  # for each symbol
LONGEST_ORDER_ID = 128

Side = Literal["bid", "ask", "buy", "sell"]  # a bid buys
OrderState = Literal["resting", "filled", "withdrawn", "expired", "rejected"]


class Order(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Track a resting order, or stop tracking it. Prices and sizes are as the venue quotes them.

    A `fill` reports that `size` has traded, at `price`, and an `amend` that `size` is now left.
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
    risk_aversion: float = 0.0
    message_cost: float = 0.0
    shown: bool = False  # it is really at the venue, so the feed shows it and only reports fill it
    fill_id: str | int | None = None  # the venue's, so that a fill that is sent twice counts once
    ts_ns: int | None = None  # when it happened at the venue, by the feed's clock

    def __post_init__(self) -> None:
        if not (isinstance(self.symbol, str) and isinstance(self.order_id, str)):
            raise OptionError(
                f"symbol and order_id must be text: {self.symbol!r}, {self.order_id!r}"
            )
        for name, value in plain_fields(self).items():
            msgspec.structs.force_setattr(self, name, value)


class FillEstimate(msgspec.Struct, frozen=True, kw_only=True, gc=False):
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


class OrderUpdate(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    """A tracked order at one book update. After any state but `resting`, only a late report brings
    another."""

    format: int = FORMAT
    symbol: str
    order_id: str
    seq: int
    ts_ns: int
    state: OrderState
    reason: str | None = None  # why it was rejected, has no estimate, or is not in the feed
    ahead: float | None = None
    remaining: float | None = None
    model_version: int | None = None
    estimate: FillEstimate | None = None
    advice: Advice | None = None  # if it must be done by the time that it expires
    # Of an order that is resting.
    side: Literal["buy", "sell"] | None = None
    price: float | None = None
    shown: bool | None = None


def ticks_of(price: float, tick: int) -> int:
    """`tick` is in billionths."""
    exact: float = price * PRICE_SCALE / tick
    if not abs(exact) < min(1e15, 4e18 / tick) or abs(exact - round(exact)) > 1e-4:
        raise OptionError(f"the price {price} is off the grid: the tick is {tick / PRICE_SCALE:g}")
    return round(exact)


def rejected(order: Order, reason: str, seq: int = -1, ts_ns: int = 0) -> OrderUpdate:
    symbol, order_id = order.symbol, order.order_id[:LONGEST_ORDER_ID]
    return OrderUpdate(
        symbol=symbol, order_id=order_id, seq=seq, ts_ns=ts_ns, state="rejected", reason=reason
    )
