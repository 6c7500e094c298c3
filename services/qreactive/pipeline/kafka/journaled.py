"""A symbol's predictor on Kafka, which writes down what else its answers depend on.

After a crash, its successor does the same things after the same books, up to the last signal that
was announced. So what is repeated is the same, and an archive has one history to replay.
"""

import math
import time
from collections import deque
from collections.abc import Callable, Mapping
from itertools import count, pairwise, takewhile
from typing import Protocol

import msgspec
import numpy as np
from msgspec.structs import replace

from qreactive.messages.events import EventBatch
from qreactive.messages.journal import DAY_NS, Entry, EntryKind, ModelId, model_id
from qreactive.messages.models import ModelRecord
from qreactive.messages.orders import Order, OrderUpdate, rejected
from qreactive.pipeline.kafka.journal import Journal, Trail
from qreactive.pipeline.player import Player
from qreactive.predictor.predictor import Prediction, Predictor
from qreactive.state.packing import pack, unpacked

_NO_DAY = -1


class Audience(Protocol):
    def predicted(self, prediction: Prediction) -> None: ...

    def answered(self, updates: list[OrderUpdate], offset: int) -> None:
        """To the order at this offset of its topic, or else -1."""

    def took_over(self, symbol: str, model: ModelRecord) -> None:
        """Also of the record that drops a symbol."""


class _Progress(msgspec.Struct):
    number: int = 0  # of the next entry
    reach: int = -1  # the last book that a predecessor answered
    last_order: int = -1  # these two are offsets
    last_command: int = -1
    commanded: list[ModelRecord] = []  # each waits for the book at which it was made


class JournaledPredictor(Player):
    def __init__(
        self,
        new_predictor: Callable[[str], Predictor],
        journal: Journal,
        audience: Audience,
        symbol: str,
    ) -> None:
        def watched(symbol: str) -> Predictor:
            predictor, self._day = new_predictor(symbol), _NO_DAY
            predictor.on_takeover = self._witness
            return predictor

        self._journal, self._audience, self._progress = journal, audience, _Progress()
        self._day, self._advanced_at = _NO_DAY, time.monotonic()
        super().__init__(symbol, watched)

    @property
    def is_at_rest(self) -> bool:
        predictor, is_following = self.predictor, self.seq < self._progress.reach
        if predictor and predictor.models.live and predictor.is_expecting:
            return False
        return not is_following

    def is_new_command(self, model: ModelRecord) -> bool:
        return model.command is not None and model.command.offset > self._progress.last_command

    def awaited(self, batch: EventBatch) -> list[int]:
        """A command changes the versions, so no model is waited for after one."""
        if self.predictor is None:
            return []
        self.predictor.is_commanded = self._progress.last_command >= 0
        return self.predictor.awaited(batch)

    def step(self, batch: EventBatch) -> None:
        progress, predictor, ts_ns = self._progress, self.predictor, batch.states["ts_ns"].item(-1)
        if predictor and self.seq >= progress.reach and ts_ns // DAY_NS == self._day:
            predictor.is_scripted, self.ts_ns = False, ts_ns
            self._audience.predicted(predictor.step(batch))
            self.seq = batch.states["seq"].item(-1)
        else:
            states, self._advanced_at = batch.states, time.monotonic()
            turns = np.diff(states["ts_ns"] // DAY_NS) | np.diff(states["seq"] > progress.reach)
            edges = [0, *(np.flatnonzero(turns) + 1).tolist(), len(batch)]
            for start, stop in pairwise(edges):
                self.play(batch.slice(start, stop))
        if progress.commanded:
            self._obey()

    def offer(self, model: ModelRecord) -> None:
        progress = self._progress
        if model.command is None:
            if self.predictor:
                self.predictor.offer(replace(model, calibration=None), is_checked=True)
            if model.calibration:
                self._tell(Entry(symbol=self.symbol, kind="calibration", data=model.calibration))
        elif self.is_new_command(model):
            progress.last_command = model.command.offset
            progress.commanded.append(replace(model, counts=None))
            self._obey()

    def submit(self, order: Order, offset: int) -> None:
        if offset <= self._progress.last_order:
            return
        if self.seq < 0:
            reason = f"no book has been seen for {order.symbol}"
            self._audience.answered([rejected(order, reason)], offset)
        else:
            self._progress.last_order = offset
            self._tell(Entry(symbol=self.symbol, kind="order", order=order, offset=offset))

    def rest(self, gives_up_before: float) -> None:
        """Between books. Those that a killed `run` had answered and not yet sent may never come."""
        if self.seq < self._progress.reach and self._advanced_at < gives_up_before:
            self._progress.reach = self.seq
        if self.seq >= self._progress.reach:
            self.apply_up_to(math.inf)
            if self.predictor and self.predictor.models.live:
                self.predictor.take_ready(self.seq)

    def follow(self, trail: Trail, models: Mapping[tuple[str, ModelId], ModelRecord]) -> None:
        """Goes on as its predecessor did, as far as that can be told."""
        progress, held = self._progress, self.predictor.models_at_hand() if self.predictor else []
        known = {(self.symbol, model_id(model)): model for model in held} | dict(models)
        entries = dict(enumerate(self.script, progress.number)) | trail.entries
        self.script.clear()
        for number in takewhile(entries.__contains__, count(progress.number)):
            if (entry := entries[number]).model_id and not entry.model:
                if not (model := known.get((self.symbol, entry.model_id))):
                    break
                entry = replace(entry, model=model)
            self.script.append(entry)
            progress.last_order = max(progress.last_order, entry.offset)
            if entry.model and (command := entry.model.command) and entry.kind != "order_tables":
                progress.last_command = max(progress.last_command, command.offset)
                later = (
                    m for m in progress.commanded if m.command and m.command.offset > command.offset
                )
                progress.commanded = [*later]
        progress.reach = max(progress.reach, trail.reach, *(entry.seq for entry in self.script))
        self.apply_up_to(self.seq)

    def _obey(self) -> None:
        commanded = self._progress.commanded
        while commanded and commanded[0].seq <= self.seq:
            model = commanded.pop(0)
            kind: EntryKind = "drop" if model.is_drop else "model"
            self._tell(Entry(symbol=self.symbol, kind=kind, model=model))

    def _tell(self, entry: Entry) -> None:
        self.script.append(replace(entry, seq=max(self.seq, self._progress.reach)))
        self.apply_up_to(self.seq)

    def _step(self, predictor: Predictor, batch: EventBatch) -> None:
        first, self.ts_ns = batch.states["seq"].item(0), batch.states["ts_ns"].item(0)
        if self.ts_ns // DAY_NS != self._day:
            is_new = self.seq < 0 and not self._progress.number
            self._write_state(first - 1, bytes if is_new else predictor.snapshot_later())
        predictor.is_scripted = first <= self._progress.reach and not predictor.waits(batch.feed)
        self._audience.predicted(predictor.step(batch))

    def _write_state(self, seq: int, packed: Callable[[], bytes]) -> None:
        self._day, number = self.ts_ns // DAY_NS, self._progress.number
        state = Entry(symbol=self.symbol, kind="state", number=number, seq=seq, ts_ns=self.ts_ns)
        self._journal.write_state(state, packed)

    def _witness(self, kind: EntryKind, model: ModelRecord) -> None:
        """The predictor has taken it over by itself, perhaps within a batch."""
        if self.predictor and self.predictor.book:
            self.seq = max(self.seq, self.predictor.book.states["seq"].item(0))
        self._applied(Entry(symbol=self.symbol, kind=kind, model=model), [])

    def _applied(self, entry: Entry, updates: list[OrderUpdate]) -> None:
        model, number = entry.model, self._progress.number
        if model and not model.command and model.ts_ns // DAY_NS == self.ts_ns // DAY_NS:
            is_findable = entry.kind == "model" or (
                self.predictor and self.predictor.model is model
            )
            entry = replace(entry, model=None) if is_findable else entry
        place = {"number": number, "seq": self.seq, "ts_ns": self.ts_ns}
        self._journal.write(replace(entry, model_id=model and model_id(model), **place))
        self._progress.number += 1
        if updates:
            self._audience.answered(updates, entry.offset)
        if model and entry.kind != "order_tables":
            self._audience.took_over(self.symbol, model)

    def snapshot(self) -> bytes:
        return self.snapshot_later()()

    def snapshot_later(self) -> Callable[[], bytes]:
        predictor = self.predictor.snapshot_later() if self.predictor else bytes
        own = msgspec.msgpack.encode((self.seq, self.ts_ns, self._progress, [*self.script]))
        return lambda: pack({"journaled": own, "predictor": predictor()})

    def restore(self, data: bytes) -> None:
        assert self.predictor
        with unpacked(data) as saved:
            if own := saved.get("journaled"):  # an earlier release kept the predictor alone
                data, kinds = saved["predictor"], tuple[int, int, _Progress, list[Entry]]
                self.seq, self.ts_ns, self._progress, script = msgspec.msgpack.decode(
                    own, type=kinds
                )
                self.script = deque(script)
        if not data:
            self.predictor = None
            return
        self.predictor.restore(data)
        if book := self.predictor.book:
            self.seq, self.ts_ns = book.states["seq"].item(0), book.states["ts_ns"].item(0)
            self._write_state(self.seq, lambda: data)
