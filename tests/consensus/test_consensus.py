from itertools import combinations

import numpy as np
import pyarrow as pa
import pytest

from specdb.arrays import ragged
from specdb.consensus.consensus import Replicates, represent
from specdb.spectra.centroids import centroided


def made(ions, method="consensus", weights=None, da=0.0, ppm=20.0):
    """`ions` holds, for each ion, its spectra as {m/z: intensity}."""
    spectra = [sorted(spectrum.items()) for ion in ions for spectrum in ion]
    mz, intensity = np.array([peak for spectrum in spectra for peak in spectrum], np.float32).T
    offsets, bounds = (ragged.offsets_of(np.array([len(item) for item in items])) for items in (spectra, ions))
    weights = np.array(weights or [1] * len(spectra), float)
    return represent(Replicates(mz, intensity, offsets, bounds, weights, *np.full((len(ions), 2), [da, ppm]).T), method)


def dot(a, b):
    return sum(np.sqrt(a[mz] * b.get(mz, 0)) for mz in a) / np.sqrt(sum(a.values()) * sum(b.values()))


def test_peaks_are_aligned_averaged_and_need_a_quorum():
    result = made([[{100: 50, 200.002: 50}, {100: 50, 199.999: 25, 300: 25}, {100: 200}]])
    assert result.mz == pytest.approx([100, 200.001], abs=1e-4)
    assert result.intensity / result.intensity[0] == pytest.approx([1, (0.5 + 0.25) / (0.5 + 0.5 + 1)])


def test_the_tolerance_decides_what_is_one_peak():
    ion = [{100: 9, 500.0: 1}, {100: 9, 500.3: 1}]
    assert made([ion], da=0.5, ppm=0).mz == pytest.approx([100, 500.15])
    assert made([ion]).mz == pytest.approx([100, 500, 500.3])


def test_an_outlier_is_dropped():
    alike = [{100: 60, 200: 40}, {100: 50, 200: 50}]
    result = made([[{100: 1, 700: 99}, *alike]])
    assert result.kept.tolist() == [False, True, True]
    assert result.intensity == pytest.approx([55, 45])
    assert result.quality == pytest.approx([dot(*alike)])


def test_a_lone_spectrum_or_the_better_of_two_unlike_ones_is_untouched():
    result = made([[{100: 1, 100.1: 3}], [{200: 7}, {300: 5}]], da=0.5)
    assert result.mz == pytest.approx([100, 100.1, 200])
    assert (result.intensity.tolist(), result.offsets.tolist()) == ([1, 3, 7], [0, 2, 3])
    assert np.isnan(result.quality).all()


def test_a_consensus_of_many_outweighs_one_spectrum():
    result = made([[{100: 50, 300: 50}, {100: 50, 200: 50}]], weights=[1, 9])
    assert result.mz.tolist() == [100, 200]


def test_best_replicates_agree_with_a_comparison_of_all_pairs():
    rng = np.random.default_rng(1)
    ions = [
        [
            {100.0 + mz: float(rng.integers(1, 1000)) for mz in rng.choice(30, rng.integers(5, 25), replace=False)}
            for _ in range(rng.integers(3, 9))
        ]
        for _ in range(30)
    ]
    starts = np.cumsum([0, *map(len, ions)])[:-1]
    merits = {
        "dot": lambda ion, spectrum: sum(dot(spectrum, other) for other in ion),
        "intensity": lambda ion, spectrum: sum(spectrum.values()),
        "peaks": lambda ion, spectrum: len(spectrum),
        "score": lambda ion, spectrum: spectrum is ion[0],
    }
    for method, merit in merits.items():
        result = made(ions, method)
        best = [np.argmax([merit(ion, spectrum) for spectrum in ion]) for ion in ions]
        assert (result.lead - starts).tolist() == best
        assert result.mz.tolist() == [mz for ion, at in zip(ions, best, strict=True) for mz in sorted(ion[at])]
        assert result.quality == pytest.approx([np.mean([dot(*pair) for pair in combinations(ion, 2)]) for ion in ions])


def test_only_profile_spectra_are_centroided():
    mz, heights = [99.99, 100, 100.01, 100.02, 200, 200.01], [1, 4, 3, 0, 2, 2]
    lists = pa.list_(pa.float32())
    columns = {"is_profile": [True, None], "mz": pa.array([mz] * 2, lists), "intensity": pa.array([heights] * 2, lists)}
    profile, other = centroided(pa.record_batch(columns)).to_pylist()
    assert (profile["mz"], profile["intensity"]) == (pytest.approx([100.0025, 200.005]), [4, 2])
    assert other["intensity"] == heights
