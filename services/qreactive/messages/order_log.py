"""A log of real orders and their fills, for a review."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal, NamedTuple

LoggedAction = Literal["register", "fill", "amend", "withdraw", "reject"]


class Logged(NamedTuple):
    """One thing that happened to an order. A change of its price makes a new one."""

    ts_ns: int
    row: int  # of the table
    order: int  # the row at which it was placed
    order_id: str
    action: LoggedAction
    side: int
    price: float | None  # None for a market order, and for a fill at the order's own price
    size: float | None
    fill_id: str | None
    horizon: float


@dataclass(frozen=True)
class OrderLog:
    by_symbol: dict[str, list[Logged]]  # each in the order of time. Without a column, under ""
    place: Callable[[int], tuple[str, int | None]]  # a row's file and line, for an error
