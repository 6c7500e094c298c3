"""A user's own parent orders, for a backtest."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

MAX_DEADLINE = 86_400.0  # seconds


@dataclass(frozen=True)
class ParentOrders:
    """By column, in the order of their table."""

    ts_ns: NDArray[np.int64]
    side: NDArray[np.int64]
    size: NDArray[np.float64]  # lots
    deadline: NDArray[np.float64]  # seconds from the start
    symbol: NDArray[np.str_] | None
    place: Callable[[int], tuple[str, int | None]]  # a row's file and line, for an error
