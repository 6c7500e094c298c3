"""Reading and checking the one form of intensity table that serves every model."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from qreactive.compiled.records import Floats
from qreactive.messages.errors import InputError
from qreactive.messages.events import CANCEL, LIMIT, MARKET
from qreactive.messages.models import IntensityTable, SizeLaws
from qreactive.messages.updates import DEPTH

MAX_ROWS = 512
MAX_SIZED_ROWS = 32
SIZE_CHOICES = 32
MAX_RATE = 1e9
# For a table that comes without a market to calibrate to: the values for France Telecom.
PAPER_THETA, PAPER_THETA_REINIT = 0.7, 0.85


def level_rates(table: IntensityTable, level: int, rows: int | None = None) -> Floats:
    """[context, row, kind] for a level from 0, cut or extended to `rows`."""
    rates = np.array(table.rates[level], float)
    rates[:, 0, CANCEL:] = 0  # nothing can leave an empty queue
    return rates[:, np.arange(rows or rates.shape[1]).clip(max=rates.shape[1] - 1)]


def in_units(volume: ArrayLike, unit: float) -> NDArray[np.int64]:
    """The paper's rounding up, except for the float noise on an exact multiple."""
    return np.asarray(np.ceil(np.asarray(volume, float) / unit * (1 - 1e-6)), np.int64)


def opposite_context(volume: ArrayLike, small: float, usual: float) -> NDArray[np.int64]:
    """Model IIb's classes: 0 empty, 1 small, 2 usual, 3 large."""
    edges = np.array([0, small, usual]) * (1 + 1e-6)
    return np.asarray(np.searchsorted(edges, volume), np.int64)


def check_table(table: IntensityTable) -> None:
    if not 1 <= len(table.rates) == len(table.aes) <= DEPTH:
        raise InputError(f"a model needs 1 to {DEPTH} levels, each with its rates and its AES")
    if not all(0 < aes < math.inf for aes in table.aes):
        raise InputError(f"every AES must be a positive number, not {table.aes}")
    if not 0 <= table.follow_rate <= 1 or not 0 <= table.small <= table.usual < math.inf:
        raise InputError("follow_rate must be 0 to 1, and small from 0 to usual")
    for level, nested in enumerate(table.rates):
        rates = _array(nested, f"the rates of level {level + 1}")
        contexts = (1, 2 if level else 4)
        if rates.ndim != 3 or rates.shape[0] not in contexts or rates.shape[2] != 3:
            raise InputError(f"the rates of level {level + 1} must be [context][row][3]")
        if not 2 <= rates.shape[1] <= MAX_ROWS:
            raise InputError(f"level {level + 1} must have 2 to {MAX_ROWS} rows, from queue 0")
        if rates.max() > MAX_RATE:
            raise InputError(f"level {level + 1} has a rate above {MAX_RATE:g} a second")
    if table.sizes:
        _check_sizes(table, table.sizes)
    for level in range(len(table.rates)):
        arriving, leaving = last_row_flows(level_rates(table, level), table.sizes, level)
        if ((arriving >= leaving) & (arriving > 0)).any():
            worst = np.argmax(arriving - leaving)
            raise InputError(
                f"level {level + 1} is explosive: in its last row, which holds for all larger "
                f"queues, {arriving[worst]:g} arrives a second and only {leaving[worst]:g} leaves; "
                "add a last row in which limit is below cancel plus market"
            )


def last_row_flows(rates: Floats, sizes: SizeLaws | None, level: int) -> tuple[Floats, Floats]:
    """What arrives and what leaves each second in the largest queues, for each context."""
    mean_size = np.ones(3)
    if sizes:
        whole = np.array(sizes.whole[level][-1])
        partial = np.mean(sizes.partial[level][-1], axis=1)
        mean_size = whole * sizes.row_tops[-1] + (1 - whole) * partial
    flows = rates[:, -1] * mean_size
    return flows[:, LIMIT], flows[:, CANCEL] + flows[:, MARKET]


def _check_sizes(table: IntensityTable, sizes: SizeLaws) -> None:
    tops = _array(sizes.row_tops, "row_tops")
    shape = (len(table.rates), len(tops))
    whole, partial = _array(sizes.whole, "whole"), _array(sizes.partial, "partial")
    occupation = _array(sizes.occupation, "occupation")
    if not (
        2 <= len(tops) <= MAX_SIZED_ROWS
        and tops[0] == 0
        and (tops[1:] > 1.15 * tops[:-1]).all()
        and all(len(rates[0]) == len(tops) for rates in table.rates)
        and (whole.shape, partial.shape) == ((*shape, 3), (*shape, 3, SIZE_CHOICES))
        and occupation.shape == shape
        and occupation.sum(axis=1).all()
        and whole.max() <= 1
        and 0 < sizes.lot < math.inf
        and max(tops[-1], partial.max()) / sizes.lot < 2**56
    ):
        raise InputError("the size laws do not fit the rates")


def _array(nested: ArrayLike, name: str) -> Floats:
    try:
        values = np.array(nested, float)
    except ValueError:
        raise InputError(f"{name} have rows of unequal length") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must be finite and not negative")
    return values
