"""Peaks made ready to draw: scaled to the base peak, and named after the ions that explain them."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, ions, labelling
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance

# The forms before this one are the plain a, b, c, y and z ions.
_PLAIN_FORMS = ions.FORM_NAMES.index("b+H2O")


@dataclass(frozen=True, eq=False)
class Peaks:
    """Spectrum i is the slice `offsets[i]:offsets[i + 1]`, ascending in m/z. Its base peak has the height 1."""

    mz: NDArray[np.float32]
    heights: NDArray[np.float32]
    codes: NDArray[np.uint16]
    offsets: ragged.Offsets

    @classmethod
    def labelled(
        cls,
        peptides: Peptides,
        charges: NDArray,
        mz_lists: pa.Array | pa.ChunkedArray,
        intensity_lists: pa.Array | pa.ChunkedArray,
        tolerance: Tolerance,
        instrument_class: str,
    ) -> "Peaks":
        """Of the peaks that one ion explains, only the tallest takes its name."""
        mz, offsets = ragged.flatten(mz_lists, np.float32)
        intensity, owner = ragged.flatten(intensity_lists, np.float32)[0], ragged.row_of_value(offsets)
        bases = np.zeros(len(peptides), np.float32)
        np.maximum.at(bases, owner, intensity)
        heights = intensity / np.where(bases > 0, bases, 1)[owner]
        kinds = labelling.kinds_of(instrument_class)
        codes = fragments.annotate(peptides, charges, mz, offsets, tolerance, kinds) * (heights > 0)
        named = np.flatnonzero(codes)
        ion = owner[named] << 16 | codes[named]
        order = np.argsort(ion - heights[named] / 2, kind="stable")
        codes[named[order[1:][np.diff(ion[order]) == 0]]] = 0
        return cls(mz, heights, codes, offsets)

    def tallest(self, count: int) -> "Peaks":
        """About `count` peaks of each spectrum, and its plain ions however small they are."""
        if np.diff(self.offsets).max(initial=0) <= count:
            return self
        owner = ragged.row_of_value(self.offsets)
        keys = owner - self.heights.astype(np.float64) / 2
        last = np.minimum(self.offsets[:-1] + count, self.offsets[1:]) - 1
        kept = ((keys <= np.sort(keys)[last][owner]) & (self.heights > 0)) | (
            (self.codes > 0) & (ions.form(self.codes) < _PLAIN_FORMS)
        )
        offsets = ragged.offsets_of(np.bincount(owner[kept], minlength=len(last)))
        return Peaks(self.mz[kept], self.heights[kept], self.codes[kept], offsets)
