"""The fast kernel of `product`. Numba does not keep a tile of sums in registers, hence the few lines of LLVM.

It uses Numba's private parts, so only `product` imports it, and tries it before use.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils, codegen
from numba.extending import intrinsic
from numpy.typing import NDArray

from specdb.arrays.jit import kernel

# A tile takes twelve registers, which are twice as wide with AVX-512. Its shape has no effect on a sum.
_ROWS, _NARROW = 6, 16  # a narrow tile must fit in `product.LANES` columns
_WIDE = 2 * _NARROW if "+avx512f" in codegen.get_host_cpu_features() else _NARROW


@kernel
def multiply(left: NDArray, row_step: int, depth_step: int, right: NDArray, floor: float, out: NDArray) -> None:
    rows, width = out.shape
    lanes = _WIDE if width >= _WIDE else _NARROW
    for row in range(0, rows, _ROWS):
        for column in range(0, width, lanes):
            # At an edge a tile repeats some work rather than reach outside.
            numbers = row, rows - 1, min(column, width - lanes), row_step, depth_step, len(right), width
            if lanes == _NARROW:
                _narrow_tile(left, right, out, numbers, np.float32(floor))
            else:
                _wide_tile(left, right, out, numbers, np.float32(floor))


def _tile_of(height: int, lanes: int) -> Any:
    @intrinsic
    def tile(context: Any, left: Any, right: Any, out: Any, numbers: Any, floor: Any) -> Any:
        def build(context: Any, builder: ir.IRBuilder, signature: Any, values: Any) -> None:
            left, right, out = (
                context.make_array(signature.args[i])(context, builder, values[i]).data for i in range(3)
            )
            first, last, column, row_step, depth_step, depth, width = cgutils.unpack_tuple(builder, values[3])
            vector = ir.VectorType(ir.FloatType(), lanes)
            add_product = cgutils.get_or_insert_function(
                builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{lanes}f32"
            )

            def spread(value: ir.Value) -> ir.Value:
                one = builder.insert_element(vector(ir.Undefined), value, ir.IntType(32)(0))
                return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))

            def stretch(matrix: ir.Value, row: ir.Value) -> ir.Value:
                start = builder.gep(matrix, [builder.add(builder.mul(row, width), column)])
                return builder.bitcast(start, vector.as_pointer())

            rows = [builder.add(first, first.type(i)) for i in range(height)]
            rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
            sums = [cgutils.alloca_once_value(builder, vector(None)) for _ in rows]
            with cgutils.for_range(builder, depth) as loop:
                factors = builder.load(stretch(right, loop.index), align=4)
                for row, total in zip(rows, sums, strict=True):
                    at = builder.add(builder.mul(row, row_step), builder.mul(loop.index, depth_step))
                    value = spread(builder.load(builder.gep(left, [at])))
                    builder.store(builder.call(add_product, [value, factors, builder.load(total)]), total)
            least = spread(values[4])
            for row, total in zip(rows, map(builder.load, sums), strict=True):
                builder.store(
                    builder.select(builder.fcmp_ordered(">", total, least), total, least), stretch(out, row), 4
                )

        return types.void(left, right, out, numbers, floor), build

    return tile


_narrow_tile, _wide_tile = _tile_of(_ROWS, _NARROW), _tile_of(_ROWS, _WIDE)
