"""Any model, set to how spectra are acquired: to a scan range, and the default model to a collision energy too."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from specdb.chem.instruments import HCD
from specdb.chem.masses import mz_of
from specdb.chem.peptides import Peptides
from specdb.predict import restoring
from specdb.predict.best import FragmentNet
from specdb.predict.interface import Measured, Model, Prediction, Predictor
from specdb.predict.registry import DEFAULT_MODEL, predictor_class
from specdb.predict.scan_range import ScanRange
from specdb.predict.settings import Acquisition
from specdb.system.progress import log

ASKED, _RANGE = "acquisition", "scan_range"  # the arrays that are stored beside the model's own


@dataclass(frozen=True, eq=False)
class Acquired:
    """A model whose predictions hold only the peaks that the instrument records."""

    model: Model
    scan_range: ScanRange
    asked: Acquisition

    @classmethod
    def shipped(cls, instrument_class: str, asked: Acquisition | None = None) -> "Acquired":
        model, scan_range = FragmentNet.shipped(instrument_class), ScanRange.usual(instrument_class)
        return cls._as_asked(model, instrument_class, scan_range, asked or Acquisition())

    @classmethod
    def train(cls, name: str, measured: Measured, seed: int, asked: Acquisition) -> "Acquired":
        model = predictor_class(name).train(measured, seed)
        return cls._as_asked(model, measured.instrument_class, ScanRange.of(measured), asked)

    @classmethod
    def _as_asked(cls, model: Model, instrument_class: str, scan_range: ScanRange, asked: Acquisition) -> "Acquired":
        if isinstance(asked.collision_energy, float) and isinstance(model, FragmentNet) and instrument_class == HCD:
            model = model.at_energy(asked.collision_energy)
        if isinstance(asked.scan_range, tuple):
            scan_range = replace(scan_range, low=asked.scan_range[0], high=asked.scan_range[1])
        return cls(model, scan_range, asked)

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        limits = self.scan_range.low, self.scan_range.high, self.scan_range.cutoff
        own = {ASKED: np.array(self.asked.numbers(), np.float32), _RANGE: np.array(limits, np.float32)}
        return self.model.arrays() | own

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> Prediction:
        prediction = self.model.predict(peptides, charges)
        spectra = self.scan_range.recorded(prediction.spectra, mz_of(peptides.masses, charges))
        return replace(prediction, spectra=spectra)


def restore(name: str, arrays: Mapping[str, NDArray[np.float32]], measured: Callable[[], Measured]) -> Predictor:
    """The predictor that gave `arrays`.

    One of format version 1 has no scan range, and must get none: its decoys have to be like its stored predictions.
    """
    own = {key: array for key, array in arrays.items() if key not in (ASKED, _RANGE)}
    model = predictor_class(name).restore(own, measured)
    if _RANGE not in arrays:
        return model
    with restoring.checking(name, arrays):
        restoring.require(arrays[_RANGE].shape == (3,))
        return Acquired(model, ScanRange(*arrays[_RANGE].tolist()), Acquisition.of_numbers(arrays[ASKED].tolist()))


def warn_if_ignored(asked: Acquisition, name: str, instrument_class: str) -> None:
    if isinstance(asked.collision_energy, float) and (name, instrument_class) != (DEFAULT_MODEL, HCD):
        log.warning(f"--collision-energy has no effect on the {instrument_class} spectra of the model {name}.")
