"""A mean with its standard error."""

import math
from dataclasses import dataclass

from qreactive.compiled.records import Floats


@dataclass(frozen=True)
class Estimate:
    mean: float
    error: float  # the standard error of the mean

    @staticmethod
    def of(values: Floats) -> "Estimate":
        return Estimate(float(values.mean()), float(values.std(ddof=1) / math.sqrt(len(values))))


def flattened(record: object) -> dict[str, str | float]:
    """Its plain fields and its estimates, as the columns of a table."""
    columns: dict[str, str | float] = {}
    for name, value in vars(record).items():
        if isinstance(value, Estimate):
            columns |= {name: value.mean, f"{name}_error": value.error}
        elif isinstance(value, str | float | int):
            columns[name] = value
    return columns
