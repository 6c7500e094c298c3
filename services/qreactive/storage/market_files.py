"""A market as a file that `replay` reads."""

from collections.abc import Iterable
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from qreactive.messages.updates import (
    ASK,
    DEPTH,
    PRICE_SCALE,
    SESSION_END,
    SIDE_NAMES,
    SNAPSHOT,
    Updates,
)
from qreactive.storage.staging import staged_file


def write_market(source: Iterable[Updates | None], path: Path) -> None:
    """As a level-5 table with its trades: Parquet or CSV, packed or not, by the name."""
    tables = (pa.table(_columns(u)) for u in source if u and u.rows["kind"][-1] != SESSION_END)
    compression = {".gz": "gzip", ".zst": "zstd"}.get(path.suffix)
    parquet = path.suffix in (".parquet", ".pq")
    writer_type = pa.parquet.ParquetWriter if parquet else pa.csv.CSVWriter
    with (
        staged_file(path, takes_long=True) as draft,
        pa.output_stream(draft, compression=compression) as stream,
    ):
        first = next(tables)
        with writer_type(stream, first.schema) as writer:
            for table in chain([first], tables):
                writer.write_table(table)


def _columns(updates: Updates) -> dict[str, object]:
    rows, lot = updates.rows, 10**updates.feed.size_decimals
    columns = {"ts_ns": rows["ts_ns"], "symbol": pa.repeat(updates.symbol, len(rows))}
    for rank in range(DEPTH):
        for side, name in enumerate(SIDE_NAMES):
            size = rows["sz"][:, side, rank]
            price = rows["px"][:, side, rank] / PRICE_SCALE
            columns[f"{name}_px_{rank + 1}"] = pa.array(price, mask=size == 0)
            columns[f"{name}_sz_{rank + 1}"] = pa.array(size / lot, mask=size == 0)
    no_trade = rows["trade_sz"] == 0
    return columns | {
        "trade_price": pa.array(rows["trade_px"] / PRICE_SCALE, mask=no_trade),
        "trade_size": pa.array(rows["trade_sz"] / lot, mask=no_trade),
        "trade_side": pa.array(np.where(rows["trade_side"] == ASK, "buy", "sell"), mask=no_trade),
        "snapshot": (rows["kind"] == SNAPSHOT).astype(np.int8),
    }
