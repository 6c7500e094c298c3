"""A worker's first task: it reads a series of files, and cuts what has changed into pieces."""

import hashlib
import tempfile
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import msgspec

from qreactive.messages.errors import QReactiveError
from qreactive.messages.settings import Settings
from qreactive.pipeline.by_day.folder import WORK, Folder, WrongWorker, digest
from qreactive.pipeline.by_day.pieces import Cutter, Piece
from qreactive.sources.files.reading import ColumnPairs, NoBooks, Reading, TradesAlone
from qreactive.sources.files.streams import find_files
from qreactive.sources.open_files import FileSource, read_files
from qreactive.sources.series import Group
from qreactive.sources.tables.findings import Findings
from qreactive.sources.ungrouped import ungrouped

_READERS_SETTINGS = ("tick", "timezone", "trade_window", "max_silence", "inputs")


@dataclass(frozen=True)
class ReadOptions:
    settings: Settings
    symbol: str | None
    columns: ColumnPairs
    skip_bad_lines: bool
    keeps_real_prices: bool = False  # as a backtest must

    def key(self) -> list[object]:
        own = [getattr(self.settings, name) for name in _READERS_SETTINGS]
        return [*own, self.symbol, self.columns, self.skip_bad_lines, self.keeps_real_prices]


class Receipt(msgspec.Struct, kw_only=True):
    """What came of a group. That of one which has failed is not stored."""

    outcome: Literal["read", "no books", "trades alone", "failed"] = "read"
    cause: str = ""  # unless it was read
    pieces: list[Piece] = []
    venues: dict[str, str] = {}  # by each symbol that it was seen to hold
    named: list[str | None] = []  # by its files' names, where the data names no symbol
    notes: list[str] = []
    dropped_tick: bool = False
    findings: str = ""  # their file, for the next of the series
    name: str = ""
    is_new: bool = False

    def files(self) -> set[str]:
        return {self.name, self.findings, *(piece.name for piece in self.pieces)} - {""}


def cut_series(
    folder: Folder, series: list[Group], options: ReadOptions, afresh: bool
) -> list[Receipt]:
    folder.check()
    for file in (f for f in series[0].files if not (f.remote or f.path.exists())):
        raise WrongWorker(f"a worker cannot see {file}; put the files where all can read them")
    receipts, findings = [], ""
    for group in series:
        key = digest(folder.release, options.key(), group.fingerprint(), findings)
        name = f"{WORK}/receipts/{key}"
        if not afresh and (stored := folder.store.read(name)):
            receipt = msgspec.msgpack.decode(stored, type=Receipt)
        else:
            receipt = _cut(folder, group, options, findings)
            if receipt.outcome != "failed":
                receipt.name = name
                folder.store.write(name, msgspec.msgpack.encode(receipt))
            receipt.is_new = True
        receipts.append(receipt)
        findings = receipt.findings or findings
    return receipts


def _cut(folder: Folder, group: Group, options: ReadOptions, earlier: str) -> Receipt:
    saved = msgspec.msgpack.decode(folder.read(earlier)) if earlier else {}
    receipt, findings = Receipt(), Findings()

    def opened(settings: Settings) -> FileSource:
        nonlocal findings
        findings = Findings(saved)
        reading = Reading(settings, options.symbol, options.columns, options.skip_bad_lines)
        reading.is_share, receipt.notes = True, reading.notes
        source = read_files(find_files(group.files), group.archived, reading, findings)
        receipt.named = source.names_of_parts
        return source

    with tempfile.TemporaryDirectory(prefix="qreactive-") as scratch:
        cutter, settings = Cutter(Path(scratch), options.settings), options.settings
        try:
            source, settings = (
                ungrouped(opened, settings)
                if options.keeps_real_prices
                else (opened(settings), settings)
            )
            with closing(source):
                for updates in source:
                    receipt.venues.setdefault(updates.symbol, source.venue_of(updates.symbol))
                    cutter.add(updates)
        except QReactiveError as error:
            kinds = {TradesAlone: "trades alone", NoBooks: "no books"}
            receipt.outcome, receipt.cause = kinds.get(type(error), "failed"), str(error)  # type: ignore[assignment,arg-type]
            return receipt
        folder.check()
        receipt.pieces, receipt.dropped_tick = cutter.store(folder), settings != options.settings
    if kept := findings.snapshot():
        data = msgspec.msgpack.encode(kept)
        receipt.findings = f"{WORK}/findings/{hashlib.sha256(data).hexdigest()[:24]}"
        folder.store.write(receipt.findings, data)
    return receipt
