"""The usual similarities, over the backbone ions, by charge, length and confidence."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import ions
from specdb.predict import similarity
from specdb.predict.evaluation.figures import Columns, Fold, Json, histogram, mean, number

METRICS = ("cosine", "cosine_sqrt", "cosine_log", "spectral_angle", "pearson")
_LOG_BASE_PEAK = 1000


def measure(fold: Fold) -> Columns:
    """A row a test spectrum."""
    test = fold.test
    offsets = test.peptides.offsets
    charges = ions.charge(similarity.backbone_kinds(test.instrument_class))
    possible = charges <= np.repeat(test.charges, test.peptides.lengths)[:, None]
    possible[offsets[1:] - 1] = False
    predicted = similarity.predicted_backbone(fold.prediction.spectra, test)
    return {
        **similarities(predicted, similarity.measured_backbone(test, fold.tolerance), possible, offsets),
        "charge": test.charges,
        "length": test.peptides.lengths,
        "confidence": fold.prediction.confidence,
    }


def similarities(first: NDArray, second: NDArray, possible: NDArray[np.bool_], offsets: ragged.Offsets) -> Columns:
    """`METRICS` of two grids. Pearson's r runs over the `possible` ions, absent ones included."""
    owner = ragged.row_of_value(offsets)

    def logged(grid: NDArray) -> NDArray:
        base = np.maximum.reduceat(grid.max(axis=1), offsets[:-1])
        return np.log1p(_LOG_BASE_PEAK * (grid / np.where(base > 0, base, 1)[owner, None]))

    def centred(grid: NDArray) -> NDArray:
        means = similarity.totals(grid, offsets) / np.maximum(similarity.totals(possible, offsets), 1)
        return (grid - means[owner, None]) * possible

    raw = similarity.cosine(first, second, offsets)
    return {
        "cosine": raw,
        "cosine_sqrt": similarity.cosine(np.sqrt(first), np.sqrt(second), offsets),
        "cosine_log": similarity.cosine(logged(first), logged(second), offsets),
        "spectral_angle": 1 - 2 * np.arccos(raw) / np.pi,
        "pearson": similarity.cosine(centred(first), centred(second), offsets),
    }


def summarise(spectra: Columns) -> Json:
    def summary(rows: NDArray) -> Json:
        values = {name: spectra[name][rows] for name in METRICS}
        return {
            "spectra": len(values["cosine"]),
            "confidence": mean(spectra["confidence"][rows]),
            "metrics": {name: {"mean": mean(each), "median": number(np.median(each))} for name, each in values.items()},
        }

    order = np.argsort(spectra["confidence"], kind="stable")
    return {
        "overall": summary(order),
        **{
            f"by_{key}": [{key: int(value), **summary(spectra[key] == value)} for value in np.unique(spectra[key])]
            for key in ("charge", "length")
        },
        "by_confidence": [
            {"percentile_from": 10 * tenth, "percentile_to": 10 * tenth + 10, **summary(rows)}
            for tenth, rows in enumerate(np.array_split(order, 10))
            if len(rows)
        ],
        "histogram": histogram(spectra["cosine"]),
    }
