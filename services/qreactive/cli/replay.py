"""`replay`: the main job on files."""

import logging
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Annotated

import typer

from qreactive.cli.by_day import ByDay, Cluster, end_with_failures
from qreactive.cli.inputs import FileOptions, Files, file_options
from qreactive.cli.options import ESTIMATE, INGEST, PREDICT, option, settings_group, with_groups
from qreactive.cli.progress import progress_bar
from qreactive.cli.running import KafkaClient
from qreactive.cli.services import Start, Strict
from qreactive.messages.errors import OptionError, printable
from qreactive.messages.settings import Settings

if TYPE_CHECKING:
    from qreactive.messages.summaries import Summary, SymbolSummary

log = logging.getLogger(__name__)

_MOST_SCOREBOARDS = 3  # that a run by day prints whole

Overwrite = Annotated[
    bool | None,
    option(
        "overwrite/--no-overwrite",
        "Replace earlier results in silence, or never. By default it warns.",
    ),
]


@with_groups(reading=file_options, settings=settings_group(*INGEST, *ESTIMATE, *PREDICT))
def replay(
    files: Files,
    out: Annotated[str, typer.Option(help="The folder for signals, events and models.")],
    *,
    kafka: Annotated[str | None, typer.Option(help="Run through this broker, HOST:PORT.")] = None,
    kafka_client: KafkaClient = None,
    speed: Annotated[float | None, typer.Option(help="Pace it: 1 is real time.")] = None,
    port: Annotated[int | None, typer.Option(help="Show the dashboard on this port.")] = None,
    as_live: Annotated[
        bool,
        typer.Option("--as-live", help="Give an archive's signals and advice as they were live."),
    ] = False,
    by_day: ByDay = False,
    cluster: Cluster = None,
    reading: FileOptions,
    start: Start = None,
    strict: Strict = False,
    overwrite: Overwrite = None,
    settings: Settings,
) -> None:
    """Turn recorded data into signals, events and a model for each symbol.

    Example: qreactive replay MSFT_2012-06-21_34200000_57600000_message_5.csv --out out
    """
    from msgspec.structs import replace

    from qreactive.pipeline.replay import replay_to_folder, run_replay
    from qreactive.sources.open_files import open_files
    from qreactive.sources.pacing import paced
    from qreactive.storage.model_files import starting_models

    if by_day or cluster:
        from qreactive.pipeline.by_day.cutting import ReadOptions
        from qreactive.pipeline.by_day.replays import replay_by_day
        from qreactive.pipeline.by_day.run import Request
        from qreactive.sources.files.reading import column_pairs

        if kafka or as_live or speed is not None or port is not None:
            raise OptionError(
                "--by-day and --cluster go without --kafka, --as-live, --speed and --port"
            )
        columns = column_pairs(reading["columns"])
        options = ReadOptions(settings, reading["symbol"], columns, reading["skip_bad_lines"])
        with progress_bar("Replaying") as progress:
            how = starting_models(start or ()), strict, overwrite, cluster, progress
            summary = replay_by_day(Request(files, out, options, *how))
        _print_summary(summary, out, by_day=True)
        return
    if as_live:
        _print_summary(_as_live(files, out, reading["symbol"], overwrite), out)
        return
    models = starting_models(start or ())
    source = open_files(files, settings, **reading, side_by_side=speed is None and not kafka)
    with ExitStack() as stack:
        observers = []
        if port is not None:
            from qreactive.cli.dashboard import serving

            board, _ = stack.enter_context(serving(settings, port, False, "the replay has ended"))
            observers.append(board)
        run = partial(
            run_replay,
            source if speed is None else paced(source, speed),
            settings,
            kafka=kafka,
            kafka_client=kafka_client,
            start=models,
            strict=strict,
            progress=stack.enter_context(progress_bar("Replaying")),
            observers=observers,
        )
        summary = replay_to_folder(
            out,
            settings,
            lambda results: replace(run(results), input=source.facts()),
            overwrite,
            models,
        )
    _print_summary(summary, out)


def _as_live(files: list[str], out: str, symbol: str | None, overwrite: bool | None) -> "Summary":
    from qreactive.pipeline.as_live import LiveReplay
    from qreactive.pipeline.replay import replay_to_folder

    live = LiveReplay(files, symbol)
    with progress_bar("Replaying") as progress:
        run = partial(live.run, progress=progress)
        return replay_to_folder(out, live.settings, run, overwrite, has_orders=True)


def _print_summary(summary: "Summary", out: str, by_day: bool = False) -> None:
    from qreactive.cli.scoreboard import brief_lines, overall_lines
    from qreactive.storage.stores import Store

    if by_day and len(summary.symbols) > _MOST_SCOREBOARDS:
        print(*brief_lines(summary), "", sep="\n")
    else:
        for symbol, about in summary.symbols.items():
            print(*_lines(symbol if symbol.isprintable() else repr(symbol), about), "", sep="\n")
    if by_day and len(summary.symbols) > 1:
        print(*overall_lines(summary), "", sep="\n")
    for symbol, about in summary.symbols.items():
        if live := about.as_live:
            print(
                f"The same as live, bit for bit: {live.same_signals:,} of {live.signals:,} "
                f"signals, {live.same_order_updates:,} of {live.order_updates:,} order updates, "
                f"of {printable(symbol)}"
            )
    updates = "order_updates.parquet, " * any(one.as_live for one in summary.symbols.values())
    tables = f"signals.parquet, events.parquet, outcomes.parquet, {updates}"
    tables = "signals/, events/, outcomes/, scores/, " if by_day else tables
    print(f"Wrote {tables}summary.json and models/ in {Store(out)}", flush=True)
    for note in summary.notes:
        log.warning("note: %s", note)
    for symbol, about in summary.symbols.items():
        for warning in about.warnings:
            log.warning("warning: %s %s", symbol, warning)
    end_with_failures(summary.failed)


def _lines(symbol: str, about: "SymbolSummary") -> list[str]:
    from qreactive.cli.scoreboard import scoreboard_lines

    tally = about.tally
    heading = f"{symbol}: updates {tally['updates']:,}, trades {tally['trades']:,}"
    if tally["trades"]:
        heading += f" ({tally['unmatched_trades'] / tally['trades']:.1%} unmatched)"
    for name, label in (("gaps", "gaps"), ("steps_back", "steps back in time")):
        heading += f", {label} {tally[name]:,}" if tally[name] else ""
    if about.look_ahead:
        heading += (
            "\n  LOOK-AHEAD: the starting model has seen this data, or later. Do not trust these "
            "scores."
        )
    return [heading, *scoreboard_lines(about)]
