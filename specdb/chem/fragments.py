"""The m/z of fragment ions, and which ion explains a peak."""

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem import ions
from specdb.chem.masses import PROTON
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance

_LONGEST = limits.PEPTIDE_LENGTH
_FORM_COUNT = len(ions.FORMS)

# The likelier explanation comes first.
COMMON_KINDS = ions.kinds(
    "y", "b", "y^2", "b^2", "a", "y-H2O", "b-H2O", "y-NH3", "b-NH3", "y^3", "b^3", "y-H3PO4", "b-H3PO4",
    "y-H2O^2", "y-NH3^2", "b-H2O^2", "b-NH3^2", "y-H3PO4^2", "b-H3PO4^2", "y-CH4SO", "b-CH4SO", "y^4", "b^4",
    "y-H2O^3", "y-NH3^3", "y-H3PO4^3", "y-CH4SO^2", "y-H2O-NH3", "b-H2O-NH3",
)  # fmt: skip
ELECTRON_KINDS = ions.kinds("z", "c", "y", "z^2", "c^2", "y^2", "z^3", "c^3", "y^3")

# A loss from a modification needs that modification in the fragment: one bit for each.
_CARRIERS = ("[Phospho]", "[Oxidation]")
_FORM_NEEDS = np.array([("PO" in name) | ("CH4SO" in name) << 1 for name in ions.FORM_NAMES], np.uint8)


def ion_mz(peptides: Peptides, codes: NDArray[np.uint16], offsets: ragged.Offsets) -> NDArray[np.float64]:
    """The m/z of each ion, where `codes[offsets[i]:offsets[i + 1]]` belong to peptide i. NaN for code 0."""
    return _ion_mz(peptides.residue_masses, peptides.offsets, ragged.frozen(codes, np.uint16), offsets)


def annotate(
    peptides: Peptides,
    charges: NDArray,
    mz: NDArray[np.float32],
    offsets: ragged.Offsets,
    tolerance: Tolerance,
    kinds: NDArray[np.uint16] = COMMON_KINDS,
) -> NDArray[np.uint16]:
    """The ion code of each peak, or 0. Peaks ascend in m/z. Of two ions that explain a peak, the earlier kind wins.

    A fragment carries at most the precursor's charge; the precursor and its losses carry exactly that.
    """
    bits = [sum((name in tag) << bit for bit, name in enumerate(_CARRIERS)) for tag in peptides.tags]
    carriers = np.array(bits, np.uint8)[peptides.mods]
    peaks = ragged.frozen(mz, np.float32), offsets
    window = float(tolerance.da), tolerance.ppm * 1e-6
    ladder = peptides.residue_masses, peptides.offsets
    return _annotate(*ladder, carriers, ragged.frozen(charges, np.int64), *peaks, kinds, *window)


@kernel
def fill_prefixes(prefixes: NDArray, residue_masses: NDArray, start: int, stop: int) -> None:
    """`prefixes[i]` becomes the mass of the peptide's first i residues."""
    prefixes[0] = 0.0
    for i in range(stop - start):
        prefixes[i + 1] = prefixes[i] + residue_masses[start + i]


@kernel
def code_mz(code: int, prefixes: NDArray, length: int) -> float:
    """The m/z of one ion."""
    ordinal = ions.ordinal(code)
    residues = prefixes[ordinal] if ions.is_prefix(code) else prefixes[length] - prefixes[length - ordinal]
    return (residues + ions.mass_offset(code)) / ions.charge(code) + PROTON


@kernel
def _ion_mz(residue_masses: NDArray, bounds: NDArray, codes: NDArray, offsets: NDArray) -> NDArray:
    mz = np.empty(len(codes))
    prefixes = np.empty(_LONGEST + 1)
    for row in range(len(bounds) - 1):
        length = bounds[row + 1] - bounds[row]
        fill_prefixes(prefixes, residue_masses, bounds[row], bounds[row + 1])
        for i in range(offsets[row], offsets[row + 1]):
            code = np.int64(codes[i])
            valid = 0 < ions.ordinal(code) <= length and ions.form(code) < _FORM_COUNT
            mz[i] = code_mz(int(code), prefixes, length) if valid else np.nan
    return mz


@kernel
def _annotate(
    residue_masses: NDArray,
    bounds: NDArray,
    carriers: NDArray,
    charges: NDArray,
    mz: NDArray,
    offsets: NDArray,
    kinds: NDArray,
    da: float,
    relative: float,
) -> NDArray:
    codes = np.zeros(len(mz), np.uint16)
    prefixes = np.empty(_LONGEST + 1)
    for row in range(len(charges)):
        start, length, last = bounds[row], bounds[row + 1] - bounds[row], offsets[row + 1]
        fill_prefixes(prefixes, residue_masses, start, start + length)
        for column in range(len(kinds)):
            kind = np.int64(kinds[column])
            form, charge = ions.form(kind), ions.charge(kind)
            if charge > charges[row]:
                continue
            prefix = ions.is_prefix(kind)
            peak = offsets[row]
            carried = 0
            for ordinal in range(1, length + (not prefix and charge == charges[row])):
                carried |= carriers[start + (ordinal - 1 if prefix else length - ordinal)]
                if _FORM_NEEDS[form] & ~carried:
                    continue
                expected = code_mz(int(kind + ordinal), prefixes, length)
                width = da + relative * expected
                while peak < last and mz[peak] < expected - width:
                    peak += 1
                near = peak
                while near < last and mz[near] <= expected + width:
                    if codes[near] == 0:
                        codes[near] = kind + ordinal
                    near += 1
    return codes
