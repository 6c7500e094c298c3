"""The steps that every regression repeats, such as adding a case's outer product to its sums.

The rows of a triangle all differ in length, so numba would take them a number at a time. Here they
are laid out in full, as vectors. Each sum gets the same operations, so the result is the same.
"""

from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from qreactive.compiled.records import Floats

BLOCK = 8


def sum_block(square: Floats, column: int, first: int, sums: Floats) -> None:
    """The width of `square` is a multiple of BLOCK."""
    block = slice(first, first + BLOCK)
    sums[block] = square[:column, column] @ square[:column, block]


if TYPE_CHECKING:

    def add_outer(square: Floats, values: Floats, size: int, times: float) -> None:
        """`square[:size, :size] += np.tril(np.outer(times * values[:size], values[:size]))`.

        `square` is a field of a record, so that its width is known.
        """

    def add_product(square: Floats, rows: Floats, times: float, columns: Floats) -> None:
        """`square += np.outer(times * rows, columns)`, past the rows that are 0. Likewise."""

else:
    _WIDTH = 4

    def _place(builder, data, index, count):
        first = builder.gep(data, [ir.IntType(64)(index)])
        return builder.bitcast(first, ir.VectorType(ir.DoubleType(), count).as_pointer())

    def _add_row(builder, square, start, pieces, scale):
        for piece in pieces:
            count = piece.type.count
            zeros = ir.VectorType(ir.IntType(32), count)(None)
            added = builder.fmul(builder.shuffle_vector(scale, scale, zeros), piece)
            place = _place(builder, square, start, count)
            builder.store(builder.fadd(builder.load(place, align=8), added), place, align=8)
            start += count

    @intrinsic
    def add_outer(context, square, values, size, times):
        if not (square.dtype == values.dtype == types.float64 and values.layout == "C"):
            return None

        def generate(context, builder, signature, arguments):
            sums, data = (
                context.make_array(kind)(context, builder, array).data
                for kind, array in zip((square, values), arguments, strict=False)
            )
            one = ir.VectorType(ir.DoubleType(), 1)(None)
            factor = builder.insert_element(one, arguments[3], ir.IntType(32)(0))
            end, pieces = builder.append_basic_block(), []
            for row in range(square.shape[0]):
                wanted = builder.icmp_signed(">", arguments[2], ir.IntType(64)(row))
                builder.cbranch(wanted, block := builder.append_basic_block(), end)
                builder.position_at_end(block)
                whole, rest = divmod(row, _WIDTH)
                last = builder.load(_place(builder, data, row - rest, rest + 1), align=8)
                pieces = [*pieces[:whole], last]
                scale = builder.fmul(factor, builder.load(_place(builder, data, row, 1), align=8))
                _add_row(builder, sums, row * square.shape[1], pieces, scale)
            builder.branch(end)
            builder.position_at_end(end)
            return context.get_dummy_value()

        return types.none(square, values, types.int64, types.float64), generate

    @intrinsic
    def add_product(context, square, rows, times, columns):
        if not all(one.dtype == types.float64 for one in (square, rows, columns)):
            return None

        def generate(context, builder, signature, arguments):
            sums, left, right = (
                context.make_array(signature.args[at])(context, builder, arguments[at]).data
                for at in (0, 1, 3)
            )
            height, width = square.shape
            pieces = [
                builder.load(_place(builder, right, first, min(width - first, _WIDTH)), align=8)
                for first in range(0, width, _WIDTH)
            ]
            one, zero = ir.VectorType(ir.DoubleType(), 1)(None), ir.IntType(32)(0)
            with cgutils.for_range(builder, ir.IntType(64)(height)) as loop:
                scale = builder.fmul(arguments[2], builder.load(builder.gep(left, [loop.index])))
                with builder.if_then(builder.fcmp_unordered("!=", scale, scale.type(0))):
                    row = builder.gep(sums, [builder.mul(loop.index, loop.index.type(width))])
                    _add_row(builder, row, 0, pieces, builder.insert_element(one, scale, zero))
            return context.get_dummy_value()

        return types.none(square, rows, types.float64, columns), generate

    @intrinsic
    def _sum_block(context, square, column, first, sums):
        if not (square.dtype == sums.dtype == types.float64 and square.shape[1] % BLOCK == 0):
            return None

        def generate(context, builder, signature, arguments):
            rows, found = (
                context.make_array(signature.args[at])(context, builder, arguments[at]).data
                for at in (0, 3)
            )
            column, first = arguments[1:3]
            total = cgutils.alloca_once_value(builder, ir.VectorType(ir.DoubleType(), BLOCK)(None))
            with cgutils.for_range(builder, column) as loop:
                row = builder.gep(rows, [builder.mul(loop.index, loop.index.type(square.shape[1]))])
                scale = builder.load(_place(builder, builder.gep(row, [column]), 0, 1), align=8)
                block = builder.load(_place(builder, builder.gep(row, [first]), 0, BLOCK), align=8)
                _add_row(builder, builder.bitcast(total, rows.type), 0, [block], scale)
            place = _place(builder, builder.gep(found, [first]), 0, BLOCK)
            builder.store(builder.load(total), place, align=8)
            return context.get_dummy_value()

        return types.none(square, types.int64, types.int64, sums), generate

    @overload(sum_block, inline="always")
    def _sum_block_in_a_kernel(square, column, first, sums):
        return lambda square, column, first, sums: _sum_block(square, column, first, sums)
