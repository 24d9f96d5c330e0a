"""Fixed intensities by ion kind: the baseline of Arnold et al. 2006, section 3.3."""

from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem import fragments, ions
from specdb.chem.instruments import ETD
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.predict.bondwise import Arrays, Bondwise
from specdb.predict.interface import Measured
from specdb.predict.training import residues_before

_HEIGHTS = {
    "y": 1.0, "b": 1.0, "y^2": 0.1, "b^2": 0.1, "y-H2O": 0.5, "b-H2O": 0.5, "y-NH3": 0.3, "b-NH3": 0.3,
    "y-H2O-NH3": 0.1, "b-H2O-NH3": 0.1,
}  # fmt: skip
_ELECTRON_HEIGHTS = {"z": 1.0, "c": 1.0, "z^2": 0.1, "c^2": 0.1}
_HIGHEST_MZ = 2000


class AdHoc(Bondwise):
    """The library serves only to calibrate the confidence."""

    NAME: ClassVar = "adhoc"
    LEAST_SEQUENCES: ClassVar = 0

    @classmethod
    def _learn(cls, measured: Measured, held_out: Measured, tolerance: Tolerance, seed: int) -> Arrays:
        heights = _ELECTRON_HEIGHTS if measured.instrument_class == ETD else _HEIGHTS
        return {"kinds": ions.kinds(*heights).astype(np.float32), "heights": np.array([*heights.values()], np.float32)}

    def _has_valid_shapes(self) -> bool:
        return self._arrays["heights"].shape == self.kinds.shape

    def grid(self, peptides: Peptides, charges: NDArray[np.int64]) -> NDArray[np.float32]:
        before = residues_before(peptides)[:, None] + 1
        after = peptides.lengths[ragged.row_of_value(peptides.offsets), None] - before
        codes = self.kinds + np.where(ions.is_prefix(self.kinds), before, after)
        mz = fragments.ion_mz(peptides, codes.ravel(), peptides.offsets * len(self.kinds)).reshape(codes.shape)
        return self._arrays["heights"] * ((after > 0) & (mz <= _HIGHEST_MZ))
