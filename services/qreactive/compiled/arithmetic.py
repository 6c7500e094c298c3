"""Arithmetic that the kernels of several services need."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qreactive.compiled.kernels import inlined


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


@intrinsic  # type: ignore[untyped-decorator]
def share_of(context: Any, word: Any, total: Any) -> Any:
    """total * word / 2 ** 64, rounded down: one instruction."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return types.uint64(types.uint64, types.uint64), generate


@intrinsic  # type: ignore[untyped-decorator]
def choose(context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
    """`then if condition else otherwise`, never as a branch: for a condition that is random."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        chosen = builder.select(*arguments)
        chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
        return chosen

    return types.int64(types.boolean, types.int64, types.int64), generate
