"""How much of an order is left, by the venue's reports and by the fills that were inferred."""

import msgspec

from qreactive.messages.errors import OptionError
from qreactive.messages.orders import LONGEST_ORDER_ID, Order

KEPT_ORDERS = 2048  # of a symbol, with those that have ended, whose reports may still come
_KEPT_FILL_IDS = 256  # of an order


class Account(msgspec.Struct):
    """In lots."""

    remaining: float
    reportable: float  # the most that the venue can still report as filled
    # Inferred and not reported, or if negative the reverse. A fill that is both counts once.
    unreported: float = 0.0
    fills: dict[str, float] = {}  # by fill_id

    def infer(self, lots: float) -> None:
        self._fill(lots, 1)

    def report(self, fill: Order) -> bool:
        """Returns False for a repeat."""
        lots, name = checked_size(fill), "" if fill.fill_id is None else str(fill.fill_id)
        if len(name) > LONGEST_ORDER_ID:
            raise OptionError(f"fill_id must have at most {LONGEST_ORDER_ID} characters")
        if fill.price is not None and not abs(fill.price) < 4e9:
            raise OptionError(f"price must be a number, not {fill.price}")
        if name in self.fills:
            if lots != self.fills[name]:
                earlier = self.fills[name]
                raise OptionError(f"fill {name} was reported as {earlier:g}, and now as {lots:g}")
            return False
        if lots > self.reportable * (1 + 1e-9):
            left = self.reportable
            raise OptionError(f"a fill of {lots:g} is more than the order has left ({left:g})")
        if name:
            self.fills[name] = lots
            if len(self.fills) > _KEPT_FILL_IDS:
                del self.fills[next(iter(self.fills))]
        self.reportable = max(self.reportable - lots, 0.0)
        self._fill(lots, -1)
        return True

    def amend(self, lots: float) -> bool:
        """Returns whether the order has grown. A fill of its earlier size may still be reported."""
        growth = lots - self.remaining - max(self.unreported, 0.0)
        self.reportable += max(growth, 0.0)
        self.remaining, self.unreported = lots, min(self.unreported, 0.0)
        return growth > 0

    def _fill(self, lots: float, sign: int) -> None:
        counted = min(max(-sign * self.unreported, 0.0), lots)
        self.remaining = max(self.remaining - (lots - counted), 0.0)
        self.unreported += sign * lots


def checked_size(order: Order) -> float:
    if order.size is None or not 0 < order.size <= 1e15:
        raise OptionError(f"size must be a positive number, not {order.size}")
    return order.size
