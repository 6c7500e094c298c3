"""Arrow IPC streams of one batch whose values all have eight bytes.

pyarrow needs about 100 µs for such a stream, however few its rows. But between the schema and the
values lies only a header of lengths and offsets, each linear in the number of rows and of list
items. So pyarrow writes three samples, and a small batch is framed and recognised by arithmetic.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qreactive.messages.errors import InputError

END_OF_STREAM = b"\xff\xff\xff\xff\0\0\0\0"

_MESSAGE_LENGTH = struct.Struct("<4xI")
_COMPRESSED = pa.ipc.IpcWriteOptions(compression="lz4", use_threads=False)
_READING = pa.ipc.IpcReadOptions(use_threads=False)


class Framing:
    """For one list of columns. `sample` makes a batch of so many rows and list items."""

    def __init__(self, sample: Callable[[int, int], pa.RecordBatch], most_rows: int) -> None:
        def words(rows: int, items: int) -> NDArray[np.int64]:
            message = sample(rows, items).serialize().to_pybytes()
            return np.frombuffer(message[: message_end(message, 0)], np.int64)

        self._most_rows, first = most_rows, words(1, 1)
        self._per_row, self._per_item = words(2, 1) - first, words(1, 2) - first
        self._fixed = first - self._per_row - self._per_item
        self._rows_at, self._items_at = (
            int(np.argmax((step == 1) & (first == 1))) for step in (self._per_row, self._per_item)
        )
        self.header = lru_cache(maxsize=512)(self._header)
        self._shape = lru_cache(maxsize=512)(self._recognise)

    def _header(self, rows: int, items: int) -> bytes:
        return bytes((self._fixed + rows * self._per_row + items * self._per_item).data)

    def split(self, stream: bytes, start: int) -> tuple[int, int, NDArray[np.int64]] | None:
        """Rows, list items and all values, if what follows the schema is framed as we would."""
        body = start + self._fixed.nbytes
        shape = self._shape(stream[start:body])
        if shape is None or (len(stream) - body) % 8 or not stream.endswith(END_OF_STREAM):
            return None
        return *shape, np.frombuffer(stream, np.int64, offset=body)[:-1]

    def _recognise(self, header: bytes) -> tuple[int, int] | None:
        if len(header) != self._fixed.nbytes:
            return None
        words = np.frombuffer(header, np.int64)
        rows = int(words[self._rows_at])
        items = int(words[self._items_at]) if self._per_item.any() else 0
        plausible = 0 < rows <= self._most_rows and 0 <= items < 2**24
        return (rows, items) if plausible and header == self._header(rows, items) else None


def message_end(stream: bytes, start: int) -> int:
    """Where the metadata of the message at `start` ends."""
    if len(stream) < start + 8 or not stream.startswith(END_OF_STREAM[:4], start):
        raise InputError("it is not an Arrow IPC stream")
    return start + 8 + int(_MESSAGE_LENGTH.unpack_from(stream, start)[0])


def read_schema(message: bytes) -> pa.Schema:
    try:
        schema = pa.ipc.read_schema(pa.py_buffer(message))
        _ = [inner.name for field in schema for inner in field.flatten()]  # names must be text
    except (pa.ArrowException, OSError, UnicodeDecodeError) as error:
        raise InputError(f"its Arrow schema is damaged: {error}") from None
    return schema


def write_stream(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema, options=_COMPRESSED) as writer:
        writer.write_batch(batch)
    return bytes(sink.getvalue().to_pybytes())


def read_stream(stream: bytes) -> pa.RecordBatch:
    try:
        reader = pa.ipc.open_stream(stream, options=_READING)
        batches = list(reader)
        for batch in batches:
            batch.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"its Arrow batch is damaged: {error}") from None
    if len(batches) != 1:
        raise InputError(f"it holds {len(batches)} Arrow batches, not one")
    return batches[0]


def column(values: NDArray[Any]) -> pa.Array:
    """A row of several values becomes a list of fixed size."""
    flat = np.ascontiguousarray(values).reshape(-1)
    array = pa.Array.from_buffers(
        pa.from_numpy_dtype(flat.dtype), len(flat), [None, pa.py_buffer(flat)]
    )
    if values.ndim == 1:
        return array
    return pa.FixedSizeListArray.from_arrays(array, int(np.prod(values.shape[1:])))


def values_of(array: pa.Array, dtype: type[np.generic] = np.int64) -> NDArray[Any]:
    """The reverse of `column`, flat and without a copy."""
    if pa.types.is_fixed_size_list(array.type) and not array.null_count:
        array = array.flatten()
    if array.null_count:
        raise InputError("it has a null")
    if not len(array):
        return np.empty(0, dtype)
    return np.frombuffer(array.buffers()[1], dtype, len(array), 8 * array.offset)
