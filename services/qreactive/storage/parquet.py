"""Writes a long table to Parquet, a piece at a time."""

from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from qreactive.storage.tables import METADATA

_ROWS_IN_A_GROUP, _BATCHES_IN_A_GROUP = 60_000, 2000


class ParquetSink:
    """Writes on its own thread, one row group behind the caller at most."""

    def __init__(self, path: Path) -> None:
        self._path, self._thread = path, ThreadPoolExecutor(1, "qreactive-write")
        self._writer: pq.ParquetWriter | None = None
        self._writing: Future[None] | None = None
        self._batches: list[pa.RecordBatch] = []
        self._rows = 0

    def add(self, batch: pa.RecordBatch) -> None:
        self._batches.append(batch)
        self._rows += len(batch)
        if self._rows >= _ROWS_IN_A_GROUP or len(self._batches) >= _BATCHES_IN_A_GROUP:
            self.flush()

    def flush(self) -> None:
        self._wait()
        if self._batches:
            self._writing = self._thread.submit(self._write, pa.Table.from_batches(self._batches))
            self._batches, self._rows = [], 0

    def close(self) -> None:
        try:
            self._wait()
        finally:
            self._thread.shutdown()
            if self._writer:
                self._writer.close()

    def _wait(self) -> None:
        writing, self._writing = self._writing, None
        if writing:
            writing.result()

    def _write(self, table: pa.Table) -> None:
        if self._writer is None:
            names = [field.name for field in table.schema if pa.types.is_dictionary(field.type)]
            self._writer = pq.ParquetWriter(
                self._path,
                table.schema,
                # Predictions hardly compress, and trying takes longer than making them.
                compression={
                    name: "none" if name.startswith(("p_", "expected_", "feature_")) else "snappy"
                    for name in table.column_names
                },
                use_dictionary=names,
                write_statistics=["symbol", "seq", "ts_ns"],
                store_schema=False,  # so that names come back as plain text
                write_batch_size=65536,
            )
            self._writer.add_key_value_metadata(METADATA)
        self._writer.write_table(table.unify_dictionaries())
