"""The published similarities of two spectra. All come from one pairing of their peaks."""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.tolerance import Tolerance
from specdb.spectra.peaks import Spectra

MEASURES = ("dp", "sim", "rdp", "rsim", "shp", "spectral_angle", "entropy", "matched", "explained", "covered")
_COUNT = len(MEASURES)


def similarities(
    queries: Spectra, library: Spectra, query_rows: NDArray, library_rows: NDArray, tolerance: Tolerance
) -> dict[str, NDArray[np.float64]]:
    """Each of `MEASURES` for each pair of rows.

    dp, sim, rdp, rsim and shp are equations 1 to 4 and 6 of Yen et al. 2011. The spectral angle is 1 − 2·acos(dp)/π,
    and entropy is the unweighted entropy similarity. `matched` counts the paired peaks, which hold the share
    `explained` of the query's intensity and the share `covered` of the library spectrum's.

    Library peaks choose in order of m/z. Each takes the free query peak within the tolerance whose intensity over its
    distance is greatest.
    """
    sides = [(side.mz, side.intensity, side.ranks, side.offsets) for side in (queries, library)]
    totals = [_totals(side.intensity, side.offsets) for side in (queries, library)]
    pairs = ragged.frozen(query_rows, np.int64), ragged.frozen(library_rows, np.int64)
    found = _similarities(*sides[0], totals[0], *sides[1], totals[1], *pairs, float(tolerance.da), tolerance.ppm * 1e-6)
    return dict(zip(MEASURES, found, strict=True))


def mhp(matched: NDArray, peaks: NDArray, all_matched: NDArray, all_peaks: NDArray) -> NDArray[np.float64]:
    """Equation 5 of Yen et al. 2011: a candidate's matched peaks against those of all of its query's candidates."""
    return _surprises(*(np.array(counts, np.float64) for counts in (all_peaks, all_matched, peaks, matched)))


@kernel
def _surprise(population: float, marked: float, drawn: float, hits: float) -> float:
    """−ln of the hypergeometric probability; 0 for fewer hits than chance gives, which is unlikely, yet no match."""
    if hits * population <= marked * drawn:
        return 0.0
    ways = _log_choose(marked, hits) + _log_choose(population - marked, drawn - hits)
    return _log_choose(population, drawn) - ways


@kernel
def _log_choose(n: float, k: float) -> float:
    return math.lgamma(n + 1) - math.lgamma(k + 1) - math.lgamma(n - k + 1)


@kernel
def _surprises(population: NDArray, marked: NDArray, drawn: NDArray, hits: NDArray) -> NDArray:
    for i in range(len(hits)):
        hits[i] = _surprise(population[i], marked[i], drawn[i], hits[i])
    return hits


@kernel
def _totals(intensity: NDArray, offsets: NDArray) -> NDArray:
    """The sum of each spectrum's intensities, and of their squares."""
    totals = np.zeros((len(offsets) - 1, 2))
    for row in range(len(totals)):
        for peak in range(offsets[row], offsets[row + 1]):
            totals[row, 0] += intensity[peak]
            totals[row, 1] += np.float64(intensity[peak]) ** 2
    return totals


@kernel
def _similarities(
    q_mz: NDArray,
    q_height: NDArray,
    q_rank: NDArray,
    q_offsets: NDArray,
    q_totals: NDArray,
    l_mz: NDArray,
    l_height: NDArray,
    l_rank: NDArray,
    l_offsets: NDArray,
    l_totals: NDArray,
    queries: NDArray,
    rows: NDArray,
    da: float,
    relative: float,
) -> NDArray:
    found = np.zeros((_COUNT, len(rows)))
    taken = np.zeros(len(q_mz), np.int64)
    for pair in range(len(rows)):
        query, row = queries[pair], rows[pair]
        first, last = q_offsets[query], q_offsets[query + 1]
        m, n = float(last - first), float(l_offsets[row + 1] - l_offsets[row])
        dot = roots = ranks = rank_roots = entropy = matched = explained = covered = 0.0
        low = first
        for peak in range(l_offsets[row], l_offsets[row + 1]):
            width = da + relative * l_mz[peak]
            while low < last and q_mz[low] < l_mz[peak] - width:
                low += 1
            near, best, merit = low, -1, 0.0
            while near < last and q_mz[near] <= l_mz[peak] + width:
                value = q_height[near] / max(abs(q_mz[near] - l_mz[peak]), 1e-6)
                if value > merit and taken[near] != pair + 1:
                    best, merit = near, value
                near += 1
            if best < 0 or l_height[peak] <= 0:
                continue
            taken[best] = pair + 1
            a, b = q_height[best] / q_totals[query, 0], l_height[peak] / l_totals[row, 0]
            rank_product = (m - q_rank[best]) * (n - l_rank[peak])
            dot += np.float64(q_height[best]) * l_height[peak]
            roots += math.sqrt(a * b)
            ranks += rank_product
            rank_roots += math.sqrt(rank_product)
            entropy += a * math.log((a + b) / a) + b * math.log((a + b) / b)
            matched += 1
            explained += a
            covered += b
        if not matched:
            continue
        cosine = min(dot / math.sqrt(q_totals[query, 1] * l_totals[row, 1]), 1.0)
        bins = max(np.floor(q_mz[last - 1]) - np.floor(q_mz[first]) + 1, m + n - matched)
        found[0, pair], found[1, pair] = cosine, roots
        found[2, pair] = 6 * ranks / math.sqrt(m * (m + 1) * (2 * m + 1) * n * (n + 1) * (2 * n + 1))
        found[3, pair] = 2 * rank_roots / math.sqrt(m * (m + 1) * n * (n + 1))
        found[4, pair] = _surprise(bins, m, n, matched)
        found[5, pair], found[6, pair] = 1 - 2 * math.acos(cosine) / math.pi, entropy / math.log(4)
        found[7, pair], found[8, pair], found[9, pair] = matched, explained, covered
    return found
