import math

import numpy as np
import pyarrow as pa
import pytest
from scipy.stats import entropy, hypergeom

from specdb.chem.tolerance import Tolerance
from specdb.search import likelihood, similarity
from specdb.spectra.peaks import Spectra
from specdb.spectra.preprocessing import preprocessor

HALF = Tolerance(da=0.5)


def spectra(*peak_lists):
    return Spectra.from_columns(
        *(pa.array([[p[side] for p in peaks] for peaks in peak_lists], pa.list_(pa.float32())) for side in (0, 1))
    )


def prepared(name, peaks, precursor=2000.0, tolerance=HALF):
    made = preprocessor(name, tolerance)(spectra([], peaks), np.array([1.0, precursor]))
    assert made.offsets.tolist() == [0, 0, len(made.mz)]
    return list(zip(made.mz.tolist(), made.intensity.tolist(), strict=True))


def test_each_similarity_on_a_case_worked_by_hand():
    query = spectra([(100, 4), (200, 9), (300, 1), (399, 16)])
    library = spectra([(100.2, 1), (250, 4), (398.7, 9)])
    found = {name: x[0] for name, x in similarity.similarities(query, library, [0], [0], HALF).items()}
    dp = (4 * 1 + 16 * 9) / math.sqrt(354 * 98)
    a, b = np.array([4, 9, 0, 1, 16]) / 30, np.array([1, 0, 4, 0, 9]) / 14
    assert found == pytest.approx(
        {
            "dp": dp,
            "sim": (2 * 1 + 4 * 3) / math.sqrt(30 * 14),
            "rdp": (2 * 1 + 4 * 3) / math.sqrt(30 * 14),  # the ranks are 2 3 1 4 and 1 2 3
            "rsim": (math.sqrt(2) + math.sqrt(12)) / math.sqrt(10 * 6),
            "shp": -math.log(hypergeom.pmf(2, 300, 4, 3)),
            "spectral_angle": 1 - 2 * math.acos(dp) / math.pi,
            "entropy": 1 - (2 * entropy((a + b) / 2) - entropy(a) - entropy(b)) / math.log(4),
            "matched": 2,
            "explained": 20 / 30,
            "covered": 10 / 14,
        }
    )


def test_mhp_is_hypergeometric_and_zero_below_chance():
    found = similarity.mhp(np.array([12, 0]), np.array([30, 30]), np.array([100, 100]), np.array([1000, 1000]))
    assert found.tolist() == pytest.approx([-math.log(hypergeom.pmf(12, 1000, 100, 30)), 0])


def test_of_two_peaks_in_reach_intensity_over_distance_decides_and_none_is_used_twice():
    query = spectra([(99.9, 2), (100.4, 6)])
    assert similarity.similarities(query, spectra([(100, 1)]), [0], [0], HALF)["explained"][0] == 0.25
    assert similarity.similarities(spectra([(100, 1)]), query, [0], [0], HALF)["matched"][0] == 1


@pytest.mark.parametrize("size", [0, 7, 600, 2500])
def test_ranks_agree_with_a_stable_sort(size):
    heights = np.random.default_rng(size).integers(0, 50, size).astype(np.float32)
    ranks = Spectra(np.arange(size), heights, np.array([0, size])).ranks
    assert ranks.tolist() == np.argsort(np.argsort(-heights, kind="stable")).tolist()


def test_yens_filter():
    peaks = [(100 + 10 * i, i + 1) for i in range(8)] + [(449, 1), (451, 99), (504, 99), (506, 1)]
    assert [mz for mz, _ in prepared("yen", peaks, 500.0)] == [120, 130, 140, 150, 160, 170, 449, 506]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("sqrt-top2-nf", [(100, 5), (1100, 4)]),
        ("smz-top2-nf", [(100, 5e4), (1100, 4 * 1100**2)]),
        ("smz-top2-if", [(150, 3 * 150**2), (1100, 4 * 1100**2)]),
        ("bin10-top9-nf", [(100, 1), (150, 9 / 25), (1100, 1)]),
        ("sqrt-fc-nf", [(100, 5)]),
        ("sqrt-fc-if", [(100, 5), (1100, 4)]),
    ],
)
def test_bibliospecs_preprocessing(name, expected):
    found = prepared(name, [(99.8, 10), (100.3, 15), (150, 9), (1100, 16)])
    assert np.array(found) == pytest.approx(np.array(expected, float))


def test_deisotoping_keeps_the_lightest_peak_and_unrelated_neighbors():
    peaks = [(400, 100), (400.5017, 40), (401.0034, 10), (500, 50), (600, 10), (601.0034, 90), (700, 10), (700.9, 5)]
    assert [round(mz) for mz, _ in prepared("deisotope", peaks, 500.0, Tolerance(ppm=20))] == [400, 600, 601, 700, 701]


@pytest.mark.parametrize("tolerance", [HALF, Tolerance(ppm=20)])
def test_the_likelihood_agrees_with_a_plain_version(tolerance):
    rng = np.random.default_rng(0)
    query_mz = np.sort(rng.uniform(200, 1200, 90))
    library_mz = np.sort(np.r_[query_mz[::4] * (1 + rng.normal(0, 8e-6, 23)), rng.uniform(100, 1400, 20)])
    query, library = (Spectra(mz, rng.random(len(mz)), np.array([0, len(mz)])) for mz in (query_mz, library_mz))
    observed = likelihood.QueryPeaks.of(query, tolerance)
    widths = tolerance.da + tolerance.ppm * 1e-6 * query.mz.astype(float)
    expected, used = 0.0, None
    for mz, rank in zip(library.mz, library.ranks, strict=True):
        errors = (query.mz - mz) / widths
        density = (0.96 * (1 - errors**2) ** 3 + 0.06) * likelihood.AT_RANK[query.ranks, rank] * observed.rarity
        options = [(density[i], i) for i in np.flatnonzero(np.abs(errors) <= 1) if i != used]
        present, used = max(options, default=(0, used))
        if mz >= query.mz[0] - widths[0]:
            expected += math.log(math.exp(likelihood.LOG_MISSING[90, rank]) + present)
    assert likelihood.likelihood(observed, likelihood.LibraryPeaks.of(library), [0], [0])[0] == pytest.approx(
        expected, rel=1e-5
    )
