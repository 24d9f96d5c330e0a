import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import logistic

from specdb.chem.tolerance import Tolerance
from specdb.search.intensities import intensity_fit
from specdb.search.likelihood import QueryPeaks
from tests.search.test_scores import spectra

TOLERANCE = Tolerance(da=0.02)


def fits(query, *library):
    queries = spectra([], sorted(query))
    rows = np.arange(len(library))
    return intensity_fit(queries, QueryPeaks.of(queries, TOLERANCE), spectra(*map(sorted, library)), rows * 0 + 1, rows)


def slow_fit(query, library):
    """The formula of the module's docstring, for peaks so far apart that each has one match at most."""
    mz, logs = np.array(query)[:, 0], np.log(np.array(query)[:, 1])
    rarity, floor = QueryPeaks.of(spectra(query), TOLERANCE).rarity, np.sort(logs)[len(logs) // 10]
    amounts = floor + (logs.max() + 0.5 - floor) * (np.arange(12) + 0.5) / 12
    total = np.zeros(12)
    for position, intensity in library:
        expected = logistic(amounts + np.log(intensity / max(height for _, height in library)), 0.9 / 1.7)
        term = 0.1 + 0.9 * expected.cdf(floor)
        for peak in np.flatnonzero(np.abs(mz - position) <= 0.02):
            shape = 0.96 * (1 - ((mz[peak] - position) / 0.02) ** 2) ** 3 + 0.06
            alike = np.sum(np.abs(logs - logs[peak]) <= 0.45) / 0.9
            term += 0.9 * expected.pdf(logs[peak]) * shape * rarity[peak] / alike
        total += np.log(term) * (position >= mz[0] - 0.02)
    return logsumexp(total) - np.log(12)


@pytest.mark.parametrize("peaks", [1, 7, 16, 17, 55])
def test_the_fit_is_its_formula(peaks):
    rng = np.random.default_rng(peaks)
    positions = np.arange(100.0, 900, 4)
    query = list(zip(np.sort(rng.choice(positions[20:], 120, replace=False)), rng.lognormal(8, 1.5, 120), strict=True))
    # Errors that single precision holds exactly.
    near = np.sort(rng.choice(positions, peaks, replace=False)) + rng.integers(-2, 3, peaks) / 128
    library = list(zip(near, rng.lognormal(0, 1.5, peaks), strict=True))
    assert fits(query, library)[0] == pytest.approx(slow_fit(query, library), abs=1e-3)


def test_a_faint_peptide_is_not_charged_for_peaks_under_the_floor():
    others = [(150.0 + 7 * i, 100 * 1.08**i) for i in range(80)]
    tall, weak = [(303.3, 1), (403.3, 0.8), (503.3, 0.7)], [(204.4 + 20 * i, 0.02) for i in range(20)]
    faint, strong = ([*others, *((mz, amount * height) for mz, height in tall)] for amount in (400, 40_000))
    (faint_short, faint_long), (strong_short, strong_long) = (
        fits(faint, tall, tall + weak),
        fits(strong, tall, tall + weak),
    )
    assert faint_short > 5 and faint_short - faint_long < 1
    assert strong_short - strong_long > 5


def test_empty_spectra_and_extreme_intensities_give_finite_scores():
    peaks = [(200.0, 0.0), (300.0, 1e-30), (400.0, 1e30)]
    assert fits([], peaks).tolist() == [0]
    assert fits(peaks, []).tolist() == [0]
    assert np.isfinite(fits(peaks, peaks, [(200.0, 0.0)])).all()
