"""Ion traces: the intensity at given m/z values through a series of scans."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.arrays.statistics import rows_by_label
from specdb.chem.tolerance import Tolerance
from specdb.spectra.peaks import Spectra
from specdb.spectra.surveys import voltages

_INSIDE = 0.011  # m/z: the edges of windows are rounded to 0.01


def held_by(windows: pa.Table, places: NDArray[np.int64], mz: NDArray[np.float64]) -> NDArray[np.float64]:
    """Each m/z, moved into the window at its place: a precursor just below one is there by its heavier isotopes."""
    low, high = (ragged.numbers(windows[name], np.float64)[places] for name in ("isolation_low", "isolation_high"))
    return np.clip(mz, low + _INSIDE, high - _INSIDE)


def scans_around(windows: pa.Table, places: NDArray[np.int64], mz: NDArray, steps: NDArray) -> NDArray[np.int64]:
    """The DIA scans that isolate each m/z, so many `steps` before and after a place, at that place's FAIMS voltage.

    `windows` has a row for each scan, in order of time. The middle column is the first such scan that is not before the
    place, and -1 is no scan.
    """
    low, high = (np.round(ragged.numbers(windows[name], np.float64), 2) for name in ("isolation_low", "isolation_high"))
    is_dia, voltage = ragged.numbers(windows["is_dia"], bool), np.unique(voltages(windows), return_inverse=True)[1]
    edges, distances = np.union1d(low[is_dia], high[is_dia]), np.r_[-steps[::-1], 0, steps]
    found = np.full((len(places), len(distances)), -1)
    for rows in rows_by_label(np.searchsorted(edges, mz, "right") * (voltage.max() + 1) + voltage[places]):
        inside, own = mz[rows[0]], voltage[places[rows[0]]]
        scans = np.flatnonzero(is_dia & (low <= inside) & (inside < high) & (voltage == own))
        wanted = np.searchsorted(scans, places[rows])[:, None] + distances
        found[rows] = np.r_[scans, -1][np.clip(wanted, -1, len(scans))]
    return found


class Traces(NamedTuple):
    """Each is indexed by precursor, ion and scan."""

    peaks: NDArray[np.int32]  # the nearest within the tolerance, by its place among those of all scans, or -1
    intensity: NDArray[np.float32]  # 0 where there is no peak
    error: NDArray[np.float32]  # in tolerances, from -1 to 1; 0 where there is no peak

    @classmethod
    def of(cls, spectra: Spectra, scans: NDArray, mz: NDArray, tolerance: Tolerance) -> "Traces":
        peaks, widths = nearest_peaks(spectra, scans, mz, tolerance), tolerance.da + tolerance.ppm * 1e-6 * mz
        is_found = peaks >= 0
        intensity, error = np.zeros((2, *peaks.shape), np.float32)
        intensity[is_found] = spectra.intensity[peaks[is_found]]
        ion = np.nonzero(is_found)[:2]
        error[is_found] = (spectra.mz[peaks[is_found]] - mz[ion]) / widths[ion]
        return cls(peaks, intensity, error)


def nearest_peaks(spectra: Spectra, scans: NDArray, mz: NDArray, tolerance: Tolerance) -> NDArray[np.int32]:
    """A precursor has a row of `scans`, which are rows of `spectra` or -1, and a row of `mz`, in which 0 is no ion."""
    mz = ragged.frozen(mz, np.float64)
    widths = tolerance.da + tolerance.ppm * 1e-6 * mz
    return _nearest(spectra.mz, spectra.offsets, ragged.frozen(scans, np.int64), mz, widths)


@kernel
def _nearest(mz: NDArray, offsets: NDArray, scans: NDArray, wanted: NDArray, widths: NDArray) -> NDArray:
    peaks = np.full((len(scans), wanted.shape[1], scans.shape[1]), -1, np.int32)
    for row in range(len(scans)):
        for place in range(scans.shape[1]):
            scan = scans[row, place]
            for ion in range(wanted.shape[1] if scan >= 0 else 0):
                target, least = wanted[row, ion], widths[row, ion]
                low, high = offsets[scan], offsets[scan + 1]
                while low < high:
                    middle = (low + high) // 2
                    low, high = (middle + 1, high) if mz[middle] < target else (low, middle)
                for peak in range(max(low - 1, offsets[scan]), min(low + 1, offsets[scan + 1])):
                    if target > 0 and abs(mz[peak] - target) <= least:
                        peaks[row, ion, place], least = peak, abs(mz[peak] - target)
    return peaks
