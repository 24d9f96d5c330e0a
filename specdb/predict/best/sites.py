"""Residues and modifications as the network knows them.

A modification is known by its nominal mass and its site, whatever its name. A model keeps a list of those that it has
learned, and each has a slot in the network.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides

TOKENS = len(STANDARD_RESIDUES)
SLOTS = 32
_N_TERM, _C_TERM = b"^$"
LEAST_EXAMPLES = 10

_TOKEN_OF = np.zeros(256, np.uint8)
_TOKEN_OF[list((STANDARD_RESIDUES + "JUO").encode())] = [*range(TOKENS), *map(STANDARD_RESIDUES.index, "LCK")]


def key(mass: float | NDArray, site: int | NDArray) -> NDArray[np.int64]:
    """One number for a modification on a site (an ASCII code), small enough for a float32 to hold exactly."""
    return np.clip(np.rint(mass), -60_000, 60_000).astype(np.int64) * 128 + site


def _keys(*pairs: tuple[int, str]) -> list[int]:
    return [int(key(mass, ord(site))) for mass, site in pairs]


# These behave as the plain residue does: carbamidomethyl, which nearly every measured cysteine has, and SILAC.
_PLAIN = _keys((57, "C"), (4, "K"), (6, "K"), (8, "K"), (6, "R"), (10, "R"))
# These behave as another residue does: deamidation, citrulline, and acylated lysine, which is no longer basic.
_LIKE = {
    **dict(zip(_keys((1, "N"), (1, "Q"), (1, "R")), "DEQ", strict=True)),
    **dict.fromkeys(_keys(*((mass, "K") for mass in (42, 43, 56, 68, 70, 72, 86, 100))), "Q"),
}


@dataclass(frozen=True, eq=False)
class Sites:
    tokens: NDArray[np.uint8]  # one a residue
    slots: NDArray[np.int8]  # one a residue; -1 where there is no modification that the model has learned
    n_slots: NDArray[np.int8]  # the same for each N-terminus
    unknown: NDArray[np.int64]  # for each peptide, its modifications that the model has not learned

    @classmethod
    def of(cls, peptides: Peptides, learned: NDArray) -> "Sites":
        tokens = _TOKEN_OF[peptides.residues]
        slots = np.full(len(tokens) + len(peptides), -1, np.int8)
        places, owners, keys = _modified(peptides)
        distinct, which = np.unique(keys, return_inverse=True)
        slot_of = {int(known): slot for slot, known in enumerate(learned)}
        found = np.array([slot_of.get(each, -1) for each in distinct.tolist()], np.int8)[which]
        slots[places] = found
        for each in _LIKE.keys() & distinct.tolist():
            tokens[places[keys == each]] = STANDARD_RESIDUES.index(_LIKE[each])
        unknown = np.bincount(owners[found < 0], minlength=len(peptides))
        return cls(tokens, slots[: len(tokens)], slots[len(tokens) :], unknown)


def with_new(learned: NDArray, peptides: Peptides) -> NDArray[np.float32]:
    """`learned`, and after it the commonest other modifications of these peptides, while there are slots."""
    keys, counts = np.unique(_modified(peptides)[2], return_counts=True)
    order = np.argsort(-counts, kind="stable")
    new = keys[order][(counts[order] >= LEAST_EXAMPLES) & ~np.isin(keys[order], learned)]
    return np.concatenate([learned, new])[:SLOTS].astype(np.float32)


def _modified(peptides: Peptides) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]]:
    """Each modification's place (a residue, or past the residues an N-terminus), its peptide and its key."""
    residues, starts, ends = (np.flatnonzero(tags) for tags in (peptides.mods, peptides.n_term, peptides.c_term))
    masses = peptides.tag_masses
    places = np.concatenate([peptides.offsets[ends + 1] - 1, residues, len(peptides.residues) + starts])
    owners = np.concatenate([ends, np.searchsorted(peptides.offsets, residues, "right") - 1, starts])
    keys = np.concatenate(
        [
            key(masses[peptides.c_term[ends]], _C_TERM),
            key(masses[peptides.mods[residues]], peptides.residues[residues]),
            key(masses[peptides.n_term[starts]], _N_TERM),
        ]
    )
    kept = ~np.isin(keys, _PLAIN)
    return places[kept], owners[kept], keys[kept]
