"""What can be said of a match from its peaks. Nothing here knows a target from a decoy."""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.search import likelihood
from specdb.search.library import Entries
from specdb.search.likelihood import LibraryPeaks, QueryPeaks
from specdb.spectra.peaks import Spectra

INFORMATIVE = 1.5  # a peak that adds this much to the score is rarely there by chance, so its error is counted


def describe(
    spectra: Spectra,
    observed: QueryPeaks,
    library: Spectra,
    candidates: Entries,
    queries: NDArray[np.int64],
    rows: NDArray[np.int64],
) -> dict[str, NDArray]:
    """Columns for each pair of a query and a candidate, whose preprocessed peaks `library` holds."""
    ions = LibraryPeaks.of(library)
    peaks = likelihood.peak_matches(observed, ions, queries, rows)
    total, matched, error, spread = _sum_up(
        peaks.terms, peaks.query_peaks, peaks.library_peaks, peaks.offsets, observed.mz, ions.mz
    )
    return {
        "likelihood": total,
        "matched_peaks": matched.astype(np.int64),
        "library_peaks": library.counts[rows],
        "query_peaks": spectra.counts[queries],
        "fragment_error_ppm": error,
        "fragment_spread": spread,
        "length": candidates.peptides.lengths[rows],
    }


@kernel
def _sum_up(
    terms: NDArray, query_peaks: NDArray, library_peaks: NDArray, offsets: NDArray, mz: NDArray, library_mz: NDArray
) -> NDArray:
    """Each pair's score, its matched peaks, and the mean and the deviation of the informative ones' errors."""
    found = np.zeros((4, len(offsets) - 1))
    for pair in range(len(offsets) - 1):
        total = matched = counted = errors = squares = 0.0
        for peak in range(offsets[pair], offsets[pair + 1]):
            total += terms[peak]
            matched += query_peaks[peak] >= 0
            if terms[peak] > INFORMATIVE:
                ppm = (np.float64(mz[query_peaks[peak]]) / library_mz[library_peaks[peak]] - 1) * 1e6
                counted, errors, squares = counted + 1, errors + ppm, squares + ppm * ppm
        mean = errors / max(counted, 1.0)
        found[0, pair], found[1, pair], found[2, pair] = total, matched, mean
        found[3, pair] = math.sqrt(max(squares / max(counted, 1.0) - mean * mean, 0.0))
    return found
