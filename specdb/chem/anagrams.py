"""Sequences that hold the same residues in another order, as a reversed or shuffled decoy and its target do.

M is passed over, since a decoy may keep, move or lose the first one. I counts as L.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.keys import ISOLEUCINE_AS_LEUCINE

_CODES = np.zeros(256, np.int64)  # 0 is passed over
_CODES[ord("A") : ord("Z") + 1] = ISOLEUCINE_AS_LEUCINE[ord("A") : ord("Z") + 1] - ord("A") + 1
_CODES[ord("M")] = 0
_WEIGHTS = np.random.default_rng(0).integers(0, 2**63, 32, dtype=np.uint64)
_WORD, _BITS = 4, 5  # residues in a word, and bits in a residue's code


@dataclass(frozen=True, eq=False)
class Anagrams:
    text: NDArray[np.uint8]
    offsets: ragged.Offsets
    lengths: NDArray[np.int64]  # without M
    group: NDArray[np.int64]  # shared by the sequences of one composition
    sizes: NDArray[np.int64]  # of each sequence's group

    @classmethod
    def of(cls, sequences: pa.Array | pa.ChunkedArray) -> "Anagrams":
        text, offsets = ragged.text_bytes(sequences)
        keys, lengths = _compositions(text, offsets)
        _, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        return cls(text, offsets, lengths, group, sizes[group])

    def ranked(self, rows: NDArray[np.int64], rank: NDArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """The rows by group and then by rank, and for each the place at which its group starts."""
        rows = rows[np.lexsort((rank, self.group[rows]))]
        return rows, np.searchsorted(self.group[rows], self.group[rows])

    def likeness(self, firsts: NDArray[np.int64], seconds: NDArray[np.int64]) -> tuple[NDArray, NDArray]:
        """The share of each second's words of four residues that its first has: as they stand, and reversed."""
        if not len(firsts):
            return np.zeros(0), np.zeros(0)
        shares = _shared_words(self.text, self.offsets, ragged.frozen(firsts), ragged.frozen(seconds))
        return shares[0], shares[1]


@kernel
def _compositions(text: NDArray, offsets: NDArray) -> tuple[NDArray, NDArray]:
    keys, lengths = np.zeros(len(offsets) - 1, np.uint64), np.zeros(len(offsets) - 1, np.int64)
    for row in range(len(keys)):
        for at in range(offsets[row], offsets[row + 1]):
            code = _CODES[text[at]]
            if code:
                keys[row] += _WEIGHTS[code]
                lengths[row] += 1
    return keys, lengths


@kernel
def _shared_words(text: NDArray, offsets: NDArray, firsts: NDArray, seconds: NDArray) -> NDArray:
    shares, seen_in = np.zeros((2, len(firsts))), np.zeros(1 << _WORD * _BITS, np.int64)
    for pair in range(len(firsts)):
        for side in range(2):
            row = seconds[pair] if side else firsts[pair]
            word = backward = residues = same = opposite = 0
            for at in range(offsets[row], offsets[row + 1]):
                code = _CODES[text[at]]
                if code:
                    word = (word << _BITS | code) & (len(seen_in) - 1)
                    backward = backward >> _BITS | code << (_WORD - 1) * _BITS
                    residues += 1
                    if residues >= _WORD and side:
                        same += seen_in[word] == pair + 1
                        opposite += seen_in[backward] == pair + 1
                    elif residues >= _WORD:
                        seen_in[word] = pair + 1
            words = residues - _WORD + 1
            shares[0, pair], shares[1, pair] = (same / words, opposite / words) if words > 0 else (1.0, 0.0)
    return shares
