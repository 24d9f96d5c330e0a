"""Fragment ions as 16-bit codes.

A code is `form << 10 | (charge - 1) << 8 | ordinal`, and 0 is an unexplained peak. A *kind* is a code with ordinal 0.
The y ion whose ordinal is the peptide's length is the precursor. Libraries store these codes, so `FORMS` only grows.
"""

import numpy as np
from numpy.typing import NDArray

from specdb.chem.masses import AMMONIA, ISOTOPE_SPACING, WATER

MAX_FRAGMENT_CHARGE = 4
_CO = 27.9949146196
_LOSSES = {
    "H2O": WATER,
    "NH3": AMMONIA,
    "H2O-NH3": WATER + AMMONIA,
    "2H2O": 2 * WATER,
    "2NH3": 2 * AMMONIA,
    "HNCO": 43.00581365647,
    "CO2": 43.9898292392,
    "HCONH2": 45.02146372061,
    "HCOOH": 46.0054793033,
    "H3PO4": 97.97689557,
    "CH4SO": 63.99828574788,
    "HPO3": 79.96633052,
    "H3PO4-H2O": 97.97689557 + WATER,
}

# Name: (holds the N-terminus, mass added to the sum of its residues).
FORMS: dict[str, tuple[bool, float]] = {
    "b": (True, 0.0),
    "y": (False, WATER),
    "a": (True, -_CO),
    "c": (True, AMMONIA),
    "z": (False, WATER - 16.01872406894),  # the radical z+1 that electron transfer gives
    "b+H2O": (True, WATER),
    **{
        f"{series}-{loss}": (series == "b", offset - mass)
        for loss, mass in _LOSSES.items()
        for series, offset in (("b", 0.0), ("y", WATER))
    },
    "b+i": (True, ISOTOPE_SPACING),
    "y+i": (False, WATER + ISOTOPE_SPACING),
}
FORM_NAMES = tuple(FORMS)
FORM_IS_PREFIX = np.array([prefix for prefix, _ in FORMS.values()])
FORM_OFFSETS = np.array([offset for _, offset in FORMS.values()])


def kinds(*names: str) -> NDArray[np.uint16]:
    """The kinds named like `y`, `b-H2O` or `y-NH3^2`."""
    parts = (name.partition("^") for name in names)
    return np.array(
        [FORM_NAMES.index(form) << 10 | (int(charge or 1) - 1) << 8 for form, _, charge in parts], np.uint16
    )


def label(code: int, length: int) -> str:
    """A code's name in mzPAF, such as `y7-H2O^2`, for a peptide of `length` residues."""
    if not code:
        return "?"
    form, charge, ordinal = FORM_NAMES[code >> 10], (code >> 8 & 3) + 1, code & 255
    stem = "p" if ordinal == length else f"{form[0]}{ordinal}"
    return stem + form[1:] + (f"^{charge}" if charge > 1 else "")
