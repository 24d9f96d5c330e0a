"""The collision cross section of a peptide ion, in Å²."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.predict import restoring, weights
from specdb.predict.interface import Measured


@dataclass(frozen=True, eq=False)
class MobilityModel:
    """A power law in mass and charge."""

    coefficients: NDArray[np.float32]

    @classmethod
    def shipped(cls) -> Self:
        return cls.restore(weights.load("mobility"))

    @classmethod
    def train(cls, measured: Measured) -> Self:
        return cls.shipped()

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {"coefficients": self.coefficients}

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        with restoring.checking("mobility", arrays):
            return cls(arrays["coefficients"].reshape(3))

    def predict(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        size, by_mass, by_charge = self.coefficients.astype(np.float64)
        return np.exp(size + by_mass * np.log(peptides.masses) + by_charge * np.log(charges)).astype(np.float32)
