"""The intensity fit: a second likelihood ratio, which reads intensities where `likelihood.py` reads their ranks.

Ranks suppose that the peptide made most of its spectrum, and charge a faint one for peaks that it could not have shown.
Here the peptide has an amount. A library peak should appear at that amount times its relative intensity, with a
logistic error in the logarithm, and is missing if that falls under the query's floor. Each library peak adds

    log(P(missing | amount) + P(intensity | amount) · P(m/z error) / density of chance peaks of that intensity),

and the ratio is averaged over the amounts. It costs too much for a shortlist, so only rescoring uses it.
"""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.search import score_constants as constants
from specdb.search.likelihood import RANKS, LibraryPeaks, QueryPeaks, peak_matches
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import MOST_PEAKS

_SCALE = constants.INTENSITY_SPREAD / constants.LOGISTIC_AS_NORMAL
_FAINTEST = 1e-9  # of a spectrum's base peak; a weaker peak counts as this, which keeps every power finite
_FACTORS_AT_ONCE = 16  # their product fits a float


def intensity_fit(
    spectra: Spectra, observed: QueryPeaks, library: Spectra, queries: NDArray, rows: NDArray
) -> NDArray[np.float64]:
    """The score of each pair of a query and a library row. `observed` was made of `spectra`."""
    top = library.top(RANKS)
    matches = peak_matches(observed, LibraryPeaks.of(top), queries, rows)
    heights, crowding, tallest = _query_levels(spectra.top(MOST_PEAKS).intensity, observed.ranks, observed.offsets)
    peaks = matches.library_peaks, matches.query_peaks, matches.offsets
    expected = _library_levels(top.intensity, top.offsets)
    return _fit(observed, (heights, crowding, tallest), (top.mz, expected), peaks, np.array(queries, np.int64))


@kernel
def _query_levels(intensity: NDArray, ranks: NDArray, offsets: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """Each peak's log intensity over its query's floor, and the query's peaks to a unit of that about it.

    Last, the log intensity of each query's base peak.
    """
    heights, crowding, tallest = np.empty(len(ranks)), np.empty(len(ranks)), np.zeros(len(offsets) - 1)
    logs, near = np.empty(MOST_PEAKS), np.empty(MOST_PEAKS)
    for query in range(len(tallest)):
        first, count = offsets[query], offsets[query + 1] - offsets[query]
        for peak in range(first, first + count):
            logs[ranks[peak]] = math.log(max(intensity[peak], 1e-38))
        low = high = 0
        for rank in range(count):
            logs[rank] = max(logs[rank], logs[0] + math.log(_FAINTEST))
        for rank in range(count):
            while logs[low] > logs[rank] + constants.INTENSITY_REACH:
                low += 1
            while high < count and logs[high] >= logs[rank] - constants.INTENSITY_REACH:
                high += 1
            near[rank] = (high - low) / (2 * constants.INTENSITY_REACH)
        if count:
            floor = logs[count - 1 - int(constants.FLOOR_QUANTILE * count)]
            tallest[query] = logs[0] - floor
            for peak in range(first, first + count):
                heights[peak], crowding[peak] = logs[ranks[peak]] - floor, near[ranks[peak]]
    return heights, crowding, tallest


@kernel
def _library_levels(intensity: NDArray, offsets: NDArray) -> NDArray:
    """Each peak's share of its base peak, to the power 1 / `_SCALE`: the form that the logistic curve takes it in."""
    levels = np.empty(len(intensity))
    for row in range(len(offsets) - 1):
        base = 1e-38
        for peak in range(offsets[row], offsets[row + 1]):
            base = max(base, intensity[peak])
        for peak in range(offsets[row], offsets[row + 1]):
            levels[peak] = math.exp(math.log(max(intensity[peak] / base, _FAINTEST)) / _SCALE)
    return levels


@kernel
def _fit(
    observed: QueryPeaks,
    levels: tuple[NDArray, NDArray, NDArray],
    library: tuple[NDArray, NDArray],
    peaks: tuple[NDArray, NDArray, NDArray],
    queries: NDArray,
) -> NDArray:
    """`above` is the odds that a peak rises over the floor, and `off` those that it is taller than the one seen."""
    (heights, crowding, tallest), (library_mz, expected), (library_peaks, query_peaks, offsets) = levels, library, peaks
    scores, kept = np.zeros(len(queries)), 1 - constants.LOST_SHARE
    amounts, products, logs = np.empty(constants.AMOUNTS), np.empty(constants.AMOUNTS), np.empty(constants.AMOUNTS)
    for pair in range(len(queries)):
        first = observed.offsets[queries[pair]]
        if first == observed.offsets[queries[pair] + 1]:
            continue
        lowest = observed.mz[first] * (1 - observed.relative) - observed.da  # nothing was scanned below
        step = (tallest[queries[pair]] + constants.HEADROOM) / constants.AMOUNTS
        for k in range(constants.AMOUNTS):
            amounts[k], products[k], logs[k] = math.exp((k + 0.5) * step / _SCALE), 1.0, 0.0
        for at in range(offsets[pair], offsets[pair + 1]):
            ion, peak, gain, seen = library_peaks[at], query_peaks[at], 0.0, 1.0
            if peak >= 0:
                error = (observed.mz[peak] - library_mz[ion]) / (observed.da + observed.relative * observed.mz[peak])
                shape = constants.ERROR_PEAK * max(1 - error * error, 0.0) ** 3 + constants.ERROR_FLOOR
                gain, seen = observed.rarity[peak] * shape / crowding[peak] / _SCALE, math.exp(-heights[peak] / _SCALE)
            if peak >= 0 or library_mz[ion] >= lowest:
                for k in range(constants.AMOUNTS):
                    above = amounts[k] * expected[ion]
                    off = above * seen
                    products[k] *= constants.LOST_SHARE + kept * (1 / (1 + above) + gain * off / (1 + off) ** 2)
            if (offsets[pair + 1] - 1 - at) % _FACTORS_AT_ONCE == 0:
                for k in range(constants.AMOUNTS):
                    products[k], logs[k] = 1.0, logs[k] + math.log(products[k])
        best, total = -np.inf, 0.0
        for k in range(constants.AMOUNTS):
            best = max(best, logs[k])
        for k in range(constants.AMOUNTS):
            total += math.exp(logs[k] - best)
        scores[pair] = best + math.log(total / constants.AMOUNTS)
    return scores
