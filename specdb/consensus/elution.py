"""A precursor's fragments in a DIA run: traced through the scans around its apex, and kept if they elute together."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.tolerance import Tolerance
from specdb.consensus.own_peaks import Claims
from specdb.spectra.peaks import Spectra

# The scans of a precursor that are read on each side of its apex. They thin out, as a peak may span 3 scans or 60.
_STEPS = np.array([1, 2, 3, 4, 6, 9, 13, 18, 25, 34])
_APEX = len(_STEPS)  # its column
LIKENESS = 0.7  # the least correlation of a fragment with the elution profile
_FOOT = 0.1  # of the apex: the profile ends with the first scan below this
_EXCESS = 1.3  # a fragment's intensity above this multiple of its fit is another peptide's
_ROUNDS = 3


def scans_around(windows: pa.Table, apexes: NDArray, precursor_mz: NDArray) -> NDArray[np.int64]:
    """For each precursor, the scans that isolate it at its apex's FAIMS voltage; -1 where the run ends.

    `windows` has a row for each scan of the run, and scans are given by row. The middle column is the apex.
    """
    is_dia = ragged.numbers(windows["is_dia"], bool)
    low, high = (ragged.numbers(windows[name], np.float64) for name in ("isolation_low", "isolation_high"))
    voltage = ragged.numbers(windows["faims_voltage"].fill_null(0), np.float64)
    apexes = ragged.frozen(apexes, np.int64)
    # A precursor just below its window is there by its heavier isotopes, as it will be in that window's other scans.
    inside = np.clip(precursor_mz, low[apexes] + 0.01, high[apexes] - 0.01)
    return _walk(np.where(is_dia, low, np.nan), high, voltage, apexes, inside, _STEPS)


@dataclass(frozen=True, eq=False)
class Elution:
    claims: Claims  # those that elute together, each with its fitted height at the apex
    has_peak: NDArray[np.bool_]  # for each precursor, whether it falls to under half of its height

    @classmethod
    def of(cls, claims: Claims, scans: Spectra, around: NDArray, tolerance: Tolerance) -> "Elution":
        """`claims` are those of the apex scans, and `around` is `scans_around` as rows of `scans`."""
        peaks, row = claims.peaks, ragged.row_of_value(claims.peaks.offsets)
        widths = tolerance.da + tolerance.ppm * 1e-6 * peaks.mz.astype(np.float64)
        traces = _trace(peaks.mz, widths, row, around, scans.mz, scans.intensity, scans.offsets)
        profile, extent = _profiles(traces, row, claims.is_main, around >= 0)
        has_peak = (extent & (profile < 0.5 * profile.max(axis=1, keepdims=True))).any(axis=1)
        traces, shape = traces * extent[row], profile[row]
        kept = _likeness(traces, shape, extent[row], has_peak[row]) >= LIKENESS
        for _ in range(_ROUNDS):
            height = _ratio((traces * shape).sum(axis=1), (shape**2).sum(axis=1))
            traces = np.minimum(traces, _EXCESS * height[:, None] * shape)
        return cls(replace(claims, peaks=Spectra(peaks.mz, height, peaks.offsets)).keep(kept), has_peak)


def _profiles(traces: NDArray, row: NDArray, is_main: NDArray, exists: NDArray) -> tuple[NDArray, NDArray]:
    """Each precursor's elution profile, which is 1 at the apex, and the scans that it spans.

    It is a mean of the main ions' traces, each scaled to its apex scan, so that one tall peak of another peptide
    cannot set it. The traces that are tallest near the apex count most at first, and then those most like the mean.
    """
    scaled = np.minimum(_ratio(traces, traces[:, _APEX, None]), 2)
    near = traces[:, _APEX - 3 : _APEX + 4]
    support = is_main * (near > 0).sum(axis=1) * traces[:, _APEX] ** 0.25
    weight = support * _ratio(traces[:, _APEX], near.max(axis=1, initial=0)) ** 2
    for _ in range(_ROUNDS):
        summed = np.column_stack([np.bincount(row, weight * column, len(exists)) for column in scaled.T])
        profile = _ratio(summed, summed[:, _APEX, None])
        extent = _extent(profile) & exists
        profile *= extent
        weight = support * _cosine(traces * extent[row], profile[row]) ** 16
    return profile, extent


def _extent(profile: NDArray) -> NDArray[np.bool_]:
    """Outwards from the apex, up to the first scan at the foot of the peak, or at the bottom of a valley."""
    extent = np.ones(profile.shape, bool)
    for side in (np.s_[:, _APEX:], np.s_[:, _APEX::-1]):
        heights = profile[side]
        ends = (heights[:, :-1] < _FOOT) | ((heights[:, :-1] < 0.5) & (heights[:, 1:] > heights[:, :-1]))
        extent[side][:, 1:] = ~np.logical_or.accumulate(ends, axis=1)
    return extent


def _likeness(traces: NDArray, shape: NDArray, extent: NDArray, has_peak: NDArray) -> NDArray:
    """Pearson's correlation, which a steady background fails. Where nothing elutes, as in an infusion, the cosine."""
    centred = (x - extent * (has_peak * x.sum(axis=1) / extent.sum(axis=1))[:, None] for x in (traces, shape))
    return _cosine(*centred)


def _cosine(a: NDArray, b: NDArray) -> NDArray:
    return _ratio((a * b).sum(axis=1), np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1))


def _ratio(a: NDArray, b: NDArray) -> NDArray:
    return a / np.where(b > 0, b, np.inf)


@kernel
def _walk(low: NDArray, high: NDArray, voltage: NDArray, apexes: NDArray, mz: NDArray, steps: NDArray) -> NDArray:
    around = np.full((len(apexes), 2 * len(steps) + 1), -1, np.int64)
    for row, apex in enumerate(apexes):
        around[row, len(steps)] = apex
        for direction in (-1, 1):
            scan, seen, taken = apex + direction, 0, 0
            while 0 <= scan < len(low) and taken < len(steps):
                if low[scan] <= mz[row] <= high[scan] and voltage[scan] == voltage[apex]:
                    seen += 1
                    if seen == steps[taken]:
                        taken += 1
                        around[row, len(steps) + direction * taken] = scan
                scan += direction
    return around


@kernel
def _trace(
    targets: NDArray, widths: NDArray, row: NDArray, around: NDArray, mz: NDArray, intensity: NDArray, offsets: NDArray
) -> NDArray:
    """The height of the tallest peak near each target, in each scan of its row."""
    heights = np.zeros((len(targets), around.shape[1]))
    for target in range(len(targets)):
        for column in range(around.shape[1]):
            scan = around[row[target], column]
            if scan < 0:
                continue
            start, stop = offsets[scan], offsets[scan + 1]
            peak = start + np.searchsorted(mz[start:stop], targets[target] - widths[target])
            while peak < stop and mz[peak] <= targets[target] + widths[target]:
                heights[target, column] = max(heights[target, column], intensity[peak])
                peak += 1
    return heights
