"""Monoisotopic masses in Da. The tests hold them against `pyteomics.mass`, which takes 0.3 s to import."""

from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Mass = TypeVar("Mass", float, NDArray[np.float64])

PROTON = 1.00727646677
WATER = 18.0105646837
AMMONIA = 17.02654910101
ISOTOPE_SPACING = 1.0033548378  # carbon-13 less carbon-12
STOP = "*"  # in a protein's sequence, where a translation ends

_ELEMENTS = (12.0, 1.00782503207, 14.0030740048, 15.9949146196, 31.972071, 79.9165213)  # C, H, N, O, S, Se
_FORMULAS = {
    "A": (3, 5, 1, 1), "C": (3, 5, 1, 1, 1), "D": (4, 5, 1, 3), "E": (5, 7, 1, 3), "F": (9, 9, 1, 1),
    "G": (2, 3, 1, 1), "H": (6, 7, 3, 1), "I": (6, 11, 1, 1), "J": (6, 11, 1, 1), "K": (6, 12, 2, 1),
    "L": (6, 11, 1, 1), "M": (5, 9, 1, 1, 1), "N": (4, 6, 2, 2), "O": (12, 19, 3, 2), "P": (5, 7, 1, 1),
    "Q": (5, 8, 2, 2), "R": (6, 12, 4, 1), "S": (3, 5, 1, 2), "T": (4, 7, 1, 2), "U": (3, 5, 1, 1, 0, 1),
    "V": (5, 9, 1, 1), "W": (11, 10, 2, 1), "Y": (9, 9, 1, 2),
}  # fmt: skip
RESIDUES = {
    letter: sum(count * mass for count, mass in zip(formula, _ELEMENTS, strict=False))
    for letter, formula in _FORMULAS.items()
}
STANDARD_RESIDUES = "ACDEFGHIKLMNPQRSTVWY"

# Indexed by ASCII code; NaN where the letter has no single mass.
RESIDUE_MASSES = np.array([RESIDUES.get(chr(code), np.nan) for code in range(256)])


def mz_of(mass: Mass, charge: int | NDArray) -> Mass:
    """The m/z of a neutral mass that carries `charge` protons."""
    return mass / charge + PROTON


def mass_of(mz: Mass, charge: int | NDArray) -> Mass:
    """The neutral mass of an ion that carries `charge` protons."""
    return (mz - PROTON) * charge
