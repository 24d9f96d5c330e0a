"""64-bit keys of peptides: for set membership in bulk, and as random draws that are the same on every machine."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel

ISOLEUCINE_AS_LEUCINE = np.arange(256, dtype=np.uint8)
ISOLEUCINE_AS_LEUCINE[[ord("I"), ord("J")]] = ord("L")
_AS_IS = np.arange(256, dtype=np.uint8)


def pair_keys(numbers: NDArray, keys: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """A key of each number, such as a spectrum's, with a key. Keys are evenly spread, so a sum does."""
    return keys + numbers.astype(np.uint64)


class KeySet:
    """An open-addressed hash set. Arrow's `is_in` would build its table anew at each call."""

    def __init__(self, keys: NDArray[np.uint64]) -> None:
        self.slots = _fill(ragged.frozen(keys), 1 << (2 * len(keys) + 1).bit_length())

    def holds(self, keys: NDArray[np.uint64]) -> NDArray[np.bool_]:
        return _holds_each(self.slots, ragged.frozen(keys))


def sequence_keys(sequences: pa.Array | pa.ChunkedArray) -> NDArray[np.uint64]:
    """Keys of bare sequences, with I = L."""
    return _keys(*ragged.text_bytes(sequences), ISOLEUCINE_AS_LEUCINE)


def text_keys(texts: pa.Array | pa.ChunkedArray, salts: NDArray | int = 0) -> NDArray[np.uint64]:
    """Keys of texts, each with a number: a peptide and its charge, or a run and a scan."""
    return _salted(_keys(*ragged.text_bytes(texts), _AS_IS), np.broadcast_to(salts, len(texts)).astype(np.uint64))


@kernel
def mix(state: np.uint64) -> np.uint64:
    """One step of SplitMix64 (Steele et al. 2014)."""
    state = state + np.uint64(0x9E3779B97F4A7C15)
    state = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    state = (state ^ (state >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state ^ (state >> np.uint64(31))


@kernel
def key_of(text: NDArray, start: int, stop: int, alphabet: NDArray) -> np.uint64:
    """FNV-1a, mixed. Never 0, which marks an empty slot."""
    key = np.uint64(0xCBF29CE484222325)
    for i in range(start, stop):
        key = (key ^ np.uint64(alphabet[text[i]])) * np.uint64(0x100000001B3)
    return max(mix(key), np.uint64(1))


@kernel
def slot_of(slots: NDArray, key: np.uint64) -> int:
    """Where `key` is, or the empty slot where it would go."""
    at = int(np.int64(key & np.uint64(len(slots) - 1)))
    while slots[at] != 0 and slots[at] != key:
        at = (at + 1) & (len(slots) - 1)
    return at


@kernel
def _keys(text: NDArray, offsets: NDArray, alphabet: NDArray) -> NDArray:
    keys = np.empty(len(offsets) - 1, np.uint64)
    for row in range(len(keys)):
        keys[row] = key_of(text, offsets[row], offsets[row + 1], alphabet)
    return keys


@kernel
def _salted(keys: NDArray, salts: NDArray) -> NDArray:
    for row in range(len(keys)):
        keys[row] = max(mix(keys[row] + salts[row]), np.uint64(1))
    return keys


@kernel
def _fill(keys: NDArray, size: int) -> NDArray:
    slots = np.zeros(size, np.uint64)
    for key in keys:
        slots[slot_of(slots, key)] = key
    return slots


@kernel
def _holds_each(slots: NDArray, keys: NDArray) -> NDArray:
    held = np.empty(len(keys), np.bool_)
    for row in range(len(keys)):
        held[row] = slots[slot_of(slots, keys[row])] != 0
    return held
