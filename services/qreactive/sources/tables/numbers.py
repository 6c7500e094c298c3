"""Decimals, held as digits and an exponent, and their exact way to integers."""

import math

import numpy as np
from numpy.typing import NDArray

from qreactive.compiled.kernels import inlined, kernel
from qreactive.messages.updates import PRICE_DECIMALS
from qreactive.sources.levels import Integers
from qreactive.sources.limits import LARGEST
from qreactive.sources.tables.text import DIGITS, EMPTY, EXPONENT, NOT_A_NUMBER

OUT_OF_RANGE = np.iinfo(np.int64).max
LARGEST_SIZE = 2**60  # so that the sizes of a side can be added

_POWERS = 10 ** np.arange(19)
_PRICE_DIGITS = 12  # no venue quotes more, so what follows them is the noise of a float
_DIGITS_IN_A_TICK = 4  # with fewer, prices of a finer grid would pass for rounded ones
_FINE_PRICE = 10**6  # in billionths. Below it, a tenth decimal may well be meant


def from_floats(values: NDArray[np.floating]) -> Integers:
    """The digits that the float would print with."""
    numbers = np.empty((2, len(values)), np.int64)
    _from_floats(values.astype(np.float64), values.dtype == np.float32, numbers)
    return numbers


def scaled(numbers: Integers, decimals: int | Integers) -> Integers:
    """Rounded to units of 10 ** -decimals. No number gives 0, and too large a one OUT_OF_RANGE."""
    values = np.empty(numbers.shape[1:], np.int64)
    _scale(numbers[DIGITS].ravel(), (numbers[EXPONENT] + decimals).ravel(), values.reshape(-1))
    return values


def prices(numbers: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    """Billionths without float noise, and which of the prices are too fine for them."""
    values = scaled(numbers, PRICE_DECIMALS)
    too_fine = np.zeros(values.shape, bool)
    long = (np.abs(numbers[DIGITS]) >= 10**_PRICE_DIGITS) | (numbers[EXPONENT] < -PRICE_DECIMALS)
    long &= values != OUT_OF_RANGE
    if long.any():
        values[long], too_fine[long] = _without_noise(numbers[:, long], values[long])
    return values, too_fine


def onto_grid(
    values: Integers, numbers: Integers, needed: NDArray[np.bool_], tick: int
) -> Integers:
    """A row whose prices are all within its last printed digit of the grid was rounded off it."""
    needed = needed & (values != OUT_OF_RANGE)
    finest = numbers[EXPONENT].min(axis=1, where=needed, initial=0, keepdims=True)
    digit = _POWERS[(finest + PRICE_DECIMALS).clip(0)]
    nearest = (np.where(needed, values, 0) + tick // 2) // tick * tick
    near = (~needed | (np.abs(nearest - values) < digit)).all(axis=1, keepdims=True)
    return np.where(needed & near & (_DIGITS_IN_A_TICK * digit <= tick), nearest, values)


def _without_noise(numbers: Integers, values: Integers) -> tuple[Integers, NDArray[np.bool_]]:
    digits, exponents = numbers
    near = digits * 10.0 ** exponents.clip(-300, 0)
    # A float32 that was widened shows its error from the eighth digit on.
    with np.errstate(over="ignore"):
        narrow = near.astype(np.float32)
    widened = (np.abs(narrow - near) <= 1e-15 * np.abs(near)) & (exponents < -PRICE_DECIMALS)
    values[widened] = scaled(from_floats(narrow[widened]), PRICE_DECIMALS)
    step = _POWERS[(np.searchsorted(_POWERS, np.abs(values), "right") - _PRICE_DIGITS).clip(0)]
    lost = np.abs(near * 10**PRICE_DECIMALS - values) > 5e-3
    return (values + step // 2) // step * step, lost & ~widened & (np.abs(values) < _FINE_PRICE)


@kernel
def _scale(digits: Integers, exponents: Integers, values: Integers) -> None:
    for at in range(len(values)):
        size, exponent = abs(digits[at]), exponents[at]
        if size == 0 or exponent < -18:
            values[at] = 0
        elif exponent < 0:
            unit = _POWERS[-exponent]
            values[at] = np.sign(digits[at]) * (size // unit + (size % unit >= unit // 2))
        elif exponent > 18 or size < 0 or size * float(_POWERS[exponent]) > LARGEST:
            values[at] = OUT_OF_RANGE
        else:
            values[at] = digits[at] * _POWERS[exponent]


@kernel
def _from_floats(values: NDArray[np.float64], narrow: bool, numbers: Integers) -> None:
    for at in range(len(values)):
        value = values[at]
        if math.isnan(value):
            numbers[DIGITS, at], numbers[EXPONENT, at] = 0, EMPTY
        elif math.isinf(value):
            numbers[DIGITS, at], numbers[EXPONENT, at] = 0, NOT_A_NUMBER
        elif abs(value) > LARGEST:
            numbers[DIGITS, at], numbers[EXPONENT, at] = 1, 19
        else:
            # A bond's 256ths of a point are exact in a float32, but have too many digits to print.
            decimals = _fewest_decimals(value, narrow and (abs(value) > 512 or value * 256 % 1 > 0))
            numbers[DIGITS, at] = np.rint(value * _POWERS[decimals])
            numbers[EXPONENT, at] = -decimals


@inlined
def _fewest_decimals(value: float, narrow: bool) -> int:
    for decimals in range(18):
        digits = np.rint(value * _POWERS[decimals])
        back = digits / _POWERS[decimals]
        if (np.float32(back) if narrow else back) == value or abs(digits) >= 1e15:
            return decimals
    return 18
