"""What the networks know of a bond (Arnold et al. 2006, section 2.2)."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.predict.training import LETTER_INDEX, LETTERS, residues_before

_SYMBOLS = LETTERS + 1  # oxidised methionine is a residue of its own
# Gas-phase basicity (kcal/mol), helicity, hydrophobicity and isoelectric point, after Elias et al. 2004.
_SCALES = {
    "A": (206.4, 1.24, 0.16, 6.00), "C": (206.2, 0.79, 2.50, 5.02), "D": (208.6, 0.89, -2.49, 2.77),
    "E": (215.6, 0.85, -1.50, 3.22), "F": (212.1, 1.26, 5.00, 5.48), "G": (202.7, 1.15, -3.31, 5.97),
    "H": (223.7, 0.97, -4.63, 7.47), "I": (210.8, 1.29, 4.41, 5.94), "K": (221.8, 0.88, -5.00, 9.59),
    "L": (209.6, 1.28, 4.76, 5.98), "M": (213.3, 1.22, 3.23, 5.74), "N": (212.8, 0.94, -3.79, 5.41),
    "P": (214.4, 0.57, -4.92, 6.30), "Q": (214.2, 0.96, -2.76, 5.65), "R": (237.0, 0.95, -2.77, 11.15),
    "S": (207.6, 1.00, -2.85, 5.68), "T": (211.7, 1.09, -1.08, 5.64), "V": (208.7, 1.27, 3.02, 5.96),
    "W": (216.1, 1.07, 4.88, 5.89), "Y": (213.1, 1.11, 2.00, 5.66),
}  # fmt: skip
_PROPERTIES = np.array([_SCALES[letter] for letter in STANDARD_RESIDUES + "M"]) - (210, 1, 0, 6)
FEATURES = 8 * _SYMBOLS + 6 + 5 * _PROPERTIES.shape[1]


def bond_features(peptides: Peptides) -> NDArray[np.float32]:
    """A row a residue, for the bond that follows it. The last row is the precursor, without the features of a bond."""
    owner = ragged.row_of_value(peptides.offsets)
    rows, first, last = np.arange(len(owner)), peptides.offsets[owner], peptides.offsets[owner + 1] - 1
    before, after = residues_before(peptides) + 1, last - rows
    symbols = LETTER_INDEX[peptides.residues].astype(np.int64)
    symbols[(peptides.residues == ord("M")) & _holds(peptides, "[Oxidation]")[peptides.mods]] = LETTERS

    def sides(values: NDArray) -> tuple[NDArray, NDArray]:
        """Sums up to the bond and past it. Whole numbers, so that other peptides change no bit of them."""
        running = np.cumsum(np.vstack([np.zeros_like(values[:1]), values]), axis=0, dtype=np.int64)
        return running[1:] - running[first], running[last + 1] - running[1:]

    sizes = before[:, None], np.maximum(after, 1)[:, None]
    compositions = [
        count / size for count, size in zip(sides(np.eye(_SYMBOLS, dtype=bool)[symbols]), sizes, strict=True)
    ]
    places = np.zeros((len(rows), 6, _SYMBOLS), np.float32)
    for slot, at in enumerate((rows - 1, rows, rows + 1, rows + 2, first, last)):
        present = (at >= first) & (at <= last) & ((after > 0) | (slot >= 4))
        places[rows[present], slot, symbols[at[present]]] = 1
    masses = [mass / 1e6 for mass in sides(np.rint(peptides.residue_masses * 1e3).astype(np.int64)[:, None])]
    sums = [total / 100 for total in sides(np.rint(_PROPERTIES * 100).astype(np.int64)[symbols])]
    beside = [_PROPERTIES[symbols[at]] * (after > 0)[:, None] for at in (rows, np.minimum(rows + 1, last))]
    columns = [
        *compositions, places.reshape(len(rows), 6 * _SYMBOLS), before, after, *masses, masses[0] + masses[1],
        _holds(peptides, "[Acetyl]")[peptides.n_term][owner],
        *beside, sums[0] / sizes[0], sums[1] / sizes[1], (sums[0] + sums[1]) / peptides.lengths[owner, None],
    ]  # fmt: skip
    return np.column_stack([column.astype(np.float32) for column in columns])


def _holds(peptides: Peptides, modification: str) -> NDArray[np.bool_]:
    return np.array([modification in tag for tag in peptides.tags])
