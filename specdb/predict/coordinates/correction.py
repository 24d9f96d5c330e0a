"""Tuning to a library: a robust ridge regression on the shipped network's errors, which leaves the network as it is.

It reads the network's last layer, the composition, and each modification that the library has enough of. The penalty
is the one with the least leave-one-out error, so tens of values move the model little, and thousands move it far.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from specdb.arrays import ragged
from specdb.chem.keys import text_keys
from specdb.chem.peptides import Peptides
from specdb.predict import restoring
from specdb.predict.coordinates.chemistry import TOKENS, Chemistry, array_keys, key_array
from specdb.system.progress import log

FEWEST, _MOST = 20, 40_000
_LEAST_CORRELATION = 0.3
_LEAST_EXAMPLES, _MOST_MODIFICATIONS = 5, 64
_PENALTIES = 10.0 ** np.arange(0, 6.1, 0.5)
_PIECE = 1024  # peptides at a time, so that the network's layers stay in the processor's cache
# A column's size sets how far the ridge lets it go: large where little data should settle it.
_RESIDUE_SIZE, _MODIFICATION_SIZE = 0.5, 10.0


class Estimate(NamedTuple):
    """What a shipped model makes of some ions."""

    values: NDArray[np.float64]
    features: NDArray[np.float32]


Shipped = Callable[[Chemistry, NDArray[np.int64]], Estimate]  # of peptides and their charges


@dataclass(frozen=True, eq=False)
class Correction:
    modifications: NDArray[np.int64]  # ascending keys
    coefficients: NDArray[np.float32]  # of the features, the residues and the modifications; none if nothing is learned

    @classmethod
    def none(cls) -> Self:
        return cls(np.zeros(0, np.int64), np.zeros(0, np.float32))

    @classmethod
    def fit(cls, shipped: Shipped, ions: pa.Table, what: str) -> Self:
        """Learn from rows of `peptide`, `charge` and `value`, in whatever order they come."""
        peptides, charges, values = _sample(ions)
        if len(values) < FEWEST:
            return cls.none()
        keys, counts = np.unique(Chemistry.of(peptides).keys, return_counts=True)
        commonest = np.argsort(-counts, kind="stable")[:_MOST_MODIFICATIONS]
        modifications = np.sort(keys[commonest[counts[commonest] >= _LEAST_EXAMPLES]])
        expected, designs = [], []
        for rows in _pieces(len(values)):
            chemistry = Chemistry.of(peptides.take(rows))
            estimate = shipped(chemistry, charges[rows])
            expected.append(estimate.values)
            designs.append(_design(estimate, chemistry, modifications))
        if not rank_correlation(np.concatenate(expected), values) >= _LEAST_CORRELATION:
            log.info(f"The library's {what} do not follow its peptides, so they tune no model.")
            return cls.none()
        with threadpool_limits(1, "blas"):
            coefficients = _robust_ridge(np.concatenate(designs), values - np.concatenate(expected))
        return cls(modifications, coefficients.astype(np.float32))

    def predict(self, shipped: Shipped, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float64]:
        return self.before_and_after(shipped, peptides, charges)[1]

    def before_and_after(self, shipped: Shipped, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float64]:
        """A row of the shipped model's values, and a row of the corrected ones."""
        values = np.empty((2, len(peptides)))
        for rows in _pieces(len(peptides)):
            chemistry = Chemistry.of(peptides.take(rows))
            estimate = shipped(chemistry, charges[rows])
            values[:, rows] = estimate.values
            if len(self.coefficients):
                # Not a matrix product, whose rounding would depend on the row's place.
                values[1, rows] += (_design(estimate, chemistry, self.modifications) * self.coefficients).sum(axis=1)
        return values

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {"modifications": key_array(self.modifications), "coefficients": self.coefficients}

    @classmethod
    def restore(cls, name: str, shipped: Shipped, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        chemistry = Chemistry.of(Peptides.parse(["GG"]))
        estimate = shipped(chemistry, np.ones(1, np.int64))
        with restoring.checking(name, arrays):
            keys, coefficients = array_keys(arrays["modifications"]), np.array(arrays["coefficients"], np.float32)
            restoring.require(keys.ndim == 1, np.all(np.diff(keys) > 0))
            restoring.require(coefficients.shape in ((0,), _design(estimate, chemistry, keys).shape[1:]))
            return cls(keys, coefficients)


def _pieces(count: int) -> list[NDArray[np.int64]]:
    return [np.arange(start, min(start + _PIECE, count)) for start in range(0, count, _PIECE)]


def _sample(ions: pa.Table) -> tuple[Peptides, NDArray[np.int64], NDArray[np.float64]]:
    """At most `_MOST` ions, each once, with the middle one of its values."""
    values, charges = ragged.numbers(ions["value"], np.float64), ragged.numbers(ions["charge"], np.int64)
    keys, rows = text_keys(ions["peptide"], charges), np.flatnonzero(np.isfinite(values))
    rows = rows[np.lexsort((values[rows], keys[rows]))]
    _, firsts, counts = (each[:_MOST] for each in np.unique(keys[rows], return_index=True, return_counts=True))
    lower, upper = rows[firsts + (counts - 1) // 2], rows[firsts + counts // 2]
    return Peptides.parse(ions["peptide"].take(lower)), charges[lower], (values[lower] + values[upper]) / 2


def _design(estimate: Estimate, chemistry: Chemistry, modifications: NDArray[np.int64]) -> NDArray[np.float32]:
    def counts(owners: NDArray[np.int64], columns: NDArray[np.int64], width: int) -> NDArray[np.float32]:
        flat = np.bincount(owners * width + columns, minlength=len(chemistry) * width)
        return flat.reshape(-1, width).astype(np.float32)

    residues = counts(ragged.row_of_value(chemistry.offsets), chemistry.tokens, TOKENS)
    modified = counts(chemistry.owners, chemistry.slots(modifications), len(modifications) + 1)[:, :-1]
    return np.hstack([estimate.features, _RESIDUE_SIZE * residues, _MODIFICATION_SIZE * modified])


def rank_correlation(first: NDArray, second: NDArray) -> float:
    """Spearman's, with ties at their lowest rank, or 0 for a constant. `scipy.stats` takes 0.5 s to import."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (first, second)]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1]) if all(each.any() for each in ranks) else 0.0


def _robust_ridge(design: NDArray[np.float32], targets: NDArray[np.float64]) -> NDArray[np.float64]:
    """Cauchy weights keep wrong identifications from pulling the fit."""
    errors = targets - np.median(targets)
    for _ in range(3):
        trust = 1 / np.hypot(1, errors / (3.5 * np.median(np.abs(errors)) + 1e-6))
        weighted, aims = design * trust[:, None], targets * trust
        strengths, directions = np.linalg.eigh(weighted.T @ weighted)
        turned = weighted @ directions
        shrinking = 1 / (np.maximum(strengths, 0)[:, None] + _PENALTIES)
        fits = (turned.T @ aims)[:, None] * shrinking
        misses = aims[:, None] - turned @ fits
        left_out = misses / (1 - np.square(turned, out=turned) @ shrinking)
        best = np.abs(left_out).mean(axis=0).argmin()
        errors = left_out[:, best] / trust
    return directions @ fits[:, best]
