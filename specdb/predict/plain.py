"""From a model's grid to a prediction, with a plain spectrum for the peptides that the model has nothing to say of."""

import numpy as np
from numpy.typing import NDArray

from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra

PLAIN_CONFIDENCE = 0.3  # about the cosine that plain spectra reach for such peptides
_FLOOR = 8  # the level of a thousandth of the base peak
_PLAIN = (1.0, 0.5)  # y and b, or z and c: the first two kinds of every model
_PLAIN_DOUBLY = 0.2


def spectra_or_plain(
    peptides: Peptides, charges: NDArray[np.int64], kinds: NDArray[np.uint16], grid: NDArray[np.float32]
) -> tuple[IonSpectra, NDArray[np.bool_]]:
    """The spectra of a grid of intensities, which is used up, and which of them are plain for want of any peak."""
    plain = np.add.reduceat(grid[:, :2].any(axis=1), peptides.offsets[:-1]) == 0
    if plain.any():
        rows = np.repeat(plain, peptides.lengths)
        grid[rows] = 0
        rows[peptides.offsets[1:] - 1] = False  # no precursor peak
        high = rows & np.repeat(charges > 2, peptides.lengths)
        for column, height in enumerate(_PLAIN):
            grid[rows, column] = height
            grid[np.ix_(high, kinds == ions.code(ions.form(kinds[column]), 2, 0))] = height * _PLAIN_DOUBLY
    return IonSpectra.from_grid(peptides, charges, kinds, np.sqrt(grid, out=grid), _FLOOR), plain
