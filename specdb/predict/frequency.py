"""Intensity as the frequency with which an ion is seen (Ramachandran and Thomas 2020).

The array `frequencies` is indexed by kind, residues in the fragment less one, residue before the bond, residue after.
"""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from specdb.chem import ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.annotation import intensity_grid
from specdb.predict.bondwise import Arrays, Bondwise
from specdb.predict.interface import Measured
from specdb.predict.training import LETTER_INDEX, LETTERS, residues_before

_KINDS = (
    "y", "b", "y+i", "b+i", "a", "y-H2O", "b-H2O", "y-NH3", "b-NH3", "y-H2O-NH3", "b-H2O-NH3", "y-2H2O", "b-2H2O",
    "b-2NH3", "b+H2O", "y-CO2", "b-CO2", "y-HCONH2", "b-HCONH2", "y-HCOOH", "b-HCOOH",
)  # fmt: skip
_ELECTRON_KINDS = ("z", "c", "y")
POSITIONS = 20  # longer fragments share the last
_PAIRS = LETTERS * LETTERS
_PRIOR_COUNT = 10.0


class Frequency(Bondwise):
    NAME: ClassVar = "frequency"
    LEAST_SEQUENCES: ClassVar = 50
    REFITS: ClassVar = True

    @classmethod
    def _learn(cls, measured: Measured, held_out: Measured, tolerance: Tolerance, seed: int) -> Arrays:
        kinds = ions.kinds(*(_ELECTRON_KINDS if measured.instrument_class == ETD else _KINDS))
        bonds, cells = _cells(measured.peptides)
        seen = (intensity_grid(measured, kinds, tolerance) > 0)[bonds]
        tables = []
        for column, prefix in enumerate(ions.is_prefix(kinds).tolist()):
            peaks, chances = (
                np.bincount(cells[prefix], weights, POSITIONS * _PAIRS).reshape(POSITIONS, _PAIRS)
                for weights in (seen[:, column], None)
            )
            tables.append(cls._frequencies(peaks, chances).reshape(POSITIONS, LETTERS, LETTERS))
        return {"kinds": kinds.astype(np.float32), "frequencies": np.array(tables, np.float32)}

    def _has_valid_shapes(self) -> bool:
        return self._arrays["frequencies"].shape == (len(self.kinds), POSITIONS, LETTERS, LETTERS)

    def grid(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        bonds, cells = _cells(peptides)
        tables = self._arrays["frequencies"].reshape(len(self.kinds), -1)
        grid = np.zeros((len(peptides.residues), len(self.kinds)), np.float32)
        for column, prefix in enumerate(ions.is_prefix(self.kinds).tolist()):
            grid[bonds, column] = tables[column, cells[prefix]]
        return grid

    @staticmethod
    def _frequencies(peaks: NDArray, chances: NDArray) -> NDArray[np.float64]:
        """Equation 1, by position and pair. A small library leaves most cells nearly empty, so each is drawn toward
        the position's frequency times the pair's effect; with many observations it is the paper's ratio.
        """
        overall = peaks.sum() / max(chances.sum(), 1)
        by_position = (peaks.sum(axis=1, keepdims=True) + overall) / (chances.sum(axis=1, keepdims=True) + 1)
        effect = (peaks.sum(axis=0) + _PRIOR_COUNT / 2) / ((chances * by_position).sum(axis=0) + _PRIOR_COUNT / 2)
        return (peaks + _PRIOR_COUNT * np.minimum(by_position * effect, 1)) / (chances + _PRIOR_COUNT)


class PaperFrequency(Frequency):
    """The paper's table as it is, without smoothing."""

    NAME: ClassVar = "frequency-paper"

    @staticmethod
    def _frequencies(peaks: NDArray, chances: NDArray) -> NDArray[np.float64]:
        """Equation 1. A bond that the library never has gives no peak."""
        return peaks / np.maximum(chances, 1)


def _cells(peptides: Peptides) -> tuple[NDArray[np.int64], dict[bool, NDArray[np.int64]]]:
    """The residues that a bond follows, and the bond's cell in the table of a prefix (True) and of a suffix."""
    before = residues_before(peptides) + 1
    after = np.repeat(peptides.lengths, peptides.lengths) - before
    bonds = np.flatnonzero(after)
    letters = LETTER_INDEX[peptides.residues].astype(np.int64)
    pairs = letters[bonds] * LETTERS + letters[bonds + 1]
    sizes = {True: before[bonds], False: after[bonds]}
    return bonds, {prefix: (np.minimum(size, POSITIONS) - 1) * _PAIRS + pairs for prefix, size in sizes.items()}
