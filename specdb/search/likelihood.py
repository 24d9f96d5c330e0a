"""The default score: the log of how much likelier a query's peaks are if a library spectrum made them than by chance.

A library peak of rank R shows in the query with some probability, near its m/z, at a rank that is log-normal about
a function of R. By chance a query peak of any rank lies anywhere, as densely as its neighbors do. Each library peak
inside the query's m/z range then adds

    log(P(missing) + P(rank | R) · P(m/z error) / density of chance peaks),

where the second term is 0 if no peak is there. So an intense peak matched at the right rank, with a small error and
in a sparse region counts most, and an intense library peak that is absent counts against the match. Ranks make the
score the same on every intensity scale.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb import limits, ragged
from specdb.chem.ions import FORMS
from specdb.chem.masses import PROTON
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.jit import kernel
from specdb.search.preprocessing import MOST_PEAKS
from specdb.search.spectra import Spectra

RANKS = 60  # library peaks that are scored
# A ladder has no intensities. Its ions take the rows after the ranks, as (probability, median rank, spread).
_LADDER = ((0.80, 14.0, 1.25), (0.45, 32.0, 1.15), (0.30, 25.0, 1.25), (0.12, 45.0, 1.1))  # y, b, y++, b++
_NEIGHBORHOOD = 60.0  # half the m/z range over which chance peaks are counted
_MOST_BINS = 1 << 18
_MOST_IONS = 4 * limits.PEPTIDE_LENGTH  # of a ladder


def _rank_model() -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """By [peaks in the query, row], log P(missing); and by [rank in the query, row], P(that rank)."""
    rank = np.arange(1.0, RANKS + 1)
    shown = 0.96 / (1 + (rank / 28) ** 2.5)
    by_rank = np.column_stack([shown, 2.2 * rank**0.95, 0.95 - 0.07 * np.log(rank)])
    shown, median, spread = np.vstack([by_rank, _LADDER]).T
    edges = np.log(np.arange(MOST_PEAKS + 1) + 0.5)[:, None]
    below = 1 / (1 + np.exp(-1.7 * (edges - np.log(median)) / spread))  # a logistic: heavier tails than a normal
    below[0] = 0
    return np.log(1 - shown * below).astype(np.float32), (shown * np.diff(below, axis=0)).astype(np.float32)


LOG_MISSING, AT_RANK = _rank_model()
_ODDS = np.exp(-LOG_MISSING)


class Ions(NamedTuple):
    """Library peaks as the score sees them: an m/z and a row of the rank model."""

    mz: NDArray[np.float32]
    rows: NDArray[np.uint8]
    offsets: ragged.Offsets

    @classmethod
    def of(cls, spectra: Spectra) -> "Ions":
        top = spectra.top(RANKS)
        return cls(top.mz, top.ranks.astype(np.uint8), top.offsets)

    @classmethod
    def ladders(cls, peptides: Peptides, charges: NDArray, *, electron: bool = False) -> "Ions":
        """Every b and y ion (c and z after electron transfer), and from charge 3 their doubly charged forms."""
        prefix, suffix = (FORMS[name][1] for name in ("cz" if electron else "by"))
        mz, rows, offsets = _ladders(peptides.residue_masses, peptides.offsets, charges >= 3, prefix, suffix)
        return cls(ragged.frozen(mz), rows, offsets)


class Evidence(NamedTuple):
    """Query peaks as the score sees them."""

    mz: NDArray[np.float32]
    ranks: NDArray[np.int32]
    rarity: NDArray[np.float32]  # 1 / (the density of chance peaks × the tolerance)
    offsets: ragged.Offsets
    da: float
    relative: float
    bins_per_mz: float

    @classmethod
    def of(cls, spectra: Spectra, tolerance: Tolerance) -> "Evidence":
        top = spectra.top(MOST_PEAKS)
        da, relative = float(tolerance.da), tolerance.ppm * 1e-6
        rarity = _rarity(top.mz, top.offsets, da, relative)
        bins_per_mz = min(4 / (da + relative * 800), _MOST_BINS / 4000)  # heavier peaks share the last bin
        return cls(top.mz, top.ranks, rarity, top.offsets, da, relative, bins_per_mz)


@dataclass(frozen=True)
class PeakMatches:
    """For each library peak of each pair: its term of the score, and the query peak that it matched, or -1."""

    terms: NDArray[np.float32]
    query_peaks: NDArray[np.int64]
    library_peaks: NDArray[np.int64]
    offsets: ragged.Offsets


def likelihood(evidence: Evidence, ions: Ions, queries: NDArray, rows: NDArray) -> NDArray[np.float64]:
    """The score of each pair of a query and a library row. Quickest when a query's pairs lie together."""
    firsts = np.array(rows, np.int64)
    return likelihood_of_ranges(evidence, ions, queries, firsts, firsts + 1)


def likelihood_of_ranges(
    evidence: Evidence, ions: Ions, queries: NDArray, firsts: NDArray, lasts: NDArray
) -> NDArray[np.float64]:
    """The scores of each query against its rows `first:last`, one range after another."""
    queries, firsts, lasts = (np.array(column, np.int64) for column in (queries, firsts, lasts))
    return _score(evidence, ions, queries, firsts, lasts, np.empty(0, np.float32), np.empty(0, np.int64))


def peak_matches(evidence: Evidence, ions: Ions, queries: NDArray, rows: NDArray) -> PeakMatches:
    """The score of each pair, peak by peak."""
    firsts = np.array(rows, np.int64)
    peaks, offsets = ragged.gather(ions.offsets, firsts)
    terms, matched = np.zeros(len(peaks), np.float32), np.full(len(peaks), -1, np.int64)
    _score(evidence, ions, np.array(queries, np.int64), firsts, firsts + 1, terms, matched)
    return PeakMatches(terms, matched, peaks, offsets)


@kernel
def _rarity(mz: NDArray, offsets: NDArray, da: float, relative: float) -> NDArray:
    rarity = np.empty(len(mz), np.float32)
    for row in range(len(offsets) - 1):
        first, last = offsets[row], offsets[row + 1]
        low = high = first
        for peak in range(first, last):
            while mz[low] < mz[peak] - _NEIGHBORHOOD:
                low += 1
            while high < last and mz[high] <= mz[peak] + _NEIGHBORHOOD:
                high += 1
            even = 1 / max(mz[last - 1] - mz[first], 500.0)
            density = 0.7 * (high - low) / (2 * _NEIGHBORHOOD * (last - first)) + 0.3 * even
            width = da + relative * mz[peak]
            # Fragments of all peptides crowd into narrow bands of mass, and light ones into a few formulas.
            band = math.hypot(width / 3, 0.005 + 0.00003 * mz[peak])
            crowding = (0.3 + 0.28 / band) * (1 + (250 / mz[peak]) ** 3 * (1.0 if width < 0.1 else 0.2))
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
def _mark(table: NDArray, mz: NDArray, da: float, relative: float, bins_per_mz: np.float32, on: bool) -> None:
    """Write into each m/z bin the number, from 1, of the lightest query peak whose window reaches it."""
    for peak in range(len(mz) - 1, -1, -1):
        width = 1.001 * (da + relative * mz[peak]) + 2e-7 * mz[peak]  # bins are found in single precision
        low = min(max(int((mz[peak] - width) * bins_per_mz), 0), _MOST_BINS)
        for at in range(low, min(int((mz[peak] + width) * bins_per_mz), _MOST_BINS) + 1):
            table[np.uint64(at)] = (peak + 1) * on


@kernel
def _score(
    evidence: Evidence, ions: Ions, queries: NDArray, firsts: NDArray, lasts: NDArray, terms: NDArray, matched: NDArray
) -> NDArray:
    """If `terms` and `matched` have room, they get each library peak's part.

    Indices are unsigned in the inner loops, which spares Numba's check for negative ones.
    """
    all_mz, all_ranks, all_rarity, offsets, da, relative, bins = evidence
    ion_mz, ion_rows, ion_offsets = ions
    bins_per_mz, last_bin, one = np.float32(bins), np.float32(_MOST_BINS), np.uint64(1)
    size = 0
    for i in range(len(queries)):
        size += lasts[i] - firsts[i]
    scores = np.zeros(size)
    table, hits = np.zeros(_MOST_BINS + 1, np.uint8), np.empty((_MOST_IONS + 1, 2), np.uint64)
    q_mz, q_inverse = np.empty(MOST_PEAKS + 1, np.float32), np.empty(MOST_PEAKS + 1, np.float32)
    marked, first, count = -1, 0, 0
    pair = detail = 0
    for i in range(len(queries)):
        if queries[i] != marked:
            _mark(table, q_mz[:count], da, relative, bins_per_mz, marked < -1)
            marked, first = queries[i], offsets[queries[i]]
            count = offsets[marked + 1] - first
            for peak in range(count):
                q_mz[peak], q_inverse[peak] = all_mz[first + peak], 1 / (da + relative * all_mz[first + peak])
            q_mz[count], q_inverse[count] = np.inf, 1  # ends each walk along the peaks
            _mark(table, q_mz[:count], da, relative, bins_per_mz, marked > -1)
        missing, odds_of = LOG_MISSING[count], _ODDS[count]
        ranks, rarity = all_ranks[first : first + count], all_rarity[first : first + count]
        # Below its first peak a query was not scanned; above its last it is empty.
        lowest = np.float32(q_mz[0] - 1 / q_inverse[0])
        for row in range(firsts[i], lasts[i]):
            start, stop = ion_offsets[row], ion_offsets[row + 1]
            # First, with no branch to mispredict, the cost of all peaks as missing, and which of them may be there.
            absent, found = np.float32(0), np.uint64(0)
            for at in range(np.uint64(start), np.uint64(stop)):
                absent += missing[ion_rows[at]] * np.float32(ion_mz[at] >= lowest)
                entry = table[np.uint32(np.int32(min(abs(ion_mz[at]) * bins_per_mz, last_bin)))]
                hits[found, 0], hits[found, 1] = at, entry
                found += np.uint64(entry != 0)
            for peak in range(stop - start if len(terms) else 0):
                terms[detail + peak] = missing[ion_rows[start + peak]] * (ion_mz[start + peak] >= lowest)
            total, odds, used = float(absent), 1.0, np.uint64(MOST_PEAKS)
            for hit in range(found):
                ion, near = hits[hit, 0], hits[hit, 1] - one
                position, kind = ion_mz[ion], ion_rows[ion]
                best, gain = used, np.float32(0)
                error = (q_mz[near] - position) * q_inverse[near]
                while error <= 1:
                    inside = max(np.float32(1) - error * error, np.float32(0))
                    shape = np.float32(0.96) * inside * inside * inside + np.float32(0.06)  # of area 1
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
            pair, detail = pair + 1, detail + stop - start
    return scores
