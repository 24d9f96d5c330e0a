import numpy as np
import pytest
from pyteomics import mass

import specdb
from specdb.store import exporting
from tests.assays import lab
from tests.formats.libraries import made

MEASURED = lab.standards(20, 0.3)
HEAVY = {"K": 8.014199, "R": 10.008269}


@pytest.fixture(scope="module")
def lib(tmp_path_factory):
    return lab.library(tmp_path_factory.mktemp("assays"), MEASURED, predict=lab.PLAIN, decoys=True)


def best_by_hand(spectrum, top=12, shortest=3, mz=(200, 1800), series="by", window=(0, 0)):
    def is_allowed(ion):
        position = lab.fragment_mz(spectrum["peptide"], *ion)
        return ion[0] in series and ion[1] >= shortest and mz[0] <= position <= mz[1] and not (
            window[0] <= position <= window[1]
        )  # fmt: skip

    return sorted(filter(is_allowed, spectrum["ions"]), key=spectrum["ions"].get, reverse=True)[:top]


@pytest.mark.parametrize(
    ("flags", "rules"),
    [
        ("--assay", {}),
        ("--top 2", {"top": 2}),
        ("--min-fragment-length 1 --top 30", {"shortest": 1, "top": 30}),
        ("--fragment-mz 400-900 --series y", {"mz": (400, 900), "series": "y"}),
    ],
)
def test_the_tallest_allowed_fragments_are_written_at_their_theoretical_mz(cli, lib, tmp_path, flags, rules):
    assert cli("export", lib, tmp_path / "a.tsv", *flags.split()).exit_code == 0
    written = lab.by_peptide(tmp_path / "a.tsv")
    assert written.keys() == lab.STANDARDS.keys()
    for spectrum in MEASURED:
        rows, best = written[spectrum["peptide"]], best_by_hand(spectrum, **rules)
        assert sorted(lab.ions(rows)) == sorted(best)
        expected = [lab.fragment_mz(spectrum["peptide"], *ion) for ion in lab.ions(rows)]
        assert lab.numbers(rows, "ProductMz") == pytest.approx(expected, rel=3e-7)
        heights = [spectrum["ions"][ion] / spectrum["ions"][best[0]] for ion in lab.ions(rows)]
        assert lab.numbers(rows, "LibraryIntensity") == pytest.approx(heights)
        assert float(rows[0]["Tr_recalibrated"]) == pytest.approx(lab.STANDARDS[spectrum["peptide"]], abs=0.1)
        assert (rows[0]["Genes"], rows[0]["Proteotypic"], rows[0]["PredictedValues"]) == ("KIT", "1", "mobility")


def test_predictions_keep_the_tallest_of_the_peaks_that_sql_shows(lib, tmp_path):
    with specdb.open(lib) as library:
        library.export(tmp_path / "a.tsv", where="origin = 'predicted'", top=5, fragment_charges=1)
        predicted = library.sql("FROM hybrid_library WHERE origin = 'predicted' AND NOT is_decoy").arrow().to_pylist()
    written = lab.by_peptide(tmp_path / "a.tsv")
    assert len(written) == len(predicted) > 3
    for row in predicted:
        ladder = [lab.fragment_mz(row["peptide"], s, n) for s in "by" for n in range(3, len(row["peptide"]))]
        heights = [
            h for mz, h in zip(row["mz"], row["intensity"], strict=True) if np.isclose(ladder, mz, 0, 1e-3).any()
        ]
        expected = np.sort(heights)[-5:] / max(heights)
        assert np.sort(lab.numbers(written[row["peptide"]], "LibraryIntensity")) == pytest.approx(expected)
    shared = written[lab.SHARED][0]
    assert (shared["Genes"], shared["Proteotypic"]) == ("ONE;TWO;COPY", "0")


def test_losses_and_higher_charges_are_taken_when_asked_for(tmp_path):
    spectrum = lab.spectrum("LVNELTEFAK", 3)
    more = [(lab.fragment_mz("LVNELTEFAK", "y", 7) - 18.010565, 7e3), (lab.fragment_mz("LVNELTEFAK", "y", 8, 3), 6e3)]
    peaks = sorted([*zip(spectrum["mz"], spectrum["intensity"], strict=True), *more])
    spectrum["mz"], spectrum["intensity"] = zip(*peaks, strict=True)
    source = lab.write(tmp_path / "in.parquet", [spectrum])

    def labels(**rules):
        specdb.convert(source, tmp_path / "a.msp", assay=True, force=True, **rules)
        return {"y7-H2O", "y8^3"} & set(made.read(tmp_path / "a.msp")[0]["annotations"])

    assert (labels(), labels(losses="H2O"), labels(fragment_charges=[1, 3])) == (set(), {"y7-H2O"}, {"y8^3"})


@pytest.mark.parametrize(("error", "count"), [(0.3, 12), (0, 11)])
def test_a_source_as_a_whole_says_how_near_a_fragment_must_lie(tmp_path, error, count):
    """Among accurate spectra, one whose peaks are all 0.3 off holds only noise."""
    spectra = [each | {"mz": np.add(each["mz"], error)} for each in MEASURED]
    spectra.append((poor := lab.spectrum("LVNELTEFAK")) | {"mz": np.add(poor["mz"], 0.3)})
    assert specdb.convert(lab.write(tmp_path / "in.parquet", spectra), tmp_path / "a.tsv", assay=True) == count


def test_windows_take_out_what_they_isolate_with_the_precursor_and_all_else_is_counted(cli, lib, tmp_path):
    (tmp_path / "windows.txt").write_text("lower_offset\tupper_offset\n500\t690\n680\t900\n")
    done = cli("export", lib, tmp_path / "a.tsv", "--windows", tmp_path / "windows.txt", "--precursor-mz", "400-750")
    written = lab.by_peptide(tmp_path / "a.tsv")
    assert "1 precursors outside the range of --precursor-mz; 1 precursors in no isolation window" in done.stderr
    assert len(written) == len(MEASURED) - 2
    for spectrum in (each for each in MEASURED if each["peptide"] in written):
        precursor = mass.fast_mass(spectrum["peptide"], charge=2)
        window = 500 if precursor <= 690 else 680, 900 if precursor >= 680 else 690
        assert sorted(lab.ions(written[spectrum["peptide"]])) == sorted(best_by_hand(spectrum, window=window))


def test_precursors_with_too_few_fragments_are_counted(cli, lib, tmp_path):
    done = cli("export", lib, tmp_path / "a.tsv", "--series", "y", "--min-fragments", "10")
    long_enough = {sequence for sequence in lab.STANDARDS if len(sequence) >= 13}
    assert lab.by_peptide(tmp_path / "a.tsv").keys() == long_enough
    assert f"{len(MEASURED) - len(long_enough)} precursors with fewer than 10 usable fragments" in done.stderr


@pytest.mark.parametrize("rules", [{}, {"fragment_mz": (600, 900), "min_fragments": 6}, {"heavy": "silac"}])
def test_each_decoy_stays_with_its_target(lib, tmp_path, monkeypatch, rules):
    monkeypatch.setattr(exporting, "_SLICE", 6)
    with specdb.open(lib) as library:
        library.export(tmp_path / "a.parquet", format="parquet", assay=True, predictions=True, decoys=True, **rules)
        rows = library.sql("FROM a", attach={"a": tmp_path / "a.parquet"}).arrow().to_pylist()
    targets = {row["peptide"]: row for row in rows if not row["is_decoy"]}
    decoys = [row for row in rows if row["is_decoy"]]
    assert sorted(decoy["target"] for decoy in decoys) == sorted(targets)
    for decoy in decoys:
        target = targets[decoy["target"]]
        assert decoy["proteins"] == [f"DECOY_{name}" for name in target["proteins"]]
        assert decoy["genes"] == [f"DECOY_{name}" for name in target["genes"]]
        for name in ("precursor_mz", "retention_time", "ion_mobility"):
            assert decoy[name] == pytest.approx(target[name])
        assert rules.get("min_fragments", 3) <= len(decoy["mz"]) <= 12
        if "heavy" not in rules:
            for mz, label in zip(decoy["mz"], decoy["annotations"], strict=True):
                number, _, charge = label[1:].partition("^")
                assert mz == pytest.approx(lab.fragment_mz(decoy["peptide"], label[0], int(number), int(charge or 1)))


@pytest.mark.parametrize(
    ("label", "twin"), [("silac", "LVK(UniMod:259)ELTEFAR(UniMod:267)"), ("aqua", "LVKELTEFAR(UniMod:267)")]
)
def test_a_twin_has_the_fragments_of_its_light_form_shifted_by_the_labels(cli, tmp_path, label, twin):
    source = lab.write(tmp_path / "in.parquet", [lab.spectrum("LVKELTEFAR"), lab.spectrum("LVNELTEFAY")])
    done = cli("convert", source, tmp_path / "a.tsv", "--heavy", label, "--fragment-mz", "200-995")
    written = lab.by_peptide(tmp_path / "a.tsv")
    assert written.keys() == {"LVKELTEFAR", twin, "LVNELTEFAY"} and "1 twins of peptides" in done.stderr
    light, heavy = written["LVKELTEFAR"], written[twin]
    labels = [HEAVY["K"] * (label == "silac") if n == 2 else HEAVY["R"] * (n == 9) for n in range(10)]
    assert sorted(lab.ions(light)) == sorted(lab.ions(heavy)) and ("y", 8) not in lab.ions(light)  # 993.5 when light
    shifted = [
        lab.fragment_mz("LVKELTEFAR", s, n) + sum(labels[:n] if s == "b" else labels[-n:]) for s, n in lab.ions(heavy)
    ]
    assert lab.numbers(heavy, "ProductMz") == pytest.approx(shifted)
    assert float(heavy[0]["PrecursorMz"]) - float(light[0]["PrecursorMz"]) == pytest.approx(sum(labels) / 2)
    assert all(heavy[0][name] == light[0][name] for name in ("Tr_recalibrated", "IonMobility"))


def test_a_measured_heavy_spectrum_is_not_doubled_by_a_twin(tmp_path):
    measured = lab.spectrum("LVNELTEFAK") | {"peptide": "LVNELTEFAK[Label:13C(6)15N(2)]"}
    source = lab.write(tmp_path / "in.parquet", [lab.spectrum("LVNELTEFAK"), measured])
    assert specdb.convert(source, tmp_path / "a.tsv", heavy="silac") == len(lab.by_peptide(tmp_path / "a.tsv")) == 2


def test_only_a_1_over_k0_is_written_as_one(cli, tmp_path):
    given = {"LVNELTEFAK": (0.91, "1/K0"), "HLVDEPQNLIK": (-45.0, "V"), "AEFVEVTDLK": (31.5, "ms")}
    spectra = [lab.spectrum(name, ion_mobility=value, mobility_unit=unit) for name, (value, unit) in given.items()]
    spectra.append(lab.spectrum("SLHTLFGDELAK", ccs=400.0))
    done = cli("convert", lab.write(tmp_path / "in.parquet", spectra), tmp_path / "a.tsv", "--assay")
    rows = {name: rows[0] for name, rows in lab.by_peptide(tmp_path / "a.tsv").items()}
    assert [rows[name]["PredictedValues"] for name in (*given, "SLHTLFGDELAK")] == ["irt", *["irt;mobility"] * 2, "irt"]
    assert rows["LVNELTEFAK"]["IonMobility"] == "0.91"
    reduced = 1 / (1 / (2 * 665.856) + 1 / 28.013)
    assert float(rows["SLHTLFGDELAK"]["IonMobility"]) == pytest.approx(400 * reduced**0.5 / (2 * 1059.6), rel=1e-3)
    assert all(0.7 < float(row["IonMobility"]) < 1.2 for row in rows.values())
    assert "2 spectra have no 1/K0" in done.stderr and "4 spectra have no iRT" in done.stderr
    cli("convert", tmp_path / "in.parquet", tmp_path / "a.msp", "--no-mobility")
    for row in made.read(tmp_path / "a.msp"):
        assert row["ion_mobility"] is None and dict(row["attributes"])["PredictedValues"] == "irt"


@pytest.mark.parametrize("name", sorted({*made.FILES.values()} - {"x.hlf"}))
def test_every_format_takes_an_assay(lib, tmp_path, name):
    with specdb.open(lib) as library:
        count = library.export(tmp_path / name, top=4, predictions=True, decoys=True)
    back = made.read(tmp_path / name)
    assert count == len(back) == 2 * sum(row["is_decoy"] for row in back) > 2 * len(MEASURED)
    assert {len(row["mz"]) for row in back} == {4}


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--top 0", "1 or more"),
        ("--top 4 --min-fragments 5", "more than --top"),
        ("--fragment-mz 900-200", "the lower first"),
        ("--fragment-mz 900", "such as 200-1800"),
        ("--fragment-charges 7", "from 1 to 4"),
        ("--heavy deuterium", "silac or aqua"),
        ("--heavy Acetyl@N-term", "on residues"),
        ("--windows nowhere.txt", "nowhere.txt"),
        ("--fragment-mz 1-2", "11 precursors with fewer than 3"),
        ("--protein ,", "names no protein"),
    ],
)
def test_a_bad_rule_writes_nothing(cli, lib, tmp_path, flags, cause):
    done = cli("export", lib, tmp_path / "a.tsv", *flags.split(), "-q")
    assert done.exit_code and cause in done.stderr and len(done.stderr.splitlines()) == 1
    assert not list(tmp_path.iterdir())


def test_a_prediction_stands_in_for_a_measured_spectrum_with_too_few_fragments(cli, tmp_path):
    poor = [lab.spectrum(peptide) | {"mz": [333.77], "intensity": [1.0]} for peptide in (lab.GOOD[0], "NEVERSEENK")]
    lib = lab.library(tmp_path, [*MEASURED, *poor], predict=lab.PLAIN, decoys=True)
    done = cli("export", lib, tmp_path / "a.tsv", "--assay", "--predictions", "--decoys")
    written = lab.by_peptide(tmp_path / "a.tsv")
    origins = {peptide: rows[0]["Origin"] for peptide, rows in written.items() if rows[0]["decoy"] == "0"}
    assert origins[lab.GOOD[0]] == "predicted" and {origins[peptide] for peptide in lab.STANDARDS} == {"measured"}
    assert len(written) == 2 * len(origins) and "NEVERSEENK" not in origins
    assert "1 measured spectra have too few" in done.stderr and "1 precursors with fewer than 3" in done.stderr
    with specdb.open(lib) as library:
        library.export(tmp_path / "prm.tsv", proteins="ONE", peptides_per_protein=2)
        for number, choice in enumerate([{}, {"predictions": True, "where": "origin = 'measured'"}]):
            assert library.export(tmp_path / f"measured{number}.tsv", assay=True, **choice) == len(MEASURED)
    assert lab.GOOD[0] in lab.by_peptide(tmp_path / "prm.tsv")


def test_the_heavy_form_of_a_reagent_takes_the_place_of_the_light_one(tmp_path):
    digest = lab.PLAIN | {"fixed_mods": ["Dimethyl@K"]}
    specdb.convert(lab.write_fasta(tmp_path), tmp_path / "a.tsv", heavy="Dimethyl:2H(4)@K", **digest)
    written = lab.by_peptide(tmp_path / "a.tsv")
    light, heavy = (float(written[f"{lab.GOOD[0]}(UniMod:{number})"][0]["PrecursorMz"]) for number in (36, 199))
    assert heavy - light == pytest.approx(4 * (mass.nist_mass["H"][2][0] - mass.nist_mass["H"][1][0]) / 2, abs=1e-4)


@pytest.mark.parametrize("name", ["a.tsv", "a.pqp", "a.msp"])
def test_an_assay_of_an_assay_still_marks_what_was_predicted(tmp_path, name):
    source = lab.write(tmp_path / "in.parquet", [*MEASURED, lab.spectrum(lab.GOOD[0])])
    specdb.convert(source, tmp_path / name, assay=True)
    specdb.convert(tmp_path / name, tmp_path / "b.tsv", top=6)
    marks = {peptide: rows[0]["PredictedValues"] for peptide, rows in lab.by_peptide(tmp_path / "b.tsv").items()}
    assert marks == dict.fromkeys(lab.STANDARDS, "mobility") | {lab.GOOD[0]: "irt;mobility"}


@pytest.mark.parametrize(("flags", "warns"), [("--assay", True), ("--series c --series z", False)])
def test_an_assay_of_etd_spectra_without_their_main_ions_is_warned_of(cli, tmp_path, flags, warns):
    done = cli("convert", lab.write_fasta(tmp_path), tmp_path / "a.tsv", "--instrument-class", "etd", *flags.split())
    assert done.exit_code == 0 and ("--series c --series z" in done.stderr) == warns
