"""The measure of Ramachandran and Thomas 2020: the cosine with the log intensities of the whole spectrum."""

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.masses import mz_of
from specdb.predict.bondwise import Bondwise
from specdb.predict.evaluation.figures import Columns, Fold, Json, mean

_BIN = 1.0005  # the spacing of peptide fragments' masses
_BASE_PEAK = 10_000  # as in the NIST libraries; a logarithm depends on the scale
_PRECURSOR_SHIFTS = (0, 17.027, 18.011, 35.037, 36.021, 43.99, 45.021, 46.005)
_PRECURSOR_WIDTH = 0.5


def measure(fold: Fold) -> Columns:
    """A row a test spectrum."""
    test, spectra = fold.test, fold.prediction.spectra
    charges = test.charges[:, None]
    precursors = mz_of(test.peptides.masses[:, None] - np.array(_PRECURSOR_SHIFTS), charges)
    # Frequencies and probabilities stand for log intensities as they are.
    predicted = _binned(
        spectra.mz, spectra.intensity, spectra.offsets, precursors, not isinstance(fold.model, Bondwise)
    )
    measured = _binned(*test.peaks, precursors, True)
    shared, first, second = np.intersect1d(predicted[0], measured[0], assume_unique=True, return_indices=True)
    dots = np.bincount(shared >> 32, predicted[1][first] * measured[1][second], len(test))
    norms = [np.bincount(keys >> 32, heights**2, len(test)) for keys, heights in (predicted, measured)]
    return {"correlation": dots / np.sqrt(norms[0] * norms[1]).clip(1e-30)}


def summarise(spectra: Columns) -> Json:
    scores, charges = spectra["correlation"], spectra["charge"]
    return {
        "mean": mean(scores),
        "above_0_8": mean(scores > 0.8),
        "above": [{"threshold": step / 20, "share": mean(scores > step / 20)} for step in range(20)],
        "by_charge": [
            {
                "charge": charge,
                "spectra": int(np.sum(charges == charge)),
                "above_0_8": mean(scores[charges == charge] > 0.8),
            }
            for charge in np.unique(charges).tolist()
        ],
    }


def _binned(
    mz: NDArray, intensity: NDArray, offsets: ragged.Offsets, precursors: NDArray, logarithm: bool
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """The tallest peak of each `spectrum << 32 | bin`, without those at the spectrum's `precursors`."""
    owner = ragged.row_of_value(offsets)
    kept = intensity > 0
    for column in precursors.T:
        kept &= np.abs(mz - column[owner]) > _PRECURSOR_WIDTH
    bins = np.rint(mz[kept].clip(0, 1e9) / _BIN).astype(np.int64)
    keys, places = np.unique(owner[kept] << 32 | bins, return_inverse=True)
    heights, bases = np.zeros(len(keys)), np.zeros(len(offsets) - 1)
    np.maximum.at(heights, places, intensity[kept].astype(np.float64))
    np.maximum.at(bases, keys >> 32, heights)
    return keys, np.log1p(_BASE_PEAK * heights / bases[keys >> 32]) if logarithm else heights
