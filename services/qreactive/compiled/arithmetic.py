"""Arithmetic that the kernels of several services need. Most of it is one instruction."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, imputils
from numba.extending import intrinsic, lower_builtin, models, register_model

from qreactive.compiled.kernels import inlined


@inlined
def gcd(a: int, b: int) -> int:
    """Euclid's: on neighbouring prices it ends in a division or two."""
    while b:
        a, b = b, a % b
    return abs(a)


if TYPE_CHECKING:

    def signed(value: float | np.uint64 | np.bool_) -> int:
        """numba makes a float of a signed integer and an unsigned one, unless one is converted."""

    def bits_of(value: float) -> int:
        """A float's bits, which make a logarithmic grid at the cost of a shift."""

    def share_of(word: np.uint64, total: np.uint64) -> np.uint64:
        """total * word / 2 ** 64, rounded down."""

    def choose(condition: bool | np.bool_, then: int, otherwise: int) -> int:
        """`then if condition else otherwise`, never as a branch: for a random condition."""

    def lowest_bit(word: int) -> int:
        """The place of the lowest bit that is set."""

    def bits(word: int) -> Iterator[int]:
        """The place of each bit that is set, from the lowest. They are unsigned."""

else:
    signed = np.int64

    @intrinsic
    def bits_of(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], ir.IntType(64))

        return types.int64(types.float64), generate

    @intrinsic
    def share_of(context: Any, word: Any, total: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            wide = ir.IntType(128)
            product = builder.mul(*(builder.zext(argument, wide) for argument in arguments))
            return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

        return types.uint64(types.uint64, types.uint64), generate

    @intrinsic
    def choose(context: Any, condition: Any, then: Any, otherwise: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            chosen = builder.select(*arguments)
            chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
            return chosen

        return types.int64(types.boolean, types.int64, types.int64), generate

    @intrinsic
    def lowest_bit(context: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.cttz(arguments[0], ir.IntType(1)(0))

        return types.int64(types.int64), generate

    class _Bits(types.SimpleIteratorType):
        """Its value points at the bits that are left."""

    register_model(_Bits)(models.OpaqueModel)
    _WORD = ir.IntType(64)

    @intrinsic
    def bits(context: Any, word: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(
                cgutils.alloca_once_value(builder, *arguments), cgutils.voidptr_t
            )

        return _Bits("bits", types.uint64)(types.int64), generate

    @lower_builtin("iternext", _Bits)
    @imputils.iternext_impl(imputils.RefType.UNTRACKED)
    def _next_bit(context: Any, builder: Any, signature: Any, arguments: Any, result: Any) -> None:
        place = builder.bitcast(arguments[0], _WORD.as_pointer())
        word = builder.load(place)
        result.set_valid(builder.icmp_unsigned("!=", word, _WORD(0)))
        result.yield_(builder.cttz(word, ir.IntType(1)(0)))
        builder.store(builder.and_(word, builder.sub(word, _WORD(1))), place)
