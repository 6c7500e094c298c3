"""`inspect`: how a replay would read some files."""

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated
from zoneinfo import ZoneInfo

import typer

from qreactive.cli.inputs import FileOptions, Files, file_options
from qreactive.cli.options import ESTIMATE, INGEST, PREDICT, settings_group, with_groups
from qreactive.cli.progress import progress_bar
from qreactive.messages.errors import printable
from qreactive.messages.settings import Settings

if TYPE_CHECKING:
    from qreactive.compiled.records import Vector
    from qreactive.messages.summaries import FileFacts, SymbolFacts
    from qreactive.messages.updates import Update
    from qreactive.pipeline.inspection import Inspection

_MOST_SHOWN = 20  # files, and symbols


@with_groups(reading=file_options, settings=settings_group(*INGEST, *ESTIMATE, *PREDICT))
def inspect(
    files: Files,
    *,
    whole: Annotated[bool, typer.Option("--whole", help="Read them to the end.")] = False,
    reading: FileOptions,
    settings: Settings,
) -> None:
    """Show how a replay would read these files, what it would warn of, and the options.

    Example: qreactive inspect ES_book.csv ES_trades.csv
    """
    from qreactive.pipeline.inspection import ROWS, inspect_files
    from qreactive.sources.open_files import open_files

    source = open_files(files, settings, **reading, most_rows=None if whole else ROWS)
    with progress_bar("Reading") as progress:
        found = inspect_files(source, settings, progress)
    for line in _lines(found, settings):
        print(printable(line))
    if found.refusal:
        raise found.refusal


def _lines(found: "Inspection", settings: Settings) -> Iterator[str]:
    facts = found.facts
    for name, file in list(facts.files.items())[:_MOST_SHOWN]:
        yield from (name, *_file_lines(file), "")
    zones = {file.zone for file in facts.files.values() if file.zone}
    zone = settings.zone(zones.pop() if len(zones) == 1 else "UTC")
    for symbol, about in list(facts.symbols.items())[:_MOST_SHOWN]:
        yield from (symbol, *_symbol_lines(about, zone, settings))
        yield from _item("Trades", _trades(about, found.tallies.get(symbol, {})))
        for books, lot in found.first_books.get(symbol, []):
            yield from _book_lines(books, lot, zone)
        yield ""
    for what, names in (("files", facts.files), ("symbols", facts.symbols)):
        if len(names) > _MOST_SHOWN:
            yield f"And {len(names) - _MOST_SHOWN:,} more {what}."
    yield from (f"Note: {note}" for note in found.notes)
    yield from (f"Warning: {warning}." for warning in found.warnings)
    yield from (f"Suggested: {flag}, as {why}." for flag, why in facts.suggestions.items())
    if not facts.suggestions and not found.refusal:
        doubts = [*found.warnings, *(note for note in found.notes if "--whole" not in note)]
        yield (
            "No option is suggested, but heed the above."
            if doubts
            else "No further option is needed."
        )


def _item(label: str, text: str) -> list[str]:
    first, rest = f"  {label:<9}", " " * 11
    return textwrap.wrap(text, 100, initial_indent=first, subsequent_indent=rest)


def _file_lines(file: "FileFacts") -> Iterator[str]:
    yield from _item("Format", ", ".join(filter(None, (file.format, file.encoding))))
    meanings = (
        ours if ours == theirs else f"{ours}={theirs}" for theirs, ours in file.columns.items()
    )
    yield from _item("Columns", ", ".join(meanings))
    yield from _item("Ignored", ", ".join(file.ignored))
    zone = f"{file.zone}, as the times name none" if file.zone else "UTC, or as each time states"
    yield from _item("Zone", zone)


def _symbol_lines(about: "SymbolFacts", zone: ZoneInfo, settings: Settings) -> Iterator[str]:
    from qreactive.sources.files.reading import time_span

    conflated = ", conflated" if about.conflated else ""
    yield from _item("Books", f"{about.books:,}{conflated}")
    yield from _item("Span", time_span(about.first_ns, about.last_ns, zone))
    yield from _item("Tick", _plain(settings.tick or about.tick) if about.tick else "unknown")
    yield from _item("Depth", f"{about.depth} a side")


def _trades(about: "SymbolFacts", tally: dict[str, int]) -> str:
    count = tally.get("trades")
    if not count:
        return "none"
    refilled, unmatched = tally["refilled_trades"] / count, tally["unmatched_trades"] / count
    matched = max(1 - refilled - unmatched, 0.0)
    return (
        f"{count:,}, {about.trades}. Within {about.trade_window * 1000:g} ms, "
        f"{matched:.1%} match a decrease, {refilled:.1%} a queue that was "
        f"refilled or out of sight, and {unmatched:.1%} nothing."
    )


def _book_lines(books: "Vector[Update]", lot: int, zone: ZoneInfo) -> Iterator[str]:
    from qreactive.messages.updates import PRICE_SCALE, SIDE_NAMES
    from qreactive.sources.files.reading import wall_time

    for book in books:
        yield f"  Book at {wall_time(int(book['ts_ns']), zone)}, as size @ price from the best"
        for side, name in enumerate(SIDE_NAMES):
            levels = zip(book["sz"][side] / lot, book["px"][side] / PRICE_SCALE, strict=True)
            shown = (f"{_plain(size)} @ {_plain(price)}" for size, price in levels if size)
            yield f"    {name}s   {', '.join(shown)}"


def _plain(number: float) -> str:
    import numpy as np

    return np.format_float_positional(number, trim="-")
