"""The measures of Ji et al. 2013. Its cosine is that of standard spectra."""

import math

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity
from specdb.predict.evaluation.figures import BINS, Columns, Fold, Json, histogram, joined, mean, number, roc
from specdb.predict.interface import Measured
from specdb.predict.neighbors import standard
from specdb.predict.neighbors.model import K, Neighbors
from specdb.predict.neighbors.svm import TAIL

LENGTHS = {2: (7, 20), 3: (12, 25)}  # the paper's, by charge
_KS = (1, 3, 5, 7, 11, 15, 21, 31)
_THRESHOLDS = (0.5, 0.6, 0.7, 0.8, 0.85, 0.9, 0.95)
_TOP_PERCENTILES = (70, 80, 90)
# Sizes of samples: of each group's test and training peptides, of the proteome, and of the library's groups.
_TESTED, _KNOWN, _PROTEOME, _MEMBERS, _GROUPS = 200, 100, 4000, 1000, 12


def in_scope(charges: NDArray, lengths: NDArray) -> NDArray[np.bool_]:
    return np.any([(charges == z) & (lengths >= low) & (lengths <= high) for z, (low, high) in LENGTHS.items()], axis=0)


def measure(fold: Fold) -> Columns:
    """A row a test spectrum."""
    test, prediction = fold.test, fold.prediction
    peptides, kinds = test.peptides, standard.standard_kinds(test.instrument_class)[0]
    truth = standard.standard_grid(test, fold.tolerance)
    predicted = similarity.predicted_grid(prediction.spectra, peptides, kinds)
    standard.keep_standard(predicted, peptides, test.instrument_class)
    return {
        "standard": similarity.cosine(predicted, truth, peptides.offsets),
        "score": prediction.confidence if prediction.neighbor_score is None else prediction.neighbor_score,
    }


def measure_neighbors(fold: Fold) -> Columns:
    """A row a test spectrum: its cosine with the mean of each number of neighbors, and with each one alone."""
    model, peptides = fold.model, fold.test.peptides
    if not isinstance(model, Neighbors):
        return {}
    found, _ = model.find(peptides, fold.test.charges, max(_KS))
    truth = _unit_grid(fold.test, fold.tolerance, model.pool)

    def cosine(neighbors: NDArray[np.int64]) -> NDArray[np.float64]:
        grid = model.average(peptides, neighbors)[0]
        dots, squares = (similarity.totals(grid * other, peptides.offsets) for other in (truth, grid))
        return dots / np.sqrt(np.where(squares > 0, squares, np.nan))

    return {
        "by_k": np.column_stack([cosine(found[:, :k]) for k in _KS]),
        "by_rank": np.column_stack([cosine(found[:, [rank]]) for rank in range(K)]),
    }


def measure_pairs(fold: Fold) -> Columns:
    """A row a test peptide with a known one. The label is 1 in its group's top 5%, -1 in the bottom, else 0."""
    model, random = fold.model, fold.random()
    if not isinstance(model, Neighbors):
        return {}
    parts = []
    for (charge, length), rows in standard.groups_of(fold.test.peptides, fold.test.charges).items():
        members = model.pool.groups.get((charge, length), rows[:0])
        tested = random.permutation(rows)[: math.ceil(_TESTED * fold.share)]
        known = random.permutation(members)[:_KNOWN]
        tail = int(TAIL * len(tested) * len(known))
        if not tail or (charge, length) not in model.scorers:
            continue
        vectors = _unit_grid(fold.test.take(tested), fold.tolerance, model.pool).reshape(len(tested), -1)
        cosines = (vectors @ model.pool.vectors(known, length).T).astype(np.float32).ravel()
        scorer = model.scorers[charge, length]
        first = standard.letters_of(fold.test.peptides, tested, length)[:, None]
        scores = scorer.scores(scorer.totals(first, standard.letters_of(model.pool.peptides, known, length))).ravel()
        labels, order = np.zeros(len(cosines), np.int8), np.argsort(cosines, kind="stable")
        labels[order[:tail]], labels[order[-tail:]] = -1, 1
        group = np.full(len(labels), charge << 16 | length)
        parts.append({"group": group, "score": scores, "cosine": cosines, "label": labels})
    return joined(parts)


def measure_proteome(fold: Fold, peptides: Peptides, charges: NDArray[np.int64]) -> Columns:
    """The confidences of a sample of these ions."""
    rows = fold.random().choice(len(charges), min(math.ceil(_PROTEOME * fold.share), len(charges)), replace=False)
    return {"confidence": fold.model.predict(peptides.take(rows), charges[rows]).confidence} if len(rows) else {}


def summarise(spectra: Columns, neighbors: Columns, pairs: Columns) -> Json:
    """All but the coverage."""
    above = []
    for charge, lengths in LENGTHS.items():
        rows = (spectra["charge"] == charge) & in_scope(spectra["charge"], spectra["length"])
        scores, cosines = spectra["score"][rows], spectra["standard"][rows]
        for percentile in (0, 10, 50, 90) if rows.any() else ():
            kept = cosines[scores >= np.percentile(scores, percentile)]
            place = {"charge": charge, "lengths": list(lengths), "percentile": percentile}
            above.append({**place, "spectra": len(kept), "cosine": mean(kept)})
    if not neighbors:
        return {"standard": above, "pairs": None, "by_k": [], "by_rank": []}
    means = {name: [mean(each[~np.isnan(each)]) for each in columns.T] for name, columns in neighbors.items()}
    return {
        "standard": above,
        "pairs": _summarise_pairs(pairs) if pairs else None,
        "by_k": [{"k": k, "cosine": cosine} for k, cosine in zip(_KS, means["by_k"], strict=True)],
        "by_rank": [{"rank": rank, "cosine": cosine} for rank, cosine in enumerate(means["by_rank"], 1)],
    }


def coverage(spectra: Columns, proteome: Columns, unmeasured: int, measured: int) -> list[Json]:
    """Table 2: the ions that a threshold on the confidence adds to the `measured` ones, in the paper's scope."""
    rows = in_scope(spectra["charge"], spectra["length"])
    if not rows.any():
        return []
    confidences, cosines = spectra["confidence"][rows], spectra["cosine"][rows]
    thresholds: list[tuple[float, int | None]] = [(threshold, None) for threshold in _THRESHOLDS]
    thresholds += [(float(np.percentile(confidences, percentile)), percentile) for percentile in _TOP_PERCENTILES]
    table = []
    for threshold, percentile in sorted(thresholds, key=lambda pair: pair[0]):
        gained = round(unmeasured * float(np.mean(proteome["confidence"] >= threshold))) if proteome else None
        kept = confidences >= threshold
        figures = {"threshold": number(threshold), "percentile": percentile, "share": mean(kept)}
        gain = number(gained / measured) if gained is not None and measured else None
        table.append({**figures, "cosine": mean(cosines[kept]), "gained": gained, "gain": gain})
    return table


def by_hamming_distance(measured: Measured, tolerance: Tolerance, seed: int) -> list[Json]:
    pool, random, figures = standard.Pool.of(measured, tolerance), np.random.default_rng(seed), []
    largest = sorted(pool.groups.items(), key=lambda item: -len(item[1]))[:_GROUPS]
    for (charge, length), members in ((group, members) for group, members in largest if len(members) > 1):
        sample = random.permutation(members)[:_MEMBERS]
        letters, upper = standard.letters_of(pool.peptides, sample, length), np.triu_indices(len(sample), 1)
        distances, cosines = (letters[:, None] != letters).sum(axis=2)[upper], pool.cosines(sample)[upper]
        counts, sums = np.bincount(distances), np.bincount(distances, cosines)
        points = [
            {"distance": distance, "pairs": int(counts[distance]), "cosine": number(sums[distance] / counts[distance])}
            for distance in np.flatnonzero(counts).tolist()
        ]
        group = {"charge": charge, "length": length, "peptides": len(sample)}
        figures.append({**group, "by_distance": points, "histogram": histogram(cosines)})
    return figures


def _unit_grid(measured: Measured, tolerance: Tolerance, pool: standard.Pool) -> NDArray[np.float64]:
    """Standard spectra of unit length, in the columns that the pool has."""
    grid, peptides = standard.standard_grid(measured, tolerance).astype(np.float64), measured.peptides
    grid /= np.repeat(np.sqrt(similarity.totals(grid**2, peptides.offsets)).clip(1e-30), peptides.lengths)[:, None]
    return grid[:, np.isin(standard.standard_kinds(measured.instrument_class)[0], pool.kinds)]


def _summarise_pairs(pairs: Columns) -> Json:
    labelled = {name: column[pairs["label"] != 0] for name, column in pairs.items()}
    by_group = []
    for group in np.unique(labelled["group"]).tolist():
        rows = labelled["group"] == group
        area = roc(labelled["label"][rows] > 0, labelled["score"][rows])["auc"]
        by_group.append({"charge": group >> 16, "length": group & 0xFFFF, "auc": area})
    with np.errstate(invalid="ignore", divide="ignore"):
        pearson = np.corrcoef(pairs["score"], pairs["cosine"])[0, 1]
    return {
        "count": len(pairs["label"]),
        **roc(labelled["label"] > 0, labelled["score"]),
        "by_group": by_group,
        "pearson": number(pearson),
        "heat_map": np.histogram2d(pairs["score"], pairs["cosine"].clip(0, 1), (BINS, BINS))[0].astype(int).tolist(),
    }
