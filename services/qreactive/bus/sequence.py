"""Takes each book of a symbol once and in order, whatever its ingestors have repeated."""

from dataclasses import dataclass

from qreactive.bus.clients.interface import Record
from qreactive.bus.event_records import decode_events
from qreactive.compiled.kernels import brief_kernel
from qreactive.compiled.records import Vector
from qreactive.messages.errors import InputError
from qreactive.messages.events import (
    CLOSED,
    MARKET,
    NOT_OPEN,
    OK,
    OUT_OF_SIGHT,
    TICK_CHANGE,
    Event,
    EventBatch,
    State,
)
from qreactive.messages.updates import ASK, BID, DEPTH


@dataclass(slots=True)
class Cursor:
    """How far one symbol has been read."""

    epoch: int = -1
    seq: int = -1

    def unseen(self, batch: EventBatch, epoch: int) -> tuple[EventBatch, int]:
        """What is new in the batch, and how many books are missing before it."""
        if epoch < self.epoch or not len(batch):
            self.epoch = max(self.epoch, epoch)
            return batch.slice(0, 0), 0
        first, known = int(batch.states["seq"][0]), self.seq
        self.epoch, self.seq = epoch, max(known, first + len(batch) - 1)
        if first <= known:
            return batch.slice(known + 1 - first), 0
        if first > known + 1:
            batch.states["restart"][0], batch.states["open_ns"][0] = 1, NOT_OPEN
        return batch, first - known - 1 if known >= 0 else 0


def read_events(record: Record) -> tuple[EventBatch, int]:
    """As `decode_events`, and checked: kernels index their tables with these numbers."""
    batch, epoch = decode_events(record.value or b"")
    if record.key != batch.symbol.encode():
        raise InputError("its key is not its symbol")
    require_sound(batch)
    return batch, epoch


def require_sound(batch: EventBatch) -> None:
    if not _is_sound(batch.states, batch.events) or not 0 <= batch.feed.size_decimals <= 18:
        raise InputError("it has a number out of range, or rows out of order")


@brief_kernel
def _is_sound(states: Vector[State], events: Vector[Event]) -> bool:
    if len(states) == 0:
        return len(events) == 0
    first, version = states[0]["seq"], 0
    for index in range(len(states)):
        state = states[index]
        if first < 0 or state["seq"] != first + index or not OK <= state["status"] <= CLOSED:
            return False
        if state["model_version"] < version or state["open_ns"] < NOT_OPEN or state["ts_ns"] < 0:
            return False
        version = state["model_version"]
        if state["status"] == OK:
            if state["tick"] <= 0 or state["px"][BID, 0] >= state["px"][ASK, 0]:
                return False
            for side in range(2):
                for rank in range(DEPTH):
                    if state["sz"][side, rank] < 0 or state["queue"][side, rank] < OUT_OF_SIGHT:
                        return False
    known = first
    for index in range(len(events)):
        event = events[index]
        if not (known <= event["known_seq"] < first + len(states)):
            return False
        known = event["known_seq"]
        if not 0 <= event["kind"] <= TICK_CHANGE or event["seq"] > known:
            return False
        if event["kind"] <= MARKET and not (
            BID <= event["side"] <= ASK and event["size"] >= 0 and event["queue"] >= 0
        ):
            return False
    return True
