"""Which peaks of a mixed spectrum are a peptide's own, and how peptides divide a peak that they share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, instruments, ions
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.spectra.peaks import Spectra

FEWEST_IONS = 3  # main ones that a peptide must have to itself, for its peaks to be a spectrum

# These stand by themselves. A phosphate is lost so readily that the intact ion may not be seen.
_MAIN_FORMS = ions.form(ions.kinds("b", "y", "c", "z", "b-H3PO4", "y-H3PO4"))
_TOLERANCES_PPM = (10.0, 50.0)  # the least and the most, at high resolution
_BINS_PPM = np.arange(-105, 106, 10)
_NEAR_PPM = 25.0
_TOWERING = 3.0
_SIGMAS = 4 * 1.4826  # four standard deviations, in median absolute deviations


@dataclass(frozen=True)
class Accuracy:
    """Where a run's fragments lie: `offset` ppm above their m/z, within `tolerance`."""

    offset: float
    tolerance: Tolerance

    @classmethod
    def of(
        cls, peptides: Peptides, charges: NDArray, spectra: Spectra, kinds: NDArray, analyzer: str | None
    ) -> "Accuracy":
        """From the errors of the two commonest kinds of ion. A wide tolerance would let in other peptides' peaks."""
        wide = instruments.LOW_RESOLUTION
        codes = fragments.annotate(peptides, charges, spectra.mz, spectra.offsets, wide, kinds[:2])
        errors = (spectra.mz / fragments.ion_mz(peptides, codes, spectra.offsets) - 1)[codes > 0] * 1e6
        # At high resolution, one bin stands far above the chance matches, and above the noise of a few counts.
        counts, edges = np.histogram(errors, _BINS_PPM)
        is_accurate = analyzer in set(instruments.ANALYZERS) - set(instruments.LOW_RESOLUTION_ANALYZERS)
        if not is_accurate and counts.max() <= 2.5 * np.median(counts) + 3:
            return cls(0.0, wide)
        if not len(errors := errors[abs(errors - edges[counts.argmax() :][:2].mean()) < _NEAR_PPM]):
            return cls(0.0, instruments.HIGH_RESOLUTION)
        offset = float(np.median(errors))
        return cls(offset, Tolerance(ppm=float(np.clip(_SIGMAS * np.median(abs(errors - offset)), *_TOLERANCES_PPM))))


@dataclass(frozen=True, eq=False)
class Claims:
    """The peaks that each match claims, a spectrum a match. A main ion is one that needs no other to be believed."""

    peaks: Spectra
    codes: NDArray[np.int64]
    is_main: NDArray[np.bool_]

    @classmethod
    def of(cls, peptides: Peptides, charges: NDArray, spectra: Spectra, kinds: NDArray, accuracy: Accuracy) -> "Claims":
        """The tallest peak at each fragment ion. Half of all peptides share a y1, and all that was isolated lies at
        the precursor, so neither counts.
        """
        corrected = spectra.mz / (1 + accuracy.offset * 1e-6)
        found = fragments.annotate(peptides, charges, corrected, spectra.offsets, accuracy.tolerance, kinds)
        spectra, codes = spectra.keep(found > 0), found[found > 0].astype(np.int64)
        row, ordinal = ragged.row_of_value(spectra.offsets), ions.ordinal(codes)
        is_main = np.isin(ions.form(codes), _MAIN_FORMS) & (ions.charge(codes) < np.maximum(charges[row], 2))
        by_height, is_tallest = np.argsort(-spectra.intensity, kind="stable"), np.zeros(len(codes), bool)
        is_tallest[by_height[np.unique((row << 16 | codes)[by_height], return_index=True)[1]]] = True
        return cls(spectra, codes, is_main).keep(is_tallest & (ordinal > 1) & (ordinal < peptides.lengths[row]))

    @classmethod
    def given(cls, peaks: Spectra) -> "Claims":
        """Peaks that a search has matched already."""
        return cls(peaks, np.zeros(len(peaks.mz), np.int64), np.ones(len(peaks.mz), bool))

    def keep(self, peaks: NDArray[np.bool_]) -> "Claims":
        return Claims(self.peaks.keep(peaks), self.codes[peaks], self.is_main[peaks])

    def credible(self) -> "Claims":
        """Without the claims that another peptide's peak meets too easily.

        A neutral loss, an a ion or an ion with all of the charge needs a main ion of the same bond and end. Neither
        these nor ions of two residues may tower over the longer main ions.
        """
        row, ordinal, height = ragged.row_of_value(self.peaks.offsets), ions.ordinal(self.codes), self.peaks.intensity
        fragment = (row * 2 + ions.is_prefix(self.codes)) << 16 | ordinal
        tallest = np.zeros(len(self.peaks))
        np.maximum.at(tallest, row, height * (self.is_main & (ordinal > 2)))
        is_in_scale = height <= _TOWERING * tallest[row]
        return self.keep(is_in_scale & np.isin(fragment, fragment[self.is_main & is_in_scale]))

    def divided(self, spectrum: NDArray) -> NDArray[np.float64]:
        """Each claim's share of its peak. `spectrum` numbers each match's spectrum, whose best match comes first.

        A main ion outranks a minor one. Equals divide a peak in proportion to the intensity that each has to itself.
        A match that adds under `FEWEST_IONS` main ions to the better ones is only their rival, and gets nothing.
        """
        row, matches = ragged.row_of_value(self.peaks.offsets), len(self.peaks)
        keys = spectrum[row].astype(np.int64) << 32 | self.peaks.mz.view(np.uint32)
        peak = np.unique(keys, return_inverse=True)[1]
        mains = np.flatnonzero(self.is_main)
        firsts = mains[np.unique(peak[mains], return_index=True)[1]]
        stands = (np.bincount(row[firsts], minlength=matches) >= FEWEST_IONS)[row]
        stands &= self.is_main | (np.bincount(peak, stands & self.is_main)[peak] == 0)
        is_alone = np.bincount(peak, stands)[peak] == 1
        # A shared peak counts a little, for a match that has no other.
        weight = stands * np.bincount(row, self.peaks.intensity * np.where(is_alone, 1, 1e-3) * stands, matches)[row]
        return weight / np.maximum(np.bincount(peak, weight)[peak], 1e-30)
