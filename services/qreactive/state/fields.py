"""Records as named fields, so that stored state outlives any one layout.

A field that was not stored gets its `Start`, and a stored one that is no longer declared is left
out. The same goes for each label of an `Axis`. Any other change, such as a new name, meaning or
length, needs a new format and a migration.
"""

from typing import Any, TypedDict, TypeVar

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.records import Axis, Field, Vector, fields_of, new

T = TypeVar("T")
Labels = dict[str, list[str]]  # by the name of their axis
Axes = tuple[int | Axis, ...]


class Stored(TypedDict):
    shape: list[int]  # of the array of records
    labels: Labels
    fields: dict[str, Any]  # an array for each field; for a nested record, its own fields


def by_name(record: type, rows: NDArray[Any]) -> Stored:
    labels: Labels = {}
    return Stored(shape=[*rows.shape], fields=_columns(record, rows, labels), labels=labels)


def from_names(record: type[T], stored: Stored) -> Vector[T]:
    """Raises ValueError or TypeError for a field of another shape or kind of number."""
    rows = new(record, tuple(stored["shape"]))
    _fill(record, rows, stored)
    return rows


def _columns(record: type, rows: NDArray[Any], labels: Labels) -> dict[str, Any]:
    columns = {}
    for field in fields_of(record):
        if field.stored:
            labels |= {axis.name: axis.labels for axis in field.axes if isinstance(axis, Axis)}
            column = rows[field.name]
            stored = _columns(field.item, column, labels) if field.is_record else column
            columns[field.name] = stored
    return columns


def _fill(record: type, rows: NDArray[Any], stored: Stored, outer: Axes = ()) -> None:
    """`outer` are the axes of the fields that hold this record."""
    for field in fields_of(record):
        if field.stored and (column := stored["fields"].get(field.name)) is not None:
            axes = (*outer, *field.axes)
            if field.is_record:
                _fill(field.item, rows[field.name], {**stored, "fields": column}, axes)
            else:
                _fill_field(field, axes, rows[field.name], column, stored["labels"])


def _fill_field(
    field: Field, axes: Axes, column: NDArray[Any], stored: NDArray[Any], labels: Labels
) -> None:
    for dimension, axis in enumerate(axes, -len(axes)):
        if isinstance(axis, Axis) and (then := labels[axis.name]) != axis.labels:
            start = np.full_like(stored.take([0], dimension), field.start)
            places = [then.index(label) if label in then else -1 for label in axis.labels]
            stored = np.concatenate([stored, start], dimension).take(places, dimension)
    if stored.shape != column.shape:
        raise ValueError(f"{field.name} has the shape {stored.shape}, not {column.shape}")
    np.copyto(column, stored, casting="same_kind")
