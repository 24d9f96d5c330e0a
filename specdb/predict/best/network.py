"""The network: a bond's embedding, what the other bonds on either side add up to, and a few dense layers.

It gives each bond the logarithm of each ion kind's square-root intensity, and last the confidence's logit.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.predict.best.features import CATEGORIES, NUMBERS, Bonds
from specdb.predict.best.product import product

Floats = NDArray[np.float32]


@dataclass(frozen=True, eq=False)
class Network:
    weights: Floats  # every matrix, end to end
    widths: tuple[int, ...]  # of the pooled part of the embedding, the embedding, each hidden layer and the output

    @classmethod
    def random(cls, widths: Sequence[int], rng: np.random.Generator) -> "Network":
        shapes = _shapes(widths)
        scales = [0.05, 0.05, *(np.sqrt(2 / rows) for rows, _ in shapes[2:-2]), 0.01, 0.0]
        parts = [scale * rng.standard_normal(shape).ravel() for shape, scale in zip(shapes, scales, strict=True)]
        parts[0][: widths[1]] = 0  # the padding row, which no gradient reaches
        return cls(np.concatenate(parts, dtype=np.float32), tuple(widths))

    @cached_property
    def matrices(self) -> list[Floats]:
        """Views of `weights`: the embeddings of categories and of numbers, the dense layers, the output's bias."""
        shapes = _shapes(self.widths)
        parts = np.split(self.weights, np.cumsum([rows * columns for rows, columns in shapes])[:-1])
        return [part.reshape(shape) for part, shape in zip(parts, shapes, strict=True)]

    def with_output(self, bias: Floats) -> "Network":
        """The same hidden layers under a new output, which starts as `bias` for every bond."""
        hidden = [matrix.ravel() for matrix in self.matrices[:-2]]
        weights = np.concatenate([*hidden, np.zeros(self.widths[-2] * len(bias)), bias], dtype=np.float32)
        return Network(weights, (*self.widths[:-1], len(bias)))

    def forward(self, bonds: Bonds, keep: Floats | None = None) -> list[Floats]:
        """Each layer's values. `keep` multiplies the embedding, for dropout."""
        table, numeric, *dense, bias = self.matrices
        layers = [np.zeros((len(bonds.numbers), len(dense[0])), np.float32)]
        _embed(product(bonds.numbers, numeric), table, bonds.categories, bonds.offsets, layers[0])
        if keep is not None:
            layers[0] *= keep
        for matrix in dense[:-1]:
            layers.append(product(layers[-1], matrix, floor=0.0))
        output = product(layers[-1], dense[-1])
        output += bias
        return [*layers, output]

    def backward(self, bonds: Bonds, layers: list[Floats], slope: Floats, keep: Floats | None, into: "Network") -> None:
        """Write the gradient of the weights into `into`, given the loss's `slope` at the output."""
        table, numeric, *dense, bias = into.matrices
        product(np.ones((1, len(slope)), np.float32), slope, out=bias)
        for depth in reversed(range(len(dense))):
            product(layers[depth], slope, transposed=True, out=dense[depth])
            slope = product(slope, self.matrices[2 + depth].T.copy())
            if depth:
                slope *= layers[depth] > 0
        if keep is not None:
            slope *= keep
        table[:] = 0
        sums = np.empty((len(slope), table.shape[1]), np.float32)
        _unembed(slope, layers[0], bonds.categories, bonds.offsets, table, sums)
        product(bonds.numbers, sums, transposed=True, out=numeric)


def _shapes(widths: Sequence[int]) -> list[tuple[int, int]]:
    pooled, embedding, *later = widths
    dense = zip([embedding + 2 * pooled, *later[:-1]], later, strict=True)
    return [(CATEGORIES, embedding), (NUMBERS, embedding), *dense, (1, later[-1])]


@kernel
def _embed(sums: NDArray, table: NDArray, categories: NDArray, offsets: ragged.Offsets, layer: NDArray) -> None:
    """A row of `layer` is the bond's embedding, then the pooled start of those before it, and of those after it."""
    width = table.shape[1]
    pooled = (layer.shape[1] - width) // 2
    for ion in range(len(offsets) - 1):
        start, stop = offsets[ion], offsets[ion + 1]
        share = np.float32(2 / (stop - start))
        for row in range(start, stop):
            total, out = sums[row], layer[row]
            # Four rows of the table at a time: the running sum is read and written a quarter as often.
            for k in range(0, categories.shape[1] - 3, 4):
                if categories[row, k] == 0:
                    break
                a, b = table[categories[row, k]], table[categories[row, k + 1]]
                c, d = table[categories[row, k + 2]], table[categories[row, k + 3]]
                for j in range(width):
                    total[j] += (a[j] + b[j]) + (c[j] + d[j])
            for j in range(width):
                out[j] = max(total[j], np.float32(0))
        for step in range(1, stop - start):
            _carry(layer[start + step, width:], layer[start + step - 1, width:], layer[start + step - 1], share, pooled)
            row, at = stop - 1 - step, width + pooled
            _carry(layer[row, at:], layer[row + 1, at:], layer[row + 1], share, pooled)


@kernel
def _carry(out: NDArray, carried: NDArray, added: NDArray, share: np.float32, count: int) -> None:
    for j in range(count):
        out[j] = carried[j] + share * added[j]


@kernel
def _unembed(
    slope: NDArray, layer: NDArray, categories: NDArray, offsets: NDArray, table: NDArray, sums: NDArray
) -> None:
    """The reverse of `_embed`: adds to the table's gradient, and writes the slope at `sums`."""
    width = table.shape[1]
    pooled = (layer.shape[1] - width) // 2
    for ion in range(len(offsets) - 1):
        start, stop = offsets[ion], offsets[ion + 1]
        share = np.float32(2 / (stop - start))
        for step in range(1, stop - start):
            for row, source, at in (
                (stop - 1 - step, stop - step, width),
                (start + step, start + step - 1, width + pooled),
            ):
                own, carried, passed = slope[row], slope[row, at:], slope[source, at:]
                for j in range(pooled):
                    own[j] += share * passed[j]
                    carried[j] += passed[j]
        for row in range(start, stop):
            total = sums[row]
            for j in range(width):
                total[j] = slope[row, j] * (layer[row, j] > 0)
            for category in categories[row]:
                if category == 0:
                    break
                entry = table[category]
                for j in range(width):
                    entry[j] += total[j]
