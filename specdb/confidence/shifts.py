"""The mass shifts of an open search: how common each is, its FDR group, and its name in Unimod."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.chem import unimod
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.results.schemas import MASS_SHIFTS
from specdb.search.candidates import OPEN
from specdb.search.score_constants import SHIFT_WEIGHT

_OWN_GROUP = 200  # matches that a shift needs for an FDR of its own


def clusters(shifts: NDArray[np.float64], width: float) -> NDArray[np.int64]:
    """A label for each shift: the densest places claim the shifts within `width` of them first."""
    order = np.argsort(shifts, kind="stable")
    ordered = shifts[order]
    lows, highs = np.searchsorted(ordered, ordered - width), np.searchsorted(ordered, ordered + width, "right")
    labels = np.full(len(shifts), -1)
    for centre in np.argsort(lows - highs, kind="stable"):
        if labels[centre] < 0:
            near = labels[lows[centre] : highs[centre]]
            near[near < 0] = centre
    return labels[np.argsort(order)]


def fdr_groups(shifts: NDArray[np.float64], width: float) -> NDArray[np.int64]:
    """A group for each common shift, counting targets and decoys alike, and -1 for all the rare ones."""
    labels = clusters(shifts, width)
    return np.where(np.bincount(labels)[labels] >= _OWN_GROUP, labels, -1)


def shift_odds(shifts: NDArray[np.float64], confident: NDArray[np.float64], width: float) -> NDArray[np.float64]:
    """A shift that confident matches have too is likelier than one that none has."""
    known = np.sort(confident)
    alike = np.searchsorted(known, shifts + width) - np.searchsorted(known, shifts - width)
    return np.log1p(SHIFT_WEIGHT * alike)


def shift_table(psms: pa.Table, width: float, fdr: float, loosest: float) -> pa.Table:
    """The shifts of the open matches that are targets at a q-value of at most `loosest`, commonest first."""
    kept = pc.and_(pc.equal(psms["search"], OPEN), pc.less_equal(psms["q_value"], loosest))
    found = psms.filter(pc.and_not(kept, psms["is_decoy"]))
    shifts, q = found["mass_shift"].to_numpy(), found["q_value"].to_numpy()
    sequences, sites = found["sequence"].to_pylist(), found["shift_site"].to_pylist()
    residues = np.array([text[site - 1] if site else "" for text, site in zip(sequences, sites, strict=True)], str)
    labels = clusters(shifts, width)
    rows = []
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        mass = float(np.median(shifts[members]))
        letters, counts = np.unique(residues[members], return_counts=True)
        residue = str(letters[counts.argmax()])
        name, accession = _name(mass, width, residue)
        accepted = int((q[members] <= fdr).sum())
        rows.append((mass, name, accession, residue, accepted, len(members), len({sequences[i] for i in members})))
    rows.sort(key=lambda row: (-row[5], row[0]))
    return pa.Table.from_pylist([dict(zip(MASS_SHIFTS.names, row, strict=True)) for row in rows], MASS_SHIFTS)


def _name(mass: float, width: float, residue: str) -> tuple[str | None, int | None]:
    steps = round(mass / ISOTOPE_SPACING)
    if abs(steps) <= 5 and abs(mass - steps * ISOTOPE_SPACING) <= width / 2:
        return f"isotope error {steps:+d}", None
    # A usual modification on a mispicked isotope peak is likelier than a rare one of just this mass.
    for steps in range(3):
        found = unimod.by_mass(mass - steps * ISOTOPE_SPACING, width, residue, unimod.N_TERM)
        if found and found.common_sites & {residue, unimod.N_TERM}:
            return found.name + f", isotope error +{steps}" * bool(steps), found.accession
    found = unimod.by_mass(mass, width, residue) or unimod.by_mass(mass, width)
    return (found.name, found.accession) if found else (None, None)
