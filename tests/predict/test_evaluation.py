import json
import math

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mass, parser
from scipy import stats

import specdb
from specdb.chem.peptides import Peptides
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError
from specdb.predict.adhoc import AdHoc
from specdb.predict.evaluation import accuracy, arnold, evaluate_class, ji, protocol, ramachandran
from specdb.predict.evaluation.figures import Fold, roc
from tests.predict.simulated import ion_mz, library_of, simulated_rows, write_msp

PPM = Tolerance(ppm=20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("evaluation"), simulated_rows(300)
    for name, part in {"lib": rows, "small": rows[:20]}.items():
        with specdb.open(folder / name, create=True) as library:
            library.import_(write_msp(folder / f"{name}.msp", part), instrument_class="hcd")
    return folder


def ad_hoc_fold(rows):
    test, model = library_of(rows), AdHoc.train(library_of([]), 0)
    return Fold(test, PPM, model, model.predict(test.peptides, test.charges), 1, (0, 0))


def test_the_similarities_of_two_spectra():
    first, second = np.array([[4.0, 0], [1, 9], [0, 0]]), np.array([[2.0, 2], [0, 8], [0, 0]])
    found = accuracy.similarities(
        first, second, np.array([[True, True], [True, True], [False, False]]), np.array([0, 3])
    )
    a, b = first[:2].ravel(), second[:2].ravel()
    logs = np.log(1 + 1000 * a / 9), np.log(1 + 1000 * b / 8)
    assert {name: value[0] for name, value in found.items()} == pytest.approx(
        {
            "cosine": 80 / math.sqrt(98 * 72),
            "cosine_sqrt": (math.sqrt(8) + math.sqrt(72)) / math.sqrt(14 * 12),
            "cosine_log": logs[0] @ logs[1] / math.hypot(*logs[0]) / math.hypot(*logs[1]),
            "spectral_angle": 1 - 2 * math.acos(80 / 84) / math.pi,
            "pearson": stats.pearsonr(a, b).statistic,
        }
    )


def test_the_area_under_the_curve_counts_ordered_pairs():
    assert roc(np.array([True, True, False, False]), np.array([3, 1, 1, 2]))["auc"] == 2.5 / 4


def test_no_form_of_a_test_sequence_is_trained_on():
    sequences = [sequence for sequence, _, _ in simulated_rows(100)]
    forms = [(s, 2) for s in sequences] + [("[Acetyl]-" + s.replace("I", "L"), 3) for s in sequences]
    library = library_of([(peptide, charge, {100.0: 1.0}) for peptide, charge in forms])
    folded = np.array([s.replace("I", "L") for s in sequences] * 2)
    folds = protocol.splits(library, None, 0)
    assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(200))
    assert [len(fold.test) for fold in folds] == [20] * 10
    assert all(set(folded[fold.train]).isdisjoint(folded[fold.test]) for fold in folds)
    (split,) = protocol.splits(library, library.take(np.arange(30)), 0)
    assert set(folded[split.train]) == set(folded[30:100])


def test_a_large_library_runs_only_the_folds_that_it_needs(monkeypatch):
    monkeypatch.setattr(protocol, "MOST_TESTED", 15)
    result = evaluate_class(library_of(simulated_rows(100)), None, pa.array([], pa.string()), ["adhoc"], 0, print)
    assert (result["folds"], result["folds_run"], result["tested"]) == (10, 2, 20)


def test_the_measure_of_ramachandran_takes_logs_and_drops_the_precursor():
    precursor = mass.fast_mass("WWK", charge=1)
    peaks = {ion_mz("WWK", "y", 1): 1000.0, 1500.0: 10.0, precursor: 1e6, precursor - 18.011: 1e5}
    # Four ions of height 1, with losses of 0.5, 0.3 and 0.1 each.
    predicted = math.sqrt(4 * (1 + 0.25 + 0.09 + 0.01))
    expected = math.log(10001) / math.hypot(math.log(10001), math.log(101)) / predicted
    assert ramachandran.measure(ad_hoc_fold([("WWK", 1, peaks)]))["correlation"] == pytest.approx([expected], abs=1e-3)


def test_the_match_score_of_arnold_equals_a_double_loop():
    (row,) = simulated_rows(1)
    spectra = ad_hoc_fold([row]).prediction.spectra
    dot = sum(
        a * b for x, a in row[2].items() for y, b in zip(spectra.mz, spectra.intensity, strict=True) if abs(x - y) < 0.5
    )
    expected = dot / math.hypot(*row[2].values()) / math.hypot(*spectra.intensity)
    assert arnold.match_scores(spectra, *library_of([row]).peaks[:2]) == pytest.approx([expected], rel=1e-5)


def test_the_candidates_are_tryptic_and_of_the_right_mass():
    sequences = arnold.candidates(Peptides.parse(["LVNELTEFAK"]), 0).sequences().to_pylist()
    assert len(sequences) == 500
    assert all(-1.001 < mass.fast_mass(s) - mass.fast_mass("LVNELTEFAK") < 3.001 for s in sequences)
    assert all(s[-1] in "KR" and s.count("K") + s.count("R") <= 2 for s in sequences)


def test_a_wrong_label_ranks_low_and_a_right_one_first():
    right, other = simulated_rows(2, lengths=(12,))
    assert arnold.measure_ranks(ad_hoc_fold([right]))["rank"].tolist() == [1]
    assert arnold.measure_ranks(ad_hoc_fold([(right[0], 2, other[2])]))["rank"][0] > 10


def test_residue_pairs_count_peaks_of_one_percent():
    y1, y2 = ion_mz("APK", "y", 1), ion_mz("APK", "y", 2)
    maps = arnold.residue_pairs(library_of([("APK", 2, {y1: 0.9, y2: 99.1}), ("APK", 2, {y1: 1.1, y2: 98.9})]), PPM)
    (y,) = (each for each in maps if each["ion"] == "y")
    a, k, p = map(y["residues"].index, "AKP")
    assert (y["frequency"][a][p], y["frequency"][p][k], y["frequency"][p][a], y["bonds"][p][k]) == (1, 0.5, None, 2)


def test_similarity_by_hamming_distance():
    spectra = {"AAK": (3, 4), "AGK": (4, 3), "GSK": (1, 0)}
    rows = [(s, 2, {ion_mz(s, "y", n + 1): h for n, h in enumerate(heights)}) for s, heights in spectra.items()]
    (group,) = ji.by_hamming_distance(library_of(rows), PPM, 0)
    assert group["by_distance"] == [
        {"distance": 1, "pairs": 1, "cosine": 0.96},
        {"distance": 2, "pairs": 2, "cosine": 0.7},
    ]


def test_cross_validation_from_the_command_line(cli, folder):
    protein = "".join(sequence for sequence, _, _ in simulated_rows(20) + simulated_rows(50, seed=5))
    (folder / "p.fasta").write_text(f">p\n{protein}\n", encoding="utf-8")
    arguments = "evaluate", folder / "lib", "--model", "neighbors", "--model", "hamming", "--fasta", folder / "p.fasta"
    output = cli(*arguments, "--json").stdout
    result = json.loads(output)["classes"]["hcd"]
    assert (result["tested"], result["folds_run"], list(result["models"])) == (300, 10, ["neighbors", "hamming"])
    learned, hamming = result["models"].values()
    assert learned["overall"]["metrics"]["cosine"]["mean"] > hamming["overall"]["metrics"]["cosine"]["mean"] + 0.02
    assert learned["ji"]["pairs"]["auc"] > hamming["ji"]["pairs"]["auc"] > 0.5
    # With only b and y in the library, three ways to the same cosine.
    by_k = {row["k"]: row["cosine"] for row in learned["ji"]["by_k"]}
    cosine = learned["overall"]["metrics"]["cosine"]["mean"]
    assert [by_k[11], learned["ji"]["standard"][0]["cosine"]] == pytest.approx([cosine] * 2, abs=0.002)
    known = {sequence.replace("I", "L") for sequence, _, _ in simulated_rows(300)}
    new = [s for s in parser.cleave(protein, r"[KR](?!P)", 0, 7) if s.replace("I", "L") not in known]
    ions = sum((len(s) <= 20) + (12 <= len(s) <= 25) for s in new)
    assert 0.5 * ions < learned["ji"]["coverage"][0]["gained"] <= ions
    assert cli(*arguments, "--json").stdout == output


def test_a_test_file_is_taken_out_of_training(cli, folder):
    rows = [*simulated_rows(40), ("AAAAAAAK", 2, {5000.0: 1.0})]
    path = write_msp(folder / "test.msp", rows)
    result = cli("evaluate", folder / "lib", "--model", "neighbors", "--test", path, "--instrument-class", "hcd")
    assert "hcd: 40 spectra tested in the test spectra; the library gave 260." in result.stdout
    assert "1 hcd spectra have no peak" in result.stderr
    assert all(word in result.stdout for word in ("spectral angle", "K = 11", "share above 0.8", "mean rank among 500"))


def test_too_small_a_library_gets_the_shipped_model_and_a_notice(folder):
    with specdb.open(folder / "small") as library:
        evaluation = library.evaluate(model=["neural", "best"], test=folder / "lib")
    neural, best = evaluation["classes"]["hcd"]["models"].values()
    assert neural == best | {"fallback": True}
    assert any('"neural" needs' in note for note in evaluation["notes"])
    assert any("shipped weights" in note for note in evaluation["notes"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"model": "prosit"}, "unknown model"),
        ({"instrument_class": "etd"}, "no measured etd spectra"),
        ({"instrument_class": "cid"}, "one of hcd"),
        ({"test": "absent.msp"}, "absent.msp"),
        ({"fasta": "absent.fasta"}, "absent.fasta"),
        ({"out": "figures.json"}, "web page"),
        ({"seed": -1}, "seed"),
        ({"seed": 2**32}, "seed"),
    ],
)
def test_bad_requests_are_refused_in_one_line(folder, options, message):
    with specdb.open(folder / "lib") as library, pytest.raises(SpecdbError, match=message) as caught:
        library.evaluate(**options)
    assert "\n" not in str(caught.value)


def test_learned_neighbors_beat_hamming_on_a_real_library(shared, tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(shared / "data/libraries/mouse-human-iontrap.msp.gz")
        (result,) = library.evaluate(model=["neighbors", "hamming"])["classes"].values()
    learned, hamming = result["models"].values()
    assert learned["overall"]["metrics"]["cosine"]["median"] > hamming["overall"]["metrics"]["cosine"]["median"]
    tenths = [tenth["metrics"]["cosine"]["mean"] for tenth in learned["by_confidence"]]
    assert tenths[0] < tenths[4] < tenths[9]


def test_the_report_is_written_and_not_overwritten(folder, tmp_path):
    options = {"model": "adhoc", "test": folder / "small", "out": tmp_path / "evaluation.html"}
    with specdb.open(folder / "lib") as library:
        library.evaluate(**options)
        with pytest.raises(SpecdbError, match="exists already"):
            library.evaluate(**options)
    assert "adhoc" in options["out"].read_text(encoding="utf-8")


def test_a_model_that_some_folds_are_too_small_for_is_replaced_in_all():
    # Of 55 sequences, five folds leave 49 to learn from, and five leave the 50 that the model needs.
    library, nothing = library_of(simulated_rows(55)), pa.array([], pa.string())
    models = evaluate_class(library, None, nothing, ["hamming", "best"], 0, lambda text: None)["models"]
    assert models["hamming"] == models["best"] | {"fallback": True}
