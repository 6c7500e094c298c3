"""A Parquet file as a table."""

import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO, TYPE_CHECKING

from qreactive.messages.errors import InputError
from qreactive.sources.files.reading import Reading
from qreactive.sources.files.streams import DAMAGE, InputFile, damaged
from qreactive.sources.limits import MAX_CELL_BYTES
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.tables import Table
from qreactive.sources.tables.typed import is_plain, run_length, typed_cells

if TYPE_CHECKING:
    from pyarrow.parquet import FileMetaData, ParquetFile

MAGIC = b"PAR1"

_LARGE_CHUNK_BYTES, _ABSURD_COMPRESSION = 1 << 25, 200


def parquet_table(file: InputFile) -> Table:
    with _opened(file) as (parquet, stored):
        schema, oversized = parquet.schema_arrow, _oversized_columns(parquet.metadata, stored)
    names = schema.names

    def read(columns: Sequence[int], reading: Reading) -> Iterator[Cells]:
        wanted, first_row = [names[column] for column in columns], 0
        for name in oversized.intersection(wanted):
            cause = f"the column {name} has values over the limit of {MAX_CELL_BYTES:,} bytes"
            raise InputError(cause, str(file))
        with _opened(file) as (parquet, _):
            for batch in parquet.iter_batches(
                run_length(columns), columns=wanted, use_threads=False
            ):
                arrays = {column: batch.column(names[column]) for column in columns}
                yield from typed_cells(str(file), names, arrays, first_row, reading)
                first_row += len(batch)
                file.done = first_row / max(parquet.metadata.num_rows, first_row, 1)

    unreadable = {
        at
        for at, field in enumerate(schema)
        if field.name in oversized or not is_plain(field.type) or names.count(field.name) > 1
    }
    return Table(str(file), names, read, file, "Parquet", frozenset(unreadable))


def _oversized_columns(metadata: "FileMetaData", stored: IO[bytes]) -> set[str]:
    """A dictionary holds a huge value once, but reading would repeat it for every row."""
    oversized = set()
    for at in range(metadata.num_columns):
        column = metadata.schema.column(at)
        if column.length > MAX_CELL_BYTES or (
            column.physical_type == "BYTE_ARRAY"
            and not column.max_repetition_level
            and any(_is_oversized(metadata, stored, g, at) for g in range(metadata.num_row_groups))
        ):
            oversized.add(column.path)
    return oversized


def _is_oversized(metadata: "FileMetaData", stored: IO[bytes], group: int, column: int) -> bool:
    import pyarrow.compute as pc
    import pyarrow.parquet as pq

    chunk = metadata.row_group(group).column(column)
    size = chunk.total_uncompressed_size
    if size > MAX_CELL_BYTES * (chunk.num_values + 1):
        return True
    if size <= MAX_CELL_BYTES or not chunk.has_dictionary_page:
        return False
    if size > max(_LARGE_CHUNK_BYTES, _ABSURD_COMPRESSION * chunk.total_compressed_size):
        return True
    name = chunk.path_in_schema
    parquet = pq.ParquetFile(stored, metadata=metadata, read_dictionary=[name], buffer_size=1 << 16)
    for batch in parquet.iter_batches(1, [group], [name], use_threads=False):
        values = getattr(batch.column(0), "dictionary", None)
        return (
            values is not None and (pc.max(pc.binary_length(values)).as_py() or 0) > MAX_CELL_BYTES
        )
    return False


@contextmanager
def _opened(file: InputFile) -> Iterator[tuple["ParquetFile", IO[bytes]]]:
    import pyarrow.parquet as pq

    with ExitStack() as stack:
        stored: IO[bytes] = stack.enter_context(file.open_stored())
        if stored.read(4) != MAGIC:
            # Parquet is read from its end, which a compressed stream cannot do.
            stored = stack.enter_context(tempfile.TemporaryFile())
            stored.writelines(file.blocks())
        try:
            yield pq.ParquetFile(stored, buffer_size=1 << 16, pre_buffer=False), stored
        except (*DAMAGE, KeyError) as error:
            raise damaged(file, error) from None
