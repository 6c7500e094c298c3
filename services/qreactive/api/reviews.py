"""Real orders from a log, held against what qreactive would have said of them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, nullcontext
from os import PathLike
from pathlib import Path

import msgspec
import pandas as pd

from qreactive.api.inputs import ArrowTable, Data, open_ungrouped
from qreactive.execution.backtest.plan import Plan
from qreactive.execution.named_tactics import compile_tactics
from qreactive.execution.review import FORMAT, Review, SymbolReview
from qreactive.messages.advice import DEFAULT_LATENCY, Conditions
from qreactive.messages.arguments import Seconds, plain_arguments
from qreactive.messages.cautions import warn
from qreactive.messages.errors import InputError, OptionError
from qreactive.messages.order_log import OrderLog
from qreactive.messages.settings import MAX_HORIZON, Settings
from qreactive.pipeline.review import NOT_IN_FEED, OUTSIDE, SymbolReviewer
from qreactive.pipeline.starts import StartCheck
from qreactive.reports.review import review_page
from qreactive.sources.files.reading import ColumnNames
from qreactive.sources.order_log import read_order_log
from qreactive.storage.archive.layout import SymbolDay, archived_days
from qreactive.storage.model_files import Starts, starting_models
from qreactive.storage.staging import output_folder

_OFTEN = 0.2  # of the orders
_NOT_AS_LIVE = (
    "The archive's books are replayed anew, with the fees and latency that are given here. What "
    "was said live is in its order-updates, and `replay --as-live` scores that."
)
_ZONES = "A time without a zone is taken as UTC, unless you pass --timezone"


@plain_arguments
def review(
    data: Data,
    trades: pd.DataFrame | ArrowTable | None = None,
    *,
    orders: str | PathLike[str] | pd.DataFrame | ArrowTable | None = None,
    horizon: Seconds = 60.0,
    latency: Seconds = DEFAULT_LATENCY,
    maker_fee: float = 0.0,
    taker_fee: float = 0.0,
    out: str | PathLike[str] | None = None,
    overwrite: bool | None = None,
    settings: Settings | None = None,
    symbol: str | None = None,
    columns: ColumnNames | None = None,
    skip_bad_lines: bool = False,
    start: Starts = (),
    strict: bool = False,
    progress: Callable[[float | None], None] | None = None,
) -> Review:
    """As `qreactive review`. `data`, `trades` and the last seven options are those of `replay`.

    `orders` has a row for each new order, fill, amendment and cancellation. An order is judged
    within `horizon` seconds, unless it has its own. Fees are in ticks. An archive holds its own
    orders.
    """
    settings, conditions = (
        settings or Settings(),
        Conditions(latency, maker_fee, taker_fee).checked(),
    )
    if not 0 < horizon <= MAX_HORIZON:
        raise OptionError(f"horizon must be above 0 and at most {MAX_HORIZON:g} s, not {horizon}")
    log, notes = read_order_log(_archived(data) if orders is None else orders, horizon, settings)
    notes += [_NOT_AS_LIVE] * (orders is None)
    tactics = compile_tactics(("cross", "advice"))
    source, settings = open_ungrouped(data, trades, settings, symbol, columns, skip_bad_lines)
    plan = Plan(tactics, [latency], conditions, 0, settings, settings.cancellations)
    models, reviewers, others = starting_models(start), dict[str, SymbolReviewer](), set[str]()
    check = StartCheck(models, strict)
    with (
        closing(source),
        output_folder(out, "review.json", overwrite) if out else nullcontext() as draft,
    ):
        for updates in filter(None, source):
            name = updates.symbol
            if name not in reviewers:
                if "" in log.by_symbol and reviewers:
                    cause = (
                        "the data has several symbols, so each order needs one in a symbol column"
                    )
                    raise InputError(cause, log.place(0)[0])
                if not (entries := log.by_symbol.get(name) or log.by_symbol.get("")):
                    others.add(name)
                    continue
                reviewers[name] = SymbolReviewer(name, log, entries, plan, models.get(name))
            for batch in reviewers[name].add(updates):
                check.on_events(batch)
            if progress:
                progress(source.progress())
        notes += _unknown_symbols(log, set(reviewers), others)
        found = {name: reviewer.finish() for name, reviewer in reviewers.items()}
        symbols = {name: result for name, (result, _) in found.items()}
        notes += [note for result in symbols.values() for note in _doubts(result)]
        notes += [
            f"{name}: its figures are too good, as {why}." for name, why in check.look_ahead.items()
        ]
        if all(result.left_out.get(OUTSIDE) == result.orders for result in symbols.values()):
            raise InputError(f"every order lies outside the data. {_ZONES}", log.place(0)[0])
        options = {
            "horizon": horizon,
            "latency": latency,
            "maker_fee": maker_fee,
            "taker_fee": taker_fee,
        }
        table = pd.concat([orders for _, orders in found.values()], ignore_index=True)
        result = Review(options, symbols, [*notes, *source.notes, *check.notes()], table)
        if draft:
            _write(result, draft)
    warn(*result.notes)
    return result


def _archived(data: Data) -> list[SymbolDay]:
    paths = (
        [data] if isinstance(data, str | PathLike) else data if isinstance(data, Sequence) else ()
    )
    if not (days := [day for path in paths for day in archived_days(path) or ()]):
        raise OptionError("give the log of your orders as --orders, unless the data is an archive")
    return days


def _unknown_symbols(log: OrderLog, reviewed: set[str], others: set[str]) -> list[str]:
    if not (unknown := sorted(log.by_symbol.keys() - reviewed - {""})):
        return []
    cause = (
        f"the data has no symbol {unknown[0]!r}, only {', '.join(sorted(reviewed | others)):.200}"
    )
    if not reviewed:
        raise InputError(cause, *log.place(log.by_symbol[unknown[0]][0].row))
    return [f"No data was read for {', '.join(unknown):.200}, so those orders were left out."]


def _doubts(result: SymbolReview) -> Iterator[str]:
    if (missing := result.left_out.get(NOT_IN_FEED, 0)) > _OFTEN * result.orders:
        yield (
            f"{result.symbol}: {missing:,} of {result.orders:,} orders never showed in the feed. "
            "Check that the log and the data have one clock and one unit of size. If the log's "
            f"times are late, raise --latency. {_ZONES}."
        )
    if result.warming_up > _OFTEN * result.orders:
        yield (
            f"{result.symbol}: {result.warming_up:,} of {result.orders:,} orders were sent while "
            "the model was warming up, so our figures are rough. Give an earlier day's as --start."
        )


def _write(result: Review, folder: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    labels = {"qreactive.format": str(FORMAT)}
    table = pa.Table.from_pandas(result.orders).replace_schema_metadata(labels)
    pq.write_table(table, folder / "orders.parquet")
    (folder / "review.json").write_bytes(msgspec.json.format(msgspec.json.encode(result.to_dict())))
    (folder / "review.html").write_text(review_page(result), encoding="utf-8")
