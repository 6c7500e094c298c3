"""A kernel's record, declared once for both numba and mypy.

A record is a TypedDict, which mypy checks. `dtype_of` turns it into the numpy dtype that numba
compiles against, so `order["size"]` means the same in a kernel and in Python.

    class Order(TypedDict):
        size: float  # lots
        price: Annotated[int, Start(-1)]  # ticks
        queues: Annotated[Matrix[int], 2, 5]  # an array's lengths follow its type
"""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import (
    TYPE_CHECKING,
    Annotated,
    Any,
    Generic,
    NamedTuple,
    TypeVar,
    cast,
    get_args,
    get_origin,
    get_type_hints,
    overload,
)

import numpy as np
from numpy.typing import NDArray

_CACHE_LINE = 64  # bytes
T = TypeVar("T", covariant=True)

# A plain int or float has 64 bits. A flag is an int, 0 or 1.
Int8 = Annotated[int, np.int8]
Int16 = Annotated[int, np.int16]
Int32 = Annotated[int, np.int32]
Byte = Annotated[int, np.uint8]
Float32 = Annotated[float, np.float32]

Floats = NDArray[np.floating[Any]]
Index = int | np.integer[Any]
_Selection = slice | NDArray[Any] | list[int]


class Vector(np.ndarray[Any, np.dtype[Any]], Generic[T]):
    """A plain numpy array whose items mypy knows. These three classes are never instantiated."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, key: Index) -> T: ...
        @overload
        def __getitem__(self, key: _Selection) -> "Vector[T]": ...
        @overload
        def __getitem__(self, key: str | tuple[Any, ...]) -> NDArray[Any]: ...
        def __getitem__(self, key: Any) -> Any: ...
        def __iter__(self) -> Iterator[T]: ...  # type: ignore[override]


class Matrix(np.ndarray[Any, np.dtype[Any]], Generic[T]):
    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, key: tuple[Index, Index]) -> T: ...
        @overload
        def __getitem__(self, key: Index | tuple[Index, _Selection]) -> Vector[T]: ...
        @overload
        def __getitem__(self, key: slice) -> "Matrix[T]": ...
        @overload
        def __getitem__(self, key: str | NDArray[Any] | tuple[_Selection, Any]) -> NDArray[Any]: ...
        def __getitem__(self, key: Any) -> Any: ...


class Cube(np.ndarray[Any, np.dtype[Any]], Generic[T]):
    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, key: tuple[Index, Index, Index]) -> T: ...
        @overload
        def __getitem__(self, key: tuple[Index, Index]) -> Vector[T]: ...
        @overload
        def __getitem__(self, key: Index) -> Matrix[T]: ...
        @overload
        def __getitem__(self, key: _Selection | tuple[_Selection, Any]) -> NDArray[Any]: ...
        def __getitem__(self, key: Any) -> Any: ...


@dataclass(frozen=True)
class Start:
    """A field's value in a new record, and in a stored one that lacks the field. By default 0."""

    value: float | tuple[float, ...]


@dataclass(eq=False)
class Axis:
    """In place of a length: entries are stored under these labels, so they may come and go."""

    name: str
    labels: list[str] = dataclasses.field(default_factory=list)

    def __len__(self) -> int:
        return len(self.labels)

    def sizes(self, record: type[T]) -> type[T]:
        """Decorates a record that has fields on OWN_AXIS, to make them lie on this one."""
        _OWN_AXES[record] = self
        return record


OWN_AXIS = Axis("own")  # for fields that several records inherit, each at its own length
_OWN_AXES: dict[type, Axis] = {}
SCRATCH = "scratch"  # marks a buffer or a setting, which is never stored


class Field(NamedTuple):
    name: str
    item: Any  # a numpy scalar type, or a record
    axes: tuple[int | Axis, ...]
    start: float | tuple[float, ...]
    stored: bool

    @property
    def is_record(self) -> bool:
        return not issubclass(self.item, np.generic)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) if isinstance(axis, Axis) else axis for axis in self.axes)


@cache
def fields_of(record: type) -> tuple[Field, ...]:
    hints = get_type_hints(record, include_extras=True)
    return tuple(_field(record, name, hint) for name, hint in hints.items())


@cache
def dtype_of(record: type) -> np.dtype[np.void]:
    return np.dtype(
        [
            (field.name, dtype_of(field.item) if field.is_record else field.item, field.shape)
            for field in fields_of(record)
        ]
    )


def new(record: type[T], count: int | tuple[int, ...] = 1) -> Vector[T]:
    """Records with every field at its start. numba takes a record fastest as an array of one."""
    rows = np.zeros(count, dtype_of(record))  # type: ignore[arg-type]
    for path, start in _starts(record):  # type: ignore[arg-type]
        column: NDArray[Any] = rows
        for name in path:
            column = column[name]
        column[...] = start
    return cast(Vector[T], rows)


def new_aligned(record: type[T]) -> Vector[T]:
    """One record of zeros that starts a cache line, for a table whose rows are read as vectors."""
    return as_records(record, aligned_bytes(dtype_of(record).itemsize))  # type: ignore[arg-type]


def aligned_bytes(size: int) -> NDArray[np.uint8]:
    buffer = np.zeros(size + _CACHE_LINE, np.uint8)
    first = -buffer.ctypes.data % _CACHE_LINE
    return buffer[first : first + size]


def whole(records: Vector[T]) -> NDArray[np.void]:
    """The same bytes without their fields, which numpy would copy one by one."""
    return records.view(_opaque(records.itemsize))


@cache
def _opaque(size: int) -> np.dtype[np.void]:
    return np.dtype((np.void, size))


def selected(records: Vector[T], which: NDArray[np.bool_] | None = None) -> Vector[T]:
    """A copy of these records, or of all."""
    chosen = whole(records).copy() if which is None else whole(records).compress(which)
    return cast(Vector[T], chosen.view(records.dtype))


def joined(parts: Sequence[Vector[T]]) -> Vector[T]:
    """As plain bytes, which numpy copies many times faster than records."""
    return cast(Vector[T], np.concatenate([*map(whole, parts)]).view(parts[0].dtype))


def new_matrix(record: type[T], rows: int, columns: int) -> Matrix[T]:
    return cast(Matrix[T], new(record, (rows, columns)))


def as_row(records: Vector[T]) -> Matrix[T]:
    return cast(Matrix[T], records.reshape(1, len(records)))


def unfilled(record: type[T], count: int) -> Vector[T]:
    """Records that hold whatever the memory held."""
    return np.empty(count, dtype_of(record))  # type: ignore[arg-type,return-value]


def as_records(record: type[T], array: NDArray[Any]) -> Vector[T]:
    """The same bytes, read as records. For what numpy's functions return."""
    return array.view(dtype_of(record))  # type: ignore[arg-type,return-value]


@cache
def _starts(record: type) -> tuple[tuple[tuple[str, ...], object], ...]:
    """The path to each field that does not start at 0, and its start."""
    found = []
    for field in fields_of(record):
        inner = _starts(field.item) if field.is_record else [((), field.start)]
        found += [((field.name, *path), start) for path, start in inner if start]
    return tuple(found)


def _field(record: type, name: str, hint: object) -> Field:
    marks, dimensions = list[Any](), 0
    while origin := get_origin(hint):
        hint, *more = get_args(hint)
        marks += more
        dimensions += {Vector: 1, Matrix: 2, Cube: 3}.get(origin, 0)
    marks = [_OWN_AXES[record] if mark is OWN_AXIS else mark for mark in marks]
    axes = tuple(mark for mark in marks if isinstance(mark, int | Axis))
    if len(axes) != dimensions:
        raise TypeError(f"{record.__name__}.{name} needs {dimensions} lengths, not {len(axes)}")
    usual = np.int64 if hint is int else np.float64 if hint is float else hint
    item = next((mark for mark in marks if isinstance(mark, type)), usual)
    start = next((mark.value for mark in marks if isinstance(mark, Start)), 0)
    return Field(name, item, axes, start, SCRATCH not in marks)
