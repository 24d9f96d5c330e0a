"""Which cells of the grid of bonds and ion kinds can hold an ion, and which of those a library records."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.chem.masses import PROTON
from specdb.chem.peptides import Peptides

# The likelier explanation of a peak comes first. The first four of either list are its plain ions.
COLLISION_KINDS = ions.kinds(
    "y", "b", "y^2", "b^2", "a", "y-H2O", "b-H2O", "y-NH3", "b-NH3", "y^3", "b^3", "y-H3PO4", "b-H3PO4",
    "y-H2O^2", "y-NH3^2", "b-H2O^2", "b-NH3^2", "y-H3PO4^2", "b-H3PO4^2", "y-CH4SO", "b-CH4SO", "y-H2O^3", "y-H3PO4^3",
)  # fmt: skip
ELECTRON_KINDS = ions.kinds(
    "z", "c", "z^2", "c^2", "y", "y^2", "z^3", "c^3", "b", "b^2", "y^3", "z^4", "c^4", "y-H3PO4", "b-H3PO4"
)  # fmt: skip
PLAIN = 4

_LEAST_A_SPECTRUM = 0.08  # chance matches give a kind fewer peaks than this
_OUTLIERS = 0.0005


def possible(peptides: Peptides, charges: NDArray, kinds: NDArray[np.uint16]) -> NDArray[np.uint32]:
    """For each residue's bond, a bit for each kind of ion that it can give. The precursor's row gives none."""

    def bits(chosen: list[bool] | NDArray) -> np.uint32:
        return np.uint32(np.sum(1 << np.flatnonzero(chosen)))

    names = [ions.form_name(kind) for kind in kinds]
    prefix, lengths = ions.is_prefix(kinds), peptides.lengths
    by_charge = np.array([bits(ions.charge(kinds) <= charge) for charge in range(ions.MAX_FRAGMENT_CHARGE + 1)])
    allowed = np.repeat(by_charge[np.clip(charges, 0, ions.MAX_FRAGMENT_CHARGE)], lengths)
    for loss, mass, residues in (("H3PO4", 79.966, b"STY"), ("CH4SO", 15.995, b"M")):
        losing = np.array([loss in name for name in names])
        at = np.flatnonzero((np.abs(peptides.tag_masses - mass) < 0.005)[peptides.mods])
        at = at[np.isin(peptides.residues[at], list(residues))]
        usable = np.full(len(allowed), ~bits(losing))
        if len(at):
            owners = np.searchsorted(peptides.offsets, at, "right") - 1
            rows, offsets = ragged.gather(peptides.offsets, owners)
            in_prefix = rows >= np.repeat(at, np.diff(offsets))
            usable[rows[in_prefix]] |= bits(losing & prefix)
            usable[rows[~in_prefix]] |= bits(losing & ~prefix)
        allowed &= usable
    # Electron transfer breaks a bond inside proline's ring, which leaves the peptide whole.
    if radical := bits([name in ("c", "z") for name in names]):
        allowed[:-1][peptides.residues[1:] == ord("P")] &= ~radical
    allowed[peptides.offsets[1:] - 1] = 0
    return allowed


def unpacked(allowed: NDArray[np.uint32], count: int) -> NDArray[np.bool_]:
    return (allowed[:, None] >> np.arange(count, dtype=np.uint32) & 1).astype(bool)


@dataclass(frozen=True, eq=False)
class Coverage:
    """The cells where a library's missing peak means that there was no ion.

    Libraries leave out whole kinds, the ends of the m/z range and, if made for DIA, the shortest fragments.
    """

    kinds: NDArray[np.bool_]
    low: float
    high: float
    shortest: int  # the fewest residues of a recorded fragment

    @classmethod
    def of(
        cls, peptides: Peptides, kinds: NDArray[np.uint16], allowed: NDArray[np.bool_], grid: NDArray[np.float32]
    ) -> "Coverage":
        seen = (grid > 0) & allowed
        eligible = np.logical_or.reduceat(allowed, peptides.offsets[:-1]).sum(axis=0)
        kept = seen.sum(axis=0) > _LEAST_A_SPECTRUM * eligible
        kept[:PLAIN] |= seen[:, :PLAIN].any(axis=0)
        if not seen.any():
            return cls(kept, 0, 0, 1)
        ordinals, mz = ordinals_and_mz(peptides, kinds)
        low, high = np.quantile(mz[seen], [_OUTLIERS, 1 - _OUTLIERS / 10])
        return cls(kept, low - 1, high + 1, min(int(np.quantile(ordinals[seen], _OUTLIERS)), 4))

    def holds(self, peptides: Peptides, kinds: NDArray[np.uint16]) -> NDArray[np.bool_]:
        ordinals, mz = ordinals_and_mz(peptides, kinds)
        return self.kinds & (mz > self.low) & (mz < self.high) & (ordinals >= self.shortest)


def ordinals_and_mz(peptides: Peptides, kinds: NDArray[np.uint16]) -> tuple[NDArray[np.int16], NDArray[np.float32]]:
    """For each cell, the number of residues in its fragment, and the ion's m/z."""
    starts, lengths, prefix = peptides.offsets[:-1], peptides.lengths, ions.is_prefix(kinds)
    position = (np.arange(len(peptides.residues)) - np.repeat(starts, lengths) + 1).astype(np.int16)
    ordinals = np.where(prefix, position[:, None], (np.repeat(lengths, lengths) - position).astype(np.int16)[:, None])
    running = np.cumsum(peptides.residue_masses)
    before = running - np.repeat((running - peptides.residue_masses)[starts], lengths)
    after = np.repeat(running[peptides.offsets[1:] - 1], lengths) - running
    mz = np.where(prefix, before.astype(np.float32)[:, None], after.astype(np.float32)[:, None])
    mz += ions.mass_offset(kinds).astype(np.float32)
    mz /= ions.charge(kinds)
    mz += PROTON
    return ordinals, mz
