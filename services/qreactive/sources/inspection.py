"""Reads the start of a run's files as a replay would, and keeps what was understood."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from qreactive.compiled.records import Vector
from qreactive.ingestor.normaliser import Normaliser
from qreactive.messages.errors import InputError
from qreactive.messages.settings import Settings
from qreactive.messages.summaries import InputFacts
from qreactive.messages.updates import TRADE, Update, Updates
from qreactive.sources.open_files import FileSource

ROWS = 500_000  # of all the files together
_FIRST_BOOKS = 3


@dataclass(frozen=True)
class Inspection:
    facts: InputFacts
    notes: list[str]
    tallies: dict[str, dict[str, int]]
    first_books: dict[str, list[tuple[Vector[Update], int]]]  # with the size units in a lot
    refusal: InputError | None  # what stopped the reading


def inspect_files(
    source: FileSource, settings: Settings, progress: Callable[[float], None] | None = None
) -> Inspection:
    normalisers: dict[str, Normaliser] = {}
    first_books: dict[str, list[tuple[Vector[Update], int]]] = {}
    refusal = None
    try:
        with closing(source):
            for updates in source:
                if updates.symbol not in normalisers:
                    normalisers[updates.symbol] = Normaliser(updates.symbol, settings)
                _keep_first_books(updates, first_books.setdefault(updates.symbol, []))
                normalisers[updates.symbol].step(updates)
                if progress:
                    progress(source.progress())
    except InputError as error:
        refusal = error
    tallies = {symbol: normaliser.tally() for symbol, normaliser in normalisers.items()}
    return Inspection(source.facts(), source.notes, tallies, first_books, refusal)


def _keep_first_books(updates: Updates, kept: list[tuple[Vector[Update], int]]) -> None:
    if wanted := _FIRST_BOOKS - sum(len(books) for books, _ in kept):
        rows = updates.rows
        books = rows[(rows["kind"] != TRADE) & rows["sz"].any(axis=(1, 2))][:wanted].copy()
        if len(books):
            kept.append((books, 10**updates.feed.size_decimals))
