"""An export without --assay: one scale of times and of intensities, and each precursor once where it must be."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

import specdb
from tests.assays import lab
from tests.consensus.test_build import id_file, run_file
from tests.formats.libraries import made

LONG, SHORT = lab.standards(20, 0.3), lab.standards(5, 0.1, charge=3)
FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format-1"


@pytest.fixture(scope="module")
def hybrid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hybrid")
    return lab.library(folder, [*LONG, lab.spectrum(lab.GOOD[0])], predict=lab.PLAIN, decoys=True)


def test_one_gradient_keeps_its_minutes_and_an_untimed_spectrum_gets_some(cli, hybrid, tmp_path):
    done = cli("export", hybrid, tmp_path / "a.tsv", "--predictions")
    times = lab.times(tmp_path / "a.tsv")
    assert [times[each["peptide"]] for each in LONG] == [each["retention_time"] for each in LONG]
    assert all(20 < times[name] < 60 for name in (*lab.GOOD, lab.SHARED))
    assert "1 spectra have no retention time, and get a predicted one" in done.stderr
    done = cli("export", hybrid, tmp_path / "a.msp")
    assert [row["peptide"] for row in made.read(tmp_path / "a.msp") if row["retention_time"] is None] == lab.GOOD[:1]
    assert "1 spectra have no retention time" in done.stderr


def test_two_gradients_give_irt_unless_the_condition_chooses_one(cli, tmp_path):
    lib = lab.library(tmp_path, LONG, SHORT)
    assert "iRT is written for all" in cli("export", lib, tmp_path / "a.msp").stderr
    for row in made.read(tmp_path / "a.msp"):
        assert (row["retention_time"], row["rt_scale"]) == (
            pytest.approx(lab.STANDARDS[row["peptide"]], abs=0.1),
            "irt",
        )
    cli("export", lib, tmp_path / "a.tsv", "--where", "charge = 3")
    assert lab.times(tmp_path / "a.tsv") == {each["peptide"]: each["retention_time"] for each in SHORT}
    cli("export", lib, tmp_path / "a.parquet")
    kept = sorted(row["retention_time"] for row in made.read(tmp_path / "a.parquet"))
    assert kept == sorted(each["retention_time"] for each in LONG + SHORT)


def test_our_parquet_of_two_gradients_is_not_taken_for_one(cli, tmp_path):
    cli("export", lab.library(tmp_path, LONG, SHORT), tmp_path / "a.parquet")
    assert "several gradients" in cli("convert", tmp_path / "a.parquet", tmp_path / "a.tsv").stderr
    cli("import", tmp_path / "again", tmp_path / "a.parquet")
    assert "iRT is written for all" in cli("export", tmp_path / "again", tmp_path / "b.tsv").stderr
    cli("export", tmp_path / "again", tmp_path / "c.tsv", "--where", "charge = 2")
    assert lab.times(tmp_path / "c.tsv") == {each["peptide"]: each["retention_time"] for each in LONG}


def test_two_runs_of_one_search_are_two_gradients(tmp_path):
    peptides = list(lab.STANDARDS)
    with specdb.open(tmp_path / "lib", create=True) as library:
        for name, spectra, expected in (("a", LONG, LONG), ("b", SHORT, lab.standards(0, 1))):
            run = run_file(tmp_path, name, peptides, [each["retention_time"] for each in spectra].__getitem__)
            library.build(id_file(tmp_path, name, peptides), run, instrument_class="hcd")
            library.export(tmp_path / "a.tsv", force=True)
            times = {each["peptide"]: each["retention_time"] for each in expected}
            assert lab.times(tmp_path / "a.tsv") == pytest.approx(times, abs=0.1)


def test_peak_bounds_in_minutes_do_not_go_with_an_irt(cli, tmp_path):
    lib = lab.library(tmp_path, [each | {"startTime": "19.5", "totalIonCurrent": "7"} for each in LONG], SHORT)
    for flags, bound in ((["--where", "charge = 2"], 19.5), ([], None)):
        cli("export", lib, tmp_path / "a.blib", "--force", *flags)
        with closing(sqlite3.connect(tmp_path / "a.blib")) as file:
            sql = "SELECT DISTINCT startTime, totalIonCurrent FROM RefSpectra WHERE precursorCharge = 2"
            assert file.execute(sql).fetchall() == [(bound, 7)]


def test_predicted_minutes_of_one_gradient_do_not_meet_those_of_another(cli, hybrid, tmp_path):
    lib = shutil.copytree(hybrid, tmp_path / "lib")
    cli("import", lib, lab.write(tmp_path / "short.parquet", SHORT))
    cli("export", lib, tmp_path / "a.tsv", "--predictions", "--where", "charge = 3 OR origin = 'predicted'")
    assert {rows[0]["RTScale"] for rows in lab.precursors(tmp_path / "a.tsv")} == {"irt"}


def test_a_library_without_times_gets_irt(cli, tmp_path):
    lib = lab.library(tmp_path, [lab.spectrum(name) for name in list(lab.STANDARDS)[::2]], predict=lab.PLAIN)
    assert "6 spectra have no iRT" in cli("export", lib, tmp_path / "a.tsv", "--predictions").stderr
    times = lab.times(tmp_path / "a.tsv")
    assert np.median([abs(times[name] - irt) for name, irt in lab.STANDARDS.items()]) < 10


@pytest.mark.parametrize("name", ["simulated", "simulated.specdb"])
def test_a_library_of_format_version_1_gets_proteins_and_irt_and_stays_as_it_is(tmp_path, name):
    folder = shutil.copytree(FORMAT_1, tmp_path / "old")
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    with specdb.open(folder / name) as library:
        library.export(tmp_path / "a.tsv", predictions=True, decoys=True)
        library.export(tmp_path / "b.tsv", predictions=True, assay=True)
        predicted = library.export(tmp_path / "c.tsv", where="origin = 'predicted'")
        assert library.export(tmp_path / "d.tsv", where="origin = 'predicted' AND len(proteins) > 0") == predicted
    for path in ("a.tsv", "b.tsv"):
        firsts = [rows[0] for rows in lab.precursors(tmp_path / path)]
        assert all(row["UniprotID"] for row in firsts if row["Origin"] == "predicted")
        assert len({row["RTScale"] for row in firsts}) == 1 and np.ptp(lab.numbers(firsts, "Tr_recalibrated")) > 20
    assert all(path.read_bytes() == content for path, content in before.items())


def test_measured_and_predicted_intensities_share_a_scale_only_when_they_meet(cli, hybrid, tmp_path):
    def base_peaks(name, *flags):
        cli("export", hybrid, tmp_path / name, *flags)
        return {max(row["intensity"]) for row in made.read(tmp_path / name)}

    assert base_peaks("a.msp", "--predictions", "--decoys") == {1}
    assert base_peaks("b.msp") == {9000} and base_peaks("c.parquet", "--predictions") == {1, 9000}


def test_predictions_have_the_peaks_that_sql_shows(hybrid, tmp_path):
    with specdb.open(hybrid) as library:
        library.export(tmp_path / "a.parquet", predictions=True, decoys=True)
        shown = {row["peptide"]: row for row in library.sql("FROM hybrid_library").arrow().to_pylist()}
    written = made.read(tmp_path / "a.parquet")
    assert len(written) == len(shown)
    for row in written:
        for name in ("mz", "intensity"):
            assert row[name] == pytest.approx(shown[row["peptide"]][name])


def test_a_precursor_of_two_classes_comes_once_where_the_class_is_lost(cli, tmp_path):
    trapped = [lab.spectrum(name, instrument_class="iontrap") for name in (lab.GOOD[0], lab.SHARED)]
    lib = lab.library(tmp_path, [*map(lab.spectrum, lab.GOOD), *trapped])

    def classes(*flags):
        done = cli("export", lib, tmp_path / "a.tsv", "--force", *flags)
        assert "1 spectra of a precursor that is written in another instrument class" in done.stderr
        written = lab.by_peptide(tmp_path / "a.tsv")
        return [written[name][0]["InstrumentClass"] for name in (*lab.GOOD, lab.SHARED)]

    assert classes() == classes("--assay") == ["hcd", "hcd", "iontrap"]
    assert classes("--prefer-class", "iontrap") == ["iontrap", "hcd", "iontrap"]
    with specdb.open(lib) as library:
        assert [library.export(tmp_path / name) for name in ("a.msp", "a.blib", "a.dlib")] == [4, 3, 3]


def test_decoys_have_the_proteins_of_their_targets_and_dia_nn_gets_a_warning(cli, hybrid, tmp_path):
    assert "DIA-NN makes its own" in cli("export", hybrid, tmp_path / "a.tsv", "--predictions", "--decoys").stderr
    firsts = [rows[0] for rows in lab.precursors(tmp_path / "a.tsv")]
    for column in ("UniprotID", "Genes"):
        targets, decoys = (sorted(row[column] for row in firsts if row["decoy"] == mark) for mark in "01")
        assert decoys == ["DECOY_" + names.replace(";", ";DECOY_") for names in targets]
    assert "DIA-NN" not in cli("export", hybrid, tmp_path / "b.tsv", "--decoys", "--format", "openswath").stderr


def test_decoys_of_targets_without_a_protein_are_not_a_protein_each(tmp_path):
    specdb.convert(lab.write(tmp_path / "in.parquet", lab.standards(20, 0.3)), tmp_path / "a.tsv", decoys=True)
    names = {(rows[0]["decoy"], rows[0]["UniprotID"]) for rows in lab.precursors(tmp_path / "a.tsv")}
    assert names == {("0", ""), ("1", "DECOY_NA")}
