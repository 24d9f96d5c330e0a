"""A measured spectrum's decoy: its own peaks, moved to the decoy peptide's ions (Lam et al. 2010; Ji et al. 2013)."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem import fragments, instruments, ions
from specdb.chem.labelling import kinds_of
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.chem.peptides import Peptides

_ACCURATE = 25e-6


def reposition(
    targets: Peptides,
    decoys: Peptides,
    charges: NDArray,
    mz: NDArray[np.float32],
    intensity: NDArray[np.float32],
    offsets: ragged.Offsets,
    instrument_class: str,
) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
    """The decoys' m/z and intensities, under the same offsets.

    An explained peak moves with its ion and keeps its mass error, its isotope peaks follow it, and any other peak
    stays.
    """
    codes, accurate = explain(targets, charges, mz, intensity, offsets, instrument_class)
    moves = fragments.ion_mz(decoys, codes, offsets) - fragments.ion_mz(targets, codes, offsets)
    return _move(ragged.frozen(mz), ragged.frozen(intensity), offsets, codes, moves, accurate)


def explain(
    peptides: Peptides,
    charges: NDArray,
    mz: NDArray,
    intensity: NDArray,
    offsets: ragged.Offsets,
    instrument_class: str,
) -> tuple[NDArray[np.uint16], NDArray[np.bool_]]:
    """Each peak's ion code, and whether each spectrum is of high resolution: it is, unless low explains far more."""
    kinds = kinds_of(instrument_class)
    rows = ragged.row_of_value(offsets)

    def annotate(kinds: NDArray[np.uint16]) -> list[NDArray[np.uint16]]:
        tolerances = instruments.HIGH_RESOLUTION, instruments.LOW_RESOLUTION
        return [fragments.annotate(peptides, charges, mz, offsets, tolerance, kinds) for tolerance in tolerances]

    tight, loose = (np.bincount(rows, intensity * (codes > 0), len(peptides)) for codes in annotate(kinds[:2]))
    accurate = tight >= 0.5 * loose
    return np.where(accurate[rows], *annotate(kinds)), accurate


@kernel
def _move(
    mz: NDArray, intensity: NDArray, offsets: NDArray, codes: NDArray, moves: NDArray, accurate: NDArray
) -> tuple[NDArray, NDArray]:
    new_mz, new_intensity = np.empty(len(mz), np.float32), np.empty(len(mz), np.float32)
    for row in range(len(accurate)):
        first = offsets[row]
        for peak in range(first, offsets[row + 1]):
            width = _ACCURATE * mz[peak] if accurate[row] else 0.25
            lighter = peak - 1
            while not codes[peak] and lighter >= first and mz[peak] - mz[lighter] < 1.3:
                spacing = ISOTOPE_SPACING / ions.charge(codes[lighter])
                if codes[lighter] and abs(mz[peak] - mz[lighter] - spacing) <= width:
                    codes[peak], moves[peak] = codes[lighter], moves[lighter]
                lighter -= 1
            position = mz[peak] + moves[peak] if codes[peak] and mz[peak] + moves[peak] > 0 else mz[peak]
            at = peak
            while at > first and new_mz[at - 1] > position:
                new_mz[at], new_intensity[at] = new_mz[at - 1], new_intensity[at - 1]
                at -= 1
            new_mz[at], new_intensity[at] = position, intensity[peak]
    return new_mz, new_intensity
