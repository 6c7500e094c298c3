"""`review`: what qreactive would have said of real orders, beside what they did."""

import json
import logging
from typing import Annotated

import typer

from qreactive.cli.inputs import FileOptions, Files, file_options
from qreactive.cli.models import Json
from qreactive.cli.options import ESTIMATE, INGEST, option, settings_group, with_groups
from qreactive.cli.progress import progress_bar
from qreactive.cli.replay import Overwrite
from qreactive.cli.services import Start, Strict
from qreactive.messages.settings import Settings

log = logging.getLogger(__name__)


@with_groups(
    reading=file_options,
    settings=settings_group(*INGEST, *ESTIMATE, "horizons", "calibrate", "cancellations"),
)
def review(
    files: Files,
    *,
    orders: Annotated[
        str | None,
        option("orders", "The log of your orders: ts, order_id, action, side, price, size."),
    ] = None,
    horizon: Annotated[
        float, option("horizon", "Seconds to judge an order in, unless it has its own.")
    ] = 60.0,
    latency: Annotated[float, option("latency", "Seconds until the venue has an action.")] = 0.001,
    maker_fee: Annotated[float, option("maker-fee", "In ticks. A rebate is negative.")] = 0.0,
    taker_fee: Annotated[float, option("taker-fee", "In ticks.")] = 0.0,
    out: Annotated[str | None, typer.Option(help="The folder for the orders and the page.")] = None,
    overwrite: Overwrite = None,
    as_json: Json = False,
    reading: FileOptions,
    start: Start = None,
    strict: Strict = False,
    settings: Settings,
) -> None:
    """Hold a log of your real orders against our forecasts, and against the advice.

    An archive holds its own orders.

    Example: qreactive review market.csv --orders orders.csv --out review
    """
    options = dict(locals())
    from qreactive.api import reviews
    from qreactive.reports.review import review_text
    from qreactive.storage.stores import Store

    del options["files"], options["as_json"], options["reading"]
    options["start"] = start or ()
    with progress_bar("Reviewing") as progress:
        result = reviews.review(files, **options, **reading, progress=progress)
    print(json.dumps(result.to_dict()) if as_json else review_text(result), flush=True)
    for note in result.notes:
        log.warning("note: %s", note)
    if out:
        log.info("Wrote orders.parquet, review.json and review.html in %s", Store(out))
