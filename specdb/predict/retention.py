"""Retention time on Biognosys's iRT scale: a shipped network, and a correction that a library teaches."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.chem.peptides import Peptides
from specdb.predict.coordinates.chemistry import Chemistry
from specdb.predict.coordinates.correction import Correction, Estimate
from specdb.predict.coordinates.network import Network
from specdb.predict.interface import Measured

CENTRE, UNIT = 50.0, 50.0  # the network gives (iRT - CENTRE) / UNIT
_EARLIEST, _LATEST = -100.0, 250.0  # well past any training time; only a peptide unlike all of those gets here
_BENDS = np.array([0, 25, 50, 75, 100])  # where a library's iRT may bend away from the shipped one


@dataclass(frozen=True, eq=False)
class RetentionModel:
    correction: Correction

    @classmethod
    def shipped(cls) -> Self:
        return cls(Correction.none())

    @classmethod
    def train(cls, measured: Measured) -> Self:
        """Learn from the library's `irt`. Without enough of it, the shipped model."""
        return cls.fitted(measured.table["peptide"], measured.table["irt"])

    @classmethod
    def fitted(cls, peptides: pa.ChunkedArray, irts: pa.ChunkedArray | NDArray) -> Self:
        ions = pa.table({"peptide": peptides, "charge": np.zeros(len(peptides), np.int64), "value": irts})
        return cls(Correction.fit(_shipped, ions, "iRT values"))

    @classmethod
    def restore(cls, arrays: Mapping[str, NDArray[np.float32]]) -> Self:
        return cls(Correction.restore("retention", _shipped, arrays))

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return self.correction.arrays()

    def predict(self, peptides: Peptides) -> NDArray[np.float32]:
        """Each peptide's iRT, the same to the bit whatever is predicted beside it."""
        return self.shipped_and_tuned(peptides)[1]

    def shipped_and_tuned(self, peptides: Peptides) -> NDArray[np.float32]:
        """A row of iRT without the library's correction, and a row with it."""
        irts = self.correction.before_and_after(_shipped, peptides, np.zeros(len(peptides), np.int64))
        return irts.clip(_EARLIEST, _LATEST).astype(np.float32)


def context(chemistry: Chemistry) -> NDArray[np.float32]:
    """What the network is told of a whole peptide."""
    return np.log(chemistry.lengths[:, None] / 14).astype(np.float32)


def _shipped(chemistry: Chemistry, charges: NDArray[np.int64]) -> Estimate:
    reading = Network.shipped("retention").read(chemistry, context(chemistry))
    irt = (CENTRE + UNIT * reading.values).clip(_EARLIEST, _LATEST)
    # Each bend is a step one unit high, so that past the library's own range the correction stays as it is.
    steps = ((irt[:, None] - _BENDS) / 25 + 0.5).clip(0, 1) - 0.5
    line = np.column_stack([np.full(len(irt), 10), (irt - CENTRE) / 10])
    return Estimate(irt, np.hstack([reading.features, line, 2 * steps], dtype=np.float32))
