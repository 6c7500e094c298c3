"""The `qreactive` command. Heavy imports wait until a command needs them."""

import atexit
import gc
import logging
import os
import signal
import sys
from typing import Annotated

import typer

from qreactive.cli import dashboard, models, replay, services, studies, topics
from qreactive.cli.inspect import inspect
from qreactive.messages.errors import QReactiveError

app = typer.Typer(
    help="Live order book probabilities from the queue-reactive model.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("qreactive"))
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Print the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    pass


for command in (dashboard.demo, replay.replay, models.probability, models.simulate):
    app.command()(command)
app.command()(inspect)
for study in (studies.report, studies.tca, studies.impact):
    app.command()(study)
for service in (services.ingest, services.estimate, services.predict, dashboard.dashboard):
    app.command()(service)
app.command()(topics.topics)


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("qreactive").setLevel(logging.INFO)
    gc.set_threshold(50_000)  # the default spends a fifth of start-up searching numba for cycles
    atexit.register(gc.freeze)
    # Unwind as on Ctrl-C, so that nothing is left half written.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        app()
    except QReactiveError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader of our output has gone; keep Python from failing again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
