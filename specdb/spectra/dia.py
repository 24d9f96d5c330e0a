"""Which spectra of a run are data-independent: the method, not the sample, chose their isolation windows."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged

_HALF_WINDOW = 1.0  # m/z
_STEP = 0.01  # m/z: windows whose centres round to one multiple of this are one window
_WIDEST_GAP = 1.1  # m/z between two windows of a method that still covers its range
_FEWEST_STEPS = 8  # of windows whose widths are unknown, or that come only once
_FEWEST_TILES = 4  # windows in even steps. Three may be the light, medium and heavy form of one target
_FEWEST_VISITS = 3
_WIDEST_SELECTION = 4.0  # m/z, of a window that is usual for one precursor
_MOST = 0.8
_ALL_IONS = 50.0  # m/z: a lone window this wide selects no precursor


class Isolation(NamedTuple):
    is_dia: NDArray[np.bool_]
    low: NDArray[np.float64]  # as the run gave them; for DIA, else from the spacing of the windows
    high: NDArray[np.float64]


def isolation_of(spectra: pa.Table | pa.RecordBatch, acquisition: str | None = None) -> Isolation:
    """By the run's own windows, unless the `acquisition` is given."""
    mz, low, high = (
        ragged.numbers(spectra[name], np.float64) for name in ("precursor_mz", "isolation_low", "isolation_high")
    )
    if acquisition == "dda":
        return Isolation(np.zeros(len(mz), bool), low, high)
    found = _by_windows(mz, low, high)
    return Isolation(np.ones(len(mz), bool), *stated_or_usual(mz, found.low, found.high)) if acquisition else found


def stated_or_usual(mz: NDArray, low: NDArray, high: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The isolation windows, with a usual one of DDA where the run gives none."""
    is_stated = high > low
    return np.where(is_stated, low, mz - _HALF_WINDOW), np.where(is_stated, high, mz + _HALF_WINDOW)


def _by_windows(mz: NDArray[np.float64], low: NDArray[np.float64], high: NDArray[np.float64]) -> Isolation:
    """DDA or PRM scans beside DIA's can hide the pattern, so it is also looked for without the narrowest windows."""
    found = _by_pattern(mz, low, high)
    widths = np.round(np.where(high > low, high - low, 0), 1)
    for narrow in np.unique(widths)[:-1]:
        if found.is_dia.any() or narrow > _WIDEST_SELECTION:
            break
        wider = widths > narrow
        found.is_dia[wider] = _by_pattern(mz[wider], low[wider], high[wider]).is_dia
    return found


def _by_pattern(mz: NDArray[np.float64], low: NDArray[np.float64], high: NDArray[np.float64]) -> Isolation:
    """DIA windows come round in one order, or in even steps, and together cover a range of m/z.

    A PRM method repeats its windows too, but they lie apart. A wide window alone says nothing: DDA uses those as well.
    """
    is_stated = high > low
    centres = np.where(is_stated, (low + high) / 2, mz)
    is_dia = np.zeros(len(mz), bool)
    if not len(rows := np.flatnonzero(centres > 0)):
        return Isolation(is_dia, low, high)
    steps, window = np.unique(np.rint(centres[rows] / _STEP), return_inverse=True)
    is_planned = _in_a_cycle(window)
    if not is_planned.any():
        is_planned = _in_even_steps(centres[rows])
    # A window belongs to the method or does not, whatever came before one of its scans.
    planned = np.bincount(window, is_planned) >= np.bincount(window) / 2
    planned |= _evenly_visited(window) & is_stated.all()
    if not planned.any():
        return Isolation(is_dia, low, high)
    widths = np.zeros(len(steps))
    np.maximum.at(widths, window, np.where(is_stated, high - low, 0)[rows])
    if not widths[planned].all():
        widths[planned] = _spacing(steps[planned] * _STEP)
    if _covers_a_range(steps[planned] * _STEP, widths[planned]):
        is_dia[rows] = planned[window]
    half = np.zeros(len(mz))
    half[rows] = widths[window] / 2
    is_inferred = is_dia & ~is_stated
    return Isolation(is_dia, np.where(is_inferred, centres - half, low), np.where(is_inferred, centres + half, high))


def _in_a_cycle(window: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Whether each scan's window mostly has the same neighbor in time. One scan in a cycle may lie beside another's."""
    visits, found = np.bincount(window), np.zeros(len(window), bool)
    for shift in (1, -1):
        pairs = window * len(visits) + np.roll(window, shift)
        _, pair, counts = np.unique(pairs, return_inverse=True, return_counts=True)
        found |= (counts[pair] >= 2) & (counts[pair] >= visits[window] / 2)
    # In DDA a few precursors are picked twice in the same order by chance.
    return found if found.mean() >= 1 - _MOST else np.zeros(len(window), bool)


def _in_even_steps(centres: NDArray[np.float64]) -> NDArray[np.bool_]:
    """A single pass, as in a direct infusion."""
    steps = np.diff(centres)
    if len(steps) < _FEWEST_STEPS:
        return np.zeros(len(centres), bool)
    usual = np.median(steps)
    is_even = abs(usual) >= 0.4 and np.mean(np.abs(steps - usual) < 0.03) >= _MOST
    return np.full(len(centres), is_even)


def _evenly_visited(window: NDArray[np.int64]) -> NDArray[np.bool_]:
    """Of each window: whether it comes as often as most do, in any order, as when several are multiplexed in a scan."""
    visits = np.bincount(window)
    usual = np.median(visits[window])
    is_usual = (visits >= 0.75 * usual) & (visits <= 1.25 * usual) & (usual >= _FEWEST_VISITS)
    return is_usual & (is_usual[window].mean() >= _MOST)


def _spacing(centres: NDArray[np.float64]) -> NDArray[np.float64]:
    """The widths at which windows touch, or 0 if they are spaced as irregularly as a list of targets is."""
    gaps = np.diff(centres)
    if len(gaps) < _FEWEST_STEPS - 1 or np.mean(np.abs(np.log(gaps[1:] / gaps[:-1])) < 0.4) < _MOST:
        return np.zeros(len(centres))
    return np.maximum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])


def _covers_a_range(centres: NDArray[np.float64], widths: NDArray[np.float64]) -> bool:
    gaps = np.diff(centres) - (widths[1:] + widths[:-1]) / 2
    is_tiled = len(centres) >= _FEWEST_TILES and np.ptp(gaps) < 3 * _STEP
    if len(centres) < _FEWEST_STEPS and widths.max() < _ALL_IONS / len(centres) and not is_tiled:
        return False
    if not widths.all() or (len(gaps) and np.mean(gaps <= _WIDEST_GAP) < _MOST):
        return False
    # A long list of targets covers a range too, but unevenly.
    strides = (centres[2:] - centres[:-2]) / widths[1:-1]
    return len(centres) < _FEWEST_STEPS or bool(np.mean(np.abs(np.log(strides / np.median(strides))) < 0.4) >= _MOST)
