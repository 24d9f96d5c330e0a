"""Confidence as the expected cosine: a logistic regression of held-out cosines on what is known when predicting.

The cosine is that of raw intensities over `similarity.backbone_kinds`. Every model is judged by the peptide's charge,
length and mobile protons; a model may add signals of its own, a column each, on a scale of about 1.
"""

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.tolerance import Tolerance
from specdb.predict import similarity
from specdb.predict.interface import Measured
from specdb.predict.training import counts

WEIGHTS = 7  # the intercept and the columns of `_features`; each signal adds one
_RIDGE = 0.1
_NEWTON_STEPS = 12


def calibrate(
    held_out: Measured,
    tolerance: Tolerance,
    spectra: IonSpectra,
    signals: NDArray | None = None,
    among: NDArray[np.bool_] | bool = True,
) -> NDArray[np.float32]:
    """The weights for `expected_cosine`, from a model's predictions of spectra that it has not learned from."""
    truth, offsets = similarity.measured_backbone(held_out, tolerance), held_out.peptides.offsets
    cosines = similarity.cosine(similarity.predicted_backbone(spectra, held_out), truth, offsets)
    usable = among & (similarity.totals(truth, offsets) > 0)
    features = _features(held_out.peptides, held_out.charges, signals)
    return fit_logistic(features[usable], cosines[usable]).astype(np.float32)


def expected_cosine(
    weights: NDArray[np.float32], peptides: Peptides, charges: NDArray[np.int64], signals: NDArray | None = None
) -> NDArray[np.float32]:
    # Not a matrix product: BLAS may round a row differently with other rows beside it.
    logits = np.full(len(peptides), float(weights[0]))
    for weight, column in zip(weights[1:], _features(peptides, charges, signals).T, strict=True):
        logits += weight * column
    return sigmoid(logits).astype(np.float32)


def fit_logistic(features: NDArray, targets: NDArray) -> NDArray[np.float64]:
    """The intercept and the slopes of a logistic regression on targets from 0 to 1.

    scikit-learn's takes only classes, and 0.8 s to import. A slight ridge keeps the weights finite on few or
    separable points.
    """
    centre = features.sum(axis=0) / max(len(features), 1)
    design = np.column_stack([np.ones(len(features)), features - centre])
    weights = np.zeros(design.shape[1])
    for _ in range(_NEWTON_STEPS):
        # einsum sums in one order; BLAS, in an order that depends on its threads.
        fitted = sigmoid(np.einsum("ij,j", design, weights))
        curvature = np.einsum("ij,ik", design * (fitted * (1 - fitted))[:, None], design)
        gradient = np.einsum("ij,i", design, targets - fitted) - _RIDGE * weights
        weights += np.linalg.solve(curvature + _RIDGE * np.eye(len(weights)), gradient)
    weights[0] -= centre @ weights[1:]
    return weights


def sigmoid(logits: NDArray) -> NDArray:
    """`scipy.special.expit`, five times as fast on float32 (25 µs for 38,400 values)."""
    return 0.5 + 0.5 * np.tanh(0.5 * logits)


def _features(peptides: Peptides, charges: NDArray[np.int64], signals: NDArray | None) -> NDArray[np.float64]:
    columns = [
        np.log(np.maximum(peptides.lengths, 6) / 12),
        charges == 1,
        np.clip(charges - 2, 0, 4),
        charges <= counts(peptides, "R"),
        charges <= counts(peptides, "RKH"),
        counts(peptides, "P") > 0,
    ]
    return np.column_stack(columns if signals is None else [*columns, signals]).astype(np.float64)
