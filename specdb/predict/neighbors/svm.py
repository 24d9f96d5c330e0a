"""The learned similarity of two peptides (Ji et al. 2013, section 2.2).

Each charge and length has the paper's linear SVM on 210·l + 1 features. A lab's library is too small to fit those
alone, so each weight is the sum of a part of its own and parts that all groups share, and all are fitted at once
as added features: the pair of residues, the pair of their classes (R; K or H; P; the rest) and whether they differ,
each by zone of the peptide and anywhere in it. `train_separate_scorers` shares nothing, as in the paper.
"""

import math
from collections.abc import Callable, Mapping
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
_MOST_SEPARATE_PAIRS = 20_000  # of each class, for one SVM of the paper's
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

Pairs = tuple[NDArray, NDArray, NDArray]  # the residues of the first peptides and of the second, and which are alike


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

    @classmethod
    def rounded(cls, table: NDArray[np.float64], slope: float, intercept: float) -> "Scorer":
        """From weights by position and pair, and the sigmoid of their sum."""
        unit = (np.abs(table).max(axis=(1, 2)).sum() or 1) / LARGEST_TOTAL
        return cls(np.rint(table / unit).astype(np.int16), *np.array([slope * unit, intercept], np.float32).tolist())


def train_scorers(pool: Pool, usable: NDArray[np.bool_], seed: int) -> dict[Group, Scorer]:
    """A scorer for each group of the pool, learned from the pairs of its `usable` spectra."""
    usable = usable & (np.diff(pool.offsets) > 0)
    each = min(_PAIRS_A_PEPTIDE, _MOST_PAIRS / 2 / max(usable.sum(), 1))
    return _fit(_examples(pool, usable, lambda members: int(each * members), seed))


def train_separate_scorers(pool: Pool, usable: NDArray[np.bool_], seed: int) -> dict[Group, Scorer]:
    """The paper's SVM and sigmoid for each group that has pairs to learn from."""
    examples = _examples(pool, usable & (np.diff(pool.offsets) > 0), lambda _: _MOST_SEPARATE_PAIRS, seed)
    return {group: _fit_alone(*pairs) for group, pairs in examples.items() if len(pairs[-1])}


def _examples(pool: Pool, usable: NDArray[np.bool_], most: Callable[[int], int], seed: int) -> dict[Group, Pairs]:
    """`most` gives the number of pairs to draw from each class, for a group of so many peptides."""
    random = np.random.default_rng(seed)
    examples = {}
    for group, members in pool.groups.items():
        members = members[usable[members]]
        first, second, labels = _extreme_pairs(pool, members, most(len(members)), random)
        examples[group] = (
            letters_of(pool.peptides, first, group[1]),
            letters_of(pool.peptides, second, group[1]),
            labels,
        )
    if not any(len(labels) for *_, labels in examples.values()):
        raise TooFewSpectra("The SVM of the neighbors found no annotated spectra of one charge and length to compare.")
    return examples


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


def _fit(examples: Mapping[Group, Pairs]) -> dict[Group, Scorer]:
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
        scorers[group] = Scorer.rounded(table, slope, slope * _BIAS * weights[start] + intercept)
    return scorers


def _fit_alone(first: NDArray[np.uint8], second: NDArray[np.uint8], labels: NDArray[np.bool_]) -> Scorer:
    """Hinge loss on the 210·l + 1 features, at SVMlight's default cost: one over the square of their mean norm."""
    from scipy import sparse
    from sklearn.svm import LinearSVC

    count, length = first.shape
    symbols = np.arange(length)[:, None, None] * _SYMBOLS + _SYMBOL
    columns = np.column_stack([symbols[np.arange(length), first, second], np.full(count, length * _SYMBOLS)])
    values = np.column_stack([np.ones((count, length)), (first != second).mean(axis=1)])
    features = sparse.csr_matrix((values.ravel(), columns.ravel(), np.arange(count + 1) * (length + 1)))
    cost = np.linalg.norm(values, axis=1).mean() ** -2
    # LIBLINEAR penalises the bias as it does a weight, and SVMlight does not. A large constant feature comes close.
    svm = LinearSVC(loss="hinge", C=cost, intercept_scaling=_BIAS, tol=0.1, max_iter=10_000, random_state=0)
    weights = svm.fit(features, labels).coef_[0]
    intercept, slope = fit_logistic((features @ weights)[:, None], labels)
    return Scorer.rounded(weights[symbols] + weights[-1] * _DIFFER / length, slope, intercept)
