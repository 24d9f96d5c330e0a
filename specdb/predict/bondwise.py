"""The frame of the models that give each bond's intensities from their arrays alone, with no library at hand."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.chem.predicted import IonSpectra
from specdb.chem.tolerance import Tolerance
from specdb.predict import confidence, restoring, training
from specdb.predict.annotation import fragment_tolerance
from specdb.predict.interface import Measured, Prediction
from specdb.predict.plain import PLAIN_CONFIDENCE, spectra_or_plain

Arrays = dict[str, NDArray[np.float32]]

_LEAST_A_CHARGE = 10  # fewer training spectra of a charge leave its confidence uncalibrated
_SIGNALS = 2  # one for each of the two main series


class Bondwise(ABC):
    """Besides a model's own arrays, which include `kinds`, it keeps `confidence` and the `charges` and the range of
    `lengths` that the library had. Outside those, nothing calibrates the confidence, so it is low.
    """

    NAME: ClassVar[str]
    LEAST_SEQUENCES: ClassVar[int]
    # Whether to train again with the held-out spectra too, once they have calibrated the confidence.
    REFITS: ClassVar = False

    def __init__(self, arrays: Mapping[str, NDArray[np.float32]]) -> None:
        self._arrays = {name: np.array(array, np.float32) for name, array in arrays.items()}
        self.kinds = self._arrays["kinds"].astype(np.uint16)

    @classmethod
    @abstractmethod
    def _learn(cls, measured: Measured, held_out: Measured, tolerance: Tolerance, seed: int) -> Arrays:
        """The model's own arrays."""

    @abstractmethod
    def _has_valid_shapes(self) -> bool:
        """Whether the model's own arrays have the shapes that `grid` needs."""

    @abstractmethod
    def grid(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        """The model's values, a row a residue and a column one of `kinds`."""

    @classmethod
    def train(cls, measured: Measured, seed: int) -> Self:
        training.require_sequences(measured, cls.LEAST_SEQUENCES, cls.NAME)
        tolerance = fragment_tolerance(measured)
        held = training.hold_out(measured, seed)
        sample = measured.take(np.flatnonzero(held))
        arrays = cls._learn(measured.take(np.flatnonzero(~held)), sample, tolerance, seed)
        spectra, plain, signals = cls(arrays)._estimate(sample.peptides, sample.charges)
        calibration = confidence.calibrate(sample, tolerance, spectra, signals, ~plain)
        if cls.REFITS:
            arrays = cls._learn(measured, sample, tolerance, seed)
        lengths = measured.peptides.lengths
        scope = {
            "charges": np.flatnonzero(np.bincount(measured.charges) >= _LEAST_A_CHARGE),
            "lengths": np.array([lengths.min(initial=255), lengths.max(initial=0)]),
        }
        return cls({**arrays, "confidence": calibration, **scope})

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]], measured: Callable[[], Measured]) -> Self:
        with restoring.checking(cls.NAME, arrays):
            restoring.require(
                len(restoring.ion_kinds(arrays["kinds"])) >= _SIGNALS,
                arrays["confidence"].shape == (confidence.WEIGHTS + _SIGNALS,),
                arrays["lengths"].shape == (2,),
                arrays["charges"].ndim == 1,
            )
            model = cls(arrays)
            restoring.require(model._has_valid_shapes())
            return model

    def arrays(self) -> Arrays:
        return dict(self._arrays)

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Prediction:
        spectra, plain, signals = self._estimate(peptides, charges)
        expected = confidence.expected_cosine(self._arrays["confidence"], peptides, charges, signals)
        shortest, longest = self._arrays["lengths"]
        known = np.isin(charges, self._arrays["charges"]) & (peptides.lengths >= shortest)
        known &= (peptides.lengths <= longest) & ~plain
        return Prediction(spectra, np.where(known, expected, np.minimum(expected, np.float32(PLAIN_CONFIDENCE))))

    def _estimate(self, peptides: Peptides, charges: NDArray[np.int64]) -> tuple[IonSpectra, NDArray, NDArray]:
        """The spectra, which are plain, and a signal of their accuracy: the mean value of the two main series."""
        grid = self.grid(peptides, charges)
        means = np.add.reduceat(grid[:, :_SIGNALS].astype(np.float64), peptides.offsets[:-1])
        means /= peptides.lengths[:, None]
        return *spectra_or_plain(peptides, charges, self.kinds, grid), 3 * means
