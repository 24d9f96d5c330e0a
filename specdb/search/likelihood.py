"""The default score: the log of how much likelier a query's peaks are if a library spectrum made them than by chance.

A library peak of rank R shows in the query with some probability, near its m/z, at a rank that is log-normal about
a function of R. By chance a query peak of any rank lies anywhere, as densely as its neighbors do. Each library peak
inside the query's m/z range then adds

    log(P(missing) + P(rank | R) · P(m/z error) / density of chance peaks),

where the second term is 0 if no peak is there. So an intense peak matched at the right rank, with a small error and
in a sparse region counts most, and an intense library peak that is absent counts against the match. Ranks make the
score the same on every intensity scale. `score_constants` has the numbers.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.ions import FORMS
from specdb.chem.masses import PROTON
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search import score_constants as constants
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import MOST_PEAKS

RANKS = constants.LIBRARY_PEAKS  # the rank model has a row for each, and after them those of a ladder
TALLEST = constants.ERROR_PEAK + constants.ERROR_FLOOR
UNSCANNED = 255
_MOST_BINS = 1 << 19
_MOST_IONS = 4 * limits.PEPTIDE_LENGTH  # of a ladder


def _rank_model() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """By [peaks in the query, row], log P(missing); and by [rank in the query, row], P(that rank)."""
    rank = np.arange(1.0, RANKS + 1)
    shown = constants.SHOWN_AT_BEST / (1 + (rank / constants.SHOWN_HALF_RANK) ** constants.SHOWN_STEEPNESS)
    median = constants.MEDIAN_SCALE * rank**constants.MEDIAN_POWER
    spread = constants.SPREAD_AT_TOP - constants.SPREAD_SLOPE * np.log(rank)
    shown, median, spread = np.vstack([np.column_stack([shown, median, spread]), constants.LADDER]).T
    edges = np.log(np.arange(MOST_PEAKS + 1) + 0.5)[:, None]
    below = 1 / (1 + np.exp(-constants.LOGISTIC_AS_NORMAL * (edges - np.log(median)) / spread))
    below[0] = 0
    return np.log(1 - shown * below).astype(np.float32), (shown * np.diff(below, axis=0)).astype(np.float32)


LOG_MISSING, AT_RANK = _rank_model()
ODDS = np.exp(-LOG_MISSING)


class LibraryPeaks(NamedTuple):
    """Library peaks as the score sees them: an m/z and a row of the rank model."""

    mz: NDArray[np.float32]
    rows: NDArray[np.uint8]
    offsets: ragged.Offsets

    @classmethod
    def of(cls, spectra: Spectra) -> "LibraryPeaks":
        top = spectra.top(RANKS)
        return cls(top.mz, top.ranks.astype(np.uint8), top.offsets)

    @classmethod
    def ladders(cls, peptides: Peptides, charges: NDArray, *, electron: bool = False) -> "LibraryPeaks":
        """Every b and y ion (c and z after electron transfer), and from charge 3 their doubly charged forms."""
        prefix, suffix = (FORMS[name][1] for name in ("cz" if electron else "by"))
        mz, rows, offsets = _ladders(peptides.residue_masses, peptides.offsets, charges >= 3, prefix, suffix)
        return cls(ragged.frozen(mz), rows, offsets)


class QueryPeaks(NamedTuple):
    """Query peaks as the score sees them."""

    mz: NDArray[np.float32]
    ranks: NDArray[np.int32]
    rarity: NDArray[np.float32]  # 1 / (the density of chance peaks × the tolerance)
    offsets: ragged.Offsets
    da: float
    relative: float
    fineness: float  # of the bins

    @classmethod
    def of(cls, spectra: Spectra, tolerance: Tolerance) -> "QueryPeaks":
        top = spectra.top(MOST_PEAKS)
        da, relative = float(tolerance.da), tolerance.ppm * 1e-6
        rarity = rarity_of(top.mz, top.offsets, da, relative)
        # Four bins to the tolerance at m/z 500. Peaks above m/z 3,000 may share the last bin.
        fineness = min(8 * 500**0.5 / (da + relative * 500), _MOST_BINS / 3000**0.5)
        return cls(top.mz, top.ranks, rarity, top.offsets, da, relative, fineness)


@dataclass(frozen=True)
class PeakMatches:
    """For each library peak of each pair: its term of the score, and the query peak that it matched, or -1."""

    terms: NDArray[np.float32]
    query_peaks: NDArray[np.int64]
    library_peaks: NDArray[np.int64]
    offsets: ragged.Offsets


class Loaded(NamedTuple):
    """One query at a time, laid out for scoring.

    `table` has for each m/z bin the number, from 1, of the lightest peak whose window reaches it. A bin that none
    reaches has 0, or `UNSCANNED` below the first peak.
    """

    table: NDArray[np.uint8]
    mz: NDArray[np.float32]
    inverse_width: NDArray[np.float32]
    bins: NDArray[np.int64]  # the first and the last that each peak reaches
    state: NDArray[np.int64]  # its first peak in the `QueryPeaks`, its number of peaks, and the unscanned bins
    hits: NDArray[np.uint64]  # scratch

    @classmethod
    def empty(cls) -> "Loaded":
        peaks = np.empty(MOST_PEAKS + 1, np.float32), np.empty(MOST_PEAKS + 1, np.float32)
        bins, hits = np.zeros((MOST_PEAKS, 2), np.int64), np.empty((_MOST_IONS + 1, 2), np.uint64)
        return cls(np.zeros(_MOST_BINS + 1, np.uint8), *peaks, bins, np.zeros(3, np.int64), hits)


def likelihood(observed: QueryPeaks, ions: LibraryPeaks, queries: NDArray, rows: NDArray) -> NDArray[np.float64]:
    """The score of each pair of a query and a library row. Quickest when a query's pairs lie together."""
    pairs = np.array(queries, np.int64), np.array(rows, np.int64)
    return _score(Loaded.empty(), observed, ions, *pairs, np.empty(0, np.float32), np.empty(0, np.int64))


def peak_matches(observed: QueryPeaks, ions: LibraryPeaks, queries: NDArray, rows: NDArray) -> PeakMatches:
    """The score of each pair, peak by peak."""
    pairs = np.array(queries, np.int64), np.array(rows, np.int64)
    peaks, offsets = ragged.gather(ions.offsets, pairs[1])
    terms, matched = np.zeros(len(peaks), np.float32), np.full(len(peaks), -1, np.int64)
    _score(Loaded.empty(), observed, ions, *pairs, terms, matched)
    return PeakMatches(terms, matched, peaks, offsets)


@kernel
def rarity_of(mz: NDArray, offsets: NDArray, da: float, relative: float) -> NDArray:
    rarity = np.empty(len(mz), np.float32)
    for row in range(len(offsets) - 1):
        first, last = offsets[row], offsets[row + 1]
        low = high = first
        for peak in range(first, last):
            while mz[low] < mz[peak] - constants.NEIGHBORHOOD:
                low += 1
            while high < last and mz[high] <= mz[peak] + constants.NEIGHBORHOOD:
                high += 1
            even = 1 / max(mz[last - 1] - mz[first], constants.LEAST_RANGE)
            local = constants.LOCAL_SHARE * (high - low) / (2 * constants.NEIGHBORHOOD * (last - first))
            density = local + constants.EVEN_SHARE * even
            width = da + relative * mz[peak]
            band = math.hypot(width / 3, constants.BAND_AT_ZERO + constants.BAND_GROWTH * mz[peak])
            resolved = 1.0 if width < constants.RESOLVES_FORMULAS else constants.UNRESOLVED_SHARE
            crowding = constants.CROWDING_BASE + constants.CROWDING_GAIN / band
            crowding *= 1 + (constants.FEW_FORMULAS_MZ / mz[peak]) ** 3 * resolved
            rarity[peak] = 1 / (density * max(crowding, 1.0) * width)
    return rarity


@kernel
def _ladders(
    residue_masses: NDArray, bounds: NDArray, doubled: NDArray, prefix: float, suffix: float
) -> tuple[NDArray, NDArray, NDArray]:
    mz, rows = np.empty(4 * len(residue_masses), np.float32), np.empty(4 * len(residue_masses), np.uint8)
    offsets = np.zeros(len(bounds), np.int64)
    end = 0
    for row in range(len(doubled)):
        first, last = bounds[row], bounds[row + 1] - 1
        for charge in range(1, 2 + doubled[row]):
            y, b = suffix, prefix
            for step in range(last - first):
                y += residue_masses[last - step]
                b += residue_masses[first + step]
                mz[end], rows[end] = y / charge + PROTON, RANKS + 2 * charge - 2
                mz[end + 1], rows[end + 1] = b / charge + PROTON, RANKS + 2 * charge - 1
                end += 1 + (step > 0)  # b1 is hardly ever seen
        offsets[row + 1] = end
    return mz[:end], rows[:end], offsets


@kernel
def bin_of(mz: np.float32, fineness: np.float32) -> np.uint32:
    """Bins widen as the root of m/z, which suits a tolerance in ppm and one in Da about equally."""
    return np.uint32(np.int32(min(math.sqrt(abs(mz)) * fineness, np.float32(_MOST_BINS))))


@kernel
def load(loaded: Loaded, observed: QueryPeaks, query: int) -> None:
    """Indices are unsigned in inner loops, which spares Numba's check for negative ones."""
    table, mz, inverse_width, bins, state, _ = loaded
    all_mz, _, _, offsets, da, relative, fineness = observed
    for peak in range(state[1]):
        for at in range(bins[peak, 0], bins[peak, 1] + 1):
            table[np.uint64(at)] = 0
    first, count = offsets[query], offsets[query + 1] - offsets[query]
    for peak in range(count):
        mz[peak] = position = all_mz[first + peak]
        inverse_width[peak] = 1 / (da + relative * position)
        width = 1.001 * (da + relative * position) + 2e-7 * position  # errors are found in single precision
        bins[peak, 0] = bin_of(np.float32(max(position - width, 0)), np.float32(fineness))
        bins[peak, 1] = bin_of(np.float32(position + width), np.float32(fineness))
    mz[count], inverse_width[count] = np.inf, 1  # ends each walk along the peaks
    unscanned = bins[0, 0] if count else 0
    for at in range(min(unscanned, state[2]), max(unscanned, state[2])):
        table[np.uint64(at)] = UNSCANNED * (unscanned > state[2])
    for peak in range(count - 1, -1, -1):
        for at in range(bins[peak, 0], bins[peak, 1] + 1):
            table[np.uint64(at)] = peak + 1
    state[0], state[1], state[2] = first, count, unscanned


@kernel
def _score(
    loaded: Loaded,
    observed: QueryPeaks,
    ions: LibraryPeaks,
    queries: NDArray,
    rows: NDArray,
    terms: NDArray,
    matched: NDArray,
) -> NDArray:
    scores = np.empty(len(rows))
    start = detail = 0
    for stop in range(1, len(rows) + 1):
        if stop == len(rows) or queries[stop] != queries[start]:
            load(loaded, observed, queries[start])
            own = rows[start:stop], scores[start:stop]
            detail += score_rows(loaded, observed, ions, own[0], own[1], terms[detail:], matched[detail:])
            start = stop
    return scores


@kernel
def score_rows(
    loaded: Loaded,
    observed: QueryPeaks,
    ions: LibraryPeaks,
    rows: NDArray,
    scores: NDArray,
    terms: NDArray,
    matched: NDArray,
) -> int:
    """Fill in `scores` for the loaded query. If `terms` and `matched` have room, they get each library peak's part.

    Returns the number of library peaks.
    """
    table, q_mz, q_inverse, _, state, hits = loaded
    ion_mz, ion_rows, ion_offsets = ions
    first, count, one = state[0], state[1], np.uint64(1)
    fineness = np.float32(observed.fineness)
    missing, odds_of = LOG_MISSING[count], ODDS[count]
    ranks, rarity = observed.ranks[first : first + count], observed.rarity[first : first + count]
    # Below its first peak a query was not scanned; above its last it is empty.
    lowest = np.float32(q_mz[0] - 1 / q_inverse[0])
    detail = 0
    for pair in range(len(rows)):
        start, stop = ion_offsets[rows[pair]], ion_offsets[rows[pair] + 1]
        # First, with no branch to mispredict, the cost of all peaks as missing, and which of them may be there.
        absent, found = np.float32(0), np.uint64(0)
        for at in range(np.uint64(start), np.uint64(stop)):
            absent += missing[ion_rows[at]] * np.float32(ion_mz[at] >= lowest)
            entry = np.uint64(table[bin_of(ion_mz[at], fineness)]) - one
            hits[found, 0], hits[found, 1] = at, entry
            found += np.uint64(entry < np.uint64(MOST_PEAKS))
        for peak in range(stop - start if len(terms) else 0):
            terms[detail + peak] = missing[ion_rows[start + peak]] * (ion_mz[start + peak] >= lowest)
        total, odds, used = float(absent), 1.0, np.uint64(MOST_PEAKS)
        for hit in range(found):
            ion, near = hits[hit, 0], hits[hit, 1]
            position, kind = ion_mz[ion], ion_rows[ion]
            best, gain = used, np.float32(0)
            error = (q_mz[near] - position) * q_inverse[near]
            while error <= 1:
                inside = max(np.float32(1) - error * error, np.float32(0))
                shape = np.float32(constants.ERROR_PEAK) * inside * inside * inside + np.float32(constants.ERROR_FLOOR)
                value = AT_RANK[np.uint32(ranks[near]), kind] * rarity[near] * shape
                better = (value > gain) & (error >= -1) & (near != used)
                best, gain = (near, value) if better else (best, gain)
                near += one
                error = (q_mz[near] - position) * q_inverse[near]
            used = best
            odds *= 1 + float(gain * odds_of[kind])
            if odds > 1e200:
                total, odds = total + math.log(odds), 1.0
            if len(terms) and gain > 0:
                terms[detail + np.int64(ion) - start] += math.log1p(gain * odds_of[kind])
                matched[detail + np.int64(ion) - start] = first + np.int64(best)
        scores[pair] = total + math.log(odds)
        detail += stop - start
    return detail
