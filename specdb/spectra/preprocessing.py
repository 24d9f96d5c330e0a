"""What is done to query and library peaks alike before they are scored."""

import re
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem.masses import ISOTOPE_SPACING
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError
from specdb.spectra.peaks import Spectra

Preprocess = Callable[[Spectra, NDArray[np.float64]], Spectra]  # takes the precursors' m/z too

MOST_PEAKS, ALL_PEAKS = 200, 2**31 - 1
_BIBLIOSPEC = re.compile(r"(sqrt|smz|bin10)-(top[1-9]\d*|fc)-(if|nf)")


def preprocessor(name: str, tolerance: Tolerance, most: int = MOST_PEAKS) -> Preprocess:
    """`deisotope`, `yen`, `none`, or BiblioSpec's options such as `smz-top100-nf`."""
    if name == "deisotope":
        return partial(deisotope, low_resolution=tolerance.is_low_resolution, most=most)
    if name == "yen":
        return yen_filter
    if name == "none":
        return lambda spectra, _: spectra.keep(spectra.intensity > 0)
    if options := _BIBLIOSPEC.fullmatch(name):
        return lambda spectra, _: bibliospec(spectra, *options.groups())
    raise SpecdbError(
        f'unknown preprocessing "{name}". Choose deisotope, yen, none, or one of sqrt|smz|bin10, one of topN|fc and '
        "one of if|nf, as in smz-top100-nf."
    )


def deisotope(
    spectra: Spectra, precursors: NDArray[np.float64], *, low_resolution: bool, most: int = MOST_PEAKS
) -> Spectra:
    """Drop isotope peaks and the precursor (in an ion trap, its loss of water too), and keep the `most` tallest."""
    kept = _monoisotopic(spectra.mz, spectra.intensity, spectra.offsets, ragged.frozen(precursors), low_resolution)
    return spectra.keep(kept).top(most)


def yen_filter(spectra: Spectra, precursors: NDArray[np.float64]) -> Spectra:
    """Drop −50 to +5 m/z around the precursor, and keep six peaks in each 100 m/z (Yen et al. 2011)."""
    distance = spectra.mz - np.repeat(precursors, spectra.counts)
    spectra = spectra.keep(((distance < -50) | (distance > 5)) & (spectra.intensity > 0))
    windows = Spectra(spectra.mz, spectra.intensity, _runs(spectra, spectra.mz // 100))
    return spectra.keep(windows.ranks < 6)


def bibliospec(spectra: Spectra, scaling: str, noise: str, order: str) -> Spectra:
    """Bins of 1 m/z, then a scaling and a noise filter: intensity first (`if`) or noise first (Frewen et al. 2006)."""
    spectra = spectra.keep(spectra.intensity > 0)
    if not len(spectra.mz):
        return spectra
    bins = np.floor(spectra.mz + 0.5)
    runs = _runs(spectra, bins)
    summed = np.add.reduceat(spectra.intensity, runs[:-1])
    spectra = Spectra(bins[runs[:-1]], summed, np.searchsorted(runs, spectra.offsets))
    return _denoise(_scale(spectra, scaling), noise) if order == "if" else _scale(_denoise(spectra, noise), scaling)


def _scale(spectra: Spectra, scaling: str) -> Spectra:
    if scaling == "bin10":
        rows = ragged.row_of_value(spectra.offsets)
        low, high = spectra.mz[spectra.offsets[rows]], spectra.mz[spectra.offsets[rows + 1] - 1]
        runs = _runs(spectra, np.minimum((spectra.mz - low) * 10 // np.maximum(high - low, 1), 9))
        scaled = spectra.intensity / np.repeat(np.maximum.reduceat(spectra.intensity, runs[:-1]), np.diff(runs))
    else:
        scaled = np.sqrt(spectra.intensity) * (spectra.mz**2 if scaling == "smz" else 1)
    return Spectra(spectra.mz, scaled, spectra.offsets)


def _denoise(spectra: Spectra, noise: str) -> Spectra:
    if noise != "fc":
        return spectra.top(int(noise.removeprefix("top")))
    # The most intense peaks that together make up half of the total.
    rows = ragged.row_of_value(spectra.offsets)
    places = spectra.offsets[rows] + spectra.ranks
    shares = np.empty(len(rows))
    shares[places] = spectra.intensity / np.bincount(rows, spectra.intensity)[rows]
    before = np.cumsum(shares) - shares
    return spectra.keep((before - before[spectra.offsets[rows]])[places] < 0.5 - 1e-7)


def _runs(spectra: Spectra, labels: NDArray) -> ragged.Offsets:
    """The offsets of the stretches of peaks that share a spectrum and a label."""
    return np.union1d(spectra.offsets, np.flatnonzero(np.diff(labels)) + 1)


@kernel
def _monoisotopic(
    mz: NDArray, intensity: NDArray, offsets: NDArray, precursors: NDArray, low_resolution: bool
) -> NDArray:
    kept = np.empty(len(mz), np.bool_)
    below, above = (10.0, 1.5) if low_resolution else (0.02, 0.02)
    for row in range(len(precursors)):
        for peak in range(offsets[row], offsets[row + 1]):
            keep = intensity[peak] > 0 and not -below <= mz[peak] - precursors[row] <= above
            lighter = peak - 1
            while keep and lighter >= offsets[row] and mz[peak] - mz[lighter] < 1.3:
                gap = mz[peak] - mz[lighter]
                for charge in range(1, 2 if low_resolution else 4):
                    # An isotope peak grows with the ion's mass, and passes the lightest one near 1,800 Da.
                    tallest = 1.0 if low_resolution else 0.3 + mz[peak] * charge / 1200
                    near = abs(gap - ISOTOPE_SPACING / charge) <= (0.25 if low_resolution else 0.002 + 10e-6 * mz[peak])
                    keep &= not (near and intensity[peak] < tallest * intensity[lighter])
                lighter -= 1
            kept[peak] = keep
    return kept
