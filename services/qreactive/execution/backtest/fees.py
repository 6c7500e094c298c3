"""The units in which a backtest's fees can be given."""

from typing import Literal, get_args

from qreactive.compiled.kernels import inlined
from qreactive.messages.updates import PRICE_SCALE

FeeUnit = Literal["ticks", "bps", "per-lot"]
FEE_UNITS: tuple[str, ...] = get_args(FeeUnit)
_BASIS_POINTS, _PER_LOT = FEE_UNITS.index("bps"), FEE_UNITS.index("per-lot")


@inlined
def ticks_in_a_fee(unit: int, price: float, tick: int) -> float:
    """For a fee of 1. `unit` is its place in FEE_UNITS, `price` in ticks, `tick` in billionths."""
    if unit == _BASIS_POINTS:
        return abs(price) / 10_000
    return PRICE_SCALE / tick if unit == _PER_LOT else 1.0
