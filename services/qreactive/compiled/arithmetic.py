"""Arithmetic that the kernels of several services need. Most of it is one instruction."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np
from llvmlite import ir
from llvmlite.ir import IRBuilder
from numba import types
from numba.core import cgutils, imputils
from numba.core.base import BaseContext
from numba.core.types import Type
from numba.core.typing import Context, Signature
from numba.extending import intrinsic, lower_builtin, models, register_model

from qreactive.compiled.kernels import inlined

# An intrinsic is given its arguments' types, and returns its signature and what generates its code.
Values = Sequence[ir.Value]
Typed = tuple[Signature, Callable[[BaseContext, IRBuilder, Signature, Values], ir.Value]]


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

    def sum_in_any_order(total: float, more: float) -> float:
        """Their sum, which a loop may add up in several lanes at once."""

    def lowest_bit(word: int) -> int:
        """The place of the lowest bit that is set."""

    def bits(word: int) -> Iterator[int]:
        """The place of each bit that is set, from the lowest. They are unsigned."""

else:
    signed, _WORD = np.int64, ir.IntType(64)

    def _typed(signature: Signature, emit: Callable[..., ir.Value]) -> Typed:
        """`emit` gets LLVM's builder, and then the arguments."""
        return signature, lambda context, builder, _, arguments: emit(builder, *arguments)

    @intrinsic
    def sum_in_any_order(_: Context, total: Type, more: Type) -> Typed:
        def emit(builder: IRBuilder, total: ir.Value, more: ir.Value) -> ir.Value:
            return builder.fadd(total, more, flags=("reassoc", "nsz"))

        return _typed(types.float64(types.float64, types.float64), emit)

    @intrinsic
    def bits_of(_: Context, value: Type) -> Typed:
        return _typed(types.int64(types.float64), lambda builder, one: builder.bitcast(one, _WORD))

    @intrinsic
    def share_of(_: Context, word: Type, total: Type) -> Typed:
        def emit(builder: IRBuilder, *factors: ir.Value) -> ir.Value:
            wide = ir.IntType(128)
            product = builder.mul(*(builder.zext(factor, wide) for factor in factors))
            return builder.trunc(builder.lshr(product, wide(64)), _WORD)

        return _typed(types.uint64(types.uint64, types.uint64), emit)

    @intrinsic
    def choose(_: Context, condition: Type, then: Type, otherwise: Type) -> Typed:
        def emit(builder: IRBuilder, *arguments: ir.Value) -> ir.Value:
            chosen = builder.select(*arguments)
            chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
            return chosen

        return _typed(types.int64(types.boolean, types.int64, types.int64), emit)

    def _lowest_bit(builder: IRBuilder, word: ir.Value) -> ir.Value:
        return builder.cttz(word, ir.IntType(1)(0))

    @intrinsic
    def lowest_bit(_: Context, word: Type) -> Typed:
        return _typed(types.int64(types.int64), _lowest_bit)

    class _Bits(types.SimpleIteratorType):
        """Its value points at the bits that are left."""

    register_model(_Bits)(models.OpaqueModel)

    @intrinsic
    def bits(_: Context, word: Type) -> Typed:
        def emit(builder: IRBuilder, word: ir.Value) -> ir.Value:
            return builder.bitcast(cgutils.alloca_once_value(builder, word), cgutils.voidptr_t)

        return _typed(_Bits("bits", types.uint64)(types.int64), emit)

    @lower_builtin("iternext", _Bits)
    @imputils.iternext_impl(imputils.RefType.UNTRACKED)
    def _next_bit(
        _: BaseContext, builder: IRBuilder, __: Signature, arguments: Values, result: object
    ) -> None:
        place = builder.bitcast(arguments[0], _WORD.as_pointer())
        word = builder.load(place)
        result.set_valid(builder.icmp_unsigned("!=", word, _WORD(0)))
        result.yield_(_lowest_bit(builder, word))
        builder.store(builder.and_(word, builder.sub(word, _WORD(1))), place)
