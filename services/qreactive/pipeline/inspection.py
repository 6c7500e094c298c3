"""Replays the start of a run's files, and keeps what was understood of them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from qreactive.compiled.records import Vector
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import InputFacts
from qreactive.messages.updates import TRADE, Update, Updates
from qreactive.pipeline.cautions import Cautions
from qreactive.pipeline.local import run_local
from qreactive.sources.open_files import FileSource

ROWS = 500_000  # of all the files together
_FIRST_BOOKS = 3

FirstBooks = list[tuple[Vector[Update], int]]  # with the size units in a lot


@dataclass(frozen=True)
class Inspection:
    facts: InputFacts
    notes: list[str]
    warnings: list[str]
    tallies: dict[str, dict[str, int]]
    first_books: dict[str, FirstBooks]
    refusal: InputError | None  # what stopped the reading


def inspect_files(
    source: FileSource, settings: Settings, progress: Callable[[float | None], None] | None = None
) -> Inspection:
    watched, cautions, tallies = _Watched(source), Cautions(settings), {}
    try:
        tallies = run_local(watched, settings, [cautions], progress=progress)
    except InputError as error:
        watched.refusal = error
    warnings = [
        f"{symbol} {warning}"
        for symbol, tally in ({} if watched.refusal else tallies).items()
        for warning in cautions.warnings(symbol, tally)
    ]
    found = tallies, watched.first_books, watched.refusal
    return Inspection(source.facts(), source.notes, warnings, *found)


class _Watched:
    """The source, up to a refusal."""

    def __init__(self, source: FileSource) -> None:
        self._source, self.notes = source, source.notes
        self.first_books: dict[str, FirstBooks] = {}
        self.refusal: InputError | None = None

    def __iter__(self) -> Iterator[Updates]:
        try:
            for updates in self._source:
                _keep_first_books(updates, self.first_books.setdefault(updates.symbol, []))
                yield updates
        except InputError as error:
            self.refusal = error

    def progress(self) -> float:
        return self._source.progress()

    def close(self) -> None:
        self._source.close()


def _keep_first_books(updates: Updates, kept: FirstBooks) -> None:
    if wanted := _FIRST_BOOKS - sum(len(books) for books, _ in kept):
        rows = updates.rows
        books = rows[(rows["kind"] != TRADE) & rows["sz"].any(axis=(1, 2))][:wanted].copy()
        if len(books):
            kept.append((books, 10**updates.feed.size_decimals))
