"""A user's own parent orders, for a backtest."""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from qreactive.messages.errors import InputError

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

    def rows_of(self, symbol: str) -> NDArray[np.int64]:
        """In the order of time."""
        rows = np.argsort(self.ts_ns, kind="stable")
        return rows if self.symbol is None else rows[self.symbol[rows] == symbol]

    def require_symbols(self, known: Collection[str]) -> None:
        for row, name in enumerate(() if self.symbol is None else self.symbol.tolist()):
            if name not in known:
                cause = f"the data has no symbol {name!r}, only {', '.join(known):.200}"
                raise InputError(cause, *self.place(row))
