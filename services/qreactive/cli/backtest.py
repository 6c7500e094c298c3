"""`backtest`: what each tactic would have cost on recorded data."""

import ast
import json
import logging
from typing import Annotated

import typer

from qreactive.cli.by_day import ByDay, Cluster, end_with_failures
from qreactive.cli.inputs import FileOptions, Files, file_options
from qreactive.cli.models import Json
from qreactive.cli.options import ESTIMATE, INGEST, option, settings_group, with_groups
from qreactive.cli.progress import progress_bar
from qreactive.cli.replay import Overwrite
from qreactive.cli.services import Start, Strict
from qreactive.cli.studies import Tactics
from qreactive.messages.errors import OptionError
from qreactive.messages.settings import CANCELLATIONS, Settings

log = logging.getLogger(__name__)


@with_groups(
    reading=file_options, settings=settings_group(*INGEST, *ESTIMATE, "horizons", "calibrate")
)
def backtest(
    files: Files,
    *,
    tactics: Tactics = None,
    size: Annotated[
        float | None,
        option("size", "Of each order, in lots. By default 1, or less where sizes have decimals."),
    ] = None,
    deadline: Annotated[float, option("deadline", "The seconds that an order has.")] = 60.0,
    every: Annotated[
        float | None, option("every", "Seconds between two orders. By default 10.")
    ] = None,
    side: Annotated[str | None, option("side", "buy, sell, or by default both in turn.")] = None,
    orders: Annotated[
        str | None, option("orders", "Your own parent orders: ts, side, size[, deadline, symbol].")
    ] = None,
    latency: Annotated[float, option("latency", "Seconds until the venue has an action.")] = 0.001,
    maker_fee: Annotated[float, option("maker-fee", "A rebate is negative.")] = 0.0,
    taker_fee: Annotated[float, option("taker-fee", "For a market order.")] = 0.0,
    fee_unit: Annotated[
        str, option("fee-unit", "ticks, bps of the price, or per-lot in the unit of the prices.")
    ] = "ticks",
    risk_aversion: Annotated[
        float, option("risk-aversion", "For the advice: the ticks that a variance of 1 is worth.")
    ] = 0.0,
    message_cost: Annotated[
        float, option("message-cost", "For the advice: the ticks that one more order is worth.")
    ] = 0.0,
    cancellations: Annotated[
        str, option("cancellations", f"Where they fall: {', '.join(CANCELLATIONS)}.")
    ] = Settings.cancellations,
    seed: Annotated[int, typer.Option(help="Of a tactic's now.random.")] = 0,
    sweep: Annotated[
        list[str] | None,
        typer.Option(help="Try these values of a tactic's parameter: NAME=A,B,... Repeat it."),
    ] = None,
    by_day: ByDay = False,
    cluster: Cluster = None,
    out: Annotated[
        str | None, typer.Option(help="The folder for the orders, fills, models and page.")
    ] = None,
    overwrite: Overwrite = None,
    as_json: Json = False,
    reading: FileOptions,
    start: Start = None,
    strict: Strict = False,
    settings: Settings,
) -> None:
    """Work parent orders through recorded data: by default with cross, T1, T2 and advice.

    Example: qreactive backtest market.csv --size 5 --deadline 60 --out backtest
    """
    options = dict(locals())
    from qreactive.api import backtests
    from qreactive.reports.backtest import backtest_text
    from qreactive.storage.stores import Store

    del options["files"], options["as_json"], options["reading"]
    options |= {"tactics": tactics or backtests.TACTICS, "start": start or ()}
    options["sweep"] = dict(map(_values, sweep or ()))
    with progress_bar("Backtesting") as progress:
        result = backtests.backtest(files, **options, **reading, progress=progress)
    print(json.dumps(result.to_dict()) if as_json else backtest_text(result), flush=True)
    for note in result.notes:
        log.warning("note: %s", note)
    for name, about in result.symbols.items():
        for warning in about.warnings:
            log.warning("warning: %s: %s", name, warning)
    if out:
        tables = "orders/, fills/" if by_day or cluster else "orders.parquet, fills.parquet"
        log.info("Wrote %s, models/, backtest.json and backtest.html in %s", tables, Store(out))
    end_with_failures(result.failed)


def _values(text: str) -> tuple[str, list[object]]:
    """As Python would read them, so that 2 is whole and 2.0 is not."""
    name, _, listed = text.partition("=")
    try:
        return name.strip(), [
            ast.literal_eval(one.strip().capitalize()) for one in listed.split(",")
        ]
    except (ValueError, SyntaxError):
        raise OptionError(f"--sweep needs NAME=A,B,... with numbers, not {text!r}") from None
