"""A small convolutional network that gives one number for a peptide. `scripts/coordinates/train.py` trains it.

A residue starts as the sum of vectors for its letter, its distance from each terminus and its modifications. A
modification's vector follows from its atoms, plus a part of its own if it was in the training data. Each convolution
then adds what it makes of the residue and two neighbors, twice as far off as the last one's. Two dense layers read the
sum over the residues, the two terminal residues, and the caller's `context`.

All products go through `product`, so that a peptide's value does not depend on its batch.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.predict import weights
from specdb.predict.best.product import product
from specdb.predict.coordinates.chemistry import Chemistry, array_keys

Matrix = NDArray[np.float32]
REACH = 8  # residues farther than this from a terminus are alike to it
_ROWS = 600  # residues whose neighbors are copied at a time, which then stay in the processor's cache


class Reading(NamedTuple):
    values: NDArray[np.float64]
    features: Matrix  # the last layer, of which the value is a weighted sum


def distances(chemistry: Chemistry) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """How many residues come before each residue, and how many after it."""
    lengths = chemistry.lengths
    before = np.arange(len(chemistry.tokens)) - np.repeat(chemistry.offsets[:-1], lengths)
    return before, np.repeat(lengths - 1, lengths) - before


def neighbors(before: NDArray[np.int64], after: NDArray[np.int64], gap: int) -> NDArray[np.int64]:
    """For each residue, the rows of the one `gap` before it, of itself and of the one after. Past an end, -1."""
    own = np.arange(len(before))
    return np.column_stack([np.where(before >= gap, own - gap, -1), own, np.where(after >= gap, own + gap, -1)])


@dataclass(frozen=True, eq=False)
class Network:
    arrays: Mapping[str, Matrix]
    starts: Matrix  # by letter and the two distances, and a last row of zeros
    first_products: Matrix  # `starts` times the first convolution's weights for a left neighbor, itself and a right one
    modifications: NDArray[np.int64]  # the keys of those that it has learned

    @staticmethod
    @cache
    def shipped(name: str) -> "Network":
        return Network.of(weights.load(name))

    @classmethod
    def of(cls, arrays: Mapping[str, Matrix]) -> "Network":
        starts = arrays["letters"][:, None, None] + arrays["before"][:, None] + arrays["after"]
        starts = np.pad(starts.reshape(-1, starts.shape[-1]), ((0, 1), (0, 0)))
        first_products = np.array([product(starts, matrix) for matrix in np.split(arrays["kernels"][0], 3)])
        return cls(arrays, starts, first_products, array_keys(arrays["modifications"]))

    def read(self, chemistry: Chemistry, context: NDArray) -> Reading:
        before, after = distances(chemistry)
        state = self._start(chemistry, before, after)
        change = np.empty_like(state[:-1])
        for layer in range(1, len(self.arrays["kernels"])):
            matrix, near = self.arrays["kernels"][layer], neighbors(before, after, 2**layer)
            for start in range(0, len(near), _ROWS):
                rows = slice(start, start + _ROWS)
                product(state.take(near[rows], axis=0).reshape(-1, len(matrix)), matrix, out=change[rows])
            _add_rectified(state, change, self.arrays["biases"][layer])
        first, last = chemistry.offsets[:-1], chemistry.offsets[1:] - 1
        pooled = _sums(state, chemistry.offsets) / np.sqrt(16 * chemistry.lengths, dtype=np.float32)[:, None]
        features = np.hstack([pooled, state[first], state[last], context], dtype=np.float32)
        for name in ("hidden", "last"):
            features = np.maximum(product(features, self.arrays[name]) + self.arrays[f"{name}_bias"], 0)
        values = (features * self.arrays["output"]).sum(axis=1, dtype=np.float64) + self.arrays["output_bias"]
        return Reading(values, features)

    def _start(self, chemistry: Chemistry, before: NDArray[np.int64], after: NDArray[np.int64]) -> Matrix:
        """A row for each residue after the first convolution, and a last one of zeros.

        That convolution's product is linear in `starts`, so it is looked up. Only modifications are multiplied.
        """
        rows = (chemistry.tokens * (REACH + 1) + np.minimum(before, REACH)) * (REACH + 1) + np.minimum(after, REACH)
        rows = np.append(rows, len(self.starts) - 1)
        state = self.starts.take(rows, axis=0)
        change = _looked_up(self.first_products, rows[neighbors(before, after, 1)])
        if len(places := chemistry.places):
            own = self.arrays["own"][chemistry.slots(self.modifications)]
            added = product(chemistry.traits, self.arrays["traits"]) + own
            _add_at(state, places, added)
            # A residue is the left neighbor of the one after it, and the right neighbor of the one before.
            reached = (1, after[places] > 0), (0, np.ones(len(places), bool)), (-1, before[places] > 0)
            for matrix, (step, inside) in zip(np.split(self.arrays["kernels"][0], 3), reached, strict=True):
                _add_at(change, places[inside] + step, product(added, matrix)[inside])
        _add_rectified(state, change, self.arrays["biases"][0])
        return state


@kernel
def _looked_up(tables: Matrix, near: NDArray) -> Matrix:
    """For each residue, the sum of the three tables at the rows that `near` gives."""
    sums = np.empty((len(near), tables.shape[2]), np.float32)
    for residue in range(len(near)):
        left, own, right = np.uint64(near[residue, 0]), np.uint64(near[residue, 1]), np.uint64(near[residue, 2])
        for k in range(tables.shape[2]):
            sums[residue, k] = tables[0, left, k] + tables[1, own, k] + tables[2, right, k]
    return sums


@kernel
def _add_at(sums: Matrix, places: NDArray, rows: Matrix) -> None:
    """`np.add.at`, which is slow for rows and lets no other thread run."""
    for row in range(len(places)):
        for k in range(rows.shape[1]):
            sums[places[row], k] += rows[row, k]


@kernel
def _add_rectified(state: Matrix, change: Matrix, bias: Matrix) -> None:
    for row in range(len(change)):
        for k in range(len(bias)):
            state[row, k] += max(change[row, k] + bias[k], np.float32(0))


@kernel
def _sums(state: Matrix, offsets: NDArray) -> Matrix:
    """Each peptide's rows added up. `np.add.reduceat` is much slower."""
    sums = np.zeros((len(offsets) - 1, state.shape[1]), np.float32)
    for peptide in range(len(sums)):
        for row in range(offsets[peptide], offsets[peptide + 1]):
            for k in range(state.shape[1]):
                sums[peptide, k] += state[row, k]
    return sums
