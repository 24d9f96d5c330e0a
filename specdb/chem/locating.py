"""Where peptides lie in proteins, whatever enzyme cut them."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.keys import ISOLEUCINE_AS_LEUCINE

_SEED = 6  # residues that are hashed to find where a peptide may start
_MOST_BUCKETS = 1 << 22
_SCATTER = 0x9E3779B1  # odd, and small enough that the product of a seed with it fits 63 bits


def occurrences(
    peptides: pa.Array | pa.ChunkedArray, proteins: pa.Array | pa.ChunkedArray
) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]:
    """For each place where a protein holds a peptide, with I = L: the peptide, the protein and the start, from 1."""
    found = [np.zeros((0, 3), np.int32)]
    if len(proteins):
        text = ragged.text_bytes(proteins)
        # Short peptides go apart: with their seed, every other peptide would be tried at a great many places.
        seeds = np.minimum(ragged.numbers(pc.binary_length(peptides).fill_null(0), np.int32), _SEED)
        for seed in np.unique(seeds[seeds > 0]).tolist():
            rows = np.flatnonzero(seeds == seed)
            places = _occurrences(*ragged.text_bytes(peptides.take(rows)), *text, seed)
            places[:, 0] = rows[places[:, 0]]
            found.append(places)
    peptide, protein, start = np.concatenate(found).T
    return peptide, protein, start


@kernel
def _occurrences(peptides: NDArray, offsets: NDArray, proteins: NDArray, bounds: NDArray, seed: int) -> NDArray:
    """Peptides are chained by a hash of their first residues, which rolls along each protein."""
    buckets = 1024
    while buckets < 32 * len(offsets) and buckets < _MOST_BUCKETS:
        buckets *= 2
    recent = (1 << 5 * seed) - 1
    heads, chain = np.full(buckets, -1, np.int32), np.empty(len(offsets), np.int32)
    for row in range(len(offsets) - 1):
        state = 0
        for at in range(offsets[row], offsets[row] + seed):
            state = state << 5 | ISOLEUCINE_AS_LEUCINE[peptides[at]] & 31
        bucket = state * _SCATTER >> 30 & buckets - 1
        chain[row], heads[bucket] = heads[bucket], row
    room = 8 * len(offsets) + 10_000
    while True:
        found = np.empty((room, 3), np.int32)
        count = 0
        for protein in range(len(bounds) - 1):
            state = 0
            for at in range(bounds[protein], bounds[protein + 1]):
                state = (state << 5 | ISOLEUCINE_AS_LEUCINE[proteins[np.uint64(at)]] & 31) & recent
                start = at - seed + 1
                row = heads[np.uint64(state * _SCATTER >> 30 & buckets - 1)] if start >= bounds[protein] else -1
                while row >= 0:
                    length, same = offsets[row + 1] - offsets[row], 0
                    while (
                        same < min(length, bounds[protein + 1] - start)
                        and ISOLEUCINE_AS_LEUCINE[peptides[offsets[row] + same]]
                        == ISOLEUCINE_AS_LEUCINE[proteins[start + same]]
                    ):
                        same += 1
                    if same == length and count < room:
                        found[count, 0], found[count, 1], found[count, 2] = row, protein, start - bounds[protein] + 1
                    count += same == length
                    row = chain[row]
        if count <= room:
            return found[:count]
        room = count
