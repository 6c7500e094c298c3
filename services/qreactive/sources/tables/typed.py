"""Rows whose columns have types: those of Parquet, a DataFrame or an Arrow table."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa

from qreactive.messages.errors import InputError
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers
from qreactive.sources.tables.cells import Cells
from qreactive.sources.tables.tables import MOST_CELLS
from qreactive.sources.tables.text import Bytes


def run_length(columns: Sequence[int]) -> int:
    return min(MOST_CELLS // len(columns), 1 << 14)


def is_plain(kind: pa.DataType) -> bool:
    """Whether its values can be read as numbers or as text."""
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return not (pa.types.is_nested(kind) or "binary" in str(kind) or "extension" in str(kind))


def typed_cells(
    label: str, names: list[str], arrays: dict[int, pa.Array], first_row: int, reading: Reading
) -> Iterator[Cells]:
    nulls = [np.array(array.is_null(nan_is_null=True)) for array in arrays.values()]
    filled = ~np.all(nulls, axis=0)
    if not filled.all():
        arrays = {column: array.filter(filled) for column, array in arrays.items()}
    if filled.any():
        cells = TypedCells(label, names, first_row + np.flatnonzero(filled), reading)
        cells.hold(arrays)
        yield cells


class TypedCells(Cells):
    def hold(self, arrays: dict[int, pa.Array]) -> None:
        self._arrays, self.columns = arrays, list(arrays)
        self._texts: dict[int, tuple[Bytes, Integers]] = {}

    def text(self, column: int) -> tuple[Bytes, Integers]:
        if column not in self._texts:
            array = self._arrays[column]
            try:
                texts = array.cast(pa.large_string()).fill_null("")
            except pa.ArrowException:
                cause = f"the column {self.names[column]} holds {array.type}, which cannot be read"
                raise InputError(cause, self.label) from None
            _, offsets, data = texts.buffers()
            ends = np.frombuffer(offsets, np.int64)[texts.offset :][: len(self) + 1]
            spans = np.c_[ends[:-1], ends[1:]]
            self._texts[column] = np.frombuffer(bytes(data or b""), np.uint8), spans
        return self._texts[column]

    def array(self, column: int) -> pa.Array:
        return self._arrays[column]
