"""The collision cross section in nitrogen: a shipped network, and a correction that a library teaches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.peptides import Peptides
from specdb.predict.coordinates.chemistry import Chemistry
from specdb.predict.coordinates.correction import Correction, Estimate
from specdb.predict.coordinates.network import Network
from specdb.predict.interface import Measured

UNIT = 0.1  # the network gives (log CCS - trend) / UNIT
_TREND = 2.4616, 0.4580, 0.3308  # log CCS by log mass and log charge: least squares on the unmodified training ions
_FARTHEST = 0.3  # from the trend, in log CCS; it bounds what is made of a peptide unlike any in the training data
_CHARGES = np.arange(1, 6)  # higher ones are like the last, but for the trend
_LIGHTEST = 50.0  # Da; a mass shift can be any number


@dataclass(frozen=True, eq=False)
class MobilityModel:
    correction: Correction

    @classmethod
    def shipped(cls) -> Self:
        return cls(Correction.none())

    @classmethod
    def train(cls, measured: Measured) -> Self:
        """Learn from the library's `ccs`. Without enough of it, the shipped model."""
        table, ccs = measured.table, ragged.numbers(measured.table["ccs"], np.float64)
        logs = np.log(np.where(ccs > 0, ccs, np.nan))
        ions = pa.table({"peptide": table["peptide"], "charge": table["charge"], "value": logs})
        return cls(Correction.fit(_shipped, ions, "cross sections"))

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        return cls(Correction.restore("mobility", _shipped, arrays))

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return self.correction.arrays()

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        """Each ion's cross section in Å², the same to the bit whatever is predicted beside it."""
        return np.exp(self.correction.predict(_shipped, peptides, np.asarray(charges))).astype(np.float32)


def trend(chemistry: Chemistry, charges: NDArray[np.int64]) -> NDArray[np.float64]:
    """The logarithm of the usual cross section at each ion's mass and charge."""
    return _TREND[0] + _TREND[1] * _log_masses(chemistry) + _TREND[2] * np.log(charges.astype(np.float64))


def context(chemistry: Chemistry, charges: NDArray[np.int64]) -> NDArray[np.float32]:
    """What the network is told of a whole ion: its charge, mass and length."""
    sizes = 3 * (_log_masses(chemistry) - np.log(1600)), 3 * np.log(chemistry.lengths / 14)
    return np.column_stack([np.minimum(charges, _CHARGES[-1])[:, None] == _CHARGES, *sizes]).astype(np.float32)


def _log_masses(chemistry: Chemistry) -> NDArray[np.float64]:
    return np.log(np.maximum(chemistry.light_masses, _LIGHTEST))


def _shipped(chemistry: Chemistry, charges: NDArray[np.int64]) -> Estimate:
    whole = context(chemistry, charges)
    reading = Network.shipped("mobility").read(chemistry, whole)
    logs = trend(chemistry, charges) + (UNIT * reading.values).clip(-_FARTHEST, _FARTHEST)
    # An instrument's calibration is one factor for all ions, which the first few of them should settle.
    factor = np.full((len(logs), 1), 100)
    return Estimate(logs, np.hstack([reading.features, 2 * whole, factor], dtype=np.float32))
