"""A float32 matrix product in which each row's result depends on that row alone.

BLAS does not promise this: OpenBLAS rounds a row differently according to its place in the matrix, so a peptide's
prediction would depend on its batch. Two kernels add the same terms in the same order, and agree to the bit: that of
`tiles`, and a plain one that stands in where Numba cannot build it. Prediction then takes about three times as long.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.fallback import warn_of_fallback
from specdb.arrays.jit import fused_kernel

LANES = 16


def product(
    left: NDArray[np.float32],
    right: NDArray[np.float32],
    *,
    transposed: bool = False,
    floor: float = -np.inf,
    out: NDArray[np.float32] | None = None,
) -> NDArray[np.float32]:
    """`maximum(left @ right, floor)`, or that of `left.T`. Both are contiguous; `right` is at least `LANES` wide."""
    rows, depth = left.shape[::-1] if transposed else left.shape
    if depth != len(right) or right.shape[1] < LANES:
        raise ValueError(f"cannot multiply {left.shape} by {right.shape}")
    out = np.empty((rows, right.shape[1]), np.float32) if out is None else out
    row_step, depth_step = (1, rows) if transposed else (depth, 1)
    _kernel()(left, row_step, depth_step, right, floor, out)
    return out


@cache
def _kernel() -> Callable[[NDArray, int, int, NDArray, float, NDArray], None]:
    """The tiled kernel if it imports, compiles and multiplies whole numbers correctly; else the plain one."""
    try:
        from specdb.predict.best import tiles

        for width in (LANES, 2 * LANES + 1):
            left, right = np.arange(21).reshape(7, 3), np.arange(3 * width).reshape(3, width) - width
            out = np.zeros((7, width), np.float32)
            tiles.multiply(left.astype(np.float32), 3, 1, right.astype(np.float32), 0.0, out)
            if not np.array_equal(out, np.maximum(left @ right, 0)):
                raise ArithmeticError("a trial product is wrong")
    except Exception as error:
        warn_of_fallback("tiled matrix product", error)
        return _multiply
    return tiles.multiply


@fused_kernel
def _multiply(left: NDArray, row_step: int, depth_step: int, right: NDArray, floor: float, out: NDArray) -> None:
    values, least = left.ravel(), np.float32(floor)
    sums = np.empty(out.shape[1], np.float32)
    for row in range(len(out)):
        for column in range(len(sums)):
            sums[column] = 0
        for k in range(len(right)):
            value = values[row * row_step + k * depth_step]
            for column in range(len(sums)):
                sums[column] += value * right[k, column]
        for column in range(len(sums)):
            out[row, column] = sums[column] if sums[column] > least else least
