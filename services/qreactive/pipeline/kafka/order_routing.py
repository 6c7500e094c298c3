"""Takes each order to its symbol's partition, whatever partitioner its producer has."""

import msgspec

from qreactive.bus.clients.interface import Record
from qreactive.bus.json_records import decode_json
from qreactive.bus.runtime import Runtime
from qreactive.bus.topics import ORDERS
from qreactive.messages.books import MAX_SYMBOL_LENGTH
from qreactive.messages.errors import InputError
from qreactive.messages.orders import LONGEST_ORDER_ID, Order

_ORIGIN = "qreactive.origin"  # a header: the partition and offset that the order was passed on from


class OrderRouter:
    """`passed_on` has the last offset taken from each other partition, and is checkpointed.

    Only the predictor's router `routes`. Another just reads what that one leaves it.
    """

    def __init__(
        self, runtime: Runtime, partition: int, passed_on: dict[int, int], *, routes: bool
    ) -> None:
        self._routes = routes
        self._runtime, self._partition, self.passed_on = runtime, partition, passed_on

    def ours(self, record: Record) -> Order | None:
        """The order, unless it is unusable, a repeat, or now on its way to another partition."""
        try:
            order = decode_json(record.value, Order)
            if len(order.symbol) > MAX_SYMBOL_LENGTH:
                raise InputError(f"its symbol is longer than {MAX_SYMBOL_LENGTH} characters")
        except InputError as error:
            if self._routes:
                self._runtime.reject(error, record)
            return None
        home = self._runtime.cluster.partition_of(order.symbol)
        if home == self._partition:
            return None if self._is_repeat(record) else order
        if not self._routes:
            return None
        # An id that is too long must stay so, but need not fill a record.
        order = msgspec.structs.replace(order, order_id=order.order_id[: LONGEST_ORDER_ID + 1])
        origin = [(_ORIGIN, b"%d/%d" % (record.partition, record.offset))]
        key, value = order.symbol.encode(), msgspec.json.encode(order)
        self._runtime.writer.send(ORDERS, home, key, value, origin)
        return None

    def _is_repeat(self, record: Record) -> bool:
        """After a crash an order is passed on again, and must not come back to life."""
        partition, _, offset = (dict(record.headers).get(_ORIGIN) or b"")[:40].partition(b"/")
        if not (partition.isdigit() and offset.isdigit() and int(offset) < 2**63):
            return False
        if int(partition) >= self._runtime.cluster.partitions:
            return False
        if int(offset) <= self.passed_on.get(int(partition), -1):
            return True
        self.passed_on[int(partition)] = int(offset)
        return False
