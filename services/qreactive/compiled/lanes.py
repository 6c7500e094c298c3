"""Arithmetic on rows of sixteen float32, each as one vector.

numba would handle such a short row a number at a time. The order of each sum is fixed here, so the
result is the same on any processor. Rows are never checked against their table's length.
"""

from typing import TYPE_CHECKING, Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

LANES = 16

if TYPE_CHECKING:

    def multiply_rows(table: NDArray[Any], rows: tuple[int, ...], product: NDArray[Any]) -> None:
        """`product[:] = table[rows].prod(axis=0)`."""

    def pick(odds: NDArray[Any], uniform: float) -> int:
        """A lane, with these odds. `uniform` is below 1 - 2 ** -23."""

    def scale_row(table: NDArray[Any], row: int, by: NDArray[Any], by_row: int) -> float:
        """`table[row] *= by[by_row]`. Returns the new row's sum."""

    def add_row(
        table: NDArray[Any], row: int, more: NDArray[Any], more_row: int, times: float
    ) -> None:
        """`table[row] += more[more_row] * times`."""

else:
    _VECTOR, _FIRST = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)(0)

    def _places(places):
        return ir.VectorType(ir.IntType(32), len(places))([*places])

    def _row(context, builder, kind, table, row):
        data = context.make_array(kind)(context, builder, table).data
        return builder.gep(builder.bitcast(data, _VECTOR.as_pointer()), [row])

    def _shuffled(builder, vector, places):
        return builder.shuffle_vector(vector, _VECTOR(None), _places(places))

    def _repeated(builder, number):
        first = builder.insert_element(_VECTOR(None), number, ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    def _total(builder, vector):
        """By swaps. Shifting zeros in would be `vexpandps`, which on AMD waits for the last row."""
        for bit in (1, 2, 4, 8):
            swapped = _shuffled(builder, vector, [lane ^ bit for lane in range(LANES)])
            vector = builder.fadd(vector, swapped)
        return builder.extract_element(vector, ir.IntType(32)(0))

    def _quarter(builder, vector, places):
        return builder.shuffle_vector(vector, vector.type(None), _places(places))

    def _passed(builder, odds, share):
        """How many running sums are at most that share of the total.

        They run down the columns of a square of four by four, since moving a number from one
        quarter of a vector to another is slow.
        """
        a, b, c, d = (_quarter(builder, odds, range(at, at + 4)) for at in range(0, LANES, 4))
        two = builder.fadd(a, b)
        ends = builder.fadd(two, builder.fadd(c, d))
        ends = builder.fadd(ends, _quarter(builder, ends, (4, 0, 1, 2)))
        ends = builder.fadd(ends, _quarter(builder, ends, (4, 4, 0, 1)))
        starts = _quarter(builder, ends, (4, 0, 1, 2))
        shares = builder.insert_element(ends.type(None), share, ir.IntType(32)(0))
        point = builder.fmul(_quarter(builder, ends, [3] * 4), _quarter(builder, shares, [0] * 4))
        sums = [builder.fadd(starts, part) for part in (a, two, builder.fadd(two, c))]
        passed = [builder.fcmp_ordered("<=", each, point) for each in (*sums, ends)]
        while len(passed) > 1:
            both = _places(range(2 * passed[0].type.count))
            passed = [*passed[2:], builder.shuffle_vector(*passed[:2], both)]
        bits = builder.zext(builder.bitcast(passed[0], ir.IntType(LANES)), ir.IntType(64))
        return builder.ctpop(bits)

    @intrinsic
    def multiply_rows(context, table, rows, product):
        def generate(context, builder, signature, arguments):
            data, places, out = arguments
            odds = [
                builder.load(_row(context, builder, table, data, place), align=4)
                for place in cgutils.unpack_tuple(builder, places)
            ]
            while len(odds) > 1:  # as a tree, which has the shortest wait
                odds = [*odds[2:], builder.fmul(odds[0], odds[1])]
            builder.store(odds[0], _row(context, builder, product, out, _FIRST), align=4)
            return context.get_dummy_value()

        return types.none(table, types.UniTuple(types.int64, len(rows)), product), generate

    @intrinsic
    def pick(context, odds, uniform):
        def generate(context, builder, signature, arguments):
            row = builder.load(_row(context, builder, odds, arguments[0], _FIRST), align=4)
            count = _passed(builder, row, arguments[1])
            # From its place down the columns to its lane. The mask keeps any odds in range.
            turned = builder.lshr(builder.mul(count, count.type(17)), count.type(2))
            return builder.and_(turned, count.type(LANES - 1))

        return types.int64(odds, types.float32), generate

    @intrinsic
    def scale_row(context, table, row, by, by_row):
        def generate(context, builder, signature, arguments):
            place = _row(context, builder, table, *arguments[:2])
            factor = builder.load(_row(context, builder, by, *arguments[2:]), align=4)
            scaled = builder.fmul(builder.load(place, align=4), factor)
            builder.store(scaled, place, align=4)
            return _total(builder, scaled)

        return types.float32(table, types.int64, by, types.int64), generate

    @intrinsic
    def add_row(context, table, row, more, more_row, times):
        def generate(context, builder, signature, arguments):
            place = _row(context, builder, table, *arguments[:2])
            added = builder.load(_row(context, builder, more, *arguments[2:4]), align=4)
            added = builder.fmul(added, _repeated(builder, arguments[4]))
            builder.store(builder.fadd(builder.load(place, align=4), added), place, align=4)
            return context.get_dummy_value()

        return types.none(table, types.int64, more, types.int64, types.float32), generate
