"""Which library precursors a query could be."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.chem.masses import ISOTOPE_SPACING, mass_of
from specdb.chem.tolerance import Tolerance
from specdb.spectra.dia import stated_or_usual

_CHARGE_STRIDE = 1e6  # above any m/z
_ISOTOPE_REACH = 1.05  # an ion this far below the window is let in by its isotope peaks: two of them at charge 2
_APART = 1e-8  # in m/z: two ranges this far apart share no value of `ion_order`


def ion_order(charges: NDArray, mz: NDArray[np.float64]) -> NDArray[np.float64]:
    """One number that orders ions by charge, then by m/z."""
    return charges * _CHARGE_STRIDE + np.clip(mz, 0, _CHARGE_STRIDE - 1)


@dataclass(frozen=True, eq=False)
class Windows:
    """Ranges of m/z, ends included, each for one query at one charge. No two of one query and charge overlap."""

    query: NDArray[np.int64]
    charge: NDArray[np.int64]
    low: NDArray[np.float64]
    high: NDArray[np.float64]
    digest_charges: Sequence[int] | None = None  # if a FASTA is to give ions of these charges only

    @classmethod
    def around(
        cls, mz: NDArray[np.float64], charges: pa.ChunkedArray, tolerance: Tolerance, isotopes: tuple[int, ...]
    ) -> "Windows":
        """The windows of queries that were picked `isotopes` peaks above their monoisotopic one."""
        query, charge = _hypotheses(charges)
        spacing = np.array(sorted(isotopes, reverse=True)) * ISOTOPE_SPACING
        centre = mz[query, None] - spacing / charge[:, None]
        width = (tolerance.da + tolerance.ppm * 1e-6 * mass_of(mz[query], charge)) / (1 if tolerance.on_mz else charge)
        low, high = centre - width[:, None], centre + width[:, None]
        low[:, 1:] = np.maximum(low[:, 1:], high[:, :-1] + _APART)
        return cls(np.repeat(query, len(spacing)), np.repeat(charge, len(spacing)), low.ravel(), high.ravel())

    @classmethod
    def between(cls, low: NDArray[np.float64], high: NDArray[np.float64], charges: pa.ChunkedArray) -> "Windows":
        """A range for each query, at each of its charges."""
        query, charge = _hypotheses(charges)
        return cls(query, charge, low[query], high[query])

    @property
    def span(self) -> tuple[float, float]:
        return float(self.low.min()), float(self.high.max())

    def unshared_low(self) -> NDArray[np.float64]:
        """Where each window would begin if it left out all that the windows which begin before it hold."""
        low = self.low.copy()
        for rows in rows_by_label(self.charge):
            rows = rows[np.argsort(low[rows], kind="stable")]
            low[rows[1:]] = np.maximum(low[rows[1:]], np.maximum.accumulate(self.high[rows[:-1]]) + _APART)
        return low

    def ranges(self, ordered: NDArray[np.float64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each window's slice of ions that ascend in `ion_order`."""
        firsts = np.searchsorted(ordered, ion_order(self.charge, self.low), "left")
        return firsts, np.maximum(firsts, np.searchsorted(ordered, ion_order(self.charge, self.high), "right"))

    def reached(self, charges: NDArray, mz: NDArray[np.float64]) -> NDArray[np.int64]:
        """The indices of the ions that lie in some window, in `ion_order`."""
        keys = ion_order(charges, mz)
        order = np.argsort(keys, kind="stable")
        return order[covered(*self.ranges(keys[order]))]


def isolation_windows(queries: pa.Table, digest_charges: Sequence[int] | None = None) -> Windows:
    """All that was let into each of the `QUERIES`, moved as calibration or a bias test moved its precursor."""
    mz, searched, low, high = (
        ragged.numbers(queries[name], np.float64)
        for name in ("precursor_mz", "calibrated_mz", "isolation_low", "isolation_high")
    )
    low, high = stated_or_usual(mz, low, high)
    windows = Windows.between(low - _ISOTOPE_REACH + searched - mz, high + searched - mz, queries["charges"])
    return replace(windows, digest_charges=digest_charges)


def covered(firsts: NDArray[np.int64], lasts: NDArray[np.int64]) -> NDArray[np.int64]:
    """The ascending indices that lie in any of the slices `first:last`."""
    order = np.argsort(firsts)
    firsts, reach = firsts[order], np.maximum.accumulate(lasts[order])
    firsts[1:] = np.maximum(firsts[1:], reach[:-1])
    return ragged.spans(firsts, np.maximum(reach - firsts, 0))[0]


def _hypotheses(charges: pa.ChunkedArray) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    charge, offsets = ragged.flatten(charges, np.int64)
    return ragged.row_of_value(offsets), charge
