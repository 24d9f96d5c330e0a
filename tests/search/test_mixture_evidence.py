"""The pieces of the mixture model against plain, slow versions."""

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass
from scipy.stats import logistic

from specdb.chem.fragments import COMMON_KINDS
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.search import amounts
from specdb.search import score_constants as constants
from specdb.spectra.peaks import Spectra
from specdb.spectra.traces import Traces, scans_around
from tests.search.test_scores import spectra as spectra_of

TOLERANCE = Tolerance(da=0.4)


def random_spectra(rng, count, peaks):
    mz = np.sort(rng.uniform(200, 500, (count, peaks)))
    return Spectra(mz.ravel(), rng.lognormal(5, 1.5, mz.size), np.arange(count + 1) * peaks)


def test_a_trace_has_the_nearest_peak_within_the_tolerance():
    rng = np.random.default_rng(0)
    spectra, scans, mz = random_spectra(rng, 5, 200), rng.integers(-1, 5, (20, 3)), rng.uniform(190, 510, (20, 6))
    traces = Traces.of(spectra, scans, mz, TOLERANCE)
    for row, ion, place in np.ndindex(traces.peaks.shape):
        own = np.arange(200) + 200 * scans[row, place]
        nearest = own[np.abs(spectra.mz[own] - mz[row, ion]).argmin()]
        is_there = scans[row, place] >= 0 and abs(spectra.mz[nearest] - mz[row, ion]) <= 0.4
        assert traces.intensity[row, ion, place] == (spectra.intensity[nearest] if is_there else 0)
    assert 0.2 < (traces.peaks >= 0).mean() < 0.8


def test_the_evidence_follows_its_formula():
    rng = np.random.default_rng(1)
    spectra, library = random_spectra(rng, 12, 150), amounts.Fragments.of(random_spectra(rng, 12, 10))
    background, rows = amounts.Background.of(spectra, TOLERANCE, None), np.arange(12)
    peaks = Traces.of(spectra, rows[:, None], library.mz, TOLERANCE).peaks
    is_taken = (rng.random(len(spectra.mz)) < 0.3)[peaks]
    found = amounts.evidence(background, library, rows, rows[:, None], peaks, is_taken)
    for row in rows:
        tried = background.noise[row] * 2.0 ** np.arange(constants.AMOUNTS)
        odds, used = np.ones(len(tried)), set()
        for ion, peak in enumerate(peaks[row, :10, 0]):
            if peak in used or (peak < 0 and library.mz[row, ion] < spectra.mz[150 * row]):
                continue
            expected = np.log(tried * (library.intensity[row, ion] + constants.INTENSITY_FLOOR))
            height, shown = logistic(expected, 1 / 3.5), 0.98
            factor = 1 - shown * height.sf(np.log(background.noise[row]))
            if peak >= 0:
                used.add(peak)
                seen, error = np.log(spectra.intensity[peak]), (spectra.mz[peak] - library.mz[row, ion]) / 0.4
                factor += shown * height.pdf(seen) * (0.96 * (1 - error**2) ** 3 + 0.06) * background.rarity[peak]
                factor = 1 - shown * height.sf(seen) if is_taken[row, ion, 0] else factor
            odds *= factor
        assert found.scores[row, 0] == pytest.approx(np.log(odds.mean()), abs=1e-3)
        assert found.amounts[row, 0] == pytest.approx(tried[odds.argmax()])


def fits(query, *library):
    background, rows = (
        amounts.Background.of(spectra_of([], sorted(query)), Tolerance(da=0.02), None),
        np.arange(len(library)),
    )
    return amounts.intensity_fit(background, spectra_of(*map(sorted, library)), rows * 0 + 1, rows)


def test_a_faint_peptide_is_not_charged_for_peaks_under_the_noise():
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
    peaks = [(200.0, 1.0), (300.0, 1e-30), (400.0, 1e30)]
    assert fits([], peaks).tolist() == [0]
    assert fits(peaks, []) == pytest.approx([0])
    assert np.isfinite(fits(peaks, peaks, [(200.0, 0.0)])).all()


def test_specificity_is_what_the_fragments_that_hold_each_residue_say():
    # y3 and b2 of LGEFK, and y1, which is missing: L and G are in b2, E and F in y3, and K in y3 and y1.
    mz = [mass.fast_mass(part, kind, 1) for part, kind in (("EFK", "y"), ("LG", "b"), ("K", "y"))]
    fragments = amounts.Fragments(np.array([[*mz, 0]]), np.ones((1, 4), np.float32))
    terms, peptides = np.array([[6.0, 1.0, -2.0, 0.0]]), Peptides.parse(pa.array(["LGEFK"]))
    found = amounts.specificity(peptides, np.array([2]), fragments, terms, Tolerance(ppm=20), COMMON_KINDS)
    against = np.array([1, 1, 6, 6, 6 - 2 * constants.MISSING_WEIGHT])
    assert found == pytest.approx([-np.log(np.exp(-against).mean())])


def test_a_precursors_scans_are_those_that_isolate_it_at_its_faims_voltage():
    rng = np.random.default_rng(2)
    low, voltage = np.tile([500.0, 504, 508, 502, 506], 30), np.repeat(np.tile([-45.0, -65], 15), 5)
    queries = pa.table({"isolation_low": low, "isolation_high": low + 4, "faims_voltage": voltage, "is_dia": low > 0})
    places = rng.integers(0, len(low), 40)
    mz = low[places] + rng.uniform(0.1, 3.9, 40)
    for found, place, own in zip(scans_around(queries, places, mz, np.arange(1, 6)), places, mz, strict=True):
        scans = [i for i in range(len(low)) if low[i] <= own < low[i] + 4 and voltage[i] == voltage[place]]
        at = scans.index(place)
        assert found.tolist() == [scans[i] if 0 <= i < len(scans) else -1 for i in range(at - 5, at + 6)]
