"""Plays a journal's entries to a predictor, each after its book."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable

from qreactive.compiled.records import Vector
from qreactive.messages.events import EventBatch
from qreactive.messages.journal import Entry
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate, rejected
from qreactive.predictor.predictor import Predictor
from qreactive.predictor.tables.building import Tables


class Player(ABC):
    """For one symbol. Each entry of the script holds its model, if it names one."""

    def __init__(self, symbol: str, new_predictor: Callable[[str], Predictor]) -> None:
        self.symbol, self._new_predictor = symbol, new_predictor
        self.predictor: Predictor | None = new_predictor(symbol)  # None while it is dropped
        self.seq, self.ts_ns = -1, 0  # of the last book
        self.script: deque[Entry] = deque()
        self.built: dict[int, Vector[Tables]] = {}  # ahead of their entries, by version

    def play(self, batch: EventBatch) -> None:
        while len(batch):
            first = batch.states["seq"].item(0)
            self.apply_up_to(first - 1)
            rows = self.script[0].seq + 1 - first if self.script else len(batch)
            part, batch = batch.slice(0, rows), batch.slice(rows)
            if self.predictor:
                self._step(self.predictor, part)
            self.seq, self.ts_ns = part.states["seq"].item(-1), part.states["ts_ns"].item(-1)
        self.apply_up_to(self.seq)

    def apply_up_to(self, seq: float) -> None:
        while self.script and self.script[0].seq <= seq:
            entry = self.script.popleft()
            self._applied(entry, self._apply(entry))

    @abstractmethod
    def _step(self, predictor: Predictor, batch: EventBatch) -> None: ...

    @abstractmethod
    def _applied(self, entry: Entry, updates: list[OrderUpdate]) -> None: ...

    def _apply(self, entry: Entry) -> list[OrderUpdate]:
        if entry.order:
            return self._submit(entry.order)
        if entry.kind == "drop":
            return self._drop()
        if entry.model and entry.kind == "model":
            self._take(entry.model)
        elif entry.model and self.predictor:
            self.predictor.outlooks.take(entry.model)
        elif entry.data and self.predictor:
            self.predictor.start_from(entry.data)
        return []

    def _take(self, model: ModelRecord) -> None:
        predictor = self.predictor = self.predictor or self._new_predictor(self.symbol)
        predictor.models.take(model, self.built.pop(model.version, None))
        if model.command and model.calibration:
            predictor.recalibrate(model.calibration)

    def _submit(self, order: Order) -> list[OrderUpdate]:
        if self.predictor is None:
            return [rejected(order, f"{order.symbol} has been dropped")]
        try:
            return self.predictor.submit(order)
        except Exception as error:  # a bad order must not stop the symbol's signals
            return [rejected(order, str(error))]

    def _drop(self) -> list[OrderUpdate]:
        tracked, self.predictor = self.predictor.tracker.resting if self.predictor else [], None
        return [
            OrderUpdate(
                symbol=self.symbol,
                order_id=name,
                seq=self.seq,
                ts_ns=self.ts_ns,
                state="expired",
                reason=f"{self.symbol} has been dropped",
            )
            for name in tracked
        ]
