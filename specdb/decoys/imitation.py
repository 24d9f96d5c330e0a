"""The decoy of another tool's prediction: what that tool would have predicted, as nearly as a stand-in model can tell.

A prediction suits its sequence, as real spectra do: tall before a proline, weak after one. Moved to a shuffled
sequence, its peaks no longer do, and then a wrong target beats its decoy more often than not.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, ions
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra

_ORDINALS, _CHARGES = 4, 3  # longer fragments and higher precursor charges count as these
_RARE = 1 / 500  # of the spectra; an ion that is rarer than this is a chance label
_CODES = 1 << 16


@dataclass(frozen=True)
class Repertoire:
    """The ions that a tool lists at all, by kind, length and precursor charge, and the range of their m/z."""

    listed: NDArray[np.bool_]
    lowest: float
    highest: float

    @classmethod
    def of(cls, codes: NDArray[np.uint16], mz: NDArray, charges: NDArray, offsets: ragged.Offsets) -> Self:
        """From a sample of its spectra, whose peaks have these ion `codes`."""
        sorts = _sorts(codes, np.repeat(charges, np.diff(offsets)))[codes > 0]
        counts = np.bincount(sorts, minlength=len(ions.ALL_KINDS) * _ORDINALS * _CHARGES)
        return cls(counts > _RARE * len(charges), float(mz.min()), float(mz.max()))

    def holds(self, spectra: IonSpectra, charges: NDArray) -> NDArray[np.bool_]:
        in_range = (self.lowest <= spectra.mz) & (spectra.mz <= self.highest)
        return in_range & self.listed[_sorts(spectra.ions, np.repeat(charges, np.diff(spectra.offsets)))]


def _sorts(codes: NDArray, charges: NDArray) -> NDArray[np.int64]:
    codes = codes.astype(np.int64)
    by_length = ions.kind_index(codes) * _ORDINALS + ions.ordinal(codes).clip(1, _ORDINALS) - 1
    return by_length * _CHARGES + charges.clip(1, _CHARGES) - 1


def imitate(
    decoys: Peptides,
    predicted: IonSpectra,
    usable: NDArray[np.bool_],
    codes: NDArray[np.uint16],
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    offsets: ragged.Offsets,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The decoys' m/z and intensities, under the offsets of the targets' peaks, which have the ion `codes`.

    The target's explained intensities go, tallest first, to the `usable` ions that are `predicted` tallest for its
    decoy; if those run out, to the target's own ions. Unexplained peaks stay. So the two have the same intensities.
    """
    rows, explained = ragged.row_of_value(offsets), np.flatnonzero(codes)
    explained = explained[np.lexsort((-intensity[explained], rows[explained]))]
    new_rows = ragged.row_of_value(predicted.offsets)[usable]
    is_taken = np.isin(rows[explained] * _CODES + codes[explained], new_rows * _CODES + predicted.ions[usable])

    # Predicted levels are from 1 to 255, so one number sorts the choices by row and then by preference.
    choice_rows = np.r_[new_rows, rows[explained]]
    order = np.argsort(choice_rows * 512 + np.r_[255 - predicted.levels[usable], 256 + is_taken], kind="stable")
    choice_mz = np.r_[predicted.mz[usable], fragments.ion_mz(decoys, codes, offsets)[explained]][order]
    firsts = np.searchsorted(choice_rows[order], np.arange(len(decoys)))
    moved = mz.copy()
    moved[explained] = choice_mz[ragged.spans(firsts, np.bincount(rows[explained], minlength=len(decoys)))[0]]
    ascending = np.argsort(rows << 32 | moved.view(np.int32), kind="stable")  # a positive float orders as its bits do
    return moved[ascending], intensity[ascending]
