"""Retention time: a robust ridge regression on the sequence, through a rising curve that follows the gradient."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.keys import text_keys
from specdb.chem.masses import STANDARD_RESIDUES
from specdb.chem.peptides import Peptides
from specdb.predict import restoring, weights
from specdb.predict.best.sites import SLOTS, TOKENS, Sites, with_new
from specdb.predict.interface import Measured
from specdb.system.progress import log

_LEAST_TIMES, _MOST_TIMES = 30, 20_000
_LEAST_CORRELATION = 0.3
_RIDGE = 30.0
_PIECE = 4096

# Residues that change a hydrophobic neighbor's effect alike: basic, acidic, helix-breaking, polar, helix-forming.
_GROUPS = ("RKH", "DE", "P", "GNS", "AQ")
_GROUP_OF = np.array([next((g for g, group in enumerate(_GROUPS) if r in group), -1) for r in STANDARD_RESIDUES])
_GAPS = (1, 2, 3, 4, 7)
_ENDS, _PAIRS = 2 * TOKENS, 6 * TOKENS
_OTHERS = _PAIRS + len(_GAPS) * (len(_GROUPS) + 2)
_SITES = _OTHERS + 7
WIDTH = _SITES + SLOTS


@dataclass(frozen=True, eq=False)
class RetentionModel:
    """Predicts iRT."""

    scale: ClassVar = "irt"
    hydrophobicity: NDArray[np.float32]  # of each residue, for the features that concern pairs
    modifications: NDArray[np.float32]
    coefficients: NDArray[np.float32]
    curve: NDArray[np.float32]  # knots of the regression's value, then the times at those knots

    @classmethod
    def shipped(cls) -> Self:
        return cls.restore(weights.load("retention"))

    @classmethod
    def train(cls, measured: Measured) -> Self:
        """Learn from the library's `irt`. Without enough of it, the shipped model."""
        start, table = cls.shipped(), measured.table
        times = ragged.numbers(table["irt"].cast("float64"), np.float64)
        rows = np.flatnonzero(np.isfinite(times))
        if len(rows) < _LEAST_TIMES:
            return start
        # A sample, in an order that does not depend on the table's.
        keys = text_keys(table["peptide"])
        rows = rows[keys[rows] <= np.partition(keys[rows], last := min(len(rows), _MOST_TIMES) - 1)[last]]
        rows = rows[np.lexsort((times[rows], keys[rows]))]
        peptides, times = Peptides.parse(table["peptide"].take(rows)), times[rows]
        index = start.predict(peptides)
        if min(np.ptp(times), np.ptp(index)) == 0 or _rank_correlation(index, times) < _LEAST_CORRELATION:
            log.info("The library's retention times do not follow hydrophobicity. Using the shipped retention model.")
            return start
        return start.fitted(peptides, times)

    def fitted(self, peptides: Peptides, times: NDArray[np.float64]) -> Self:
        """This model, moved as far as these times ask."""
        model = replace(self, modifications=with_new(self.modifications, peptides))
        with threadpool_limits(1, "blas"):
            design = model.features(peptides).astype(np.float64)
            prior = design @ self.coefficients
            centre, spread = np.median(times), times.std()
            standard = (times - centre) / spread
            # The prior's own size is free to change: it is one more column, too large for the ridge to hold back.
            fit = _robust_ridge(np.column_stack([design, 30 * prior]), standard, _RIDGE)[:-1]
            coefficients = fit[:-1] + 30 * fit[-1] * self.coefficients
            knots, values = _rising_curve(design @ coefficients, standard)
        curve = np.concatenate([knots, centre + spread * values])
        return replace(model, coefficients=coefficients.astype(np.float32), curve=curve.astype(np.float32))

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {name: getattr(self, name) for name in ("hydrophobicity", "modifications", "coefficients", "curve")}

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        with restoring.checking("retention", arrays):
            names = ("hydrophobicity", "modifications", "coefficients", "curve")
            model = cls(*(np.array(arrays[name], np.float32) for name in names))
            restoring.require(
                model.hydrophobicity.shape == (TOKENS,),
                model.coefficients.shape == (WIDTH,),
                model.modifications.ndim == 1,
                len(model.modifications) <= SLOTS,
                model.curve.reshape(2, -1).size,
            )
            return model

    def features(self, peptides: Peptides) -> NDArray[np.float32]:
        sites = Sites.of(peptides, self.modifications)
        design = np.zeros((len(peptides), WIDTH), np.float32)
        _describe(sites.tokens, sites.slots, sites.n_slots, peptides.offsets, self.hydrophobicity, design)
        return design

    def predict(self, peptides: Peptides) -> NDArray[np.float32]:
        """Each peptide's time, the same to the bit whatever is predicted beside it."""
        values = np.empty(len(peptides))
        for start in range(0, len(peptides), _PIECE):
            rows = np.arange(start, min(start + _PIECE, len(peptides)))
            values[rows] = (self.features(peptides.take(rows)) * self.coefficients).sum(axis=1)
        return np.interp(values, *self.curve.reshape(2, -1)).astype(np.float32)


def _rank_correlation(first: NDArray, second: NDArray) -> float:
    """The size of Spearman's correlation, with ties at their lowest rank. `scipy.stats` takes 0.5 s to import."""
    ranks = [np.searchsorted(np.sort(values), values) for values in (first, second)]
    return abs(float(np.corrcoef(ranks[0], ranks[1])[0, 1]))


def _robust_ridge(design: NDArray, targets: NDArray, penalty: float) -> NDArray[np.float64]:
    """The coefficients and last the intercept. Cauchy weights keep wrong identifications from pulling the fit."""
    design = np.column_stack([design, np.ones(len(design))])
    ridge = np.diag(np.append(np.full(design.shape[1] - 1, penalty), 0))
    trust, weighted = np.ones(len(design)), np.empty_like(design)
    for _ in range(4):
        np.multiply(design, trust[:, None], out=weighted)
        fit = np.linalg.solve(weighted.T @ weighted + ridge, weighted.T @ (targets * trust))
        errors = design @ fit - targets
        trust = 1 / np.hypot(1, errors / (3.5 * np.median(np.abs(errors)) + 1e-3))
    return fit


def _rising_curve(values: NDArray, targets: NDArray) -> tuple[NDArray, NDArray]:
    """The knots and heights of a broken line that always rises, so that no two peptides tie beyond the gradient."""
    bends = np.quantile(values, [0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98])
    knots = np.concatenate([[bends[0] - 50], bends, [bends[-1] + 50]])
    fit = _robust_ridge(np.maximum(values[:, None] - bends, 0), targets - values, 1.0)
    slopes = np.maximum(1 + np.append(0, np.cumsum(fit[:-1])), 0.1)
    slopes[0] = slopes[1] / 2  # nothing elutes before the void time
    heights = np.append(0, np.cumsum(slopes * np.diff(knots)))
    return knots, heights + np.median(targets - np.interp(values, knots, heights))


@kernel
def _describe(
    tokens: NDArray, slots: NDArray, n_slots: NDArray, offsets: NDArray, hydrophobicity: NDArray, design: NDArray
) -> None:
    """Composition, the residues at the ends, pairs a few residues apart, amphipathicity and modifications.

    A column's size sets how far the ridge lets it go: large where little data should settle it.
    """
    for peptide in range(len(design)):
        start, length, row = offsets[peptide], offsets[peptide + 1] - offsets[peptide], design[peptide]
        stretch = np.log(length / 12)
        helix_x = helix_y = strand = 0.0
        for i in range(length):
            token = tokens[start + i]
            own = hydrophobicity[token]
            row[token] += 3
            row[TOKENS + token] += stretch
            for k, at in enumerate((0, 1, length - 2, length - 1)):
                row[_ENDS + k * TOKENS + token] += (i == at) * (1.0 if k % 3 == 0 else 0.6)
            for k, at in enumerate((0, 1, 2, length - 2)):
                row[_OTHERS + k] += (i == at) * 2 * own
            for k, gap in enumerate(_GAPS):
                if i + gap < length:
                    other, first = tokens[start + i + gap], _PAIRS + k * (len(_GROUPS) + 2)
                    row[first] += own * hydrophobicity[other]
                    row[first + 1] += _GROUP_OF[token] + _GROUP_OF[other] == 1 and _GROUP_OF[token] in (0, 1)
                    if _GROUP_OF[other] >= 0:
                        row[first + 2 + _GROUP_OF[other]] += own
                    if _GROUP_OF[token] >= 0:
                        row[first + 2 + _GROUP_OF[token]] += hydrophobicity[other]
            # Each residue turns a helix by 100° and a strand by 180°.
            helix_x, helix_y = own - 0.1736 * helix_x - 0.9848 * helix_y, 0.9848 * helix_x - 0.1736 * helix_y
            strand = own - strand
            if slots[start + i] >= 0:
                row[_SITES + slots[start + i]] += 5
        if n_slots[peptide] >= 0:
            row[_SITES + n_slots[peptide]] += 5
        row[_OTHERS + 4] = np.sqrt(helix_x**2 + helix_y**2)
        row[_OTHERS + 5] = abs(strand)
        row[_OTHERS + 6] = 10 * stretch
