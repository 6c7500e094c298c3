"""For an algo: reads signals from Kafka, and registers its own orders."""

import math
import time
from collections import deque
from collections.abc import Iterable
from contextlib import ExitStack, closing, suppress
from typing import Any, Self

import msgspec

from qreactive.bus.clients.interface import (
    CONNECT_SECONDS,
    TRANSIENT,
    Consumer,
    Fetching,
    Record,
    errors,
)
from qreactive.bus.cluster import Cluster
from qreactive.bus.json_records import FORMAT, decode_json
from qreactive.bus.silences import Silences
from qreactive.bus.topics import DEFAULT_PREFIX, ORDER_UPDATES, ORDERS, SIGNALS, Topic
from qreactive.bus.writer import Writer
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.errors import BrokerError, InputError, OptionError
from qreactive.messages.formats import require_format
from qreactive.messages.orders import Order, OrderUpdate
from qreactive.messages.signals import KEY_NAMES

Signal = dict[str, Any]

_PATIENCE_SECONDS = 30.0
_WORDS = "an action is register, withdraw, fill or amend, and a side is buy, sell, bid or ask"
_KEPT_WHEN_STALE = ("format", "symbol", *KEY_NAMES)


class _Heading(msgspec.Struct):
    format: int
    symbol: str
    seq: int
    status: str
    closed: bool = False


_from_json = msgspec.json.Decoder().decode


@plain_arguments
def subscribe(
    address: str,
    symbols: str | Iterable[str] | None = None,
    *,
    prefix: str = DEFAULT_PREFIX,
    from_start: bool = False,
    timeout: Seconds | None = None,
    stale_after: Seconds = 30.0,
    kafka_client: str | None = None,
) -> "Subscription":
    """The signals of these symbols, or of all, as dicts: from now on, or from the oldest kept.

    Iteration ends after `timeout` seconds without a signal. A symbol that is silent for
    `stale_after` seconds gets one `stale` signal, even if the predictor or the broker is down.
    One that closes gets a `halted` signal in which `closed` is true, and does not go stale.
    `kafka_client` is kafka-python or librdkafka; by default, as QREACTIVE_KAFKA_CLIENT says.
    """
    for name, seconds in (("timeout", timeout), ("stale_after", stale_after)):
        if seconds is not None and not seconds > 0:
            raise OptionError(f"{name} must be above 0, not {seconds}")
    wanted = None if symbols is None else {symbols} if isinstance(symbols, str) else set(symbols)
    if wanted is not None and not wanted:
        raise OptionError("symbols is empty; leave it out to get every symbol")
    cluster = Cluster(address, prefix, patience=_PATIENCE_SECONDS, client=kafka_client)
    return Subscription(cluster, wanted, from_start, timeout or math.inf, stale_after)


class Subscription:
    """An iterator of signals, without repeats. Use it from one thread, in a `with` block."""

    def __init__(
        self,
        cluster: Cluster,
        symbols: set[str] | None,
        from_start: bool,
        timeout: float,
        stale_after: float,
    ) -> None:
        self._cluster, self._symbols, self._timeout = cluster, symbols, timeout
        self._records: deque[Record] = deque()
        self._notices: list[Signal] = []
        self._last: dict[str, tuple[int, str]] = {}  # its seq, and any notice that followed
        self._silences: Silences[Signal] = Silences(stale_after)
        self._writer: Writer | None = None
        self._updates: Consumer | None = None
        self._orders: set[tuple[str, str]] = set()
        self._resources = ExitStack()
        with self._resources:
            self._resources.enter_context(cluster)
            self._await_topics(SIGNALS)  # a user who only reads may have no right to the others
            self._signals = self._reader(SIGNALS, symbols, from_start)
            self._resources = self._resources.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Signal:
        deadline = time.monotonic() + self._timeout
        while True:
            while self._records:
                if signal := self._accept(self._records.popleft().value or b""):
                    return signal
            if self._notices:
                return self._notices.pop()
            if (now := time.monotonic()) > deadline:
                raise StopIteration
            self._records.extend(self._poll(self._signals, min(deadline - now, 0.1)))
            for last in self._silences.gone_quiet(time.monotonic()):
                if not any(record.key == last["symbol"].encode() for record in self._records):
                    self._last[last["symbol"]] = (last["seq"], "stale")
                    kept = {name: last.get(name) for name in _KEPT_WHEN_STALE}
                    self._notices.append(dict.fromkeys(last) | kept | {"status": "stale"})

    def send(self, order: Order) -> None:
        """Registers, withdraws, fills or amends an order. Returns once the broker has it."""
        try:  # the predictor cannot answer a record that it cannot read
            decode_json(record := msgspec.json.encode(order), Order)
        except InputError as error:
            raise OptionError(f"the order cannot be sent: {error}; {_WORDS}") from None
        if self._writer is None:
            self._await_topics(SIGNALS, ORDERS, ORDER_UPDATES)
            self._updates = self._reader(ORDER_UPDATES, None, from_start=False)
            self._writer = self._resources.enter_context(closing(Writer(self._cluster)))
        self._orders.add((order.symbol, order.order_id))
        self._writer.wait([self._writer.publish(ORDERS, order.symbol, record)])

    @plain_arguments
    def order_updates(self, timeout: Seconds = 0.0) -> list[OrderUpdate]:
        """What is new about the orders sent from here. Waits `timeout` seconds for the first."""
        deadline, updates = time.monotonic() + timeout, []
        while self._updates is not None:
            for record in self._poll(self._updates, max(deadline - time.monotonic(), 0)):
                with suppress(InputError):
                    update = decode_json(record.value, OrderUpdate)
                    if (name := (update.symbol, update.order_id)) in self._orders:
                        updates.append(update)
                        if update.state not in ("resting", "rejected"):
                            self._orders.remove(name)
            if updates or time.monotonic() >= deadline:
                break
        return updates

    def close(self) -> None:
        self._resources.close()

    def _accept(self, value: bytes) -> Signal | None:
        try:
            signal: Signal = _from_json(value)
            heading = msgspec.convert(signal, _Heading)
        except (ValueError, RecursionError):
            return None
        require_format(heading.format, "the signal", FORMAT)
        notice = "closed" if heading.closed else "stale" if heading.status == "stale" else ""
        symbol, (seq, noticed) = heading.symbol, self._last.get(heading.symbol, (-1, ""))
        if heading.seq < seq or (heading.seq == seq and notice in ("", noticed)):
            return None
        if self._symbols is not None and symbol not in self._symbols:
            return None
        self._last[symbol] = heading.seq, notice
        if notice:
            self._silences.forget(symbol)
        else:
            self._silences.hear(symbol, signal.copy(), time.monotonic())
        return signal

    def _await_topics(self, *topics: Topic) -> None:
        cluster, deadline = self._cluster, time.monotonic() + CONNECT_SECONDS
        while not cluster.find_topics(*topics):
            if time.monotonic() > deadline:
                found = cluster.partition_counts(topics)
                absent = next((topic for topic in topics if topic not in found), topics[0])
                raise BrokerError(
                    f"Kafka at {cluster.address} has no topic {cluster.name(absent)}; "
                    "check the prefix, and start `qreactive run` or `predict` first"
                )
            time.sleep(0.1)

    def _reader(self, topic: Topic, symbols: set[str] | None, from_start: bool) -> Consumer:
        cluster = self._cluster
        places = cluster.places(topic)
        if symbols is not None:
            places = [places[number] for number in set(map(cluster.partition_of, symbols))]
        offsets = (cluster.first_offsets if from_start else cluster.end_offsets)(places)
        consumer = cluster.consumer(Fetching(skips_aged_out=True, most_bytes=1 << 20))
        self._resources.enter_context(closing(consumer))
        consumer.read_from(offsets)
        return consumer

    def _poll(self, consumer: Consumer, seconds: float) -> list[Record]:
        try:
            polled = consumer.poll(seconds)
        except TRANSIENT:
            return []
        except errors.KafkaError as error:
            raise self._cluster.refusal(error) from error
        return [record for records in polled.values() for record in records]
