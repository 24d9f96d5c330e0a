"""Spectra whose peaks are all named ions: what predictors give, and what libraries store in three bytes a peak."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.arrays.ranking import PADDING, fill_places
from specdb.chem import ions
from specdb.chem.fragments import code_mz, fill_prefixes
from specdb.chem.peptides import Peptides

_LONGEST = limits.PEPTIDE_LENGTH
LEVEL_INTENSITIES = ((np.arange(256) / 255) ** 2).astype(np.float32)


@dataclass(frozen=True, eq=False)
class IonSpectra:
    """Spectrum i is the slice `offsets[i]:offsets[i + 1]`, ascending in m/z.

    A level is the square root of the intensity, on a scale that puts the base peak at 255.
    """

    ions: NDArray[np.uint16]
    levels: NDArray[np.uint8]
    mz: NDArray[np.float32]
    offsets: ragged.Offsets

    @classmethod
    def from_grid(
        cls, peptides: Peptides, charges: NDArray, kinds: NDArray[np.uint16], roots: NDArray, floor: int = 1
    ) -> "IonSpectra":
        """Keep the ions whose level reaches `floor` and whose charge the precursor can give.

        `roots` holds square roots of intensities on any scale, a row a residue and a column a kind. A residue's row
        is the bond that follows it; the last residue's row is the precursor, of which only y kinds count.
        """
        ladder = peptides.residue_masses, peptides.offsets
        grid = ragged.frozen(roots, np.float32)
        return cls(*_sparse(*ladder, ragged.frozen(charges, np.int64), kinds, grid, max(floor, 1)))

    @property
    def intensity(self) -> NDArray[np.float32]:
        return LEVEL_INTENSITIES.take(self.levels)


def shift_column(peptides: Peptides) -> pa.ListArray:
    """Each peptide's modified positions (from 1) and their masses, from which SQL works out an ion's m/z."""
    at = np.flatnonzero(peptides.shifts)
    offsets = np.searchsorted(at, peptides.offsets)
    positions = at - np.repeat(peptides.offsets[:-1], np.diff(offsets)) + 1
    fields = [pa.array(positions, pa.uint8()), pa.array(peptides.shifts[at])]
    return ragged.lists(pa.StructArray.from_arrays(fields, ["position", "mass"]), offsets)


@kernel
def _sparse(
    residue_masses: NDArray, bounds: NDArray, charges: NDArray, kinds: NDArray, roots: NDArray, floor: int
) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    codes = np.empty(roots.size, np.uint16)
    levels = np.empty(roots.size, np.uint8)
    mz = np.empty(roots.size, np.float32)
    offsets = np.zeros(len(bounds), np.int64)
    prefixes = np.empty(_LONGEST + 1)
    most = _LONGEST * len(kinds) + PADDING
    found, heights, positions = np.empty(most, np.int64), np.empty(most, np.float32), np.empty(most, np.float32)
    bits, keys, places = positions.view(np.int32), np.empty(most, np.int32), np.empty(most, np.int32)
    end = 0
    for row in range(len(charges)):
        start, length = bounds[row], bounds[row + 1] - bounds[row]
        count = np.uint64(0)
        for column in range(len(kinds)):
            kind = np.int64(kinds[column])
            charge, prefix = ions.charge(kind), ions.is_prefix(kind)
            if charge > charges[row]:
                continue
            first, step = (start - 1, 1) if prefix else (start + length - 1, -1)
            for ordinal in range(1, length):
                height = roots[np.uint64(first + step * ordinal), np.uint64(column)]
                found[count], heights[count] = kind + ordinal, height
                count += np.uint64(height > 0)
            if not prefix and charge == charges[row]:
                found[count], heights[count] = kind + length, roots[first, column]
                count += np.uint64(heights[count] > 0)
        base = np.float32(0.0)
        for i in range(count):
            base = max(base, heights[i])
        fill_prefixes(prefixes, residue_masses, start, start + length)
        kept = 0
        for i in range(count):
            level = int(heights[i] * 255 / base + 0.5)
            found[kept], heights[kept], positions[kept] = found[i], level, code_mz(found[i], prefixes, length)
            kept += level >= floor
        for i in range(kept):
            keys[i] = -bits[i] if bits[i] >= 0 else bits[i] & 0x7FFFFFFF  # descends as the float ascends
        fill_places(keys, kept, places)
        for i in range(kept):
            at = np.uint64(end + places[i])
            codes[at], levels[at], mz[at] = found[i], heights[i], positions[i]
        end += kept
        offsets[row + 1] = end
    return codes[:end].copy(), levels[:end].copy(), mz[:end].copy(), offsets
