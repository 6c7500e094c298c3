"""The classes into which times, sizes and gaps are sorted. None depends on the instrument."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qreactive.compiled.arithmetic import bits_of, signed
from qreactive.compiled.kernels import inlined
from qreactive.compiled.records import Floats

OUTCOMES = 16  # of each draw: one vector of float32

# A wait's bin is 0 for none. Then come upper edges in seconds, from 15 µs, and a bin for the rest.
WAIT_EDGES = 2.0 ** np.array([-16, -14, -12, -10, -8, -6, -4, -3, -2, -1, 0, 1, 2, 3])
# Time classes join bins: none, and under 61 µs, 4 ms, 62 ms, 1 s, or longer.
TIME_CLASSES = 6
TIME_CLASS_OF_BIN = np.array([0, 1, 1, 2, 2, 2, 3, 3, 4, 4, 4, 4, 5, 5, 5, 5], np.uint8)
QUEUE_CLASSES, OCTAVES = 128, 64
GAP_CLASSES = 10
PRESSURES = 9
_PRESSURE_EDGES = np.array([0.5, 1.5, 3.0, 6.0])
_SMALLEST_OCTAVE = -27  # of a size in lots
_FLOAT_BIAS = 1023


def wait_bins(seconds: Floats) -> NDArray[np.intp]:
    return np.searchsorted(WAIT_EDGES, seconds, "right") + (seconds > 0)


def lots_of_class(queue: ArrayLike) -> Floats:
    """The smallest size in it: 1, 1.5, 2, 3, 4, 6 and so on, in both directions."""
    octave, half = np.divmod(queue, 2)
    return np.asarray(2.0 ** (octave + _SMALLEST_OCTAVE) * (1 + half / 2))


# A float's first 13 bits are its sign and its half octave. Every edge above is the start of one, so
# a kernel finds a class by looking those bits up.
_STARTS = np.nan_to_num((np.arange(1 << 13, dtype=np.uint64) << np.uint64(51)).view(np.float64))
_TIME_CLASS = TIME_CLASS_OF_BIN[wait_bins(_STARTS)]
_QUEUE_CLASS = np.digitize(_STARTS, lots_of_class(range(1, QUEUE_CLASSES))).astype(np.uint8)
_PRESSURE_CLASS = (
    PRESSURES // 2 + np.sign(_STARTS) * np.digitize(abs(_STARTS), _PRESSURE_EDGES)
).astype(np.uint8)
_GAP_STARTS = np.r_[2, 3, 2 + 2 ** np.arange(1, GAP_CLASSES - 2)]
_LAST_GAP = int(_GAP_STARTS[-1])
_GAP_CLASS = np.digitize(np.arange(_LAST_GAP + 1), _GAP_STARTS).astype(np.uint8)


@inlined
def _first_bits(value: float) -> np.uint64:
    return np.uint64(bits_of(value)) >> np.uint64(51)


@inlined
def time_class(seconds: float) -> int:
    return signed(_TIME_CLASS[_first_bits(seconds)])


@inlined
def queue_class(lots: float) -> int:
    return signed(_QUEUE_CLASS[_first_bits(lots)])


@inlined
def pressure_class(pressure: float) -> int:
    return signed(_PRESSURE_CLASS[_first_bits(pressure)])


@inlined
def gap_class(ticks: int) -> int:
    """0 for one tick, 1 for two, 2 for three, 3 for four or five, and then by doubling."""
    return signed(_GAP_CLASS[min(np.uint64(ticks), np.uint64(_LAST_GAP))])


@inlined
def half_octaves(value: float) -> int:
    """0 from 1, 1 from 1.5, 2 from 2, 3 from 3, and so on in both directions."""
    return (bits_of(value) >> 51) - 2 * _FLOAT_BIAS
