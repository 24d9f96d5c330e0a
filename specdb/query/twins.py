"""The pairs of near-identical spectra among those whose precursors lie close."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.tolerance import Tolerance
from specdb.search.similarity import similarities
from specdb.spectra.peaks import Spectra

LEAST_COSINE = 0.8
_BINS = 4096  # of 1 m/z; the last holds all that lies above


def near_identical(
    first: Spectra,
    first_precursors: NDArray[np.float64],
    second: Spectra,
    second_precursors: NDArray[np.float64],
    window: float,
    tolerance: Tolerance,
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.float64]]:
    """Rows of `first` and of `second`, whose precursors ascend, and their cosine on square-root intensities."""
    starts = second_precursors.searchsorted(first_precursors - window)
    stops = second_precursors.searchsorted(first_precursors + window, "right")
    rows = ragged.row_of_value(second.offsets)
    by_height = second.offsets[rows] + second.ranks
    bins, shares = np.empty(len(rows), np.int16), np.empty(len(rows), np.float32)
    bins[by_height] = np.minimum(second.mz, _BINS - 1)
    shares[by_height] = second.intensity / np.bincount(rows, second.intensity)[rows]
    widths = float(tolerance.da), tolerance.ppm * 1e-6
    pairs = _possible(first.mz, first.offsets, starts, stops, bins, shares, second.offsets, *widths).reshape(-1, 2)
    cosines = similarities(first, second, pairs[:, 0], pairs[:, 1], tolerance)["sim"]
    kept = cosines >= LEAST_COSINE
    return pairs[kept, 0], pairs[kept, 1], np.minimum(cosines[kept], 1)


@kernel
def _possible(
    mz: NDArray,
    offsets: NDArray,
    starts: NDArray,
    stops: NDArray,
    bins: NDArray,
    shares: NDArray,
    bounds: NDArray,
    da: float,
    relative: float,
) -> NDArray:
    """The pairs, one after another, that may reach `LEAST_COSINE`. None that does is missed.

    The square of the cosine is at most the share of either spectrum's intensity that lies in paired peaks. The other
    spectrum's peaks come tallest first, so a few of them rule out most pairs.
    """
    marked = np.full(_BINS, -1, np.int64)
    pairs = [np.int64(0) for _ in range(0)]
    for row in range(len(starts)):
        for peak in range(offsets[row], offsets[row + 1]):
            width = 1.01 * (da + relative * mz[peak])
            for at in range(int(min(mz[peak] - width, _BINS - 1)), int(min(mz[peak] + width, _BINS - 1)) + 1):
                marked[at] = row
        for other in range(starts[row], stops[row]):
            left, peak = 1.0, bounds[other]
            while peak < bounds[other + 1] and left >= LEAST_COSINE**2 - 1e-4:
                left -= shares[peak] * (marked[bins[peak]] != row)
                peak += 1
            if left >= LEAST_COSINE**2 - 1e-4 and peak > bounds[other]:
                pairs.append(np.int64(row))
                pairs.append(np.int64(other))
    return np.array(pairs)
