"""Arithmetic that the kernels of several services need."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from qreactive.messages.compiled import inlined


@inlined
def gcd(a: int, b: int) -> int:
    """Euclid's: on neighbouring prices it ends in a division or two."""
    while b:
        a, b = b, a % b
    return abs(a)


@intrinsic  # type: ignore[untyped-decorator]
def bits_of(context: Any, value: Any) -> Any:
    """A float's bits, which make a logarithmic grid at the cost of a shift."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate
