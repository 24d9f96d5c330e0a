"""Proteins cut into peptides."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.enzymes import Side, cleavages
from specdb.chem.keys import text_keys
from specdb.chem.masses import RESIDUE_MASSES, STOP
from specdb.chem.rules import Digestion

PROTEIN_N_TERM, PROTEIN_C_TERM = 1, 2
_METHIONINE, _STOP = ord("M"), ord(STOP)


@dataclass(frozen=True, eq=False)
class Digest:
    """The distinct peptides of some proteins, and each place where one occurs."""

    sequences: pa.LargeStringArray
    termini: NDArray[np.uint8]  # of each peptide: PROTEIN_N_TERM and PROTEIN_C_TERM, if it is one anywhere
    missed_cleavages: NDArray[np.uint8]
    # One entry an occurrence:
    peptide: NDArray[np.int32]
    protein: NDArray[np.int32]
    start: NDArray[np.int32]  # from 1
    ambiguous: int  # occurrences left out because a residue, such as X, has no mass


def digest(proteins: pa.Array | pa.ChunkedArray, rules: Digestion) -> Digest:
    """Cut protein sequences. One that starts with methionine is also cut without it.

    A stop ends a sequence, and what follows it is cut as a new one. Positions still count from the protein's start.
    """
    text, bounds = ragged.text_bytes(proteins)
    most_missed = rules.max_length if rules.enzyme == "nonspecific" else rules.missed_cleavages
    arguments = text, bounds, cleavage_table(rules.enzyme), most_missed, rules.semi, rules.min_length, rules.max_length
    count, size, ambiguous = _cut(*arguments, np.empty((0, 4), np.int32), np.empty(0, np.uint8), np.zeros(1, np.int64))
    found, residues, offsets = np.empty((count, 4), np.int32), np.empty(size, np.uint8), np.zeros(count + 1, np.int64)
    _cut(*arguments, found, residues, offsets)
    occurrences = pa.LargeStringArray.from_buffers(count, *map(pa.py_buffer, (offsets, residues)))
    peptide, firsts = _number(residues, offsets, text_keys(occurrences))
    termini, missed = np.zeros((2, len(firsts)), np.uint8)
    for bit in (PROTEIN_N_TERM, PROTEIN_C_TERM):
        termini[peptide[found[:, 3] & bit > 0]] |= bit
    missed[peptide] = found[:, 2]
    return Digest(occurrences.take(firsts), termini, missed, peptide, found[:, 0], found[:, 1], ambiguous)


def cleavage_table(enzyme: str) -> NDArray[np.bool_]:
    """Whether any of the enzymes cuts between two residues, by their ASCII codes."""

    def allowed(side: Side) -> NDArray[np.bool_]:
        return np.isin(np.arange(256), list(side.residues.encode()), invert=side.excluded)

    cuts = np.zeros((256, 256), bool)
    for rule in cleavages(enzyme).values():
        cuts |= np.outer(allowed(rule.left), allowed(rule.right))
    return cuts


@kernel
def _number(residues: NDArray, offsets: NDArray, keys: NDArray) -> tuple[NDArray, NDArray]:
    """A number for each text, shared by equal ones, and where each first occurs. Arrow takes five times as long."""
    size = 2
    while size < 2 * len(keys):
        size *= 2
    slots, numbers, firsts = np.full(size, -1, np.int32), np.empty(len(keys), np.int32), np.empty(len(keys), np.int32)
    distinct = 0
    for row in range(len(keys)):
        at, length = np.int64(keys[row] & np.uint64(size - 1)), offsets[row + 1] - offsets[row]
        while slots[at] >= 0:
            other = slots[at]
            same = keys[other] == keys[row] and offsets[other + 1] - offsets[other] == length
            for i in range(length if same else 0):
                same &= residues[offsets[other] + i] == residues[offsets[row] + i]
            if same:
                break
            at = (at + 1) & (size - 1)
        if slots[at] < 0:
            slots[at], numbers[row], firsts[distinct] = row, distinct, row
            distinct += 1
        numbers[row] = numbers[slots[at]]
    return numbers, firsts[:distinct]


@kernel
def _cut(
    text: NDArray,
    bounds: NDArray,
    cuts: NDArray,
    most_missed: int,
    semi: bool,
    shortest: int,
    longest: int,
    found: NDArray,
    residues: NDArray,
    offsets: NDArray,
) -> tuple[int, int, int]:
    """Count the peptides and their residues. If `found` has room, list (protein, start, missed, termini) there."""
    count = size = ambiguous = 0
    for protein in range(len(bounds) - 1):
        origin, end = bounds[protein], bounds[protein + 1]
        first, last = origin, origin - 1
        for start in range(origin, end):
            if start > last:
                first = last = start
                while last < end and text[last] != _STOP:
                    last += 1
            opens = start == first or (start == first + 1 and text[first] == _METHIONINE)
            clean_start = opens or cuts[text[start - 1], text[start]]
            if not (clean_start or semi):
                continue
            missed = 0
            known = True
            for stop in range(start + 1, min(start + longest, last) + 1):
                known &= not np.isnan(RESIDUE_MASSES[text[stop - 1]])
                clean_stop = stop == last or cuts[text[stop - 1], text[stop]]
                if stop - start >= shortest and (clean_start or clean_stop if semi else clean_stop):
                    ambiguous += not known
                    if known and len(found):
                        found[count, 0], found[count, 1], found[count, 2] = protein, start - origin + 1, missed
                        found[count, 3] = opens * PROTEIN_N_TERM + (stop == last) * PROTEIN_C_TERM
                        for i in range(stop - start):
                            residues[size + i] = text[start + i]
                        offsets[count + 1] = size + stop - start
                    count += known
                    size += known * (stop - start)
                missed += clean_stop
                if missed > most_missed:
                    break
    return count, size, ambiguous
