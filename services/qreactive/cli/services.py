"""`ingest`, `estimate` and `predict`: one long-running service each."""

import functools
import inspect
import logging
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qreactive.cli.feeds import Address, Record, ResyncAfter, Symbols
from qreactive.cli.options import ESTIMATE, INGEST, PREDICT, Command, option, with_settings
from qreactive.messages.books import RESYNC_AFTER
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import Settings, require_choice

if TYPE_CHECKING:
    from qreactive.messages.updates import Source
    from qreactive.pipeline.kafka.service import ServiceOptions

Kafka = Annotated[str | None, option("kafka", "The broker, as HOST:PORT. Several take commas.")]
Prefix = Annotated[str, option("prefix", "Topics and groups are named PREFIX.events and so on.")]
Partitions = Annotated[int, option("partitions", "Of the topics, if they are new.")]
Host = Annotated[str, option("host", "Serve HTTP here. Beyond loopback, set QREACTIVE_TOKEN.")]
NoToken = Annotated[bool, option("no-token", "Serve beyond loopback without a token.")]
LogFormat = Annotated[str, option("log-format", "text or json.")]
LogLevel = Annotated[str, option("log-level", "debug, info, warning or error.")]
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
OneSymbol = Annotated[str | None, option("symbol", "Pick this symbol, or name the data.")]
Columns = Annotated[str | None, option("columns", "Name a table's columns: OURS=THEIRS,...")]
SkipBadLines = Annotated[bool, option("skip-bad-lines", "Take a bad line as a gap, and go on.")]

_FEEDS = ("kraken", "binance", "binance-futures", "databento", "stdin", "books", "demo")


def _shared_options(
    kafka: Kafka = None,
    prefix: Prefix = "qreactive",
    partitions: Partitions = 8,
    host: Host = "127.0.0.1",
    metrics_port: Annotated[
        int | None, option("metrics-port", "By default 9701 (ingest), 9702 or 9703; 0 for any.")
    ] = None,
    no_token: NoToken = False,
    log_format: LogFormat = "text",
    log_level: LogLevel = "info",
    checkpoint_seconds: Annotated[
        float, option("checkpoint-seconds", "The time between checkpoints.")
    ] = 10.0,
    session_seconds: Annotated[
        float, option("session-seconds", "How long the group waits for a member that has died.")
    ] = 10.0,
    max_symbols: Annotated[int, option("max-symbols", "The most in this process.")] = 1000,
    start_over: Annotated[
        bool, option("start-over", "Drop a checkpoint that cannot be used, and go on without it.")
    ] = False,
) -> None:
    """Its signature is the options of every service."""


def _service(command: Command) -> Command:
    """Give a command the shared options, gathered into its `shared` argument."""
    shared = inspect.signature(_shared_options).parameters

    @functools.wraps(command)
    def gathered(**arguments: Any) -> None:
        command(shared={name: arguments.pop(name) for name in shared}, **arguments)

    own = [p for p in inspect.signature(command).parameters.values() if p.name != "shared"]
    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    gathered.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return gathered


def require_kafka(address: str | None) -> str:
    if address is None:
        raise OptionError("give the broker as --kafka HOST:PORT; `make kafka` starts a local one")
    return address


def _options(shared: dict[str, Any], **policy: Any) -> "ServiceOptions":
    require_kafka(shared["kafka"])
    from qreactive.bus.runtime import Policy
    from qreactive.pipeline.kafka.service import ServiceOptions

    policy |= {name: shared.pop(name) for name in shared.keys() & Policy.__annotations__}
    return ServiceOptions(**shared, policy=Policy(**policy))


@with_settings(INGEST, ESTIMATE, PREDICT)
@_service
def ingest(
    *,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="Recorded data.", envvar="QREACTIVE_FILES", show_envvar=False),
    ] = None,
    feed: Annotated[str | None, option("feed", f"One of {', '.join(_FEEDS)}.")] = None,
    symbol: Symbols = None,
    address: Address = None,
    record: Record = None,
    resync_after: ResyncAfter = RESYNC_AFTER,
    speed: Annotated[
        float | None, option("speed", "Pace files or the demo: 1 is real time.")
    ] = None,
    columns: Columns = None,
    skip_bad_lines: SkipBadLines = False,
    start: Start = None,
    shared: dict[str, Any],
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
    if shared["kafka"] is None and feed not in (None, "books", "demo"):
        from qreactive.cli.live import run_live
        from qreactive.storage.model_files import starting_models

        assert feed
        run_live(
            feed, symbol, address, record, settings, starting_models(start or ()), resync_after
        )
        return
    options = _options(shared)

    from qreactive.pipeline.kafka.service import running

    with running("ingest", options) as runtime:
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


@with_settings(ESTIMATE)
@_service
def estimate(*, start: Start = None, shared: dict[str, Any], settings: Settings) -> None:
    """Turn the events topic into models. Run more of it to share the symbols.

    Example: qreactive estimate --kafka 127.0.0.1:9092 --half-life 3600
    """
    options = _options(shared)

    from qreactive.pipeline.kafka.estimate import estimator_worker
    from qreactive.pipeline.kafka.service import running
    from qreactive.storage.model_files import starting_models

    models = starting_models(start or ())
    with running("estimate", options) as runtime:
        estimator_worker(runtime, settings, models).run()


@with_settings(ESTIMATE, PREDICT)
@_service
def predict(
    *,
    stale_after: Annotated[
        float, option("stale-after", "A symbol without an update for these seconds is stale.")
    ] = 10.0,
    shared: dict[str, Any],
    settings: Settings,
) -> None:
    """Turn events, models and orders into signals. Run more of it to share the symbols.

    Give it the same --model, --levels and --half-life as `estimate`.

    Example: qreactive predict --kafka 127.0.0.1:9092 --horizons 1,10,60
    """
    options = _options(shared, stale_after=stale_after)

    from qreactive.pipeline.kafka.predict import predictor_worker
    from qreactive.pipeline.kafka.service import running

    with running("predict", options) as runtime:
        predictor_worker(runtime, settings).run()
