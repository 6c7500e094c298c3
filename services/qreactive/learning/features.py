"""A regression's features, by name, and the bounded forms that they are made of."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from qreactive.compiled.arithmetic import bits_of
from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Axis, Floats

MOST_FEATURES = 64
CONSTANT = 0  # the first feature of every regression that has one
_LOGS = np.log(1 + np.arange(513) / 512)


class FeatureSet(Axis):
    """Weights are stored under their feature's name, so features may come and go."""

    def add(self, name: str) -> int:
        """Returns its place."""
        assert name not in self.labels and len(self.labels) < MOST_FEATURES
        self.labels.append(name)
        return len(self.labels) - 1

    def some(self, name: str, places: tuple[int, ...]) -> "FeatureSet":
        return FeatureSet(name, [self.labels[place] for place in places])

    def stacked(self, by_name: Mapping[str, ArrayLike], *shape: int) -> Floats:
        """[*shape, feature]. A feature that is missing gets 0."""
        weights = [np.broadcast_to(by_name.get(name, 0.0), shape) for name in self.labels]
        return np.stack(weights, -1)


@inlined
def contrast(plus: float, minus: float) -> float:
    """From -1 to 1, and 0 where the two are equal."""
    return (plus - minus) / (plus + minus + 1e-12)


@inlined
def squashed(value: float, half_way: float) -> float:
    """Between -1 and 1, with the value's sign."""
    return value / (half_way + abs(value))


@inlined
def clipped(value: float, bound: float) -> float:
    return min(max(value, -bound), bound)


@inlined
def quick_log(value: float) -> float:
    """Of a positive number, exact to six decimals, and several times as fast as `math.log`."""
    bits = bits_of(value)
    index, rest = np.uint64(bits >> 43 & 511), (bits & (1 << 43) - 1) * 2.0**-43
    below = _LOGS[index]
    within = below + (_LOGS[index + np.uint64(1)] - below) * rest
    return float(((bits >> 52) - 1023) * _LOGS[512] + within)


@inlined
def bounded_log(ratio: float) -> float:
    return clipped(quick_log(ratio), 4.0)
