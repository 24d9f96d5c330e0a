"""Gradient descent on the angle between predicted and measured spectra."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel, vector_kernel
from specdb.predict.best.cells import PLAIN
from specdb.predict.best.features import Bonds
from specdb.predict.best.network import Floats, Network

_LOG_LIMIT = 10  # keeps the fourth power of a root within a float32
_SOFTEN = 0.003  # the loss is sqrt(1 − cosine + this): like the angle, it lets no noisy spectrum dominate
_CONFIDENCE_WEIGHT = 0.5


@dataclass(frozen=True, eq=False)
class Examples:
    """Training spectra: the square-root intensity of each cell, and how much the cell counts.

    `plain` holds the raw intensities of the plain ions as the library has them, and -1 where it records none.
    """

    bonds: Bonds
    roots: Floats
    weights: Floats
    plain: Floats
    is_measured: NDArray[np.bool_]  # for each spectrum; only measured ones train the confidence

    def __len__(self) -> int:
        return len(self.bonds.offsets) - 1

    @classmethod
    def joined(cls, parts: "list[Examples]") -> "Examples":
        offsets = ragged.offsets_of(np.concatenate([np.diff(part.bonds.offsets) for part in parts]))
        columns = zip(*(part._columns() for part in parts), strict=True)
        categories, numbers, roots, weights, plain = map(np.concatenate, columns)
        is_measured = np.concatenate([part.is_measured for part in parts])
        return cls(Bonds(categories, numbers, offsets), roots, weights, plain, is_measured)

    def take(self, spectra: NDArray[np.int64]) -> "Examples":
        rows, offsets = ragged.gather(self.bonds.offsets, spectra)
        categories, numbers, roots, weights, plain = (column.take(rows, axis=0) for column in self._columns())
        return Examples(Bonds(categories, numbers, offsets), roots, weights, plain, self.is_measured[spectra])

    def _columns(self) -> tuple[NDArray, ...]:
        return self.bonds.categories, self.bonds.numbers, self.roots, self.weights, self.plain


@dataclass(frozen=True)
class Schedule:
    steps: int
    batch: int  # spectra a step
    rate: float  # the highest learning rate; it warms up, then falls to zero
    decay: float  # the pull of the weights towards their anchor, relative to the rate
    dropout: float


def train_network(
    start: Network,
    anchor: Floats,
    examples: Examples,
    pool: NDArray[np.int64],
    plan: Schedule,
    rng: np.random.Generator,
) -> Network:
    """AdamW on the spectra in `pool`, which may repeat some. The weights decay towards `anchor`."""
    network = Network(start.weights.copy(), start.widths)
    gradient = Network(np.zeros_like(start.weights), start.widths)
    mean, square = np.zeros((2, len(start.weights)), np.float32)
    # Drawing a dropout mask at each step would cost as much as the step; a random window on a long one does as well.
    width = len(network.matrices[2])
    longest = plan.batch * 2 * int(np.diff(examples.bonds.offsets).max())
    mask: NDArray = (rng.random(2 * longest * width, np.float32) >= plan.dropout) / np.float32(1 - plan.dropout)
    for step, spectra in zip(range(1, plan.steps + 1), _batches(pool, plan.batch, rng), strict=False):
        batch = examples.take(spectra)
        keep = mask[rng.integers(longest * width) :][: len(batch.roots) * width].reshape(-1, width)
        layers = network.forward(batch.bonds, keep)
        network.backward(batch.bonds, layers, loss_gradient(layers[-1], batch)[0], keep, gradient)
        rate = plan.rate * min(step / 0.05, (plan.steps + 1 - step) / 0.95) / plan.steps
        unbiased = rate * np.sqrt(1 - 0.99**step) / (1 - 0.9**step)
        _adam(network.weights, gradient.weights, anchor, mean, square, unbiased, rate * plan.decay)
    return network


def _batches(pool: NDArray[np.int64], size: int, rng: np.random.Generator) -> Iterator[NDArray[np.int64]]:
    while True:
        yield from np.array_split(rng.permutation(pool), max(len(pool) // size, 1))


def outputs(network: Network, bonds: Bonds) -> Floats:
    """The network's output for any number of peptides, a few at a time to keep its layers small."""
    pieces = [np.zeros((0, network.widths[-1]), np.float32)]
    for start in range(0, len(bonds.offsets) - 1, 64):
        offsets = bonds.offsets[start : start + 65]
        rows = slice(offsets[0], offsets[-1])
        pieces.append(network.forward(Bonds(bonds.categories[rows], bonds.numbers[rows], offsets - offsets[0]))[-1])
    return np.concatenate(pieces)


def roots_of(output: Floats) -> Floats:
    """The square-root intensities that the network's output stands for; the last column means nothing."""
    roots = np.clip(output, -_LOG_LIMIT, _LOG_LIMIT / 2)
    return np.exp(roots, out=roots)


def loss_gradient(output: Floats, examples: Examples) -> tuple[Floats, NDArray[np.float64], NDArray[np.float64]]:
    """The gradient at the output; each spectrum's raw cosine over its plain ions, and its confidence's logit."""
    targets = examples.roots, examples.weights, examples.plain, examples.is_measured
    results = np.zeros_like(output), np.zeros(len(examples)), np.zeros(len(examples))
    _loss_gradient(output, roots_of(output), targets, examples.bonds.offsets, results)
    return results


@vector_kernel
def _loss_gradient(
    output: NDArray, roots: NDArray, examples: tuple[NDArray, ...], offsets: NDArray, results: tuple[NDArray, ...]
) -> None:
    """Two angles make the loss: of raw intensities over the plain ions, and of their square roots over all ions."""
    (targets, weights, plain, is_measured), (slope, cosines, logits) = examples, results
    kinds, count = targets.shape[1], len(offsets) - 1
    for ion in range(count):
        start, stop = offsets[ion], offsets[ion + 1]
        dot = own = other = raw_dot = raw_own = raw_other = np.float32(1e-20)
        for row in range(start, stop):
            for k in range(kinds):
                p, t, w = roots[row, k], targets[row, k], weights[row, k]
                dot, own, other = dot + w * p * t, own + w * p * p, other + w * t * t
            for k in range(PLAIN):
                p, t, w = roots[row, k] * roots[row, k], plain[row, k], np.float32(plain[row, k] >= 0)
                raw_dot, raw_own, raw_other = raw_dot + w * p * t, raw_own + w * p * p, raw_other + w * t * t
            logits[ion] += output[row, kinds] / (stop - start)
        norm, raw_norm = np.sqrt(np.float64(own) * other), np.sqrt(np.float64(raw_own) * raw_other)
        cosines[ion] = raw_dot / raw_norm
        pull = np.float32(1 / (2 * norm * np.sqrt(1 + _SOFTEN - dot / norm) * count))
        raw_pull = np.float32(1 / (raw_norm * np.sqrt(1 + _SOFTEN - cosines[ion]) * count))
        # Only ratios matter, so nothing else would keep the outputs from drifting to their limits.
        centre = np.float32(1e-3 * np.log(own) / (own * count))
        miss = (1 / (1 + np.exp(-logits[ion])) - cosines[ion]) * _CONFIDENCE_WEIGHT / ((stop - start) * count)
        for row in range(start, stop):
            for k in range(kinds):
                p = roots[row, k]
                slope[row, k] = weights[row, k] * p * (pull * (p * (dot / own) - targets[row, k]) + centre * p)
            for k in range(PLAIN):
                p, t = roots[row, k] * roots[row, k], plain[row, k]
                slope[row, k] += (t >= 0) * p * raw_pull * (p * (raw_dot / raw_own) - t)
            slope[row, kinds] = miss * is_measured[ion]


@kernel
def _adam(
    weights: NDArray, gradient: NDArray, anchor: NDArray, mean: NDArray, square: NDArray, rate: float, decay: float
) -> None:
    for i in range(len(weights)):
        # The tiny terms keep the moments of unused weights from becoming subnormal, which is slow.
        mean[i] += np.float32(0.1) * (gradient[i] - mean[i]) + np.float32(1e-25)
        square[i] += np.float32(0.01) * (gradient[i] * gradient[i] - square[i]) + np.float32(1e-25)
        step = mean[i] / (np.sqrt(square[i]) + np.float32(1e-6))
        weights[i] -= np.float32(rate) * step + np.float32(decay) * (weights[i] - anchor[i])
