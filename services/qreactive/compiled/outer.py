"""The step that every regression repeats: adding one case's outer product to its sums.

The rows of a triangle all differ in length, so numba would take them a number at a time. Here they
are laid out in full, as vectors. Each sum gets the same operations, so the result is the same.
"""

from typing import TYPE_CHECKING

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from qreactive.compiled.records import Floats

if TYPE_CHECKING:

    def add_outer(square: Floats, values: Floats, size: int, times: float) -> None:
        """`square[:size, :size] += np.tril(np.outer(times * values[:size], values[:size]))`.

        `square` is a field of a record, so that its width is known.
        """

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
