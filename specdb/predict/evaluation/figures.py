"""What the measures share: one fold's predictions, and numbers as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from specdb.chem.tolerance import Tolerance
from specdb.predict.interface import Measured, Prediction, Predictor

Json = dict[str, Any]
Columns = dict[str, NDArray]  # of equal length; the folds' are joined

BINS = np.linspace(0, 1, 21)
_ROC_GRID = np.linspace(0, 1, 101)


@dataclass(frozen=True, eq=False)
class Fold:
    """A model, and its predictions for spectra whose sequences it has not learned from."""

    test: Measured
    tolerance: Tolerance  # of the test spectra
    model: Predictor
    prediction: Prediction
    share: float  # of each sample that is drawn over all folds, this fold's part
    seed: tuple[int, int]

    def random(self) -> np.random.Generator:
        """The same draws for every model."""
        return np.random.default_rng(self.seed)


def joined(parts: list[Columns]) -> Columns:
    """Empty if no part has a column."""
    parts = [part for part in parts if part]
    return {name: np.concatenate([part[name] for part in parts]) for name in (parts[0] if parts else ())}


def number(value: Any) -> float | None:
    return round(float(value), 5) if np.isfinite(value) else None


def mean(values: NDArray) -> float | None:
    return number(np.mean(values, dtype=np.float64)) if len(values) else None


def histogram(values: NDArray) -> Json:
    return {"edges": BINS.round(2).tolist(), "counts": np.histogram(np.clip(values, 0, 1), BINS)[0].tolist()}


def roc(labels: NDArray[np.bool_], scores: NDArray) -> Json:
    """The area under the curve, by the trapezoid rule, and the curve at even steps. Both classes must occur."""
    from sklearn.metrics import auc, roc_curve

    false, true, _ = roc_curve(labels, scores)
    curve = {"false_positive_rate": _ROC_GRID, "true_positive_rate": np.interp(_ROC_GRID, false, true)}
    return {"auc": number(auc(false, true)), "roc": {name: rates.round(4).tolist() for name, rates in curve.items()}}
