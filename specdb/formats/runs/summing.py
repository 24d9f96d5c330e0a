"""The peaks of many mobility scans, summed into one list. Importing this module loads Numba."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel

# An ion's m/z scatters over the width of its peak, which is 25 ppm at a timsTOF's resolving power of 40,000. The
# closest peaks that must stay apart, the N and C reporters of TMT, differ by 47 ppm or more.
REACH = 30e-6
_ROW_STEP = 256.0  # more than the range of the logarithm of a 32-bit float


def summed(
    mz: NDArray[np.float64], intensity: NDArray[np.float64], offsets: ragged.Offsets, is_profile: NDArray[np.bool_]
) -> tuple[NDArray[np.float32], NDArray[np.float32], ragged.Offsets]:
    """The peak with the most intensity around it takes all within `REACH`, then the next, at their weighted mean m/z.

    Joining every two close neighbors would chain the peaks of a crowded spectrum. A profile sums equal m/z only.
    """
    if not len(mz):
        return mz.astype(np.float32), intensity.astype(np.float32), offsets
    row = ragged.row_of_value(offsets)
    place, reach = np.log(mz) + _ROW_STEP * row, np.where(is_profile, 0, REACH)[row]
    below = np.append(0, np.cumsum(intensity))
    around = below[place.searchsorted(place + reach / 2, "right")] - below[place.searchsorted(place - reach / 2)]
    starts = np.flatnonzero(_group_starts(place, reach, np.argsort(-around, kind="stable")))
    total = np.add.reduceat(intensity, starts)
    centres = np.divide(np.add.reduceat(mz * intensity, starts), total, out=mz[starts], where=total > 0)
    heights = np.minimum(total, np.finfo(np.float32).max)
    return centres.astype(np.float32), heights.astype(np.float32), starts.searchsorted(offsets)


@kernel
def _group_starts(place: NDArray, reach: NDArray, order: NDArray) -> NDArray:
    taken, starts = np.zeros(len(place), np.bool_), np.zeros(len(place), np.bool_)
    for seed in order:
        if taken[seed]:
            continue
        first, stop = seed, seed + 1
        while first > 0 and not taken[first - 1] and place[seed] - place[first - 1] <= reach[seed]:
            first -= 1
        while stop < len(place) and not taken[stop] and place[stop] - place[seed] <= reach[seed]:
            stop += 1
        taken[first:stop] = True
        starts[first] = True
    return starts
