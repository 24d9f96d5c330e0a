"""The measures of Arnold et al. 2006, in which an ion is present if it holds 1% of the spectrum's intensity."""

import itertools
import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.chem.masses import RESIDUE_MASSES, STANDARD_RESIDUES, WATER
from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity
from specdb.predict.evaluation.figures import Columns, Fold, Json, joined, mean, number, roc
from specdb.predict.interface import Measured
from specdb.predict.neural import model as neural
from specdb.predict.training import LETTER_INDEX, LETTERS, counts

CANDIDATES = 500
_CHARGES = (2, 3)
_LEAST_A_CLASS = 10
_RANKED = 10  # spectra of each of the eight categories
_WINDOW = (-1, 3)  # a candidate's mass less the true peptide's
_MATCH = 0.5
_STRANDS, _STRAND_LENGTH = 25_000, 60
# Rounded shares, in percent, of the residues of proteins, in the order of STANDARD_RESIDUES; none of K and R.
_COMPOSITION = np.array([7, 2, 5, 7, 4, 7, 3, 4, 0, 10, 2, 4, 6, 5, 0, 8, 5, 6, 1, 3])
_MISSED_CLEAVAGES = 0.25


def measure_ions(fold: Fold) -> Columns:
    """A row a possible ion: its charge and kind as `target`, whether it is present, and the model's score."""
    peptides, charges = fold.test.peptides, fold.test.charges
    kinds = ions.kinds(*neural.kind_names(fold.test.instrument_class))
    present = neural.present_grid(fold.test, kinds, fold.tolerance)
    if isinstance(fold.model, neural.Neural):
        scores = fold.model.grid(peptides, charges)
    else:
        spectra = fold.prediction.spectra
        totals = np.bincount(ragged.row_of_value(spectra.offsets), spectra.intensity, len(peptides)).clip(1e-30)
        scores = similarity.predicted_grid(spectra, peptides, kinds) / np.repeat(totals, peptides.lengths)[:, None]
    parts = []
    for charge in _CHARGES:
        for place, target in enumerate(neural.targets(kinds, charge)):
            rows, labels = neural.cells_of(present, peptides, kinds, target)
            kept = np.repeat(charges == charge, peptides.lengths)[rows]
            values = neural.cells_of(scores, peptides, kinds, target)[1][kept]
            parts.append(
                {"target": np.full(len(values), charge << 8 | place), "present": labels[kept], "score": values}
            )
    return joined(parts)


def summarise_ions(cells: Columns, instrument_class: str) -> list[Json]:
    names, table = neural.kind_names(instrument_class), []
    for charge in _CHARGES:
        for place, target in enumerate(neural.targets(ions.kinds(*names), charge)):
            rows = cells["target"] == charge << 8 | place
            negatives, positives = np.bincount(cells["present"][rows], minlength=2).tolist()
            if min(negatives, positives) >= _LEAST_A_CLASS:
                ion = "precursor-H2O" if isinstance(target, str) else names[target]
                sizes = {"charge": charge, "ion": ion, "positives": positives, "negatives": negatives}
                table.append({**sizes, **roc(cells["present"][rows], cells["score"][rows])})
    return table


def residue_pairs(measured: Measured, tolerance: Tolerance) -> list[Json]:
    """Figure 2: how often each backbone ion is present, by the residues on the two sides of its bond."""
    names, peptides = neural.kind_names(measured.instrument_class), measured.peptides
    kinds = ions.kinds(*names)
    present, letters = neural.present_grid(measured, kinds, tolerance), LETTER_INDEX[peptides.residues].astype(np.int64)
    maps = []
    for charge, column in ((2, 1), (2, 0), (3, 1), (3, 0), (3, 3), (3, 2)):
        rows, seen = neural.cells_of(present, peptides, kinds, column)
        kept = np.repeat(measured.charges == charge, peptides.lengths)[rows]
        if not kept.any():
            continue
        pairs = (letters[rows] * LETTERS + letters[rows + 1])[kept]
        hits, bonds = (np.bincount(pairs, each, LETTERS**2).reshape(LETTERS, LETTERS) for each in (seen[kept], None))
        frequency = [[number(share) for share in row] for row in hits / np.where(bonds, bonds, np.nan)]
        place = {"charge": charge, "ion": names[column], "residues": STANDARD_RESIDUES}
        maps.append({**place, "frequency": frequency, "bonds": bonds.tolist()})
    return maps


def measure_ranks(fold: Fold) -> Columns:
    """Table 3. A row a spectrum: the true peptide's rank among simulated ones, and its lead over the best of them."""
    test, random, parts = fold.test, fold.random(), []
    mobile, proline = test.charges > counts(test.peptides, "HKR"), counts(test.peptides, "P") > 0
    mz, intensity, offsets = test.peaks
    for category in itertools.product(_CHARGES, (True, False), (False, True)):
        rows = np.flatnonzero((test.charges == category[0]) & (mobile == category[1]) & (proline == category[2]))
        for row in random.permutation(rows)[: math.ceil(_RANKED * fold.share)]:
            true = test.peptides.take(np.array([row]))
            rivals = candidates(true, fold.seed[0])
            if len(rivals) < CANDIDATES:
                continue
            peaks = mz[offsets[row] : offsets[row + 1]], intensity[offsets[row] : offsets[row + 1]]
            (own,), others = (
                match_scores(fold.model.predict(each, np.full(len(each), category[0])).spectra, *peaks)
                for each in (true, rivals)
            )
            figures = {"category": category, "rank": 1 + np.sum(others >= own), "margin": own - others.max()}
            parts.append({name: np.array([value]) for name, value in figures.items()})
    return joined(parts)


def summarise_ranks(ranks: Columns) -> Json | None:
    def summary(rows: NDArray[np.bool_]) -> Json:
        found = ranks["rank"][rows]
        return {
            "spectra": len(found),
            "mean_rank": mean(found),
            "first": mean(found == 1),
            "margin": mean(ranks["margin"][rows]),
        }

    if not ranks:
        return None
    by_category = [
        {"charge": z, "mobile": bool(mobile), "proline": bool(proline)}
        | summary((ranks["category"] == (z, mobile, proline)).all(axis=1))
        for z, mobile, proline in np.unique(ranks["category"], axis=0).tolist()
    ]
    return {"candidates": CANDIDATES, **summary(ranks["rank"] > 0), "by_category": by_category}


def match_scores(predicted: IonSpectra, mz: NDArray, intensity: NDArray) -> NDArray[np.float64]:
    """The score of section 2.5 of each prediction against one spectrum."""
    running = np.concatenate([[0], np.cumsum(intensity, dtype=np.float64)])
    near = (
        running[np.searchsorted(mz, predicted.mz + _MATCH)]
        - running[np.searchsorted(mz, predicted.mz - _MATCH, "right")]
    )
    owner, heights, count = ragged.row_of_value(predicted.offsets), predicted.intensity, len(predicted.offsets) - 1
    norms = np.sqrt(np.bincount(owner, heights**2, count) * np.sum(intensity.astype(np.float64) ** 2))
    return np.bincount(owner, heights * near, count) / norms.clip(1e-30)


def candidates(true: Peptides, seed: int) -> Peptides:
    """Up to 500 simulated tryptic peptides of about the true one's mass, with at most one missed cleavage."""
    strands, masses = _strands(seed)
    low, high = true.masses[0] + np.array(_WINDOW)
    rows, ends = np.nonzero((masses >= low) & (masses <= high))
    rows, lengths = rows[: 2 * CANDIDATES], ends[: 2 * CANDIDATES] + 1
    suffixes = np.arange(_STRAND_LENGTH) >= _STRAND_LENGTH - lengths[:, None]
    found = Peptides.unmodified(strands[rows][suffixes], ragged.offsets_of(lengths))
    folded = [sequence.replace("I", "L") for each in (true, found) for sequence in each.sequences().to_pylist()]
    return found.take(np.flatnonzero(np.array(folded[1:], str) != folded[0])[:CANDIDATES])


@lru_cache(maxsize=1)
def _strands(seed: int) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
    """Random sequences that end in K or R, and the masses of their suffixes, shortest first."""
    random, basic = np.random.default_rng(seed), np.frombuffer(b"KR", np.uint8)
    letters = np.frombuffer(STANDARD_RESIDUES.encode(), np.uint8)
    strands = random.choice(letters, (_STRANDS, _STRAND_LENGTH), p=_COMPOSITION / _COMPOSITION.sum())
    missed = np.flatnonzero(random.random(_STRANDS) < _MISSED_CLEAVAGES)
    strands[missed, random.integers(-15, -1, len(missed))] = random.choice(basic, len(missed))
    strands[:, -1] = random.choice(basic, _STRANDS)
    return strands, (np.cumsum(RESIDUE_MASSES[strands[:, ::-1]], axis=1) + WATER).astype(np.float32)
