"""The learned similarity of two peptides (Ji et al. 2013, section 2.2).

Each charge and length has the paper's linear SVM on 210·l + 1 features. A lab's library is too small to fit those
alone, so each weight is the sum of a part of its own and parts that all groups share, and all are fitted at once
as added features: the pair of residues, the pair of their classes (R; K or H; P; the rest) and whether they differ,
each by zone of the peptide and anywhere in it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from specdb.chem.masses import STANDARD_RESIDUES
from specdb.predict.confidence import fit_logistic, sigmoid
from specdb.predict.neighbors.nearest import LARGEST_TOTAL
from specdb.predict.neighbors.standard import Group, Pool, letters_of
from specdb.predict.training import LETTERS, TooFewSpectra

TAIL = 0.05  # the share of pairs in each class
_MOST_PEPTIDES = 1500  # of a group, to draw pairs from
_PAIRS_A_PEPTIDE = 8  # of each class
_MOST_PAIRS = 80_000
_COST = 0.003
_N_ZONES, _C_ZONES = 4, 3  # the positions at each end that have a zone of their own; the middle is one more
_ZONES = _N_ZONES + _C_ZONES + 1


def _unordered(classes: NDArray) -> NDArray[np.int64]:
    """For each two residues, the number of the unordered pair of their classes."""
    low, high = np.minimum.outer(classes, classes), np.maximum.outer(classes, classes)
    return high * (high + 1) // 2 + low


_SYMBOL = _unordered(np.arange(LETTERS))  # the paper's 210
_CLASS_PAIR = _unordered(np.array([{"R": 1, "K": 2, "H": 2, "P": 3}.get(letter, 0) for letter in STANDARD_RESIDUES]))
_DIFFER = 1 - np.eye(LETTERS, dtype=np.int64)
_SYMBOLS = LETTERS * (LETTERS + 1) // 2
# The value of a feature, by zone and anywhere. The larger it is, the less its weight is held to zero.
# The count of differing residues is the paper's Hamming distance.
_SHARED = ((_SYMBOL, 0.6, 1.5), (_CLASS_PAIR, 1.0, 2.0), (_DIFFER, 1.0, 2.0))
_OWN, _BIAS = 0.5, 3.0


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
    if not any(len(labels) for *_, labels in examples.values()):
        raise TooFewSpectra('The model "neighbors" found no annotated spectra of one charge and length to compare.')
    return _fit(examples)


def _extreme_pairs(
    pool: Pool, members: NDArray[np.int64], most: int, random: np.random.Generator
) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.bool_]]:
    """Up to `most` of the most alike pairs, as many of the least alike, and which are the former."""
    members = random.permutation(members)[:_MOST_PEPTIDES]
    first, second = np.triu_indices(len(members), 1)
    tail = math.ceil(TAIL * len(first))
    if len(first) < 2:
        return first[:0], second[:0], np.zeros(0, bool)
    order = np.argsort(pool.cosines(members)[first, second], kind="stable")
    chosen = np.concatenate([random.permutation(end)[:most] for end in (order[-tail:], order[:tail])])
    return members[first[chosen]], members[second[chosen]], np.arange(len(chosen)) < len(chosen) // 2


def _parts(start: int, group: Group) -> list[tuple[NDArray[np.int64], float]]:
    """The features that one position and pair of residues switches on: their columns, [l, 20, 20], and their value.

    The group's bias is column `start`, and its own columns follow.
    """
    charge, length = group
    positions = np.arange(length)
    zones = np.where(length - positions <= _C_ZONES, _ZONES - length + positions, np.minimum(positions, _N_ZONES))
    by_zone, anywhere = 1 + zones + _ZONES * (charge > 2), np.zeros(length, np.int64)
    parts = [(start + 1 + positions[:, None, None] * _SYMBOLS + _SYMBOL, _OWN)]
    for block, (symbols, zone_value, value) in enumerate(_SHARED):
        for places, scale in ((by_zone, zone_value), (anywhere, value)):
            parts.append(((block * (2 * _ZONES + 1) + places[:, None, None]) * _SYMBOLS + symbols, scale))
    return parts


def _fit(examples: Mapping[Group, tuple[NDArray, NDArray, NDArray]]) -> dict[Group, Scorer]:
    from scipy import sparse
    from sklearn.svm import LinearSVC
    from threadpoolctl import threadpool_limits

    sizes = [len(_SHARED) * (2 * _ZONES + 1) * _SYMBOLS, *(1 + length * _SYMBOLS for _, length in examples)]
    *starts, width = np.cumsum(sizes).tolist()
    blocks = []
    for start, (group, (first, second, _)) in zip(starts, examples.items(), strict=True):
        parts, (count, length) = _parts(start, group), first.shape
        columns = np.hstack([np.full((count, 1), start), *(at[np.arange(length), first, second] for at, _ in parts)])
        values = np.tile(np.r_[_BIAS, np.repeat([value for _, value in parts], length)], count)
        block = sparse.csr_matrix((values, columns.ravel(), np.arange(count + 1) * columns.shape[1]), (count, width))
        block.sum_duplicates()
        blocks.append(block)
    features, labels = sparse.vstack(blocks, "csr"), np.concatenate([labels for *_, labels in examples.values()])
    features.eliminate_zeros()
    with threadpool_limits(1, "blas"):  # the solver's sums would depend on the threads
        weights = LinearSVC(C=_COST, dual=False, fit_intercept=False, tol=1e-3).fit(features, labels).coef_[0]
    intercept, slope = fit_logistic((features @ weights)[:, None], labels)

    scorers = {}
    for start, group in zip(starts, examples, strict=True):
        table = np.sum([value * weights[at] for at, value in _parts(start, group)], axis=0)
        unit = (np.abs(table).max(axis=(1, 2)).sum() or 1) / LARGEST_TOTAL
        platt = np.array([slope * unit, slope * _BIAS * weights[start] + intercept], np.float32)
        scorers[group] = Scorer(np.rint(table / unit).astype(np.int16), *platt.tolist())
    return scorers
