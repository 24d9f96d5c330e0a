"""Measured spectra as intensities by bond and ion kind: what predictors learn from and are judged against."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, ions
from specdb.chem.instruments import ETD, HIGH_RESOLUTION, LOW_RESOLUTION
from specdb.chem.tolerance import Tolerance
from specdb.predict.interface import Measured

_SAMPLE = 1000
_NARROW = (HIGH_RESOLUTION, Tolerance(ppm=50))  # the second suits older time-of-flight libraries
_ENOUGH = 0.75


def fragment_tolerance(measured: Measured) -> Tolerance:
    """The narrowest usual tolerance that finds most of the backbone ions' intensity that 0.5 Da finds.

    The peaks decide, not the stated analyzer: many libraries state none, and some hold computed m/z.
    """
    if not len(measured):
        return HIGH_RESOLUTION
    sample = measured.take(np.arange(0, len(measured), -(-len(measured) // _SAMPLE)))
    kinds = ions.kinds("z", "c") if measured.instrument_class == ETD else ions.kinds("y", "b")

    def explained(tolerance: Tolerance) -> float:
        found = np.add.reduceat(intensity_grid(sample, kinds, tolerance).sum(axis=1), sample.peptides.offsets[:-1])
        _, intensity, offsets = sample.peaks
        totals = np.bincount(ragged.row_of_value(offsets), intensity, len(sample))
        return float(np.sum(found[totals > 0] / totals[totals > 0]))

    needed = _ENOUGH * explained(LOW_RESOLUTION)
    return next((tolerance for tolerance in _NARROW if explained(tolerance) >= needed), LOW_RESOLUTION)


def intensity_grid(measured: Measured, kinds: NDArray[np.uint16], tolerance: Tolerance) -> NDArray[np.float32]:
    """Raw intensities laid out as `IonSpectra.from_grid` expects: a row a residue, a column a kind.

    A peak counts for one ion only, that of the earliest kind; an ion takes the tallest of its peaks.
    """
    mz, intensity, offsets = measured.peaks
    codes = fragments.annotate(measured.peptides, measured.charges, mz, offsets, tolerance, kinds)
    return grid_of(codes, intensity, offsets, measured.peptides.offsets, kinds)


def grid_of(
    codes: NDArray[np.uint16],
    values: NDArray,
    offsets: ragged.Offsets,
    residue_offsets: ragged.Offsets,
    kinds: NDArray[np.uint16],
) -> NDArray[np.float32]:
    """The grid of peaks that are named already, such as a prediction's. Peaks of other kinds are left out."""
    column_of = np.full(len(ions.ALL_KINDS), -1)
    column_of[ions.kind_index(kinds)] = np.arange(len(kinds))
    kept = np.flatnonzero((codes > 0) & (column_of[ions.kind_index(codes)] >= 0))
    codes, spectra = codes[kept], ragged.row_of_value(offsets)[kept]
    ordinals, lengths = ions.ordinal(codes).astype(np.int64), np.diff(residue_offsets)[spectra]
    from_start = ions.is_prefix(codes) | (ordinals == lengths)
    rows = residue_offsets[spectra] + np.where(from_start, ordinals, lengths - ordinals) - 1
    grid = np.zeros((residue_offsets[-1], len(kinds)), np.float32)
    np.maximum.at(
        grid.reshape(-1), rows * len(kinds) + column_of[ions.kind_index(codes)], values[kept].astype(np.float32)
    )
    return grid
