"""Fragment ions as 16-bit codes.

A code is `form << 10 | (charge - 1) << 8 | ordinal`, and 0 is an unexplained peak. A *kind* is a code with ordinal 0.
The y ion whose ordinal is the peptide's length is the precursor. Libraries store these codes, so `FORMS` only grows.
Other modules read and make codes through the functions here; those marked `jitable` work inside kernels too.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jitable import jitable
from specdb.chem.masses import AMMONIA, ISOTOPE_SPACING, WATER

_FORM_SHIFT, _CHARGE_SHIFT = 10, 8
_CHARGE_MASK, _ORDINAL_MASK = 3, 255
MAX_FRAGMENT_CHARGE = _CHARGE_MASK + 1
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
_FORM_IS_PREFIX = np.array([prefix for prefix, _ in FORMS.values()])
_FORM_OFFSETS = np.array([offset for _, offset in FORMS.values()])

# One code or kind, or an array of them. Each accessor gives as many values as it is given.
Codes = Any


@jitable
def code(form: Codes, charge: Codes, ordinal: Codes) -> Codes:
    """The code of an ion whose form has this index in `FORMS`. Ordinal 0 gives its kind."""
    return form << _FORM_SHIFT | (charge - 1) << _CHARGE_SHIFT | ordinal


@jitable
def form(code: Codes) -> Codes:
    """The index in `FORMS`."""
    return code >> _FORM_SHIFT


@jitable
def charge(code: Codes) -> Codes:
    """The fragment's charge, from 1."""
    return (code >> _CHARGE_SHIFT & _CHARGE_MASK) + 1


@jitable
def ordinal(code: Codes) -> Codes:
    """The number of residues in the fragment."""
    return code & _ORDINAL_MASK


@jitable
def is_prefix(code: Codes) -> Codes:
    """Whether the fragment holds the N-terminus, as a, b and c ions do."""
    return _FORM_IS_PREFIX[code >> _FORM_SHIFT]


@jitable
def mass_offset(code: Codes) -> Codes:
    """The neutral fragment's mass less that of its residues, in Da."""
    return _FORM_OFFSETS[code >> _FORM_SHIFT]


def kind_index(code: Codes) -> Codes:
    """The place of the ion's kind in `ALL_KINDS`."""
    return code >> _CHARGE_SHIFT


def form_name(code: int) -> str:
    """One ion's form, such as `y-H2O`."""
    return FORM_NAMES[form(code)]


def kinds(*names: str) -> NDArray[np.uint16]:
    """The kinds named like `y`, `b-H2O` or `y-NH3^2`."""
    parts = (name.partition("^") for name in names)
    return np.array([code(FORM_NAMES.index(name), int(z or 1), 0) for name, _, z in parts], np.uint16)


ALL_KINDS = kinds(*(f"{name}^{z + 1}" for name in FORMS for z in range(MAX_FRAGMENT_CHARGE)))


def label(code: int, length: int) -> str:
    """A code's name in mzPAF, such as `y7-H2O^2`, for a peptide of `length` residues."""
    if not code:
        return "?"
    name = form_name(code)
    stem = "p" if ordinal(code) == length else f"{name[0]}{ordinal(code)}"
    return stem + name[1:] + (f"^{charge(code)}" if charge(code) > 1 else "")


def distinct_labels(codes: NDArray, lengths: NDArray) -> tuple[list[str], NDArray[np.int64]]:
    """The labels that occur, and each ion's place among them. `lengths` holds the length of each ion's peptide."""
    keys, places = np.unique(codes.astype(np.int64) * 2 + (ordinal(codes) == lengths), return_inverse=True)
    pairs = (divmod(key, 2) for key in keys.tolist())
    return [label(each, ordinal(each) if is_precursor else 0) for each, is_precursor in pairs], places


def valid_sql(code: str, length: str) -> str:
    """The SQL condition that a code names a fragment of a peptide of this length, or its precursor."""
    return f"({code} >> {_FORM_SHIFT} < {len(FORMS)} AND {code} & {_ORDINAL_MASK} BETWEEN 1 AND {length})"


def layout() -> dict[str, object]:
    """What the pages' JavaScript needs to read a code."""
    return {
        "ordinals": _ORDINAL_MASK + 1,
        "charges": MAX_FRAGMENT_CHARGE,
        "forms": [{"name": name, "isPrefix": prefix} for name, (prefix, _) in FORMS.items()],
    }
