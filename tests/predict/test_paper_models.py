"""What all of the papers' models promise, and the formulas of the frequency, neural and ad hoc ones."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from sklearn.decomposition import PCA
from sklearn.linear_model import LogisticRegression

from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.predict import confidence, training
from specdb.predict.neural import ensemble
from specdb.predict.neural.features import FEATURES, bond_features
from specdb.predict.registry import predictor_class
from tests.predict.simulated import ion_mz, library_of, predict_one, simulated_rows

LEARNERS = ["neighbors", "hamming", "frequency", "neural", "neighbors-paper", "frequency-paper"]
ALL = [*LEARNERS, "adhoc"]
LIBRARY = library_of(simulated_rows(300))
ODD = {
    "APDEPGIK": 2, "GK": 1, "K": 2, "[Acetyl]-M[Oxidation]S[Phospho]UOJDEK": 2, "APDEPGLR": 3, "AG" * 127 + "K": 7,
    "AGDEFPSTK": 2,
}  # fmt: skip


@cache
def trained(name):
    return predictor_class(name).train(LIBRARY, 0)


def rows_of(model, ions):
    prediction = model.predict(Peptides.parse(list(ions)), np.array(list(ions.values()), np.int64))
    spectra = prediction.spectra
    return [
        (spectra.ions[a:b].tolist(), spectra.levels[a:b].tolist(), float(confidence))
        for a, b, confidence in zip(spectra.offsets[:-1], spectra.offsets[1:], prediction.confidence, strict=True)
    ]


@pytest.mark.parametrize("name", ALL)
def test_any_peptide_is_predicted_alike_alone_and_with_others(name):
    together = rows_of(trained(name), ODD)
    assert together == [rows_of(trained(name), {peptide: charge})[0] for peptide, charge in ODD.items()]
    assert all(ions for (ions, _, _), peptide in zip(together, ODD, strict=True) if len(peptide) > 1)
    unfamiliar = [confidence for (_, _, confidence), charge in zip(together, ODD.values(), strict=True) if charge != 2]
    assert min(unfamiliar) >= 0 and max(unfamiliar) < 0.31
    assert rows_of(trained(name), {}) == []


@pytest.mark.parametrize("name", ALL)
def test_the_arrays_restore_the_model_and_the_seed_fixes_them(name):
    arrays = trained(name).arrays()
    assert all(array.dtype == np.float32 and np.isfinite(array).all() for array in arrays.values())
    assert rows_of(predictor_class(name).restore(arrays, lambda: LIBRARY), ODD) == rows_of(trained(name), ODD)
    again = predictor_class(name).train(LIBRARY, 0).arrays()
    assert {key: array.tobytes() for key, array in again.items()} == {key: a.tobytes() for key, a in arrays.items()}


@pytest.mark.parametrize("name", ALL)
def test_an_array_that_is_cut_or_not_finite_is_refused(name):
    arrays = trained(name).arrays()
    one_of_each = {key.partition("_")[0]: key for key in arrays if key != "charges"}
    for key in one_of_each.values():
        for damaged in (arrays[key][:-1] if key != "kinds" else arrays[key] + 64512, arrays[key] * np.nan):
            with pytest.raises(SpecdbError, match="damaged"):
                predictor_class(name).restore(arrays | {key: damaged}, lambda: LIBRARY)


@pytest.mark.parametrize("name", ALL)
def test_the_confidence_is_the_mean_cosine_of_new_peptides(name):
    cosines, confidences = [], []
    for sequence, charge, peaks in simulated_rows(150, seed=1):
        prediction, predicted = predict_one(trained(name), sequence, charge)
        ladder = [(series, n) for series in "by" for n in range(1, len(sequence))]
        truth = np.array([peaks.get(ion_mz(sequence, *ion), 0) for ion in ladder])
        guess = np.array([predicted.get("{}{}".format(*ion), 0) for ion in ladder])
        cosines.append(truth @ guess / np.linalg.norm(truth) / np.linalg.norm(guess))
        confidences.append(prediction.confidence[0])
    assert np.mean(confidences) == pytest.approx(np.mean(cosines), abs=0.04)
    assert np.corrcoef(confidences, cosines)[0, 1] > 0.15


@pytest.mark.parametrize("name", LEARNERS)
def test_the_proline_effect_is_learned(name):
    _, peaks = predict_one(trained(name), "ADEPGSTK", 2)
    assert peaks["b3"] > 2 * peaks.get("b4", 0)


@pytest.mark.parametrize("name", LEARNERS)
@pytest.mark.parametrize("size", [0, 20])
def test_too_small_a_library_is_refused(name, size):
    with pytest.raises(training.TooFewSpectra, match=f"has {size} to learn from"):
        predictor_class(name).train(LIBRARY.take(np.arange(size)), 0)


@pytest.mark.parametrize("name", ["hamming", "frequency", "neural"])
def test_a_library_whose_peaks_match_nothing_gives_plain_spectra(name):
    library = library_of([(sequence, 2, {5000.0: 1.0}) for sequence, _, _ in simulated_rows(120)])
    prediction, peaks = predict_one(predictor_class(name).train(library, 0), "ADEPGSTK", 2)
    assert {"y3", "b3"} <= set(peaks)
    assert prediction.confidence[0] < 0.31
    with pytest.raises(training.TooFewSpectra, match="no annotated spectra"):
        predictor_class("neighbors").train(library, 0)


@pytest.mark.parametrize("name", ALL)
def test_electron_transfer_gives_c_and_z_ions(name):
    library = library_of(simulated_rows(120, series=("z-dot", "c")), "etd")
    _, peaks = predict_one(predictor_class(name).train(library, 0), "ADEPGSTK", 2)
    assert max(peaks, key=peaks.get)[0] in "cz"


def test_a_well_filled_cell_holds_the_ratio_of_the_paper():
    y1, y2, b2 = (ion_mz("AGK", *ion) for ion in (("y", 1), ("y", 2), ("b", 2)))
    rows = [
        ("AGK", 2, {y1: 5.0, **({y2: 900.0} if i % 4 == 0 else {}), **({b2: 1.0} if i % 2 else {})})
        for i in range(2000)
    ]
    model = predictor_class("frequency").train(library_of(rows + simulated_rows(60)), 0)
    _, peaks = predict_one(model, "AGK", 2)
    assert [peaks["y1"], peaks["y2"], peaks["b2"]] == pytest.approx([1, 0.25, 0.5], abs=0.01)
    assert len(model.kinds) == 11 + 9 + 1


def test_the_ad_hoc_spectrum_is_that_of_the_paper_and_needs_no_library():
    model = predictor_class("adhoc").train(library_of([]), 0)
    heights = {"": 1, "-H2O": 0.5, "-NH3": 0.3, "-H2O-NH3": 0.1, "^2": 0.1}
    expected = {f"{series}1{suffix}": height for series in "by" for suffix, height in heights.items()}
    assert predict_one(model, "GK", 2)[1] == pytest.approx(expected, abs=0.005)
    assert 1900 < predict_one(model, "W" * 15 + "G" * 15 + "K", 2)[0].spectra.mz.max() <= 2000


def test_the_features_of_a_bond():
    features = bond_features(Peptides.parse(["GG", "[Acetyl]-AAM[Oxidation]PK"]))
    assert features.shape == (7, FEATURES)
    bond = features[4]  # AAM | PK
    a, k, p, oxidised = 0, 8, 12, 20
    assert bond[[a, oxidised, 21 + p, 21 + k]] == pytest.approx([2 / 3, 1 / 3, 1 / 2, 1 / 2])
    assert np.argwhere(bond[42:168].reshape(6, 21))[:, 1].tolist() == [a, oxidised, p, k, a, k]
    assert bond[168:174] == pytest.approx([3, 2, 0.33112, 0.22515, 0.55627, 1], abs=1e-5)


def test_the_filter_and_the_components_match_scipy_and_scikit_learn():
    random = np.random.default_rng(0)
    labels = np.arange(400) < 200
    features = random.normal(size=(400, 4)) @ random.normal(size=(4, 30)) + 0.5 * random.normal(size=(400, 30))
    features = (features + labels[:, None] * np.linspace(0, 1, 30)).astype(np.float32)
    p_values = stats.ttest_ind(features[labels], features[~labels]).pvalue
    for threshold, projection in zip(ensemble.FILTERS, ensemble._projections(features, labels), strict=True):
        kept = p_values <= threshold
        assert (projection[:-1].any(axis=1) == kept).all()
        expected = PCA(0.95).fit_transform(stats.zscore(features[:, kept]))
        assert np.abs(ensemble._project(features, projection)[:, -2::-1]) == pytest.approx(np.abs(expected), abs=2e-3)


def test_an_ensemble_finds_a_rule_that_no_line_can_and_adjusts_to_the_prior():
    features = np.random.default_rng(0).normal(size=(4000, 3)).astype(np.float32)
    labels = np.abs(features[:, 0]) > 1.5
    model = ensemble.Ensemble.train(
        (features[:3000], labels[:3000]), (features[3000:], labels[3000:]), np.random.default_rng(0)
    )
    found = model.probabilities(features)
    assert np.mean((found > 0.5) == labels) > 0.95  # a line gets 0.87
    hidden = 1 / (1 + np.exp(-(features @ model.hidden[:-1] + model.hidden[-1]).astype(float))).reshape(4000, 30, -1)
    o = (1 / (1 + np.exp(-(hidden * model.output[:, :-1]).sum(axis=2) - model.output[:, -1]))).mean(axis=1)
    p = labels[:3000].mean()
    assert found == pytest.approx(p * o / (p * o + (1 - p) * (1 - o)), abs=0.005)


def test_the_logistic_fit_matches_scikit_learn():
    random = np.random.default_rng(0)
    features = random.normal(2, 1, (2000, 3))
    labels = random.random(2000) < 1 / (1 + np.exp(1 - features @ [1, -0.5, 0]))
    expected = LogisticRegression(C=10, tol=1e-8).fit(features, labels)
    assert confidence.fit_logistic(features, labels) == pytest.approx(
        [*expected.intercept_, *expected.coef_[0]], abs=1e-3
    )


def test_the_papers_frequency_table_is_the_plain_ratio():
    """D|W is the second bond of four peptides: all show its y ion, and one its b ion. No peptide has W|W."""
    rows = [(f"ADW{last}K", 2, {ion_mz(f"ADW{last}K", "y", 3): 1.0}) for last in "GSTV"]
    rows[0][2][ion_mz("ADWGK", "b", 2)] = 5.0
    model = predictor_class("frequency-paper").train(library_of(simulated_rows(60) + rows), 0)
    peaks = predict_one(model, "ADWWK", 2)[1]
    assert (peaks["y3"], peaks["b2"]) == pytest.approx((1, 1 / 4), abs=0.005)
    assert not {"b3", "y2"} & set(peaks)
