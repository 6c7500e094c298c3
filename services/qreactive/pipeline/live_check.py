"""Holds what a replay gives against what the archive says was published."""

from collections import Counter
from itertools import chain

import msgspec
import numpy as np

from qreactive.messages.observer import Observer
from qreactive.messages.orders import OrderUpdate
from qreactive.messages.signals import SEQ, SignalBatch
from qreactive.messages.summaries import AsLive
from qreactive.storage.archive import reading
from qreactive.storage.archive.layout import SymbolDay


class LiveCheck(Observer):
    """For one symbol. The replay gives an order's update at every book, and Kafka only at some."""

    def __init__(self, days: list[SymbolDay]) -> None:
        self._live = chain.from_iterable(map(reading.signals, days))
        self._next, self._first_difference = next(self._live, None), -1
        self._signals = self._same_signals = 0
        updates = (update for day in days for update in reading.order_updates(day))
        self._unmatched = Counter(_digest(update) for update in updates if update.seq >= 0)
        self._updates = self._unmatched.total()

    def on_signals(self, batch: SignalBatch) -> None:
        while len(batch) and (live := self._next) is not None:
            count = int(live.keys[SEQ].searchsorted(batch.keys[SEQ, -1], "right"))
            self._compare(live.slice(0, count), batch)
            if count < len(live):
                self._next = live.slice(count)
                return
            self._next = next(self._live, None)

    def on_order(self, update: OrderUpdate) -> None:
        if self._unmatched and (digest := _digest(update)) in self._unmatched:
            self._unmatched[digest] -= 1
            if not self._unmatched[digest]:
                del self._unmatched[digest]

    def result(self) -> AsLive:
        """Once the replay is over."""
        while self._next is not None:
            self._signals, self._next = self._signals + len(self._next), next(self._live, None)
        return AsLive(
            signals=self._signals,
            same_signals=self._same_signals,
            first_difference=None if self._first_difference < 0 else self._first_difference,
            order_updates=self._updates,
            same_order_updates=self._updates - self._unmatched.total(),
        )

    def warnings(self) -> list[str]:
        found = self.result()
        if found.first_difference is not None:
            return [
                f"does not give its live signals again, from seq {found.first_difference} on. That "
                "takes the same release, on the same kind of processor"
            ]
        missing = (
            found.signals - found.same_signals + found.order_updates - found.same_order_updates
        )
        if missing:
            return [
                f"has {missing:,} live signals and order updates that were not given again. A "
                "killed `run` loses the last books of a live feed, and a running archive may not "
                "have the newest yet"
            ]
        return []

    def _compare(self, live: SignalBatch, ours: SignalBatch) -> None:
        places = ours.keys[SEQ].searchsorted(live.keys[SEQ])
        keys, values = ours.keys[:, places], ours.values[:, places]
        is_there = keys[SEQ] == live.keys[SEQ]
        is_same = (keys == live.keys).all(axis=0) & (live.names == ours.names)
        if live.names == ours.names:
            is_same &= ((values == live.values) | (np.isnan(values) & np.isnan(live.values))).all(
                axis=0
            )
        self._signals += len(live)
        self._same_signals += int(is_same.sum())
        if self._first_difference < 0 and (is_there & ~is_same).any():
            self._first_difference = int(live.keys[SEQ, (is_there & ~is_same).argmax()])


def _digest(update: OrderUpdate) -> int:
    """Through JSON, as a subscriber gets it."""
    plain = msgspec.json.decode(msgspec.json.encode(update), type=OrderUpdate)
    return hash(msgspec.json.encode(plain))
