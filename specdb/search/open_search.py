"""A search for peptides that carry an unknown mass: a fragment index for the shortlist, then shifted matching."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.arrays.tables import with_columns
from specdb.chem import fragments, ions
from specdb.chem.labelling import kinds_of
from specdb.chem.masses import mass_of
from specdb.search import likelihood
from specdb.search.library import Entries
from specdb.search.likelihood import RANKS, LibraryPeaks, QueryPeaks
from specdb.search.sweep import Block
from specdb.spectra.peaks import Spectra

_QUERY_PEAKS = 50
# The weight in the index of each row of the rank model. Peaks below the 24th are left out of it.
_WEIGHTS = np.r_[np.where(np.arange(RANKS) < 24, 1 / (1 + np.arange(RANKS) / 20), 0), 1, 0.6, 0.4, 0].astype(np.float32)
_COST_OF_A_PEAK = 0.25
_HEAVIEST = 6000.0  # of a fragment or a loss in the index
_MOST_BINS_PER_MZ = 100.0


class OpenBlock(Block):
    """A fragment without the unknown mass keeps its m/z, and one with it keeps its distance from the precursor's mass.

    So the index holds each library peak twice, by both numbers.
    """

    SIZE = 8192
    ROUGH_SHORTLIST = True

    def offer(self, batch: Entries, firsts: NDArray[np.int64], lasts: NDArray[np.int64]) -> None:
        bins_per_mz = min(1 / (self.observed.da + self.observed.relative * 800), _MOST_BINS_PER_MZ)
        index = _build_index(self.ions_of(batch), mass_of(batch.calculated_mz, batch.charges), bins_per_mz)
        windows, places = self.windows, self.places(batch)
        masses = mass_of(self.queries["calibrated_mz"].to_numpy()[windows.query], windows.charge)
        rows, scores = _probe(
            *index, bins_per_mz, self.observed, windows.query, masses, firsts, lasts, batch.keys, places
        )
        window, place = np.nonzero(rows >= 0)
        found = rows[window, place]
        self.shortlist.offer(batch, places, windows.query[window], found, found + 1, scores[window, place])

    def other_views(
        self, listed: Entries, library: Spectra, queries: NDArray, rows: NDArray, own: NDArray
    ) -> dict[str, NDArray]:
        """They would know nothing of the shift."""
        return {"ladder": own, "shipped": own, "intensity_fit": own}

    def as_matched(self, table: pa.Table, queries: NDArray, rows: NDArray) -> tuple[pa.Table, NDArray]:
        """A row for each pair, with the unknown mass on the residue (`shift_site`; 0 for none) that scores best."""
        listed = Entries(table)
        library = self.plan.library_spectra(table).top(RANKS)
        kinds = kinds_of(self.source.instrument_class)
        codes = fragments.annotate(
            listed.peptides, listed.charges, library.mz, library.offsets, self.plan.fragment_tol, kinds
        )
        ranked = LibraryPeaks.of(library)
        still = likelihood.peak_matches(self.observed, ranked, queries, rows)
        peaks, pair = still.library_peaks, ragged.row_of_value(still.offsets)
        codes = codes[peaks].astype(np.int64)
        shifts = (self.queries["calibrated_mz"].to_numpy()[queries] - listed.calculated_mz[rows]) * listed.charges[rows]
        moved_mz = ragged.frozen(np.maximum(ranked.mz[peaks] + shifts[pair] / ions.charge(codes), 1), np.float32)
        own_rows = np.arange(len(rows))
        moved = likelihood.peak_matches(
            self.observed, LibraryPeaks(moved_mz, ranked.rows[peaks], still.offsets), queries, own_rows
        )

        # An ion holds the residues `first` to `last`, and gains from moving if the site is among them.
        lengths = listed.peptides.lengths[rows]
        first = np.where(ions.is_prefix(codes), 1, lengths[pair] - ions.ordinal(codes) + 1)
        last = first + ions.ordinal(codes) - 1
        width = int(lengths.max(initial=0)) + 2
        gains = (moved.terms - still.terms).astype(np.float64)
        steps = np.bincount(pair * width + first, gains, len(rows) * width)
        steps -= np.bincount(pair * width + last + 1, gains, len(rows) * width)
        sites = np.round(steps.reshape(-1, width).cumsum(axis=1), 6).argmax(axis=1)

        mz = np.where((first <= sites[pair]) & (sites[pair] <= last), moved_mz, ranked.mz[peaks])
        order = np.argsort(pair * 1e5 + mz, kind="stable")
        mz_column, intensity = Spectra(mz[order], library.intensity[peaks][order], still.offsets).columns()
        return with_columns(table.take(rows), mz=mz_column, intensity=intensity, shift_site=sites), own_rows


@kernel
def _bin(value: float, is_loss: int, bins_per_mz: float) -> int:
    return int((min(max(value, 0.0), _HEAVIEST) + is_loss * (_HEAVIEST + 1)) * bins_per_mz)


@kernel
def _build_index(peaks: LibraryPeaks, masses: NDArray, bins_per_mz: float) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    """Where each bin's entries start, their rows and weights, and each row's score if nothing matches."""
    starts = np.zeros(int((2 * _HEAVIEST + 2) * bins_per_mz) + 3, np.int32)
    rows, weights = np.empty(2 * len(peaks.mz), np.uint32), np.empty(2 * len(peaks.mz), np.float32)
    unmatched = np.zeros(len(masses), np.float32)
    for filling in range(2):
        for row in range(len(masses)):
            for peak in range(peaks.offsets[row], peaks.offsets[row + 1]):
                weight = _WEIGHTS[peaks.rows[peak]]
                for is_loss in range(2 if weight else 0):
                    at = _bin(masses[row] - peaks.mz[peak] if is_loss else peaks.mz[peak], is_loss, bins_per_mz)
                    if filling:
                        rows[starts[at + 1]], weights[starts[at + 1]] = row, weight
                    starts[at + 2 - filling] += 1
                unmatched[row] -= filling * _COST_OF_A_PEAK * weight
        for at in range(0 if filling else len(starts) - 1):
            starts[at + 1] += starts[at]
    return starts, rows, weights, unmatched


@kernel
def _probe(
    starts: NDArray,
    rows: NDArray,
    weights: NDArray,
    unmatched: NDArray,
    bins_per_mz: float,
    observed: QueryPeaks,
    queries: NDArray,
    masses: NDArray,
    firsts: NDArray,
    lasts: NDArray,
    keys: NDArray,
    places: int,
) -> tuple[NDArray, NDArray]:
    """The best rows of each window, or -1, and their scores."""
    best_rows, best = np.full((len(queries), places), -1, np.int64), np.full((len(queries), places), -np.inf)
    sums = np.empty(len(unmatched), np.float32)
    for window, query in enumerate(queries):
        first, last = firsts[window], lasts[window]
        if first == last:
            continue
        for row in range(len(sums)):
            sums[row] = unmatched[row]
        for peak in range(observed.offsets[query], observed.offsets[query + 1]):
            if observed.ranks[peak] >= _QUERY_PEAKS:
                continue
            mz = observed.mz[peak]
            width = 0.7 * (observed.da + observed.relative * mz)
            worth = np.float32(np.log1p(0.03 * observed.rarity[peak] / (observed.ranks[peak] + 8)))
            for is_loss in range(2):
                value = masses[window] - mz if is_loss else mz
                low, high = _bin(value - width, is_loss, bins_per_mz), _bin(value + width, is_loss, bins_per_mz)
                for entry in range(starts[low], starts[high + 1] if 0 < value < _HEAVIEST else 0):
                    sums[rows[np.uint64(entry)]] += worth * weights[np.uint64(entry)]
        floor = np.float32(-np.inf)
        for row in range(first, last):
            score = sums[np.uint64(row)]
            if score < floor:
                continue
            at = places
            while at and (
                score > best[window, at - 1]
                or (score == best[window, at - 1] and keys[row] < keys[best_rows[window, at - 1]])
            ):
                at -= 1
                if at + 1 < places:
                    best[window, at + 1], best_rows[window, at + 1] = best[window, at], best_rows[window, at]
            if at < places:
                best[window, at], best_rows[window, at] = score, row
                floor = np.float32(best[window, places - 1])
    return best_rows, best
