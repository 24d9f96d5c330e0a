"""The weighted mean of the nearest neighbors' spectra, and its confidence."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from specdb.arrays.jit import kernel
from specdb.chem import ions
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.predict import confidence, restoring, training
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.interface import Measured, Prediction
from specdb.predict.neighbors.nearest import nearest
from specdb.predict.neighbors.standard import Group, Pool, groups_of, letters_of
from specdb.predict.neighbors.svm import Scorer, train_scorers, train_separate_scorers
from specdb.predict.plain import PLAIN_CONFIDENCE, spectra_or_plain

K = 11
_LEAST_SEQUENCES = 50
_SIGNALS = 4  # the columns that `_estimate` gives


def rank_weights(k: int) -> NDArray[np.float64]:
    """Weights of the k nearest neighbors, nearest first (Ji et al. 2013, section 2.2)."""
    return np.exp(1 - np.sqrt(np.arange(1, k + 1)))


class _Matches(Scorer):
    """The share of equal residues."""

    def scores(self, totals: NDArray) -> NDArray[np.float64]:
        return totals / len(self.pairs)


@dataclass(frozen=True, eq=False)
class Neighbors:
    """Neighbors by the learned similarity."""

    NAME: ClassVar = "neighbors"

    pool: Pool
    scorers: Mapping[Group, Scorer]
    calibration: NDArray[np.float32]

    @classmethod
    def train(cls, measured: Measured, seed: int) -> Self:
        training.require_sequences(measured, _LEAST_SEQUENCES, cls.NAME)
        tolerance = fragment_tolerance(measured)
        pool = Pool.of(measured, tolerance)
        # The held-out peptides serve as neighbors, though never their own; only the SVM must not see them.
        held = training.hold_out(measured, seed)
        model = cls(pool, cls._learn(pool, ~held[pool.rows], seed), np.zeros(0, np.float32))
        sample = measured.take(np.flatnonzero(held))
        spectra, plain, signals = model._estimate(sample.peptides, sample.charges)
        return replace(model, calibration=confidence.calibrate(sample, tolerance, spectra, signals, ~plain))

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]], measured: Callable[[], Measured]) -> Self:
        library = measured()
        pool = Pool.of(library, fragment_tolerance(library))
        with restoring.checking(cls.NAME, arrays):
            restoring.require(arrays["confidence"].shape == (confidence.WEIGHTS + _SIGNALS,))
            return cls(pool, cls._read(pool, arrays), arrays["confidence"])

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        arrays = {"confidence": self.calibration}
        for (charge, length), scorer in self.scorers.items():
            if not isinstance(scorer, _Matches):
                arrays[f"pairs_{charge}_{length}"] = scorer.pairs.astype(np.float32)
                arrays[f"sigmoid_{charge}_{length}"] = np.array([scorer.slope, scorer.intercept], np.float32)
        return arrays

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Prediction:
        spectra, plain, signals = self._estimate(peptides, charges)
        expected = confidence.expected_cosine(self.calibration, peptides, charges, signals)
        expected[plain] = PLAIN_CONFIDENCE
        return Prediction(spectra, expected, signals[:, 0].astype(np.float32))

    def find(
        self, peptides: Peptides, charges: NDArray[np.int64], k: int = K
    ) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Each peptide's neighbors in the pool, nearest first, and their scores; -1 and 0 where they run out.

        `pool.rows` gives their rows in the library.
        """
        found, scores = np.full((len(peptides), k), -1), np.zeros((len(peptides), k))
        for group, rows in groups_of(peptides, charges).items():
            if group in self.scorers:
                members, scorer = self.pool.groups[group], self.scorers[group]
                candidates = letters_of(self.pool.peptides, members, group[1])
                places, totals = nearest(letters_of(peptides, rows, group[1]), candidates, scorer.pairs, k)
                found[rows] = np.where(places >= 0, members[places], -1)
                scores[rows] = np.where(places >= 0, scorer.scores(totals), 0)
        return found, scores

    def average(self, peptides: Peptides, found: NDArray[np.int64]) -> tuple[NDArray[np.float32], NDArray[np.float64]]:
        """The weighted mean of these neighbors as a grid of `pool.kinds`, and its norm, which is 1 if they agree."""
        pool = self.pool
        grid = np.zeros((len(peptides.residues), len(pool.kinds)), np.float32)
        weighted = np.ascontiguousarray(found), rank_weights(found.shape[1])
        bounds = peptides.offsets * len(pool.kinds)
        agreement = _average(*weighted, pool.cells, pool.values, pool.offsets, bounds, grid.reshape(-1))
        _clear_phosphate_losses(grid, peptides, pool.kinds)
        return grid, agreement

    def _estimate(self, peptides: Peptides, charges: NDArray[np.int64]) -> tuple[IonSpectra, NDArray, NDArray]:
        """The spectra, which of them are plain, and the signals of their accuracy: first of all Ji's confidence."""
        found, scores = self.find(peptides, charges)
        grid, agreement = self.average(peptides, found)
        count = np.maximum((found >= 0).sum(axis=1), 1)
        signals = [scores.sum(axis=1) / count, scores[:, 0], 3 * agreement * count / K, 1 - count / K]
        return *spectra_or_plain(peptides, charges, self.pool.kinds, grid), np.column_stack(signals)

    @staticmethod
    def _learn(pool: Pool, usable: NDArray[np.bool_], seed: int) -> Mapping[Group, Scorer]:
        return train_scorers(pool, usable, seed)

    @staticmethod
    def _read(pool: Pool, arrays: Mapping[str, NDArray[np.float32]]) -> Mapping[Group, Scorer]:
        scorers = {}
        for charge, length in pool.groups:
            if (pairs := arrays.get(f"pairs_{charge}_{length}")) is not None:
                weights = pairs.astype(np.int16).reshape(length, training.LETTERS, training.LETTERS)
                slope, intercept = map(float, arrays[f"sigmoid_{charge}_{length}"])
                scorers[charge, length] = Scorer(weights, slope, intercept)
        return scorers


class PaperNeighbors(Neighbors):
    """Neighbors by the paper's own SVMs, which share nothing between charges or lengths."""

    NAME: ClassVar = "neighbors-paper"

    @staticmethod
    def _learn(pool: Pool, usable: NDArray[np.bool_], seed: int) -> Mapping[Group, Scorer]:
        return train_separate_scorers(pool, usable, seed)


class Hamming(Neighbors):
    """Neighbors by the number of equal residues: the paper's baseline."""

    NAME: ClassVar = "hamming"

    @staticmethod
    def _learn(pool: Pool, usable: NDArray[np.bool_], seed: int) -> Mapping[Group, Scorer]:
        return Hamming._read(pool, {})

    @staticmethod
    def _read(pool: Pool, arrays: Mapping[str, NDArray[np.float32]]) -> Mapping[Group, Scorer]:
        equal = np.eye(training.LETTERS, dtype=np.int16)
        return {group: _Matches(np.tile(equal, (group[1], 1, 1)), 0, 0) for group in pool.groups}


def _clear_phosphate_losses(grid: NDArray[np.float32], peptides: Peptides, kinds: NDArray[np.uint16]) -> None:
    """A neighbor's fragment may lose a phosphate that the peptide's own does not hold."""
    columns = [column for column, kind in enumerate(kinds) if "H3PO4" in ions.form_name(kind)]
    if not columns:
        return
    sites = np.array(["[Phospho]" in tag for tag in peptides.tags])[peptides.mods]
    seen = np.concatenate([[0], np.cumsum(sites)])
    before = seen[1:] > np.repeat(seen[peptides.offsets[:-1]], peptides.lengths)
    after = seen[1:] < np.repeat(seen[peptides.offsets[1:]], peptides.lengths)
    for column in columns:
        grid[:, column] *= before if ions.is_prefix(kinds[column]) else after


@kernel
def _average(
    found: NDArray, weights: NDArray, cells: NDArray, values: NDArray, offsets: NDArray, bounds: NDArray, grid: NDArray
) -> NDArray:
    norms = np.zeros(len(found))
    for row in range(len(found)):
        total = 0.0
        for rank in range(len(weights)):
            total += weights[rank] * (found[row, rank] >= 0)
        for rank in range(len(weights)):
            neighbor = found[row, rank]
            if neighbor < 0:
                break
            weight = weights[rank] / total
            for i in range(offsets[neighbor], offsets[neighbor + 1]):
                grid[bounds[row] + cells[i]] += weight * values[i]
        squares = 0.0
        for i in range(bounds[row], bounds[row + 1]):
            squares += grid[i] ** 2
        norms[row] = squares**0.5
    return norms
