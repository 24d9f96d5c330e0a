"""Standard spectra (Ji et al. 2013, section 2.1) of the peptides that may serve as neighbors."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity
from specdb.predict.annotation import intensity_grid
from specdb.predict.interface import Measured
from specdb.predict.training import LETTER_INDEX

# Losses of 43, 44, 45 and 46 Da. In all of these lists, the likelier explanation of a peak comes first.
_SMALL = ("HNCO", "CO2", "HCONH2", "HCOOH")
_BOND = (
    "y", "b", "y^2", "b^2", "y^3", "b^3", "a", "y-H2O", "b-H2O", "y-NH3", "b-NH3",
    "y-H2O^2", "y-NH3^2", "b-H2O^2", "b-NH3^2", "y-H2O^3", "b-H2O^3", "b-NH3^3",
    "y-H2O-NH3", "b-H2O-NH3", "b+H2O", "b+H2O^2",
    *(f"{series}-{loss}^{charge}" for charge in (1, 2) for series in "by" for loss in _SMALL),
    *(f"b-{loss}^3" for loss in _SMALL),
)  # fmt: skip
_PHOSPHO = ("y-H3PO4", "b-H3PO4", "y-H3PO4^2", "b-H3PO4^2")
_PRECURSOR = [f"y-{loss}^{z}" for z in range(1, 5) for loss in ("H2O", "NH3", "H2O-NH3", "2H2O", "HCONH2", "HCOOH")]
_ELECTRON = ("z", "c", "z^2", "c^2", "y", "y^2", "z^3", "c^3")
_ROWS_A_STEP = 8192

Group = tuple[int, int]  # charge, length


def standard_kinds(instrument_class: str) -> tuple[NDArray[np.uint16], NDArray[np.bool_], NDArray[np.bool_]]:
    """The kinds, which of them count at a bond, and which for the precursor."""
    bond = ions.kinds(*(_ELECTRON if instrument_class == ETD else (*_BOND[:6], *_PHOSPHO, *_BOND[6:])))
    precursor = ions.kinds(*_PRECURSOR)
    kinds = np.concatenate([bond, precursor[~np.isin(precursor, bond)]])
    return kinds, np.isin(kinds, bond), np.isin(kinds, precursor)


def keep_standard(grid: NDArray[np.float32], peptides: Peptides, instrument_class: str) -> NDArray[np.float32]:
    """Clear the cells of a grid of `standard_kinds` that a standard spectrum does not have."""
    _, at_bond, of_precursor = standard_kinds(instrument_class)
    last = peptides.offsets[1:] - 1
    precursors = grid[last] * of_precursor
    grid *= at_bond
    grid[last] = precursors
    return grid


def standard_grid(measured: Measured, tolerance: Tolerance) -> NDArray[np.float32]:
    grid = intensity_grid(measured, standard_kinds(measured.instrument_class)[0], tolerance)
    return keep_standard(grid, measured.peptides, measured.instrument_class)


def groups_of(peptides: Peptides, charges: NDArray[np.int64]) -> dict[Group, NDArray[np.int64]]:
    """The rows of each charge and length, ascending."""
    keys = charges << 16 | peptides.lengths
    order = np.argsort(keys, kind="stable")
    found, starts = np.unique(keys[order], return_index=True)
    return {divmod(int(key), 1 << 16): rows for key, rows in zip(found, np.split(order, starts[1:]), strict=False)}


def letters_of(peptides: Peptides, rows: NDArray[np.int64], length: int) -> NDArray[np.uint8]:
    """The residues of peptides of one length as numbers, a row a peptide."""
    return LETTER_INDEX[peptides.residues[peptides.offsets[rows, None] + np.arange(length)]]


@dataclass(frozen=True, eq=False)
class Pool:
    """One spectrum for each sequence and charge, in the order of the sequences. Most cells are empty, so only the
    others are kept: a cell is `residue * len(kinds) + column`, and each spectrum has unit length.
    """

    rows: NDArray[np.int64]  # in the library
    peptides: Peptides
    groups: dict[Group, NDArray[np.int64]]
    kinds: NDArray[np.uint16]
    cells: NDArray[np.int32]
    values: NDArray[np.float32]
    offsets: ragged.Offsets

    @classmethod
    def of(cls, measured: Measured, tolerance: Tolerance) -> Self:
        rows = _representatives(measured)
        kinds = standard_kinds(measured.instrument_class)[0]
        steps = np.array_split(rows, len(rows) // _ROWS_A_STEP + 1)
        parts = zip(*(_filled_cells(measured.take(step), tolerance) for step in steps), strict=True)
        positions, columns, values, sizes = map(np.concatenate, parts)
        # Kinds that the library never shows would only slow prediction.
        used = np.bincount(columns, minlength=len(kinds)) > 0
        used[: len(similarity.backbone_kinds(measured.instrument_class))] = True
        cells = (positions * used.sum() + (np.cumsum(used) - 1)[columns]).astype(np.int32)
        peptides = measured.peptides.take(rows)
        groups = groups_of(peptides, measured.charges[rows])
        return cls(rows, peptides, groups, kinds[used], cells, values, ragged.offsets_of(sizes))

    def vectors(self, members: NDArray[np.int64], length: int) -> NDArray[np.float64]:
        """These spectra, of peptides of one length, with their empty cells."""
        flat, offsets = ragged.gather(self.offsets, members)
        dense = np.zeros((len(members), length * len(self.kinds)))
        dense[ragged.row_of_value(offsets), self.cells[flat]] = self.values[flat]
        return dense

    def cosines(self, members: NDArray[np.int64]) -> NDArray[np.float32]:
        """The cosine of each pair of these spectra, which are of one group."""
        dense = self.vectors(members, self.peptides.lengths[members[0]])
        dense = dense[:, dense.any(axis=0)]
        # Rounded, so that the order of BLAS's sums decides no label.
        return (dense @ dense.T).astype(np.float32)


def _representatives(measured: Measured) -> NDArray[np.int64]:
    keys = {
        "sequence": measured.peptides.sequences(),
        "charge": measured.charges,
        "size": pc.utf8_length(measured.table["peptide"]),
        "peptide": measured.table["peptide"],
    }
    order = ragged.numbers(pc.sort_indices(pa.table(keys), [(name, "ascending") for name in keys]), np.int64)
    sequences = ragged.numbers(keys["sequence"].dictionary_encode().indices, np.int64)
    ions_in_order = (sequences << 16 | measured.charges)[order]
    return order[np.diff(ions_in_order, prepend=-1) != 0]


def _filled_cells(measured: Measured, tolerance: Tolerance) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    grid, offsets = standard_grid(measured, tolerance), measured.peptides.offsets
    residues, columns = np.nonzero(grid)
    spectra, values = ragged.row_of_value(offsets)[residues], grid[residues, columns].astype(np.float64)
    values /= np.sqrt(np.bincount(spectra, values**2, len(measured)))[spectra]
    positions = (residues - offsets[spectra]).astype(np.int32)
    return positions, columns.astype(np.uint8), values.astype(np.float32), np.bincount(spectra, minlength=len(measured))
