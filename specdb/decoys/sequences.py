"""Decoy peptides: a target's residues and modifications in another order, between the same two ends."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from specdb import limits
from specdb.arrays.jit import kernel
from specdb.chem.keys import ISOLEUCINE_AS_LEUCINE, KeySet, key_of, mix, slot_of
from specdb.chem.masses import RESIDUE_MASSES
from specdb.chem.peptides import Peptides

# A decoy that shares more of its target's b and y ions than this would hide true matches.
MOST_OVERLAP = 0.4
_TRIES = 24
# These residues rule how a peptide breaks, and real peptides do not have them just anywhere.
_ANCHORS = np.isin(np.arange(256), list(b"KRP"))
_LONGEST = limits.PEPTIDE_LENGTH


def permute(targets: Peptides, taken: KeySet, *, reverse: bool, seed: int) -> tuple[Peptides, NDArray[np.bool_]]:
    """Each target's decoy, and whether it has one: AAAAAAK has none.

    The order depends on the bare sequence (I = L) and the seed alone, so all charges and modified forms of a peptide
    share it, in any batch. It is the reversal, if asked for, or else the first shuffle that is not in `taken` and
    keeps within `MOST_OVERLAP`; failing that, the one tried with the least overlap.
    """
    order, found = _orders(targets.residues, targets.offsets, taken.slots, _ANCHORS, reverse, np.uint64(seed))
    return replace(targets, residues=targets.residues[order], mods=targets.mods[order]), found


@kernel
def _orders(
    residues: NDArray, offsets: NDArray, taken: NDArray, anchors: NDArray, reverse: bool, seed: np.uint64
) -> tuple[NDArray, NDArray]:
    order = np.empty(len(residues), np.int64)
    found = np.zeros(len(offsets) - 1, np.bool_)
    trial, free, letters = np.empty(_LONGEST, np.int64), np.empty(_LONGEST, np.int64), np.empty(_LONGEST, np.uint8)
    for row in range(len(found)):
        start, length = offsets[row], offsets[row + 1] - offsets[row]
        own = key_of(residues, start, start + length, ISOLEUCINE_AS_LEUCINE)
        state = own + seed
        for i in range(length):
            order[start + i] = start + i
            trial[i] = start + (length - 1 - i if reverse and 0 < i < length - 1 else i)
        least, movable = length, 0
        for attempt in range(_TRIES):
            if attempt in (0, _TRIES // 2):
                movable = 0
                for i in range(1, length - 1):
                    free[movable] = i
                    movable += attempt > 0 or reverse or not anchors[residues[start + i]]
            for i in range(movable - 1 if attempt or not reverse else 0, 0, -1):
                state = mix(state)
                j = np.int64((state >> np.uint64(32)) * np.uint64(i + 1) >> np.uint64(32))
                trial[free[i]], trial[free[j]] = trial[free[j]], trial[free[i]]
            shared, drift = 0, 0.0
            for i in range(length):
                letters[i] = residues[trial[i]]
                drift += RESIDUE_MASSES[letters[i]] - RESIDUE_MASSES[residues[start + i]]
                shared += i < length - 1 and abs(drift) < 0.05  # K and Q count as one
            key = key_of(letters, 0, length, ISOLEUCINE_AS_LEUCINE)
            if shared >= least or key == own or taken[slot_of(taken, key)]:
                continue
            least, found[row] = shared, True
            for i in range(length):
                order[start + i] = trial[i]
            # The two end bonds are always shared.
            if shared <= max(MOST_OVERLAP * (length - 1), 2):
                break
    return order, found
