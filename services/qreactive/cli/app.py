"""The `qreactive` command. Heavy imports wait until a command needs them."""

import atexit
import functools
import gc
import logging
import os
import sys
import warnings
from inspect import Parameter, signature
from typing import Annotated

import typer

import qreactive
from qreactive.cli import control, dashboard, models, replay, services, setup, studies, topics
from qreactive.cli.archive import archive
from qreactive.cli.backtest import backtest
from qreactive.cli.config import Config
from qreactive.cli.idle_options import warn_of_idle_options
from qreactive.cli.inspect import inspect
from qreactive.cli.options import Command, set_parameters
from qreactive.cli.progress import DISPLAY
from qreactive.cli.review import review
from qreactive.cli.stopping import stop_promptly
from qreactive.messages.cautions import QReactiveWarning
from qreactive.messages.errors import QReactiveError

app = typer.Typer(
    help="Live order book probabilities from the queue-reactive model.",
    no_args_is_help=True,
    context_settings={"help_option_names": ["-h", "--help"]},
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(qreactive.__version__)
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


def _register(
    command: Command,
    name: str | None = None,
    *,
    then_compiles: bool = True,
    group: typer.Typer = app,
) -> None:
    """Adds --config. A job that had to compile then compiles the rest, to spare later jobs."""

    @functools.wraps(command)
    def run(context: typer.Context, config: object, **arguments: object) -> None:
        from qreactive.compiled import ahead, cache

        ahead.while_compiling = functools.partial(DISPLAY.task, "Compiling", ahead.share_done)
        warn_of_idle_options(context)
        command(**arguments)
        if then_compiles:
            sys.stdout.flush()
            if ahead.begun.is_set() and cache.is_kept():
                ahead.compile_all()

    config = Parameter("config", Parameter.KEYWORD_ONLY, default=None, annotation=Config)
    context = Parameter("context", Parameter.KEYWORD_ONLY, annotation=typer.Context)
    set_parameters(run, [context, *signature(command).parameters.values(), config])
    group.command(name)(run)


_register(dashboard.demo, then_compiles=False)
app.command()(setup.example)
for job in (inspect, replay.replay, backtest, review, models.probability, models.simulate):
    _register(job)
for study in (studies.report, studies.tca, studies.impact):
    _register(study)
for service in (
    services.run,
    services.ingest,
    services.estimate,
    services.predict,
    archive,
    dashboard.dashboard,
    topics.topics,
):
    _register(service, then_compiles=False)
_model = typer.Typer(
    help="Look at and change the models of a running deployment.\n\n"
    "Example: qreactive model rollback BTC/USD --kafka 127.0.0.1:9092",
    no_args_is_help=True,
)
app.add_typer(_model, name="model")
for name, command in control.COMMANDS.items():
    _register(command, name, then_compiles=False, group=_model)
_register(setup.compile_kernels, "compile")
app.command()(setup.schemas)


def main() -> None:
    logging.basicConfig(format="%(message)s")
    logging.getLogger("qreactive").setLevel(logging.INFO)
    warnings.simplefilter("ignore", QReactiveWarning)  # each command prints its own
    gc.set_threshold(50_000)  # the default spends a fifth of start-up searching numba for cycles
    atexit.register(gc.freeze)
    stop_promptly()
    try:
        app(prog_name="qreactive")
    except QReactiveError as error:
        for note in getattr(error, "__notes__", ()):
            print(f"note: {note}", file=sys.stderr)
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    except BrokenPipeError:
        # The reader of our output has gone; keep Python from failing again when it flushes.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        sys.exit(2)
