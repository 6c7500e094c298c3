"""A worker's second task: one symbol's days in order, each from the state of the day before."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import msgspec

from qreactive.messages.models import ModelRecord
from qreactive.messages.observer import Observer
from qreactive.messages.settings import Settings
from qreactive.pipeline.by_day.folder import WORK, Folder, day_folder, digest
from qreactive.pipeline.by_day.pieces import Piece, PieceSource
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from qreactive.pipeline.starts import StartCheck
from qreactive.pipeline.symbol import SymbolPipeline
from qreactive.state.packing import pack, unpacked
from qreactive.storage.model_files import file_name

STATES = f"{WORK}/states"

Result = TypeVar("Result")
State = dict[str, Any]
Play = Callable[[Sequence[Observer]], None]  # the day, to these


class Day(NamedTuple):
    date: str
    key: str  # of its pieces, the options, and all the days before it
    pieces: list[Piece]


@dataclass
class Chain(ABC, Generic[Result]):
    """A command's work on one symbol."""

    tables: ClassVar[tuple[str, ...]]  # of which each day writes a part

    symbol: str
    settings: Settings
    start: ModelRecord | None
    strict: bool
    days: list[Day] = field(default_factory=list, kw_only=True)
    stored: set[str] = field(default_factory=set, kw_only=True)  # its parts, as the run found them

    def lay_out(self, folder: Folder, pieces: list[Piece]) -> None:
        key = digest(
            folder.release,
            self.symbol,
            self.settings,
            msgspec.msgpack.encode(self.start),
            self.strict,
        )
        for date, grouped in groupby(pieces, lambda piece: piece.day):
            own = [*grouped]
            key = digest(key, [piece.name for piece in own], self.options(own[-1].last_ns))
            self.days.append(Day(date, key, own))

    def part(self, table: str, day: Day) -> str:
        name = day.key if table.startswith(WORK) else f"{day.key}.parquet"
        return f"{day_folder(table, day.date, self.symbol)}/{name}"

    def parts(self, day: Day) -> list[str]:
        """The state comes last, so that it stands for the others."""
        return [self.part(table, day) for table in (*self.tables, STATES)]

    def missing(self) -> list[Day]:
        return [day for day in self.days if not self.stored.issuperset(self.parts(day))]

    def run(self, folder: Folder) -> Result:
        folder.check()
        state, reached, missing = b"", -1, {day.key for day in self.missing()}
        for number, day in enumerate(self.days):
            # A worker that has died may have done it since.
            if day.key in missing and not all(map(folder.store.find, self.parts(day)[::-1])):
                if reached != number - 1:
                    state = folder.read(self.part(STATES, self.days[number - 1]))
                state, reached = self._run_day(folder, day, state), number
        last = self.part(STATES, self.days[-1])
        state = state if reached == len(self.days) - 1 else folder.read(last)
        with unpacked(state, folder.store.label(last)) as saved:
            cautions = Cautions(self.settings)
            cautions.restore(saved["cautions"])
        folder.check()
        for model in cautions.models_to_keep(self._starts()).values():
            folder.store.write(f"models/{file_name(self.symbol)}", msgspec.json.encode(model))
        return self.conclude(folder, saved, cautions)

    def _starts(self) -> dict[str, ModelRecord]:
        return {self.symbol: self.start} if self.start else {}

    def _run_day(self, folder: Folder, day: Day, state: bytes) -> bytes:
        pipeline, saved = SymbolPipeline(self.symbol, self.settings, self.start), State()
        if state:
            with unpacked(state) as saved:
                pipeline.restore(saved["pipeline"])
        check = StartCheck({} if saved else self._starts(), self.strict)
        source = PieceSource(folder, self.symbol, day.pieces)

        def play(observers: Sequence[Observer]) -> None:
            run_local(source, self.settings, [check, *observers], pipeline=pipeline)

        with tempfile.TemporaryDirectory(prefix="qreactive-") as scratch:
            own = self.work(day, saved, play, Path(scratch))
            first = {"notes": check.notes(), "look_ahead": check.look_ahead}
            services = {"pipeline": pipeline.snapshot(), "tally": pipeline.normaliser.tally()}
            state = pack(first | saved | services | own)
            folder.check()
            for table in self.tables:
                folder.store.put(
                    self.part(table, day), next(Path(scratch).glob(f"{Path(table).name}.*"))
                )
        folder.store.write(self.part(STATES, day), state)
        return state

    def options(self, until_ns: int) -> object:
        """What else its days up to that time depend on."""
        return None

    @abstractmethod
    def work(self, day: Day, saved: State, play: Play, scratch: Path) -> State:
        """Leaves a file named after each table in `scratch`. Returns its state, with `cautions`."""

    @abstractmethod
    def conclude(self, folder: Folder, saved: State, cautions: Cautions) -> Result: ...
