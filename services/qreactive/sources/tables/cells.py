"""A run of a table's rows, read column by column, with the first thing that is wrong in them."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from qreactive.messages.errors import InputError
from qreactive.sources.files.reading import Reading
from qreactive.sources.levels import Integers, Mask
from qreactive.sources.tables.numbers import (
    LARGEST_SIZE,
    OUT_OF_RANGE,
    from_floats,
    onto_grid,
    prices,
    scaled,
)
from qreactive.sources.tables.text import (
    DIGITS,
    EMPTY,
    EXPONENT,
    NOT_A_NUMBER,
    UNCLEAR_MARK,
    Bytes,
    hash_cells,
    join_cells,
    parse_ids,
    parse_numbers,
)

IN_32NDS = "seems to be in 32nds, or other fractions of a point; write the prices as decimals"

_FRACTIONAL = re.compile(r"\d+(['\u2019:^-]\d{1,3}[+\u00bc-\u00be]?|[ -][\d.+]+/\d+)")
_NOTHING = {"nan", "null", "none", "na", "n/a", "#n/a", "<na>", "nat", "-", "\\n"}


class Cells(ABC):
    """A reader converts whole columns, rejects what is wrong, and then asks for `sound_rows`."""

    columns: Sequence[int]  # those that can be read
    lines: Integers | None = None  # that each row is on, if the table is a file of text
    _mark = ord(".")  # the decimal mark

    def __init__(self, label: str, names: list[str], rows: Integers, reading: Reading) -> None:
        self.label, self.names, self.reading = label, names, reading
        self.rows = rows  # the number of each in its table, from 0
        self.bad = np.zeros(len(rows), bool)
        self._passed_over = np.zeros(len(rows), bool)
        self._first_fault: tuple[int, str] | None = None

    def __len__(self) -> int:
        return len(self.rows)

    @abstractmethod
    def text(self, column: int) -> tuple[Bytes, Integers]:
        """The bytes, and each cell's span in them."""

    def array(self, column: int) -> pa.Array | None:
        """The column, if the table has types."""
        return None

    def error(self, row: int, cause: str) -> InputError:
        if self.lines is None:
            return InputError(f"row {self.rows[row] + 1}: {cause}", self.label)
        return InputError(cause, self.label, int(self.lines[row]))

    def cell(self, row: int, column: int) -> str:
        data, spans = self.text(column)
        return data[spans[row, 0] : spans[row, 1]].tobytes().decode(errors="replace")

    def is_timestamp(self, column: int) -> bool:
        array = self.array(column)
        return array is not None and pa.types.is_timestamp(array.type)

    def duration_unit(self, column: int) -> str | None:
        array = self.array(column)
        return array.type.unit if array is not None and pa.types.is_duration(array.type) else None

    def pass_over(self, rows: Mask, what: str, cause: str) -> None:
        """These rows are not data of the table's kind, so nothing in them is a fault."""
        if (rows := rows & ~self.bad & ~self._passed_over).any():
            self._passed_over |= rows
            self.reading.tally(what, self.error(int(rows.argmax()), cause), int(rows.sum()))

    def reject(self, wrong: Mask, columns: int | Sequence[int], cause: str) -> None:
        """`wrong` has a row for each of ours, and a column for each of `columns`."""
        if (
            wrong.any()
            and (wrong := wrong.reshape(len(self), -1) & ~self._passed_over[:, None]).any()
        ):
            row = int(wrong.any(axis=1).argmax())
            column = int(np.ravel(columns)[wrong[row].argmax()])
            name, value = self.names[column], self.cell(row, column)[:50]
            subject = f"{name} {value!r}" if value else f"the empty {name}"
            self.reject_rows(np.asarray(wrong.any(axis=1)), f"{subject} {cause}")

    def reject_rows(self, wrong: Mask, cause: str) -> None:
        if wrong.any():
            self.bad |= wrong
            row = int(wrong.argmax())
            if self._first_fault is None or row < self._first_fault[0]:
                self._first_fault = row, cause

    def sound_rows(self) -> Mask:
        if self._first_fault:
            self.reading.bad_lines(self.error(*self._first_fault), int(self.bad.sum()))
        return ~self.bad & ~self._passed_over

    def any_numbers(self, column: int, *, either_mark: bool = False) -> Integers:
        array, numbers = self.array(column), np.empty((2, len(self)), np.int64)
        if array is not None and pa.types.is_floating(array.type):
            return from_floats(array.to_numpy(zero_copy_only=False))
        if array is not None and _is_integral(array.type):
            numbers[DIGITS] = _integers(array)
            numbers[EXPONENT] = EMPTY * array.is_null().to_numpy(zero_copy_only=False)
        else:
            parse_numbers(*self.text(column), 0 if either_mark else self._mark, numbers)
        return numbers

    def floats(self, column: int) -> NDArray[np.float64]:
        """NaN where there is no number."""
        digits, exponents = self.any_numbers(column)
        return np.where(exponents < EMPTY, digits * 10.0 ** exponents.clip(-30, 30), np.nan)

    def inputs(self, column: int) -> NDArray[np.float64]:
        """As the user wrote them, and NaN for an empty cell."""
        array = self.array(column)
        if array is not None and (pa.types.is_floating(array.type) or array.type == pa.bool_()):
            values = array.cast(pa.float64()).to_numpy(zero_copy_only=False)
        else:
            digits, exponents = self.numbers([column], flags=True)[:, :, 0]
            scales = 10.0 ** np.abs(exponents).clip(0, 280)
            values = np.where(exponents < 0, digits / scales, digits * scales)
            values[exponents >= EMPTY] = np.nan
        self.reject(np.isinf(values), column, "is infinite")
        return np.asarray(values)

    def numbers(
        self, columns: Sequence[int], *, levels: bool = False, flags: bool = False
    ) -> Integers:
        """[digits or exponent, row, column]. A cell may be empty.

        A stray space is forgiven in the prices of `levels`, whose order is a check on them.
        With `flags`, true is 1 and false is 0.
        """
        numbers = np.stack([self.any_numbers(column) for column in columns], axis=2)
        wrong = numbers[EXPONENT] == NOT_A_NUMBER
        for at in np.flatnonzero(wrong.any(axis=0)).tolist():
            codes, labels = self.labels(columns[at])
            nothing = np.array([label.lower() in _NOTHING for label in labels])[codes]
            numbers[EXPONENT, nothing, at], wrong[nothing, at] = EMPTY, False
            for value, word in enumerate(("false", "true") if flags else ()):
                rows = np.array([label.lower() == word for label in labels])[codes]
                numbers[DIGITS, rows, at], numbers[EXPONENT, rows, at] = value, 0
            for row in np.flatnonzero(wrong[:, at]).tolist() if levels else ():
                numbers[:, row, at] = self._without_space(row, columns[at])
        wrong &= numbers[EXPONENT] == NOT_A_NUMBER
        unclear = "could have a decimal mark or a thousands separator (save it with neither, or "
        cause = f"{unclear}with a decimal point)" if self._mark == ord(UNCLEAR_MARK) else ""
        if levels and wrong.any():
            row, at = np.argwhere(wrong)[0]
            cause = IN_32NDS if _FRACTIONAL.fullmatch(self.cell(row, columns[at])) else cause
        self.reject(wrong, columns, cause or "is not a number")
        return numbers

    def _without_space(self, row: int, column: int) -> Integers:
        cell, number = self.cell(row, column), np.empty((2, 1), np.int64)
        joined = cell.replace(" ", "", 1)
        data = np.frombuffer(joined.encode(), np.uint8)
        parse_numbers(data, np.array([[0, len(data)]]), self._mark, number)
        if number[1, 0] < EMPTY:
            mended = self.error(row, f"{self.names[column]} {cell!r} was read as {joined}")
            self.reading.tally("Prices with a stray space", mended)
        return number[:, 0]

    def prices(
        self, columns: Sequence[int], needed: Mask, numbers: Integers | None = None
    ) -> Integers:
        """In billionths, and 0 where none is `needed`. Pass `numbers` if they are read already."""
        numbers = self.numbers(columns) if numbers is None else numbers
        values, too_fine = prices(numbers)
        needed = needed.reshape(values.shape)
        if tick := self.reading.settings.tick_billionths:
            values = onto_grid(values, numbers, needed, tick)
        self.reject(needed & (numbers[EXPONENT] == EMPTY), columns, "is missing")
        self.reject(needed & (values == OUT_OF_RANGE), columns, "is too large for a price")
        self.reject(needed & too_fine, columns, "has more than nine decimals (scale the prices up)")
        return np.where(needed & (values != OUT_OF_RANGE), values, 0)

    def sizes(
        self, columns: Sequence[int], numbers: Integers, decimals: int | Integers
    ) -> Integers:
        values = scaled(numbers, decimals)
        huge = values > LARGEST_SIZE
        self.reject(values < 0, columns, "is negative")
        self.reject(huge, columns, "is too large")
        return np.where(huge, 0, values.clip(0))

    def wholes(self, column: int) -> Integers:
        numbers = self.numbers([column])
        self.reject(numbers[EXPONENT] == EMPTY, column, "is missing")
        return self.sizes([column], numbers, 0)[:, 0]

    def ids(self, column: int) -> Integers:
        array, ids = self.array(column), np.empty(len(self), np.int64)
        if array is not None and pa.types.is_integer(array.type):
            return _integers(array)
        parse_ids(*self.text(column), ids)
        self.reject(ids == -1, column, "is not a whole number")
        return ids

    def hashes(self, column: int) -> Integers:
        hashes = np.empty(len(self), np.int64)
        hash_cells(*self.text(column), hashes)
        return hashes

    def labels(self, column: int) -> tuple[Integers, list[str]]:
        """The different texts, and which of them each row has."""
        data, spans = self.text(column)
        offsets = np.r_[0, np.cumsum(spans[:, 1] - spans[:, 0])]
        joined = np.empty(offsets[-1], np.uint8)
        join_cells(data, spans, joined)
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(joined)]
        encoded = pa.Array.from_buffers(pa.large_binary(), len(self), buffers).dictionary_encode()
        labels = [
            label.decode(errors="replace").strip() for label in encoded.dictionary.to_pylist()
        ]
        return _integers(encoded.indices), labels

    def symbols(self, column: int) -> tuple[Integers, list[str]]:
        """As `labels`, with one spelling for what only Unicode or padding sets apart."""
        codes, labels = self.labels(column)
        spelt = [unicodedata.normalize("NFKC", label).strip("\0 ") for label in labels]
        places = {name: place for place, name in enumerate(dict.fromkeys(spelt))}
        garbled = np.array(["\ufffd" in name or not name.isprintable() for name in spelt])
        self.reject(garbled[codes], column, "is not plain text (save the file as UTF-8)")
        return np.array([places[name] for name in spelt])[codes], list(places)

    def choices(self, column: int, meanings: Mapping[str, int], expected: str) -> Integers:
        """`meanings` has its words in lower case."""
        codes, labels = self.labels(column)
        words = ["" if label.lower() in _NOTHING else label.lower() for label in labels]
        unknown = np.array([word not in meanings for word in words])
        self.reject(unknown[codes], column, f"is not {expected}")
        return np.array([meanings.get(word, 0) for word in words], np.int64)[codes]


def _is_integral(kind: pa.DataType) -> bool:
    return bool(
        pa.types.is_integer(kind) or pa.types.is_timestamp(kind) or pa.types.is_duration(kind)
    )


def _integers(array: pa.Array) -> Integers:
    """With 0 for a null."""
    whole = array.cast(pa.int64(), safe=False)
    return np.array(whole.fill_null(0) if whole.null_count else whole)
