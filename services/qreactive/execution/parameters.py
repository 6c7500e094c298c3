"""A tactic's parameters: its arguments after `now`, and the grid of their values in a sweep."""

import inspect
import math
from collections.abc import Iterable, Mapping
from itertools import product
from numbers import Integral, Real
from types import FunctionType
from typing import Any

import numpy as np

from qreactive.execution.tactics import MAX_PARAMETERS
from qreactive.messages.errors import OptionError

Point = dict[str, float]  # a value for each parameter: a bool, an int or a float
Sweep = Mapping[str, Iterable[float] | float]

MAX_POINTS = 1000


def grid_of(function: FunctionType, given: Mapping[str, object], sweep: Sweep) -> tuple[Point, ...]:
    """Every combination. A swept value comes before a given one, and that before the default."""
    tactic, values = function.__name__, {}
    listed = [*inspect.signature(function).parameters.values()][1:]
    for name in given.keys() - {one.name for one in listed}:
        raise OptionError(f"the tactic {tactic} has no parameter {name}")
    if len(listed) > MAX_PARAMETERS:
        raise OptionError(f"the tactic {tactic} has more than {MAX_PARAMETERS} parameters")
    for one in listed:
        chosen = sweep.get(one.name, given.get(one.name, one.default))
        if chosen is one.empty:
            code = function.__code__
            raise OptionError(
                f"{code.co_filename}, line {code.co_firstlineno}: the tactic {tactic} takes "
                f"{one.name} after `now`, which needs a default, or values to sweep"
            )
        several = one.name in sweep and isinstance(chosen, Iterable) and not isinstance(chosen, str)
        values[one.name] = _numbers(one.name, [*chosen] if several else [chosen])  # type: ignore[misc]
    if (count := math.prod(map(len, values.values()))) > MAX_POINTS:
        raise OptionError(f"the sweep of {tactic} has {count:,} points, and {MAX_POINTS:,} at most")
    return tuple(dict(zip(values, point, strict=True)) for point in product(*values.values()))


def _numbers(name: str, values: list[Any]) -> list[float]:
    """All of one type, so that an index stays whole."""
    if not values:
        raise OptionError(f"the parameter {name} needs numbers, and has none")
    for value in values:
        if not isinstance(value, Real | np.bool_) or math.isnan(value):
            raise OptionError(f"the parameter {name} needs numbers, not {value!r:.60}")
    kinds = (bool, bool | np.bool_), (int, Integral), (float, object)
    kind = next(kind for kind, wider in kinds if all(isinstance(one, wider) for one in values))
    return [*dict.fromkeys(map(kind, values))]
