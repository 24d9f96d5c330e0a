"""Masses, fragment ions and annotation as Arrow functions."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, instruments, ions, labelling
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError, check_choice
from specdb.query.arguments import charges_of, peptides_of, spectra_of


def peptide_mass(texts: pa.Array) -> pa.Array:
    return pa.array(peptides_of(texts).masses)


def fragment_ions(texts: pa.Array, max_charge: int, series: str) -> pa.Array:
    """For each peptide, its ions by charge, series and ordinal."""
    if not 1 <= max_charge <= ions.MAX_FRAGMENT_CHARGE:
        raise SpecdbError(f"max_charge lies from 1 to {ions.MAX_FRAGMENT_CHARGE}, not at {max_charge}.")
    for name in series.split(","):
        check_choice("series", name, ions.FORM_NAMES)
    kinds = ions.kinds(*(f"{name}^{z + 1}" for z in range(max_charge) for name in series.split(",")))
    peptides = peptides_of(texts)
    offsets = ragged.offsets_of((peptides.lengths - 1) * len(kinds))
    rows = ragged.row_of_value(offsets)
    kind, bond = np.divmod(np.arange(len(rows)) - offsets[rows], peptides.lengths[rows] - 1)
    codes = (kinds[kind] + bond + 1).astype(np.uint16)
    return _structs(offsets, **ion_fields(peptides, codes, offsets), mz=fragments.ion_mz(peptides, codes, offsets))


def annotate(
    texts: pa.Array, charges: pa.Array, mz: pa.Array, intensity: pa.Array, tolerance: str, instrument_class: str
) -> pa.Array:
    """For each spectrum, its peaks with their ions."""
    check_choice("instrument class", instrument_class, instruments.CLASSES)
    kinds = labelling.kinds_of(instrument_class)
    peptides, spectra = peptides_of(texts), spectra_of(mz, intensity)
    offsets = spectra.offsets
    codes = fragments.annotate(peptides, charges_of(charges), spectra.mz, offsets, Tolerance.parse(tolerance), kinds)
    errors = pa.array((spectra.mz / fragments.ion_mz(peptides, codes, offsets) - 1) * 1e6, mask=codes == 0)
    fields = ion_fields(peptides, codes, offsets)
    return _structs(offsets, **fields, mz=spectra.mz, intensity=spectra.intensity, error_ppm=errors)


def ion_fields(peptides: Peptides, codes: NDArray[np.uint16], offsets: ragged.Offsets) -> dict[str, pa.Array]:
    """The name of each ion and its parts. All are null for code 0."""
    unexplained = codes == 0
    labels, which = ions.distinct_labels(codes, np.repeat(peptides.lengths, np.diff(offsets)))
    losses = [name.partition("-")[2] or None for name in ions.FORM_NAMES]
    places = pa.array(which, mask=unexplained)
    return {
        "ion": pa.array(labels, pa.string()).take(places),
        "series": pa.array([label[0] for label in labels], pa.string()).take(places),
        "ordinal": pa.array(ions.ordinal(codes).astype(np.int32), mask=unexplained),
        "loss": pa.array(losses, pa.string()).take(pa.array(ions.form(codes), mask=unexplained)),
        "fragment_charge": pa.array(ions.charge(codes).astype(np.int32), mask=unexplained),
    }


def _structs(offsets: ragged.Offsets, **fields: pa.Array | NDArray) -> pa.Array:
    return ragged.lists(pa.record_batch(fields).to_struct_array(), offsets)
