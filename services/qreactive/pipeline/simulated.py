"""Simulated markets as a source, and as a file that `replay` reads."""

import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from qreactive.messages.updates import (
    ASK,
    DEPTH,
    PRICE_SCALE,
    SECOND,
    SESSION_END,
    SIDE_NAMES,
    SNAPSHOT,
    UPDATE,
    Updates,
)
from qreactive.pipeline.staging import staged_file
from qreactive.simulator.recording import Recorder

START_NS = 1_767_605_400 * SECOND  # 2026-01-05 09:30 UTC


class SimulatedSource:
    """The symbols take turns of `turn` seconds. Without a duration it never ends."""

    def __init__(
        self, recorders: Sequence[Recorder], duration: float | None, turn: float = math.inf
    ) -> None:
        self.notes: list[str] = []
        self._recorders, self._duration, self._turn = recorders, duration or math.inf, turn

    def __iter__(self) -> Iterator[Updates]:
        until = 0.0
        while until < self._duration:
            until = min(until + self._turn, self._duration)
            for recorder in self._recorders:
                while recorder.time < until:
                    if len((updates := recorder.record(until)).rows):
                        yield updates
        for recorder in self._recorders:
            end = np.zeros(1, UPDATE)
            end["kind"], end["ts_ns"] = SESSION_END, START_NS + int(until * SECOND)
            yield Updates(recorder.symbol, recorder.feed, end)

    def progress(self) -> float | None:
        return self._recorders[-1].time / self._duration if self._duration < math.inf else None

    def close(self) -> None:
        pass


def write_market(
    source: SimulatedSource, path: Path, progress: Callable[[float | None], None] | None = None
) -> None:
    """As a level-5 table with its trades: Parquet or CSV, packed or not, by the name."""
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    tables = (pa.table(_columns(u)) for u in source if u.rows["kind"][-1] != SESSION_END)
    compression = {".gz": "gzip", ".zst": "zstd"}.get(path.suffix)
    parquet = path.suffix in (".parquet", ".pq")
    with staged_file(path) as draft, pa.output_stream(draft, compression=compression) as stream:
        table = next(tables)
        with (pa.parquet.ParquetWriter if parquet else pa.csv.CSVWriter)(
            stream, table.schema
        ) as to:
            while table is not None:
                to.write_table(table)
                if progress:
                    progress(source.progress())
                table = next(tables, None)


def _columns(updates: Updates) -> dict[str, object]:
    import pyarrow as pa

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
