"""Modifications as a column or a drift gas meets them: by their atoms, whatever their names or isotopes.

So a SILAC label is no modification at all, and the channels of a dimethyl or TMT kit are one.
"""

from collections import Counter
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import unimod
from specdb.chem.masses import RESIDUE_MASSES, STANDARD_RESIDUES, WATER
from specdb.chem.peptides import Peptides
from specdb.chem.proforma import parse_tags
from specdb.chem.unimod import C_TERM, N_TERM, Modification

TOKENS = len(STANDARD_RESIDUES)
_TOKEN_OF = np.zeros(256, np.int64)
_TOKEN_OF[list((STANDARD_RESIDUES + "JUO").encode())] = [*range(TOKENS), *map(STANDARD_RESIDUES.index, "LCK")]

_ELEMENTS = "C", "H", "N", "O", "S", "P"
_USUAL_COUNTS = np.array([8, 16, 3, 4, 1, 1])  # they bring each element's trait to about 1
_MOST_ATOMS = 50  # no training data has a larger group, so one is scaled down to this, in proportion
TRAITS = len(_ELEMENTS) + 2  # then whether it acylates an amine, and whether it does so at the N-terminus

_HEAVIER_BY = {"2H": 1.006276744, "13C": 1.00335483, "15N": 0.99703497, "18O": 2.00424567}  # Da, from Unimod
_TERMINI = {N_TERM: "^", C_TERM: "$"}
_FIRST = 128  # added to the ASCII code of a peptide's first residue


def key_of(light_mass: float, site: str) -> int:
    """One number for a modification on a site. Hundredths of a Da tell acetyl from trimethyl."""
    return round(light_mass * 100) * 128 + ord(_TERMINI.get(site, site))


def key_array(keys: NDArray[np.int64]) -> NDArray[np.float32]:
    """Keys in two columns, each of which a float32 holds exactly."""
    return np.column_stack(np.divmod(keys, 4096)).astype(np.float32)


def array_keys(array: NDArray[np.float32]) -> NDArray[np.int64]:
    return array.astype(np.int64) @ np.array([4096, 1])


class Kind(NamedTuple):
    """A modification on a kind of site."""

    key: int
    light_mass: float
    traits: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Chemistry:
    """Some peptides' residues, and their modifications in an order that depends on no other peptide."""

    tokens: NDArray[np.int64]
    offsets: NDArray[np.int64]
    light_masses: NDArray[np.float64]  # of the peptides, without heavy isotopes
    places: NDArray[np.int64]  # each modification's residue; a terminus counts to its own
    owners: NDArray[np.int64]  # its peptide
    keys: NDArray[np.int64]
    traits: NDArray[np.float32]

    @classmethod
    def of(cls, peptides: Peptides) -> "Chemistry":
        offsets, letters = peptides.offsets, peptides.residues.astype(np.int64)
        letters[offsets[:-1]] += _FIRST
        inner, starts, ends = (np.flatnonzero(tags) for tags in (peptides.mods, peptides.n_term, peptides.c_term))
        tagged = np.concatenate([inner, offsets[starts], offsets[ends + 1] - 1])
        tags = np.concatenate([peptides.mods[inner], peptides.n_term[starts], peptides.c_term[ends]]).astype(np.int64)
        sites = np.concatenate([letters[inner], np.full(len(starts), ord("^")), np.full(len(ends), ord("$"))])
        distinct, which = np.unique(tags * 256 + sites, return_inverse=True)
        found = [_kinds(peptides.tags[each // 256], each % 256) for each in distinct.tolist()]
        kinds = [kind for each in found for kind in each]
        counts = np.array([len(each) for each in found], np.int64)
        chosen, _ = ragged.gather(ragged.offsets_of(counts), which)
        places = np.repeat(tagged, counts[which])
        owners = np.searchsorted(offsets, places, "right") - 1
        added = np.bincount(owners, np.array([kind.light_mass for kind in kinds])[chosen], len(peptides))
        masses = np.add.reduceat(RESIDUE_MASSES[peptides.residues], offsets[:-1]) + WATER + added
        keys = np.array([kind.key for kind in kinds], np.int64)[chosen]
        traits = np.array([kind.traits for kind in kinds], np.float32).reshape(-1, TRAITS)[chosen]
        return cls(_TOKEN_OF[peptides.residues], offsets, masses, places, owners, keys, traits)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @property
    def lengths(self) -> NDArray[np.int64]:
        return np.diff(self.offsets)

    def slots(self, known: NDArray[np.int64]) -> NDArray[np.int64]:
        """Each modification's place among some ascending keys, or `len(known)` if it has none."""
        at = np.searchsorted(known, self.keys)
        return np.where(np.append(known, 0)[at] == self.keys, at, len(known))


@cache
def _kinds(tag: str, code: int) -> tuple[Kind, ...]:
    letter = chr(code % _FIRST)
    site = {sign: name for name, sign in _TERMINI.items()}.get(letter, letter)
    kinds = (_kind(modification, site, code >= _FIRST) for modification in parse_tags(tag))
    return tuple(kind for kind in kinds if abs(kind.light_mass) > 0.005)


def _kind(modification: Modification, site: str, is_first: bool) -> Kind:
    if modification.accession is None:
        tolerance = 0.5 if modification.mass.is_integer() else 0.02
        modification = unimod.by_mass(modification.mass, tolerance, site, *[N_TERM] * is_first) or modification
    if is_first and N_TERM in modification.common_sites and site not in modification.common_sites:
        site = N_TERM  # some programs write the terminus's modification on its residue
    mass, atoms = modification.mass, Counter[str]()
    for atom, count in modification.atoms.items():
        mass -= count * _HEAVIER_BY.get(atom, 0)
        atoms[atom.lstrip("0123456789")] += count
    counts = np.array([atoms[element] for element in _ELEMENTS])
    counts = counts * _MOST_ATOMS / max(np.abs(counts).sum(), _MOST_ATOMS)
    acylates = site in ("K", N_TERM) and atoms["C"] > 0 and atoms["O"] > 0 and atoms["N"] == 0
    traits = *np.clip(counts / _USUAL_COUNTS, -2, 2), acylates, acylates and site == N_TERM
    return Kind(key_of(mass, site), mass, traits)
