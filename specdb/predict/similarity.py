"""How alike two spectra of one peptide are, ion for ion, on the grids of `annotation`."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import grid_of, intensity_grid
from specdb.predict.interface import Measured


def backbone_names(instrument_class: str) -> tuple[str, ...]:
    """The ions that predictions are judged on."""
    return ("z", "c", "z^2", "c^2") if instrument_class == ETD else ("y", "b", "y^2", "b^2")


def backbone_kinds(instrument_class: str) -> NDArray[np.uint16]:
    return ions.kinds(*backbone_names(instrument_class))


def measured_backbone(measured: Measured, tolerance: Tolerance) -> NDArray[np.float32]:
    grid = intensity_grid(measured, backbone_kinds(measured.instrument_class), tolerance)
    grid[measured.peptides.offsets[1:] - 1] = 0  # the precursor
    return grid


def predicted_backbone(spectra: IonSpectra, measured: Measured) -> NDArray[np.float32]:
    """The grid of the predictions for the ions of `measured`."""
    grid = predicted_grid(spectra, measured.peptides, backbone_kinds(measured.instrument_class))
    grid[measured.peptides.offsets[1:] - 1] = 0
    return grid


def predicted_grid(spectra: IonSpectra, peptides: Peptides, kinds: NDArray[np.uint16]) -> NDArray[np.float32]:
    return grid_of(spectra.ions, spectra.intensity, spectra.offsets, peptides.offsets, kinds)


def totals(grid: NDArray, offsets: ragged.Offsets) -> NDArray[np.float64]:
    """The sum of each peptide's rows."""
    return np.add.reduceat(grid.sum(axis=1, dtype=np.float64), offsets[:-1])


def cosine(first: NDArray, second: NDArray, offsets: ragged.Offsets) -> NDArray[np.float64]:
    """Each peptide's cosine between two grids; 0 where one has no peak."""
    first, second = first.astype(np.float64), second.astype(np.float64)
    norms = np.sqrt(totals(first * first, offsets) * totals(second * second, offsets))
    return np.clip(totals(first * second, offsets) / np.where(norms > 0, norms, 1), -1, 1)
