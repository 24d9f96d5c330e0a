"""The order of short lists inside kernels."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel

_MOST_COUNTED = 600
PADDING = 32
_GAPS = np.array([66271, 29454, 13091, 5818, 2586, 1149, 511, 227, 101, 45, 20, 9, 4, 1])


@kernel
def fill_places(heights: NDArray, count: int, places: NDArray) -> None:
    """`places[i]` becomes the place of `heights[i]` among the first `count`, from the highest; of equals, the first.

    Both arrays are int32, with room for `PADDING` more. Counting vectorises where the caller allocated
    both: 60 values take 0.3 µs and 150 take 1.8, against 1.3 and 4.0 for Numba's stable argsort (AMD EPYC).
    """
    if count > _MOST_COUNTED:
        _place_by_sorting(heights, count, places)
        return
    padded = (count + PADDING - 1) & -PADDING
    for i in range(padded):
        places[i] = 0
    for j in range(count):
        height = heights[j]
        for i in range(padded):
            places[i] += np.int32(height > np.int32(heights[i] - np.int32(np.int32(j) < np.int32(i))))


@kernel
def _place_by_sorting(heights: NDArray, count: int, places: NDArray) -> None:
    """Shell's sort. Numba's argsort is a quarter faster on 2,000 values, but takes about 1 s to compile."""
    keys = np.empty(count, np.int64)
    for i in range(count):
        keys[i] = (-np.int64(heights[i]) << 32) + i
    for gap in _GAPS:
        for i in range(gap, count):
            key, at = keys[i], i
            while at >= gap and keys[at - gap] > key:
                keys[at] = keys[at - gap]
                at -= gap
            keys[at] = key
    for place in range(count):
        places[keys[place] & 0xFFFFFFFF] = place
