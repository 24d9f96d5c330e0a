"""The evidence for a peptide of which a spectrum may hold any amount: the score of mixtures, and a rescoring feature.

A weak peptide shows only its tallest fragments, so `likelihood.py`, which expects a spectrum's main peptide, counts
too much against it. Here a library peak of relative intensity p is expected at a · p, where a is the peptide's amount.
Its log intensity is logistic about that, and it is missing if it falls below the spectrum's noise. Each adds

    log(P(missing) + P(intensity | a · p) · P(m/z error) / density of chance peaks of that m/z and intensity).

A peak that another peptide has taken can be no evidence for this one. It may hide this one's, so it adds
log P(at most that intensity). The score is the log of the mean of the odds over a range of amounts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.jit import kernel
from specdb.chem import ions
from specdb.chem.fragments import annotate
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search import score_constants as constants
from specdb.search.likelihood import rarity_of
from specdb.spectra.peaks import Spectra
from specdb.spectra.traces import nearest_peaks


class Fragments(NamedTuple):
    """The tallest peaks of library spectra, a row each, from the tallest down. An m/z of 0 is no peak."""

    mz: NDArray[np.float64]
    intensity: NDArray[np.float32]  # over that of the tallest

    @classmethod
    def of(cls, spectra: Spectra, count: int = constants.MIXTURE_PEAKS) -> "Fragments":
        top = spectra.top(count)
        mz, intensity = np.zeros((len(top), count)), np.zeros((len(top), count), np.float32)
        places = ragged.row_of_value(top.offsets), top.ranks
        mz[places], intensity[places] = top.mz, top.intensity
        return cls(mz, (intensity / np.maximum(intensity[:, :1], 1e-30)).astype(np.float32))

    def take(self, rows: NDArray) -> "Fragments":
        return Fragments(self.mz[rows], self.intensity[rows])


class UsualPeaks(NamedTuple):
    """The peaks of a sample of a run. Those that many spectra share, such as y1 ions, prove little."""

    mz: NDArray[np.float32]  # ascending
    spectra: int

    @classmethod
    def of(cls, sample: Spectra) -> "UsualPeaks":
        return cls(np.sort(sample.mz), len(sample))

    def density(self, mz: NDArray, widths: NDArray) -> NDArray[np.float64]:
        """The peaks that a spectrum has in such a width around each m/z. One is not counted: it may be that peak."""
        near = np.searchsorted(self.mz, mz + widths / 2) - np.searchsorted(self.mz, mz - widths / 2)
        return np.maximum(near - 1, 0) / self.spectra


class Evidence(NamedTuple):
    scores: NDArray[np.float64]
    amounts: NDArray[np.float64]  # the likeliest
    odds: NDArray[np.float32]  # that each fragment gives at that amount: by peptide, fragment and scan


class Background(NamedTuple):
    """Spectra, with what chance alone would put in them."""

    mz: NDArray[np.float32]
    intensity: NDArray[np.float32]
    rarity: NDArray[np.float32]  # 1 / the chance peaks in a tolerance of m/z and a unit of log intensity
    offsets: ragged.Offsets
    noise: NDArray[np.float64]  # of each spectrum: the intensity at which half of the peaks are lost
    da: float
    relative: float

    @classmethod
    def of(cls, spectra: Spectra, tolerance: Tolerance, usual: UsualPeaks | None) -> "Background":
        """Intensities are above 0. Their logs are taken to be logistic, with each spectrum's mean and deviation."""
        rows, counts = ragged.row_of_value(spectra.offsets), np.maximum(spectra.counts, 1)
        logs = np.log(spectra.intensity, dtype=np.float64)
        mean = np.bincount(rows, logs, len(counts)) / counts
        logs -= mean[rows]
        deviation = np.maximum(np.sqrt(np.bincount(rows, logs**2, len(counts)) / counts), constants.LEAST_NOISE_SPREAD)
        scale = (deviation * constants.CHANCE_SCALE)[rows]
        da, relative = float(tolerance.da), tolerance.ppm * 1e-6
        density = counts[rows] / rarity_of(spectra.mz, spectra.offsets, da, relative)
        if usual:
            density = (density + usual.density(spectra.mz, da + relative * spectra.mz)) / 2
        rarity = 4 * scale * np.cosh(logs / scale / 2) ** 2 / density
        lowest = np.full(len(counts), np.inf)
        np.minimum.at(lowest, rows, logs)
        noise = np.exp(
            mean + np.where(spectra.counts > 0, np.maximum(lowest, -constants.NOISE_DEVIATIONS * deviation), 0)
        )
        return cls(spectra.mz, spectra.intensity, rarity.astype(np.float32), spectra.offsets, noise, da, relative)


def evidence(
    background: Background,
    fragments: Fragments,
    rows: NDArray,
    scans: NDArray,
    peaks: NDArray[np.int32],
    is_taken: NDArray[np.bool_],
    heights: tuple[float, float] = constants.MIXTURE_HEIGHTS,
) -> Evidence:
    """For the `fragments` of each row in each of its `scans`.

    `peaks` are those of their `Traces`, and `is_taken` marks those that belong to other peptides.
    """
    rows, scans = (ragged.frozen(values, np.int64) for values in (rows, scans))
    peaks, is_taken = ragged.frozen(peaks), ragged.frozen(is_taken)
    return Evidence(*_evidence(background, *fragments, rows, scans, peaks, is_taken, *heights))


def intensity_fit(background: Background, library: Spectra, queries: NDArray, rows: NDArray) -> NDArray[np.float64]:
    """The evidence of each pair of a query and a library row, as if no other peptide had a peak of it."""
    fragments, scans = Fragments.of(library, constants.FITTED_PEAKS), queries[:, None]
    spectra = Spectra(background.mz, background.intensity, background.offsets)
    peaks = nearest_peaks(spectra, scans, fragments.mz[rows], Tolerance(background.da, background.relative * 1e6))
    return evidence(
        background, fragments, rows, scans, peaks, np.zeros(peaks.shape, bool), constants.FITTED_HEIGHTS
    ).scores[:, 0]


def specificity(
    peptides: Peptides, charges: NDArray, fragments: Fragments, terms: NDArray, tolerance: Tolerance, kinds: NDArray
) -> NDArray[np.float64]:
    """The log of how much better each peptide explains its peaks than a relative would that differs at one residue.

    A variant, a modified form or a longer peptide gives the fragments that lack that residue, and none of the others.
    So the `terms` of those others are what speaks against it. The odds of the relatives are averaged.
    """
    terms = np.where(terms > 0, terms, constants.MISSING_WEIGHT * terms)
    order = np.argsort(fragments.mz, axis=1)
    mz, width = np.take_along_axis(fragments.mz, order, axis=1).astype(np.float32), fragments.mz.shape[1]
    codes = annotate(peptides, charges, mz.ravel(), np.arange(len(mz) + 1) * width, tolerance, kinds).astype(np.int64)
    row, lengths = np.repeat(np.arange(len(mz)), width), peptides.lengths
    # An ion holds the residues from `first`, counted from 0, and a peak that is no ion holds none.
    first = np.where(ions.is_prefix(codes), 0, lengths[row] - ions.ordinal(codes))
    stride, terms = int(lengths.max(initial=0)) + 1, np.take_along_axis(terms, order, axis=1).ravel()
    steps = np.bincount(row * stride + first, terms, len(mz) * stride)
    steps -= np.bincount(row * stride + first + ions.ordinal(codes), terms, len(mz) * stride)
    against = np.where(np.arange(stride) < lengths[:, None], steps.reshape(-1, stride).cumsum(axis=1), np.inf)
    return np.log(lengths) - np.logaddexp.reduce(-against, axis=1)


@kernel
def _evidence(
    background: Background,
    mz: NDArray,
    intensity: NDArray,
    rows: NDArray,
    scans: NDArray,
    peaks: NDArray,
    is_taken: NDArray,
    shown: float,
    power: float,
) -> tuple[NDArray, NDArray, NDArray]:
    """A logistic log intensity falls short of x with the odds (x / expected) ** power."""
    scores, amounts, best_odds = np.zeros(scans.shape), np.zeros(scans.shape), np.ones(peaks.shape, np.float32)
    odds, factors = np.empty(constants.AMOUNTS), np.empty((mz.shape[1], constants.AMOUNTS))
    step = constants.AMOUNT_STEP**-power
    for pair, row in enumerate(rows):
        for place, scan in enumerate(scans[pair]):
            if scan < 0 or background.offsets[scan] == background.offsets[scan + 1]:
                continue
            noise, lowest = background.noise[scan], background.mz[background.offsets[scan]]
            odds[:], factors[:] = 1.0, 1.0
            for ion in range(mz.shape[1]):
                peak, expected = peaks[pair, ion, place], intensity[row, ion] + constants.INTENSITY_FLOOR
                is_counted = peak >= 0 or mz[row, ion] >= lowest  # below its first peak a spectrum was not scanned
                for taller in range(ion if peak >= 0 else 0):
                    is_counted &= peaks[pair, taller, place] != peak
                if not is_counted:
                    continue
                under_noise, under_peak, gain = expected**-power, 0.0, 0.0
                if peak >= 0:
                    under_peak = (background.intensity[peak] / (noise * expected)) ** power
                    width = background.da + background.relative * mz[row, ion]
                    inside = max(1 - ((background.mz[peak] - mz[row, ion]) / width) ** 2, 0.0)
                    shape = constants.ERROR_PEAK * inside**3 + constants.ERROR_FLOOR
                    gain = shown * power * shape * background.rarity[peak]
                    if is_taken[pair, ion, place]:
                        under_noise, gain = under_peak, 0.0
                for amount in range(constants.AMOUNTS):
                    factors[ion, amount] = 1 - shown / (1 + under_noise) + gain * under_peak / (1 + under_peak) ** 2
                    odds[amount] *= factors[ion, amount]
                    under_noise, under_peak = under_noise * step, under_peak * step
            best = odds.argmax()
            scores[pair, place], amounts[pair, place] = math.log(odds.mean()), noise * constants.AMOUNT_STEP**best
            for ion in range(mz.shape[1]):
                best_odds[pair, ion, place] = factors[ion, best]
    return scores, amounts, best_odds
