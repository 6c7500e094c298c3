"""The options that say what to read: files, or for a service also a feed."""

import logging
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer

from qreactive.cli.options import INGEST, option
from qreactive.messages.books import RESYNC_AFTER
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings, require_choice

if TYPE_CHECKING:
    from qreactive.bus.runtime import Runtime
    from qreactive.messages.updates import Source
    from qreactive.pipeline.kafka.event_sender import EventSender

Files = Annotated[
    list[str],
    typer.Argument(help="Files or folders, also as s3:// or gs://; formats are detected."),
]
Columns = Annotated[str | None, option("columns", "Name a table's columns: OURS=THEIRS,...")]
SkipBadLines = Annotated[bool, option("skip-bad-lines", "Take a bad line as a gap, and go on.")]

_FEEDS = ("kraken", "binance", "binance-futures", "databento", "stdin", "books", "demo")


class FileOptions(TypedDict):
    """As `open_files` takes them."""

    symbol: str | None
    columns: dict[str, list[str]]
    skip_bad_lines: bool


def file_options(
    symbol: Annotated[str | None, option("symbol", "Pick this symbol, or name the data.")] = None,
    columns: Columns = None,
    skip_bad_lines: SkipBadLines = False,
) -> FileOptions:
    return {"symbol": symbol, "columns": column_names(columns), "skip_bad_lines": skip_bad_lines}


def column_names(text: str | None) -> dict[str, list[str]]:
    """Tables may differ, so one of our names can come several times."""
    names: dict[str, list[str]] = {}
    for ours, _, theirs in (pair.partition("=") for pair in (text.split(",") if text else ())):
        names.setdefault(ours.strip(), []).append(theirs.strip())
    return names


@dataclass(frozen=True, kw_only=True)
class Input:
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recorded data.", envvar="QREACTIVE_FILES", show_envvar=False),
    ] = None
    feed: Annotated[str | None, option("feed", f"One of {', '.join(_FEEDS)}.")] = None
    symbol: Annotated[
        list[str] | None,
        option("symbol", "Such as BTC/USD, BTCUSDT or GLBX.MDP3:ESH7. Repeat it, or use commas."),
    ] = None
    address: Annotated[
        str | None, option("address", "Connect here, and never to the feed's usual hosts.")
    ] = None
    record: Annotated[
        Path | None,
        option("record", "Record the feed for `replay`: here, and later days in FILE.DATE."),
    ] = None
    resync_after: Annotated[
        float,
        option("resync-after", "Seconds of silence after which a live symbol needs a new book."),
    ] = RESYNC_AFTER
    speed: Annotated[float | None, option("speed", "Pace files or the demo: 1 is real time.")] = (
        None
    )
    columns: Columns = None
    skip_bad_lines: SkipBadLines = False

    def __post_init__(self) -> None:
        files, feed, speed, symbols = self.files, self.feed, self.speed, self.symbol
        if bool(files) == bool(feed):
            raise OptionError("give either files or --feed")
        if feed:
            require_choice("feed", feed, _FEEDS)
        if speed is not None and not (speed > 0 and feed in (None, "demo")):
            raise OptionError("speed must be above 0, and is only for files and the demo feed")
        if self.address and feed in (None, "books", "demo"):
            raise OptionError("--address is only for a live feed from a venue")
        if self.record and files:
            raise OptionError("--record is only for a live feed")
        if symbols and (feed in ("books", "demo") or (files and len(symbols) > 1)):
            raise OptionError("files take one --symbol at most, and the books and demo feeds none")

    def ingest(self, runtime: "Runtime", settings: Settings, sender: "EventSender | None") -> None:
        """Until it ends, or the service is stopped."""
        if self.feed == "books":
            from qreactive.pipeline.kafka.books import ingest_books

            ingest_books(runtime, settings, sender, self.record)
            return
        from qreactive.pipeline.kafka.ingest import Ingestion

        source, job = self._open(settings)
        speed = self.speed if self.files else None
        with closing(source):
            tallies = Ingestion(runtime, source, settings, job, sender).run(speed)
            for note in source.notes if self.files else ():  # a live feed logs its own
                logging.getLogger(__name__).warning(note)
        for name, tally in sorted(tallies.items()):
            print(f"{name}: {tally['updates']:,} updates, {tally['gaps']:,} gaps")

    def _open(self, settings: Settings) -> tuple["Source", str | None]:
        """With the name of its job, if it can be read again."""
        if self.files:
            from qreactive.pipeline.kafka.ingest import job_name
            from qreactive.sources.open_files import open_files

            name, names = self.symbol[0] if self.symbol else None, column_names(self.columns)
            source = open_files(
                self.files, settings, symbol=name, columns=names, skip_bad_lines=self.skip_bad_lines
            )
            # Without inputs, a job keeps the name that it had before there were any.
            fields = (field for field in INGEST if field != "inputs" or settings.inputs)
            chosen = [getattr(settings, field) for field in (*fields, "refit_interval")]
            return source, job_name(self.files, name, names, chosen)
        if self.feed == "demo":
            from qreactive.sources.daily_files import RecordedDemo
            from qreactive.sources.pacing import paced
            from qreactive.sources.simulated.demo import WARM_UP_SECONDS, demo_source

            # Paced first, since pacing reads ahead of what the run has seen.
            demo = paced(demo_source(), self.speed or 1.0, WARM_UP_SECONDS)
            return RecordedDemo(demo, self.record) if self.record else demo, None
        from qreactive.sources.open_feed import open_feed

        feed = open_feed(
            self.feed or "",
            self.symbol,
            address=self.address,
            record=self.record,
            tick=settings.tick_billionths,
            resync_after=self.resync_after,
        )
        return feed, None
