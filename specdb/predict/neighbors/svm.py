"""The learned similarity of two peptides (Ji et al. 2013, section 2.2).

Each charge and length has the paper's linear SVM on 210·l + 1 features. A lab's library is too small to fit those
alone, so each weight is the sum of a part of its own and parts that all groups share, and all are fitted at once
(Evgeniou and Pontil's regularised multi-task SVM, as added features).
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.predict.confidence import fit_logistic, sigmoid
from specdb.predict.neighbors.nearest import LARGEST_TOTAL
from specdb.predict.neighbors.standard import Group, Pool, letters_of
from specdb.predict.training import LETTERS

TAIL = 0.05  # the share of pairs in each class
_SYMBOLS = LETTERS * (LETTERS + 1) // 2
_SYMBOL = np.zeros((LETTERS, LETTERS), np.int32)
_SYMBOL[np.triu_indices(LETTERS)] = np.arange(_SYMBOLS)
_SYMBOL = np.maximum(_SYMBOL, _SYMBOL.T)
_DIFFER = 1 - np.eye(LETTERS)

_MOST_PEPTIDES = 1500  # of a group, to draw pairs from
_PAIRS_A_PEPTIDE = 8  # of each class
_MOST_PAIRS = 120_000
_COST = 0.01
_OWN, _ZONE, _ANYWHERE = 0.5, 1.0, 1.0
_N_ZONES, _C_ZONES = 4, 3
_ZONES = _N_ZONES + _C_ZONES + 1


@dataclass(frozen=True, eq=False)
class Scorer:
    """One group's SVM and sigmoid, as whole-number weights by position and pair of residues."""

    pairs: NDArray[np.int16]
    slope: float
    intercept: float

    def totals(self, first: NDArray[np.uint8], second: NDArray[np.uint8]) -> NDArray[np.int64]:
        """Row by row, for two arrays of residues."""
        return self.pairs[np.arange(len(self.pairs)), first, second].sum(axis=-1, dtype=np.int64)

    def scores(self, totals: NDArray) -> NDArray[np.float64]:
        return sigmoid(self.slope * totals.astype(np.float64) + self.intercept)


def train_scorers(pool: Pool, usable: NDArray[np.bool_], seed: int) -> dict[Group, Scorer]:
    """A scorer for each group of the pool, learned from the pairs of its `usable` spectra."""
    random = np.random.default_rng(seed)
    usable = usable & (np.diff(pool.offsets) > 0)
    each = min(_PAIRS_A_PEPTIDE, _MOST_PAIRS / 2 / max(usable.sum(), 1))
    examples = {}
    for group, members in pool.groups.items():
        members = members[usable[members]]
        first, second, labels = _extreme_pairs(pool, members, int(each * len(members)), random)
        examples[group] = (
            letters_of(pool.peptides, first, group[1]),
            letters_of(pool.peptides, second, group[1]),
            labels,
        )
    return _fit(examples, seed)


def _extreme_pairs(
    pool: Pool, members: NDArray[np.int64], most: int, random: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Up to `most` of the most alike pairs, as many of the least alike, and which are the former."""
    members = random.permutation(members)[:_MOST_PEPTIDES]
    first, second = np.triu_indices(len(members), 1)
    tail = int(TAIL * len(first))
    if not tail:
        return first[:0], second[:0], np.zeros(0, bool)
    order = np.argsort(pool.cosines(members)[first, second], kind="stable")
    chosen = np.concatenate([random.permutation(end)[:most] for end in (order[-tail:], order[:tail])])
    return members[first[chosen]], members[second[chosen]], np.arange(len(chosen)) < len(chosen) // 2


def _columns(start: int, group: Group) -> list[tuple[NDArray[np.int64], float]]:
    """For each part of a weight, the first of its 210 columns at each position, and its scale."""
    charge, length = group
    positions = np.arange(length)
    zones = np.where(length - positions <= _C_ZONES, _ZONES - length + positions, np.minimum(positions, _N_ZONES))
    return [
        (start + 2 + positions * _SYMBOLS, _OWN),
        (1 + (1 + zones + _ZONES * (charge > 2)) * _SYMBOLS, _ZONE),
        (np.ones(length, np.int64), _ANYWHERE),
    ]


def _fit(examples: Mapping[Group, tuple[NDArray, NDArray, NDArray]], seed: int) -> dict[Group, Scorer]:
    from scipy import sparse
    from sklearn.svm import LinearSVC

    # Column 0 is the shared Hamming distance. A group's own columns start with its bias and its Hamming distance.
    sizes = [1 + (1 + 2 * _ZONES) * _SYMBOLS, *(2 + length * _SYMBOLS for _, length in examples)]
    *starts, width = np.cumsum(sizes).tolist()
    blocks = []
    for start, (group, (first, second, _)) in zip(starts, examples.items(), strict=True):
        count, parts, symbols = len(first), _columns(start, group), _SYMBOL[first, second]
        distances = (first != second).mean(axis=1, keepdims=True)
        columns = np.hstack([np.tile([0, start, start + 1], (count, 1)), *(at + symbols for at, _ in parts)])
        scales = (np.full(symbols.shape, scale) for _, scale in parts)
        values = np.hstack([distances, np.full((count, 1), 3.0), _OWN * distances, *scales])
        bounds = np.arange(count + 1) * columns.shape[1]
        blocks.append(sparse.csr_matrix((values.ravel(), columns.ravel(), bounds), (count, width)))
    features, labels = sparse.vstack(blocks, "csr"), np.concatenate([labels for *_, labels in examples.values()])
    features.sum_duplicates()
    svm = LinearSVC(C=_COST, dual=False, fit_intercept=False, tol=1e-3)
    weights = svm.fit(features, labels).coef_[0]
    intercept, slope = fit_logistic((features @ weights)[:, None], labels)

    scorers = {}
    for start, group in zip(starts, examples, strict=True):
        table = sum(scale * weights[at[:, None, None] + _SYMBOL] for at, scale in _columns(start, group))
        table = table + (weights[0] + _OWN * weights[start + 1]) / group[1] * _DIFFER
        unit = (np.abs(table).max(axis=(1, 2)).sum() or 1) / LARGEST_TOTAL
        platt = np.float32([slope * unit, slope * 3 * weights[start] + intercept])
        scorers[group] = Scorer(np.rint(table / unit).astype(np.int16), *platt.tolist())
    return scorers
