import logging
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from pyteomics import mass
from threadpoolctl import threadpool_limits

from specdb.chem.peptides import Peptides
from specdb.errors import SpecdbError
from specdb.predict.best import FragmentNet, cells, tuning
from specdb.predict.best.fitting import loss_gradient
from specdb.predict.best.network import Network
from tests.predict.simulated import ion_mz, library_of, predict_one, simulated_rows

BIOTIN = 226.077598


@pytest.fixture(scope="module")
def hcd():
    return FragmentNet.shipped("hcd")


@pytest.fixture(scope="module")
def tuned():
    return FragmentNet.train(library_of(simulated_rows(600)), 0)


def cosines(model, rows):
    """Over b and y, worked from the peaks' m/z and not from the predictor's grids."""
    result = []
    for peptide, charge, peaks in rows:
        prediction, by_name = predict_one(model, peptide, charge)
        plain = [name[0] in "by" and "-" not in name for name in by_name]
        mz, ours = prediction.spectra.mz[plain], prediction.spectra.intensity[plain]
        dot = sum(height * ours[np.abs(mz - position) < 0.005].sum() for position, height in peaks.items())
        result.append(dot / np.linalg.norm(ours) / np.linalg.norm(list(peaks.values())))
    return np.array(result)


def flat(prediction):
    return prediction.spectra.ions, prediction.spectra.levels, prediction.spectra.mz, prediction.confidence


def test_shipped_model_knows_the_textbook(hcd):
    _, peaks = predict_one(hcd, "AVTEQLPGSLK", 2)
    assert max((f"y{n}" for n in range(3, 11)), key=peaks.get) == "y5"  # the bond before proline
    assert peaks["a2"] > 0.05
    assert "b1" not in peaks
    assert {f"{series}{n}" for series in "by" for n in range(2, 11)} <= set(peaks)
    _, trapped = predict_one(FragmentNet.shipped("iontrap"), "AVTEQLPGSLK", 2)
    assert trapped["b6"] > 3 * peaks["b6"]  # long b ions survive in a trap


def test_mz_agree_with_pyteomics(hcd):
    prediction, peaks = predict_one(hcd, "LVNELTEFAK", 2)
    found = dict(zip(peaks, prediction.spectra.mz, strict=True))
    for name, series, ordinal in (("y7", "y", 7), ("b3", "b", 3), ("a2", "a", 2)):
        assert found[name] == pytest.approx(ion_mz("LVNELTEFAK", series, ordinal), abs=1e-3)


def test_only_fragments_with_a_phosphate_lose_one(hcd):
    losses = [name for name in predict_one(hcd, "AGLS[Phospho]PEVTLDK", 2)[1] if "H3PO4" in name]
    assert "y8-H3PO4" in losses
    assert all(int(name[1:].split("-")[0]) >= (8 if name[0] == "y" else 4) for name in losses)
    assert not any("H3PO4" in name for name in predict_one(hcd, "AGLSPEVTLDK", 2)[1])


def test_a_modification_is_known_by_its_mass(hcd):
    named, by_mass = (predict_one(hcd, f"AGLS[{tag}]PEVTLDK", 2)[1] for tag in ("Phospho", "+79.9663"))
    assert named.keys() == by_mass.keys()
    assert list(named.values()) == pytest.approx(list(by_mass.values()), abs=0.01)


@pytest.mark.parametrize("instrument_class", ["hcd", "iontrap", "etd"])
@pytest.mark.parametrize(
    ("peptide", "charge"),
    [("GK", 1), ("PEPTIDEK", 1), ("ACDEFGHIKLMNPQRSTVWYUOJ" * 11 + "GK", 8), ("S[Phospho]" * 20 + "K", 3),
     ("[Acetyl]-AK[Acetyl]DLK-[Amidated]", 2), ("AN[+2204.77]GTK", 4)],
)  # fmt: skip
def test_any_peptide_gets_a_spectrum(instrument_class, peptide, charge):
    prediction, peaks = predict_one(FragmentNet.shipped(instrument_class), peptide, charge)
    assert max(peaks.values()) == 1
    assert np.all(np.diff(prediction.spectra.mz) >= 0)
    assert 0 < prediction.confidence[0] < 1
    assert all(int(name.partition("^")[2] or 1) <= charge for name in peaks)


def test_no_peptides_give_no_spectra(hcd):
    assert hcd.predict(Peptides.parse([]), np.zeros(0, np.int64)).spectra.offsets.tolist() == [0]


def test_prediction_is_the_same_in_any_batch_and_thread(hcd):
    rows = simulated_rows(400, lengths=range(5, 60))
    peptides = Peptides.parse([peptide.replace("T", "T[Phospho]", 1) for peptide, _, _ in rows])
    charges = np.arange(400) % 4 + 1
    whole = flat(hcd.predict(peptides, charges))
    pieces = np.split(np.arange(400), [1, 2, 5, 17, 18, 100, 333])
    with threadpool_limits(1), ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(lambda piece: flat(hcd.predict(peptides.take(piece), charges[piece])), pieces))
    for expected, found in zip(whole, zip(*parts, strict=True), strict=True):
        assert np.array_equal(expected, np.concatenate(found))


def test_fine_tuning_learns_the_library_and_its_own_accuracy(hcd, tuned):
    test = simulated_rows(150, seed=1)
    reached = cosines(tuned, test)
    assert np.median(reached) > 0.97 > 0.9 > np.median(cosines(hcd, test))
    library = library_of(test)
    assert tuned.predict(library.peptides, library.charges).confidence.mean() == pytest.approx(reached.mean(), abs=0.03)


def test_a_library_of_plain_ions_does_not_erase_the_losses(hcd, tuned):
    def share(model, peptide, word):
        peaks = predict_one(model, peptide, 2)[1]
        return sum(height for name, height in peaks.items() if word in name) / sum(peaks.values())

    for peptide, word in (("ETSVLDAK", "H2O"), ("AVS[Phospho]ELDAK", "H3PO4"), ("FLSEDGAK", "a")):
        assert 0.4 < share(tuned, peptide, word) / share(hcd, peptide, word) < 2.5


def test_fragments_too_short_for_the_library_stay_as_weak_peaks():
    rows = [
        (peptide, 2, {ion_mz(peptide, series, n): 1.0 for series in "by" for n in range(3, len(peptide))})
        for peptide, _, _ in simulated_rows(100)
    ]
    peaks = predict_one(FragmentNet.train(library_of(rows), 0), "AVTEGLSK", 2)[1]
    assert all(0 < peaks[name] < 0.002 for name in ("y1", "y2", "b2"))


def test_training_depends_on_the_seed_alone():
    rows = simulated_rows(80)
    with threadpool_limits(1):
        first = FragmentNet.train(library_of(rows), 3).arrays()["weights"]
    with threadpool_limits(2):
        assert np.array_equal(first, FragmentNet.train(library_of(rows[::-1]), 3).arrays()["weights"])
    assert not np.array_equal(first, FragmentNet.train(library_of(rows), 4).arrays()["weights"])


@pytest.mark.parametrize(
    "rows", [[], simulated_rows(20), [(peptide, 2, {50.0: 1.0}) for peptide, _, _ in simulated_rows(80)]]
)
def test_too_little_to_learn_gives_the_shipped_model_and_a_notice(hcd, rows, caplog):
    with caplog.at_level(logging.INFO, "specdb"):
        model = FragmentNet.train(library_of(rows), 0)
    assert np.array_equal(model.arrays()["weights"], hcd.arrays()["weights"])
    assert "shipped hcd model" in caplog.text


def test_an_unknown_label_has_low_confidence_until_fine_tuning(hcd):
    def labelled(count, seed):
        """Every other peptide has a label, which makes its b ions the strong ones."""
        rows = []
        for i, (peptide, _, _) in enumerate(simulated_rows(count, seed)):
            strong, shift = ("b", BIOTIN) if i % 2 else ("y", 0)
            peaks = {
                ion_mz(peptide, series, n) + shift * (series == "b"): 10.0 if series == strong else 1.0
                for series in "by"
                for n in range(1, len(peptide))
            }
            rows.append(("[Biotin]-" * (i % 2) + peptide, 2, peaks))
        return rows

    plain, tagged = (predict_one(hcd, tag + "AVTEGLSK", 2)[0].confidence[0] for tag in ("", "[Biotin]-"))
    assert tagged < 0.9 * plain
    model = FragmentNet.train(library_of(labelled(600, 0)), 0)
    assert np.median(cosines(model, labelled(60, 1)[1::2])) > 0.9
    assert np.median(cosines(model, labelled(60, 1)[::2])) > 0.9
    assert predict_one(model, "[Biotin]-AVTEGLSK", 2)[0].confidence[0] > 0.87


def b_share(model, peptide):
    peaks = predict_one(model, peptide, 2)[1]
    return sum(height for name, height in peaks.items() if name[0] == "b") / sum(peaks.values())


@pytest.mark.parametrize("label", ["[TMT6plex]", "[TMTpro]", "[iTRAQ4plex]", "[iTRAQ8plex]"])
def test_an_isobaric_label_gives_b1_and_strong_b_ions(hcd, label):
    peptide = f"{label}-AVTEQLDGSLK{label}"
    assert predict_one(hcd, peptide, 2)[1]["b1"] > 0.05
    assert b_share(hcd, peptide) > 2 * b_share(hcd, "AVTEQLDGSLK")


def test_a_library_without_labels_does_not_erase_them(hcd, tuned):
    peptide = "[TMT6plex]-AVTEGLSK[TMT6plex]"
    assert b_share(tuned, peptide) > 0.7 * b_share(hcd, peptide)


def test_more_energy_gives_shorter_fragments(hcd):
    spectra = [predict_one(hcd.at_energy(energy), "LVNELTEFAGSDK", 2)[0].spectra for energy in (20, 27, 33, 40)]
    assert (np.diff([np.average(each.mz, weights=each.intensity) for each in spectra]) < -20).all()


@pytest.mark.parametrize("energy", [23, 31, 38])
def test_a_few_spectra_calibrate_the_energy(hcd, energy):
    rows, random = [], np.random.default_rng(0)
    for peptide, charge, _ in simulated_rows(20, lengths=range(8, 16)):
        spectra = predict_one(hcd.at_energy(energy), peptide, charge)[0].spectra
        noisy = spectra.intensity * random.lognormal(0, 0.2, len(spectra.mz))
        rows.append((peptide, charge, dict(zip(spectra.mz.tolist(), noisy.tolist(), strict=True))))
    assert FragmentNet.train(library_of(rows), 0).state.energy == pytest.approx(energy, abs=1)
    assert FragmentNet.train(library_of(rows[:5]), 0).state.energy == hcd.state.energy


def test_electron_transfer_starts_plain_and_learns():
    prediction, peaks = predict_one(FragmentNet.shipped("etd"), "AVTEPGLSK", 3)
    assert prediction.confidence[0] < 0.5
    assert {name for name, height in peaks.items() if height > 0.5} == {
        *(f"c{n}" for n in (1, 2, 3, 5, 6, 7, 8)),
        *(f"z{n}" for n in (1, 2, 3, 4, 6, 7, 8)),
    }
    hydrogen = mass.nist_mass["H"][0][0]
    rows = [
        (peptide, 3, {ion_mz(peptide, "z", n) + hydrogen: 10.0 if n == 5 else 1.0 for n in range(1, len(peptide))}
         | {ion_mz(peptide, "c", n): 0.5 for n in range(2, len(peptide))})
        for peptide, _, _ in simulated_rows(400)
    ]  # fmt: skip
    learned, peaks = predict_one(FragmentNet.train(library_of(rows, "etd"), 0), "AVTEGLSK", 3)
    assert peaks["z5"] > 3 * max(peaks["z3"], peaks["c4"])
    assert learned.confidence[0] > 0.7


def test_arrays_restore_the_model_and_damage_is_refused(tuned):
    arrays = tuned.arrays()
    before, after = (predict_one(model, "AVTEGLSK", 2)[0] for model in (tuned, FragmentNet.restore(arrays, None)))
    assert all(np.array_equal(*pair) for pair in zip(flat(before), flat(after), strict=True))
    for name, damaged in (
        ("weights", arrays["weights"][:-1]),
        ("weights", arrays["weights"] * np.nan),
        ("widths", arrays["widths"][:1]),
        ("kinds", arrays["kinds"] + 1),
        ("settings", np.float32([99, 1, 0, 30])),
        ("settings", np.float32([0, 1, 0])),
    ):
        with pytest.raises(SpecdbError, match="damaged"):
            FragmentNet.restore({**arrays, name: damaged}, None)


def test_gradient_matches_finite_differences(hcd):
    random = np.random.default_rng(0)
    network = Network.random((4, 16, 16, len(cells.COLLISION_KINDS) + 1), random)
    network.matrices[-2][:] *= 20
    library = library_of(simulated_rows(5))
    examples = tuning.examples_of(library, hcd.state, tuning.fragment_tolerance(library))[0]
    examples = replace(examples, is_measured=np.zeros(5, bool))

    def loss(weights):
        roots = np.exp(Network(weights, network.widths).forward(examples.bonds)[-1][:, :-1].astype(float))
        total = 0
        for rows in np.split(np.arange(len(roots)), examples.bonds.offsets[1:-1]):
            counted, plain = examples.weights[rows] > 0, examples.plain[rows]
            ours = roots[rows][counted]
            for p, t in ((ours, examples.roots[rows][counted]), (roots[rows, :4][plain >= 0] ** 2, plain[plain >= 0])):
                total += np.sqrt(1.003 - p @ t / np.linalg.norm(p) / np.linalg.norm(t))
            total += 1e-3 * np.log(ours @ ours) ** 2 / 4
        return total / 5

    layers, gradient = network.forward(examples.bonds), Network(np.zeros_like(network.weights), network.widths)
    network.backward(examples.bonds, layers, loss_gradient(layers[-1], examples)[0], None, gradient)
    for index, slopes in enumerate(gradient.matrices):
        step = Network(np.zeros_like(network.weights), network.widths)
        step.matrices[index][:] = 1e-3 * slopes / np.linalg.norm(slopes)
        rise = loss(network.weights + step.weights) - loss(network.weights - step.weights)
        assert rise / 2e-3 == pytest.approx(np.linalg.norm(slopes), rel=0.02)
