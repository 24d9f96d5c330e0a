"""What the network sees of each bond. A row stands for a residue and the bond that follows it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.predict.best.sites import SLOTS, TOKENS, Sites

SOURCES = 8  # the libraries that the shipped network tells apart
MIDDLE_ENERGY = 30.0  # normalised collision energy (NCE), on the aligned scale of ProteomeTools
_ENERGY_UNIT = 5.0

_BEFORE, _AFTER = 4, 4  # residues on either side of the bond
_ENDS = 2  # residues at either terminus
_LETTERS = TOKENS + 1  # the last stands for a place beyond a terminus
_FAR = 24  # ordinals and distances from here on count alike
_REACH = 5  # a modification farther from the bond than this only counts to its side
_MOST_SITES = 9  # which makes a row of categories a multiple of four long
_R, _K, _H = map(STANDARD_RESIDUES.index, "RKH")
_BASIC = 1 << _R | 1 << _K | 1 << _H

# Where each group of categories starts in the embedding table. Row 0 is padding.
_SIZES = (1, (_BEFORE + _AFTER + 2 * _ENDS) * _LETTERS, 4 * _FAR, 2 * _FAR, 6 * 25, SOURCES, SLOTS * 2 * _REACH)
_RESIDUES, _DISTANCES, _LENGTHS, _PROTONS, SOURCE_ROWS, _SITES, CATEGORIES = np.cumsum(_SIZES).tolist()
_FIXED = _BEFORE + _AFTER + 2 * _ENDS + 7
NUMBERS = 2 * TOKENS + 9  # the last is the collision energy


@dataclass(frozen=True, eq=False)
class Bonds:
    """The rows of some peptide ions."""

    categories: NDArray[np.int16]  # rows of the embedding table, then zeros
    numbers: NDArray[np.float32]
    offsets: ragged.Offsets

    @classmethod
    def of(
        cls, peptides: Peptides, charges: NDArray, sites: Sites, source: int, energy: float, part: slice = slice(None)
    ) -> "Bonds":
        start, stop, _ = part.indices(len(peptides))
        bounds = peptides.offsets[start : stop + 1]
        rows = bounds[-1] - bounds[0]
        tables = np.empty((rows, _FIXED + _MOST_SITES), np.int16), np.empty((rows, NUMBERS), np.float32)
        residues = sites.tokens, sites.slots, ragged.frozen(peptides.residue_masses), ragged.frozen(bounds)
        # Allocating inside a kernel adds much to its compile time.
        scratch = *np.zeros((2, TOKENS), np.float32), *np.zeros((2, _MOST_SITES), np.int64)
        _describe(*residues, sites.n_slots[part], ragged.frozen(charges[part], np.int64), source, *tables, scratch)
        bonds = cls(*tables, bounds - bounds[0])
        bonds.set_energy(energy)
        return bonds

    def set_energy(self, energy: float | NDArray) -> None:
        """One collision energy for all, or one for each peptide."""
        scaled = (energy - MIDDLE_ENERGY) / _ENERGY_UNIT
        self.numbers[:, -1] = np.repeat(scaled, np.diff(self.offsets)) if np.ndim(scaled) else scaled


@kernel
def _describe(
    tokens: NDArray,
    slots: NDArray,
    masses: NDArray,
    bounds: NDArray,
    n_slots: NDArray,
    charges: NDArray,
    source: int,
    categories: NDArray,
    numbers: NDArray,
    scratch: tuple[NDArray, ...],
) -> None:
    before, after, site_at, site_slot = scratch
    for ion in range(len(charges)):
        start, length, charge = bounds[ion], bounds[ion + 1] - bounds[ion], charges[ion]
        for token in range(TOKENS):
            before[token] = after[token] = 0
        site_at[0], site_slot[0] = 0, n_slots[ion]
        site_count = int(n_slots[ion] >= 0)
        mass = 0.0
        for i in range(length):
            after[tokens[start + i]] += 1
            mass += masses[start + i]
            if slots[start + i] >= 0 and site_count < _MOST_SITES:
                site_at[site_count], site_slot[site_count] = i, slots[start + i]
                site_count += 1
        # Protons that no arginine holds, and those that no basic residue holds, move along the backbone.
        loose = min(max(charge - int(after[_R]), -1), 3) + 1
        mobile = min(max(charge - int(after[_R] + after[_K] + after[_H]), -2), 2) + 2
        protons = _PROTONS + (min(max(charge, 1), 6) - 1) * 25 + loose * 5 + mobile
        mz = mass / max(charge, 1)
        prefix = 0.0
        last_basic = next_basic = -_FAR
        for i in range(length):
            row, token = start - bounds[0] + i, tokens[start + i]
            before[token] += 1
            after[token] -= 1
            prefix += masses[start + i]
            if next_basic <= i:
                last_basic = i if _BASIC >> token & 1 else last_basic
                next_basic = i + 1
                while next_basic < length and not _BASIC >> tokens[start + next_basic] & 1:
                    next_basic += 1
            for k in range(_BEFORE + _AFTER + 2 * _ENDS):
                end = k - _BEFORE - _AFTER
                at = i + 1 - _BEFORE + k if end < 0 else end if end < _ENDS else length + end - 2 * _ENDS
                categories[row, k] = _RESIDUES + k * _LETTERS + (tokens[start + at] if 0 <= at < length else TOKENS)
            to_basic = next_basic - i if next_basic < length else _FAR
            for k, distance in enumerate((i, length - 1 - i, i - last_basic, to_basic)):
                categories[row, _FIXED - 7 + k] = _DISTANCES + k * _FAR + min(distance, _FAR - 1)
            categories[row, _FIXED - 3] = _LENGTHS + min(length // 2, _FAR - 1)
            categories[row, _FIXED - 2] = protons
            categories[row, _FIXED - 1] = SOURCE_ROWS + source
            for k in range(_MOST_SITES):
                side = min(max(site_at[k] - i - 1, -_REACH), _REACH - 1) + _REACH
                categories[row, _FIXED + k] = _SITES + site_slot[k] * 2 * _REACH + side if k < site_count else 0
            # Every number is bounded, so that a very long peptide stays near what the network has seen.
            for k in range(TOKENS):
                numbers[row, k] = min(before[k], np.float32(6)) * np.float32(0.5)
                numbers[row, TOKENS + k] = min(after[k], np.float32(6)) * np.float32(0.5)
            suffix = mass - prefix
            scalars = (
                prefix / 1000, suffix / 1000, 2 * prefix / mass, mz / 500, prefix / mz, suffix / mz, charge / 2, 2.0
            )  # fmt: skip
            for k, scalar in enumerate(scalars):
                numbers[row, 2 * TOKENS + k] = min(scalar, 4.0) - 1
