"""`ingest`, `estimate` and `predict`: one long-running service each."""

import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypedDict

import typer

from qreactive.cli.options import ESTIMATE, INGEST, PREDICT, option, settings_group, with_groups
from qreactive.cli.running import ServiceOptions, running
from qreactive.messages.books import RESYNC_AFTER
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings, require_choice

if TYPE_CHECKING:
    from qreactive.messages.updates import Source

Start = Annotated[
    list[Path] | None,
    option(
        "start", "Start from these saved models or folders. NEW=FILE gives one to another symbol."
    ),
]
Strict = Annotated[
    bool, option("strict", "Refuse a --start model that has seen this data, or later data.")
]
Files = Annotated[list[Path], typer.Argument(help="Files or folders; formats are detected.")]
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


@with_groups(service=ServiceOptions, settings=settings_group(*INGEST, *ESTIMATE, *PREDICT))
def ingest(
    *,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recorded data.", envvar="QREACTIVE_FILES", show_envvar=False),
    ] = None,
    feed: Annotated[str | None, option("feed", f"One of {', '.join(_FEEDS)}.")] = None,
    symbol: Annotated[
        list[str] | None,
        option("symbol", "Such as BTC/USD, BTCUSDT or GLBX.MDP3:ESH7. Repeat it, or use commas."),
    ] = None,
    address: Annotated[
        str | None, option("address", "Connect here, and never to the feed's usual hosts.")
    ] = None,
    record: Annotated[
        Path | None, option("record", "Append the feed's raw frames to this file, for `replay`.")
    ] = None,
    resync_after: Annotated[
        float,
        option("resync-after", "Seconds of silence after which a live symbol needs a new book."),
    ] = RESYNC_AFTER,
    speed: Annotated[
        float | None, option("speed", "Pace files or the demo: 1 is real time.")
    ] = None,
    columns: Columns = None,
    skip_bad_lines: SkipBadLines = False,
    start: Start = None,
    service: ServiceOptions,
    settings: Settings,
) -> None:
    """Turn files or a live feed into the events topic.

    Run again, it resumes its files. `--feed books` reads the books topic. Give it the estimator's
    --half-life, which sets how often a model falls due.

    Without --kafka, a live feed runs through the whole pipeline here and its signals are printed.
    Only then do --start and the other options of `estimate` and `predict` apply.

    Example: qreactive ingest --feed kraken --symbol BTC/USD --kafka 127.0.0.1:9092
    """
    _check_input(files, feed, speed, symbol, address or record)
    if service.kafka is None and feed and feed not in ("books", "demo"):
        from qreactive.cli.live import run_live
        from qreactive.storage.model_files import starting_models

        models = starting_models(start or ())
        run_live(feed, symbol, address, record, settings, models, resync_after)
        return
    with running("ingest", service, service.checked_policy()) as runtime:
        if feed == "books":
            from qreactive.pipeline.kafka.books import ingest_books

            ingest_books(runtime, settings)
            return
        from qreactive.pipeline.kafka.ingest import Ingestion, job_name

        source: Source
        job, head_start = None, 0.0
        if files:
            from qreactive.sources.open_files import open_files

            name, names = symbol[0] if symbol else None, column_names(columns)
            source = open_files(
                files, settings, symbol=name, columns=names, skip_bad_lines=skip_bad_lines
            )
            chosen = [getattr(settings, field) for field in (*INGEST, "refit_interval")]
            job = job_name(files, name, names, chosen)
        elif feed == "demo":
            from qreactive.sources.simulated.demo import WARM_UP_SECONDS, demo_source

            source, speed, head_start = demo_source(), speed or 1.0, WARM_UP_SECONDS
        else:
            from qreactive.sources.open_feed import open_feed

            tick = settings.tick_billionths
            source = open_feed(
                feed or "",
                symbol,
                address=address,
                record=record,
                tick=tick,
                resync_after=resync_after,
            )
        with closing(source):
            tallies = Ingestion(runtime, source, settings, job).run(speed, head_start)
            for note in source.notes if files else ():  # a live feed logs its own
                logging.getLogger(__name__).warning(note)
        for name, tally in tallies.items():
            print(f"{name}: {tally['updates']:,} updates, {tally['gaps']:,} gaps")


def column_names(text: str | None) -> dict[str, list[str]]:
    """Tables may differ, so one of our names can come several times."""
    names: dict[str, list[str]] = {}
    for ours, _, theirs in (pair.partition("=") for pair in (text.split(",") if text else ())):
        names.setdefault(ours.strip(), []).append(theirs.strip())
    return names


def _check_input(
    files: list[Path] | None,
    feed: str | None,
    speed: float | None,
    symbols: list[str] | None,
    connection: object,
) -> None:
    if bool(files) == bool(feed):
        raise OptionError("give either files or --feed")
    if feed:
        require_choice("feed", feed, _FEEDS)
    if speed is not None and not (speed > 0 and feed in (None, "demo")):
        raise OptionError("speed must be above 0, and is only for files and the demo feed")
    if connection and feed in (None, "books", "demo"):
        raise OptionError("--address and --record are only for a live feed")
    if symbols and (feed in ("books", "demo") or (files and len(symbols) > 1)):
        raise OptionError("files take one --symbol at most, and the books and demo feeds none")


@with_groups(service=ServiceOptions, settings=settings_group(*ESTIMATE))
def estimate(*, start: Start = None, service: ServiceOptions, settings: Settings) -> None:
    """Turn the events topic into models. Run more of it to share the symbols.

    Example: qreactive estimate --kafka 127.0.0.1:9092 --half-life 3600
    """
    policy = service.checked_policy()

    from qreactive.pipeline.kafka.estimate import estimator_worker
    from qreactive.storage.model_files import starting_models

    models = starting_models(start or ())
    with running("estimate", service, policy) as runtime:
        estimator_worker(runtime, settings, models).run()


@with_groups(service=ServiceOptions, settings=settings_group(*ESTIMATE, *PREDICT))
def predict(
    *,
    stale_after: Annotated[
        float, option("stale-after", "A symbol without an update for these seconds is stale.")
    ] = 10.0,
    service: ServiceOptions,
    settings: Settings,
) -> None:
    """Turn events, models and orders into signals. Run more of it to share the symbols.

    Give it the same --model, --levels and --half-life as `estimate`.

    Example: qreactive predict --kafka 127.0.0.1:9092 --horizons 1,10,60
    """
    policy = service.checked_policy(stale_after)

    from qreactive.pipeline.kafka.predict import predictor_worker

    with running("predict", service, policy) as runtime:
        predictor_worker(runtime, settings).run()
