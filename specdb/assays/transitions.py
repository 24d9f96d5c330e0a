"""The fragments that stand for a precursor in an assay."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.assays.rules import AssayRules
from specdb.chem import fragments, ions
from specdb.chem.peptides import Peptides
from specdb.formats.isolation_windows import Windows

_SAME_MZ = 10e-6  # two fragments this near each other, relative to their m/z, are one signal


@dataclass(frozen=True, eq=False)
class NamedPeaks:
    """Spectrum i is the slice `offsets[i]:offsets[i + 1]`. A peak that no ion explains has the code 0."""

    codes: NDArray[np.uint16]
    intensity: NDArray[np.float32]
    offsets: ragged.Offsets

    def where(self, kept: NDArray[np.bool_]) -> "NamedPeaks":
        at = np.flatnonzero(kept)
        return NamedPeaks(self.codes[at], self.intensity[at], at.searchsorted(self.offsets))

    def take(self, rows: NDArray) -> "NamedPeaks":
        at, offsets = ragged.gather(self.offsets, rows)
        return NamedPeaks(self.codes[at], self.intensity[at], offsets)

    def columns(self, peptides: Peptides) -> dict[str, pa.Array]:
        """The peaks as fragments of these peptides: at their theoretical m/z, ascending, and labelled."""
        mz = fragments.ion_mz(peptides, self.codes, self.offsets).astype(np.float32)
        # A positive float orders as its bits do.
        order = np.argsort(ragged.row_of_value(self.offsets) << 32 | mz.view(np.int32), kind="stable")
        distinct = pc.dictionary_encode(self.codes[order])
        names = pa.array([ions.label(code, 0) for code in distinct.dictionary.to_pylist()], pa.string())
        flat = {"mz": mz[order], "intensity": self.intensity[order], "annotations": names.take(distinct.indices)}
        return {name: ragged.lists(values, self.offsets) for name, values in flat.items()}


def of_wanted_kinds(peaks: NamedPeaks, lengths: NDArray[np.int64], rules: AssayRules) -> NamedPeaks:
    """The peaks whose series, loss, charge and length the rules allow. The precursor is no fragment."""
    is_wanted = np.zeros(1 << 16, bool)
    for kind in ions.kinds(*rules.kinds).tolist():
        is_wanted[kind + min(rules.min_fragment_length, 256) : kind + 256] = True
    is_fragment = ions.ordinal(peaks.codes) < np.repeat(lengths.astype(np.uint16), np.diff(peaks.offsets))
    return peaks.where(is_wanted[peaks.codes] & is_fragment & (peaks.intensity > 0))


def is_observable(
    mz: NDArray[np.float64], offsets: ragged.Offsets, precursors: NDArray, rules: AssayRules, windows: Windows | None
) -> NDArray[np.bool_]:
    """Whether each fragment lies in the m/z range, and outside the windows that isolate its precursor."""
    observable = (rules.fragment_mz[0] <= mz) & (mz <= rules.fragment_mz[1])
    if windows is not None:
        low, high = (np.repeat(bound, np.diff(offsets)) for bound in windows.around(precursors))
        observable &= ~((low <= mz) & (mz <= high))
    return observable


def tallest(peaks: NamedPeaks, mz: NDArray[np.float64], usable: NDArray[np.bool_], top: int) -> NamedPeaks:
    """Each spectrum's `top` usable peaks, the tallest with intensity 1. Of two at one theoretical `mz`, the taller."""
    heights = np.where(usable, peaks.intensity, np.float32(0))
    scaled = _tallest(heights, mz, peaks.offsets, top)
    return NamedPeaks(peaks.codes, scaled, peaks.offsets).where(scaled > 0)


@kernel
def _tallest(heights: NDArray, mz: NDArray, offsets: NDArray, top: int) -> NDArray:
    """The height of each chosen peak over its spectrum's tallest, and 0 for the others. This uses up `heights`."""
    scaled = np.zeros(len(heights), np.float32)
    for row in range(len(offsets) - 1):
        base = np.float32(0)
        for _ in range(top):
            best, height = 0, np.float32(0)
            for peak in range(offsets[row], offsets[row + 1]):
                if heights[peak] > height:
                    best, height = peak, heights[peak]
            if height == 0:
                break
            base = max(base, height)
            scaled[best], centre = height / base, mz[best]
            for peak in range(offsets[row], offsets[row + 1]):
                heights[peak] *= abs(mz[peak] - centre) > _SAME_MZ * centre
    return scaled
