"""The mass of an elemental formula, in the notations of ProForma, Unimod and Spectronaut."""

import re

# In Da: each element's commonest isotope, and those of labels.
_MASSES = {
    "H": 1.00782503207, "2H": 2.0141017778, "Li": 7.01600455, "B": 11.0093054, "C": 12.0, "13C": 13.0033548378,
    "N": 14.0030740048, "15N": 15.0001088982, "O": 15.9949146196, "18O": 17.999161, "F": 18.99840322,
    "Na": 22.9897692809, "Mg": 23.9850417, "Si": 27.9769265325, "P": 30.97376163, "S": 31.972071, "34S": 33.9678669,
    "Cl": 34.96885268, "K": 38.96370668, "Ca": 39.96259098, "Fe": 55.9349375, "Cu": 62.9295975, "Zn": 63.9291422,
    "Br": 78.9183371, "Se": 79.9165213, "I": 126.904473,
}  # fmt: skip
_MASSES |= {f"{round(mass)}{atom}": mass for atom, mass in _MASSES.items() if atom.isalpha()}
_ELEMENTS = "[A-Z][a-z]?"
_ATOMS = re.compile(
    rf"\s*([+-]?)\s*(?:\[([0-9]{{1,3}})({_ELEMENTS})(-?[0-9]{{1,4}})?\]|([0-9]{{1,3}})?({_ELEMENTS}))"
    r"(?:\((-?[0-9]{1,4})\)|(-?[0-9]{1,4}))?"
)


def formula_mass(text: str) -> float | None:
    """The monoisotopic mass of `C2H3NO`, `+C2+H3+N+O`, `-H2O`, `H-2O-1`, `C(-6) 13C(6)` or `[13C6]C-6`; else None."""
    parts = list(_ATOMS.finditer(text))
    if not parts or sum(len(part[0]) for part in parts) != len(text):
        return None
    mass, sign = 0.0, 1
    for part in parts:
        sign = {"+": 1, "-": -1}.get(part[1], sign)
        atom = _MASSES.get((part[2] or part[5] or "") + (part[3] or part[6]))
        if atom is None:
            return None
        mass += sign * atom * int(part[4] or part[7] or part[8] or 1)
    return mass
