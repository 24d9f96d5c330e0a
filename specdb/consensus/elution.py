"""A precursor's fragments in a DIA run: traced through the scans around its apex, and kept if they elute together."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.tolerance import Tolerance
from specdb.consensus.own_peaks import Claims
from specdb.spectra.peaks import Spectra
from specdb.spectra.traces import Traces, held_by, scans_around

# The scans of a precursor that are read on each side of its apex. They thin out, as a peak may span 3 scans or 60.
_STEPS = np.array([1, 2, 3, 4, 6, 9, 13, 18, 25, 34])
_APEX = len(_STEPS)  # its column
LIKENESS = 0.7  # the least correlation of a fragment with the elution profile
_FOOT = 0.1  # of the apex: the profile ends with the first scan below this
_EXCESS = 1.3  # a fragment's intensity above this multiple of its fit is another peptide's
_ROUNDS = 3


def scans_of_peaks(windows: pa.Table, apexes: NDArray, precursor_mz: NDArray) -> NDArray[np.int64]:
    """The scans that are read of each precursor, as rows of `windows`. The middle column is the apex."""
    return scans_around(windows, apexes, held_by(windows, apexes, precursor_mz), _STEPS)


@dataclass(frozen=True, eq=False)
class Elution:
    claims: Claims  # those that elute together, each with its fitted height at the apex
    has_peak: NDArray[np.bool_]  # for each precursor, whether it falls to under half of its height

    @classmethod
    def of(cls, claims: Claims, scans: Spectra, around: NDArray, tolerance: Tolerance) -> "Elution":
        """`claims` are those of the apex scans, and `around` is `scans_of_peaks` as rows of `scans`."""
        peaks, row = claims.peaks, ragged.row_of_value(claims.peaks.offsets)
        traces = Traces.of(scans, around[row], peaks.mz[:, None], tolerance).intensity[:, 0].astype(np.float64)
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
