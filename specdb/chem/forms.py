"""The modified forms of a digest's peptides, in order of mass, at 20 bytes each until they are asked for."""

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.digest import PROTEIN_C_TERM, PROTEIN_N_TERM, Digest
from specdb.chem.masses import RESIDUE_MASSES, WATER
from specdb.chem.peptides import Peptides
from specdb.chem.rules import Digestion, ModRule
from specdb.errors import SpecdbError
from specdb.system import resources

_MOST = limits.FORMS_A_PEPTIDE
_SITES = limits.PEPTIDE_LENGTH + 2
# Columns of a rule table. The first 256 say, by ASCII code, which residues the rule takes.
_AT_START, _AT_END, _NEEDS, _SLOT = 256, 257, 258, 259


class Forms:
    """Each form is a peptide and a choice: 12 bits (rule << 8 | residue index) for each variable modification.

    Rule r is tag r of the peptides that `take` gives. A variable modification displaces a fixed one at its site.
    """

    def __init__(self, digest: Digest, digestion: Digestion) -> None:
        rules = [ModRule.parse(text) for text in (*digestion.variable_mods, *digestion.fixed_mods)]
        self._tags = ("", *(f"[{rule.modification.name}]" for rule in rules))
        self._table = _rule_table(rules)
        self._variable = len(digestion.variable_mods)
        self._sequences = *ragged.text_bytes(digest.sequences), digest.termini
        shifts = np.array([0.0, *(rule.modification.mass for rule in rules)])
        most = digestion.max_variable_mods

        def enumerate_range(start: int, stop: int) -> tuple[NDArray, NDArray, NDArray]:
            *found, crowded = _enumerate(*self._sequences, self._table, self._variable, shifts, most, start, stop)
            if crowded >= 0:
                raise SpecdbError(
                    f"{digest.sequences[crowded]} has more than {_MOST:,} modified forms. "
                    "Give fewer variable modifications, or lower --max-variable-mods."
                )
            kept = (found[0] >= digestion.min_mass) & (found[0] <= digestion.max_mass)
            return found[0][kept], found[1][kept], found[2][kept]

        parts = resources.in_ranges(enumerate_range, len(digest.termini), 100_000)
        masses, peptides, choices = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(masses)
        self.masses: NDArray[np.float64] = masses[order]
        self._peptides, self._choices = peptides[order], choices[order]

    def __len__(self) -> int:
        return len(self.masses)

    def take(self, rows: NDArray[np.int64]) -> Peptides:
        chosen = self._peptides[rows], self._choices[rows]
        return Peptides(*_spell_out(*self._sequences, self._table, self._variable, *chosen), self._tags)


def _rule_table(rules: list[ModRule]) -> NDArray[np.int8]:
    table = np.zeros((len(rules) + 1, _SLOT + 1), np.int8)
    for row, rule in zip(table[1:], rules, strict=True):
        row[list(rule.residues.encode()) or slice(256)] = 1
        row[_AT_START], row[_AT_END] = rule.terminus == "N", rule.terminus == "C"
        row[_NEEDS] = rule.protein * (PROTEIN_N_TERM if rule.terminus == "N" else PROTEIN_C_TERM)
        row[_SLOT] = 0 if rule.residues else -1 if rule.terminus == "N" else 1
    return table


@kernel
def _site(table: NDArray, rule: int, residue: int, index: int, length: int, termini: int) -> int:
    """The site (0 to length + 1) that a rule takes at this residue, or -1."""
    if not table[rule, residue] or table[rule, _NEEDS] & ~termini:
        return -1
    if (table[rule, _AT_START] and index > 0) or (table[rule, _AT_END] and index < length - 1):
        return -1
    return index + 1 + table[rule, _SLOT]


@kernel
def _fix(sites: NDArray, text: NDArray, start: int, length: int, termini: int, table: NDArray, variable: int) -> None:
    """Put the fixed rule of each site, or 0, in `sites`."""
    for site in range(length + 2):
        sites[site] = 0
    for rule in range(variable + 1, len(table)):
        for index in range(length):
            if table[rule, text[start + index]]:
                site = _site(table, rule, text[start + index], index, length, termini)
                if site >= 0:
                    sites[site] = rule


@kernel
def _enumerate(
    text: NDArray,
    bounds: NDArray,
    termini: NDArray,
    table: NDArray,
    variable: int,
    shifts: NDArray,
    most: int,
    first: int,
    last: int,
) -> tuple[NDArray, NDArray, NDArray, int]:
    """The masses, peptides and choices of the forms, and a peptide that has too many of them, or -1."""
    sites = np.empty(_SITES, np.uint16)
    room = 2 * (last - first) + _MOST
    while True:
        masses, peptides, choices = np.empty(room), np.empty(room, np.int32), np.empty(room, np.int64)
        end = 0
        for peptide in range(first, last):
            if end + _MOST > room:
                end = -1
                break
            start, length = bounds[peptide], bounds[peptide + 1] - bounds[peptide]
            _fix(sites, text, start, length, termini[peptide], table, variable)
            mass = WATER + shifts[sites[0]] + shifts[sites[length + 1]]
            for index in range(length):
                mass += RESIDUE_MASSES[text[start + index]] + shifts[sites[index + 1]]
            plain = end
            masses[end], peptides[end], choices[end] = mass, peptide, 0
            end += 1
            for rule in range(1, variable + 1):
                for index in range(length):
                    if not table[rule, text[start + index]]:
                        continue
                    site = _site(table, rule, text[start + index], index, length, termini[peptide])
                    for form in range(plain, end if site >= 0 else plain):
                        rest, used = choices[form], 0
                        while rest and (rest & 255) + 1 + table[rest >> 8 & 15, _SLOT] != site:
                            rest, used = rest >> 12, used + 1
                        if rest or used >= most:
                            continue
                        if end - plain == _MOST:
                            return masses[:0], peptides[:0], choices[:0], peptide
                        masses[end] = masses[form] + shifts[rule] - shifts[sites[site]]
                        peptides[end], choices[end] = peptide, choices[form] << 12 | rule << 8 | index
                        end += 1
        if end >= 0:
            return masses[:end], peptides[:end], choices[:end], -1
        room *= 4


@kernel
def _spell_out(
    text: NDArray, bounds: NDArray, termini: NDArray, table: NDArray, variable: int, peptides: NDArray, choices: NDArray
) -> tuple[NDArray, NDArray, NDArray, NDArray, NDArray]:
    offsets = np.zeros(len(peptides) + 1, np.int64)
    for row, peptide in enumerate(peptides):
        offsets[row + 1] = offsets[row] + bounds[peptide + 1] - bounds[peptide]
    residues, mods = np.empty(offsets[-1], np.uint8), np.empty(offsets[-1], np.uint16)
    n_term, c_term = np.empty(len(peptides), np.uint16), np.empty(len(peptides), np.uint16)
    sites = np.empty(_SITES, np.uint16)
    for row, peptide in enumerate(peptides):
        start, length = bounds[peptide], offsets[row + 1] - offsets[row]
        _fix(sites, text, start, length, termini[peptide], table, variable)
        rest = choices[row]
        while rest:
            rule = rest >> 8 & 15
            sites[(rest & 255) + 1 + table[rule, _SLOT]] = rule
            rest >>= 12
        n_term[row], c_term[row] = sites[0], sites[length + 1]
        for index in range(length):
            residues[offsets[row] + index], mods[offsets[row] + index] = text[start + index], sites[index + 1]
    return residues, offsets, mods, n_term, c_term
