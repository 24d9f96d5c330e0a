"""Spectra whose peaks are all named ions: what predictors give, and what libraries store in three bytes a peak."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb import limits, ragged
from specdb.chem.fragments import code_mz, fill_prefixes
from specdb.chem.ions import FORM_IS_PREFIX
from specdb.chem.peptides import Peptides
from specdb.jit import kernel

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
        return LEVEL_INTENSITIES[self.levels]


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
    found = np.empty(_LONGEST * len(kinds), np.int64)
    heights = np.empty(_LONGEST * len(kinds), np.float32)
    end = 0
    for row in range(len(charges)):
        start, length = bounds[row], bounds[row + 1] - bounds[row]
        count = 0
        base = np.float32(0.0)
        for column in range(len(kinds)):
            kind = np.int64(kinds[column])
            charge, prefix = (kind >> 8 & 3) + 1, FORM_IS_PREFIX[kind >> 10]
            if charge > charges[row]:
                continue
            for ordinal in range(1, length + (not prefix and charge == charges[row])):
                bond = ordinal - 1 if prefix or ordinal == length else length - ordinal - 1
                height = roots[start + bond, column]
                found[count], heights[count] = kind + ordinal, height
                count += height > 0
                base = max(base, height)
        fill_prefixes(prefixes, residue_masses, start, start + length)
        first = end
        for i in range(count):
            level = int(heights[i] * 255 / base + 0.5)
            if level < floor:
                continue
            position = np.float32(code_mz(found[i], prefixes, length))
            at = end
            while at > first and mz[at - 1] > position:
                codes[at], levels[at], mz[at] = codes[at - 1], levels[at - 1], mz[at - 1]
                at -= 1
            codes[at], levels[at], mz[at] = found[i], level, position
            end += 1
        offsets[row + 1] = end
    return codes[:end].copy(), levels[:end].copy(), mz[:end].copy(), offsets
