"""What `replay` and `backtest` share for a run by day."""

import logging
from typing import Annotated

import typer

from qreactive.cli.options import option

log = logging.getLogger(__name__)

SOME_FAILED = 3  # the exit code

ByDay = Annotated[
    bool, option("by-day", "Write results by day and symbol. Run again, it does only what is new.")
]
Cluster = Annotated[
    str | None,
    option("cluster", "A Dask scheduler's address, such as tcp://HOST:8786. Implies --by-day."),
]


def end_with_failures(failed: dict[str, str]) -> None:
    from qreactive.messages.summaries import failure

    for name, cause in failed.items():
        log.error("error: %s", failure(name, cause))
    if failed:
        log.error("The rest has finished. Once those are put right, the same command carries on.")
        raise typer.Exit(SOME_FAILED)
