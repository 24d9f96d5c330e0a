"""What holds for every format of run."""

import gzip

import numpy as np
import pyarrow as pa
import pytest
from pyteomics import mgf, ms2, mzml, mzxml

from specdb.errors import SpecdbError
from specdb.formats import records
from specdb.formats.runs import read_run
from tests.formats.fuzzing import fuzz
from tests.formats.runs.samples import FASTA, MGF, MS2, RUNS, read

SAVED_AS = {
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "CR": lambda text: text.replace("\n", "\r").encode(),
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16 with no BOM": lambda text: text.encode("utf-16-be"),
    "Latin-1": lambda text: text.encode("latin-1"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "no final newline": lambda text: text.rstrip().encode(),
    "blank lines and indents": lambda text: ("\n" + text).replace("\n", " \n\n\t").encode(),
}


@pytest.mark.parametrize("saved", SAVED_AS)
@pytest.mark.parametrize("suffix", RUNS)
def test_a_file_as_people_save_it(tmp_path, suffix, saved):
    assert read(tmp_path, SAVED_AS[saved](RUNS[suffix]), "my rün.msp") == read(tmp_path, RUNS[suffix], f"run.{suffix}")


@pytest.mark.parametrize("text", [MGF, MS2], ids=["mgf", "ms2"])
@pytest.mark.parametrize("change", [str.lower, lambda text: text.replace(".5", ",5").replace(".25", ",25")])
def test_lower_case_and_decimal_commas(tmp_path, text, change):
    unnamed = {"native_id": None}
    assert [row | unnamed for row in read(tmp_path, change(text))] == [row | unnamed for row in read(tmp_path, text)]


@pytest.mark.parametrize("suffix", ["mgf", "mzML", "mzXML"])
def test_a_truncated_run_is_refused(tmp_path, suffix):
    with pytest.raises(SpecdbError, match="truncated"):
        read(tmp_path, RUNS[suffix][:-19])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (FASTA, "it is a FASTA file, not a run"),
        ("Name: PEPTIDE/2\nNum peaks: 1\n100 1\n", "it is an MSP or sptxt spectral library, not a run"),
        ("<?xml version='1.0'?><msms_pipeline_analysis/>", "it is a pepXML file"),
        ("<!DOCTYPE html><html>Not found</html>", "it is a web page"),
        ("SQLite format 3\0", "blib, dlib or PQP"),
        ("scan,mz\n1,2\n", "it is not a run that specdb reads"),
        ("H\tExtractor\tx\nS\t1\t1\n100 1\n", "it is an MS1 file"),
        (" \n\n", "the file is empty"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, content, cause):
    with pytest.raises(SpecdbError, match=cause):
        read(tmp_path, content, "run.mzML")


@pytest.mark.parametrize("suffix", RUNS)
def test_fuzzed(tmp_path, suffix):
    def check(path):
        for batch in read_run(path):
            assert batch.schema == records.RUN_SPECTRA
            for row in batch.to_pylist():
                assert row["mz"] == sorted(row["mz"]) and all(0 <= value < np.inf for value in row["intensity"])

    outcomes = fuzz(check, RUNS[suffix].encode(), tmp_path / "run")
    assert outcomes["read"] and outcomes["refused"]


def with_pyteomics(path):
    """The precursor, charges, minutes, m/z and intensities of each MS2 spectrum."""
    opened = gzip.open if path.suffix == ".gz" else open
    if ".mgf" in path.suffixes:
        with opened(path, "rt", encoding="utf-8") as file:
            for s in mgf.MGF(file):
                said, time = s["params"], s["params"].get("rtinseconds")
                yield said["pepmass"][0], said.get("charge") or [], time and time / 60, s
    elif path.suffix == ".ms2":
        with ms2.MS2(str(path)) as reader:
            for s in reader:
                yield s["params"]["precursor m/z"], s["params"]["charge"], float(s["params"].get("RTime", 0)) or None, s
    elif path.suffix == ".mzXML":
        with mzxml.MzXML(str(path), use_index=False) as reader:
            for s in (s for s in reader if s["msLevel"] == 2):
                yield s["precursorMz"][0]["precursorMz"], [], s["retentionTime"], s
    else:
        with opened(path, "rb") as file:
            for s in (s for s in mzml.MzML(file, use_index=False) if s["ms level"] == 2):
                said = s.get("spectrumDescription", s)
                ion = said["precursorList"]["precursor"][0]["selectedIonList"]["selectedIon"][0]
                time = said["scan"][0]["scan time"] if "scan" in said else s["scanList"]["scan"][0]["scan start time"]
                charges = [ion["charge state"]] if ion.get("charge state") else []
                yield (
                    ion.get("selected ion m/z") or ion["m/z"],
                    charges,
                    time / (60 if time.unit_info == "second" else 1),
                    s,
                )


@pytest.mark.parametrize(
    "pattern",
    ["data/runs/*", "formats/mgf/*", "formats/mzml/*", "formats/paired/*/*.m[zgs][Mf2]*"],
)
def test_real_runs_equal_pyteomics(shared, pattern):
    paths = sorted(shared.glob(pattern))
    assert paths
    for path in paths:
        if path.name == "test_annotated.mgf":  # pyteomics takes its labels for charges
            continue
        table, theirs = pa.Table.from_batches(read_run(path)), list(with_pyteomics(path))
        precursors, charges, minutes, spectra = map(list, zip(*theirs, strict=True))
        assert table["precursor_mz"].to_pylist() == precursors, path
        assert table["charges"].to_pylist() == charges, path
        assert table["retention_time"].to_pylist() == pytest.approx(minutes), path
        for mz, intensity, spectrum in zip(table["mz"].to_numpy(), table["intensity"].to_numpy(), spectra, strict=True):
            peaks = np.array([spectrum["m/z array"], spectrum["intensity array"]], np.float32)
            if "mean inverse reduced ion mobility array" in spectrum:  # its peaks are summed
                assert [intensity.sum(), mz @ intensity] == pytest.approx([peaks[1].sum(), peaks[0] @ peaks[1]], 1e-5)
                continue
            peaks = peaks[:, np.argsort(peaks[0], kind="stable")]
            assert np.array_equal([mz, intensity], peaks[:, peaks[0] > 0]), path


def test_real_ms2_with_a_short_s_line_and_a_neutral_mass(shared):
    table = pa.Table.from_batches(read_run(shared / "formats/ms2/target_predictions.ms2"))
    assert (len(table), table["precursor_mz"][0].as_py()) == (5, 1413.2085823739196)


def test_real_metabolites_are_refused(shared):
    with pytest.raises(SpecdbError, match="small molecules"):
        list(read_run(shared / "formats/not-peptides/GNPS.mgf"))


@pytest.mark.parametrize(
    ("suffix", "levels", "expected"),
    [
        ("mzML", (1, 2), [(0, 1), (1, 2), (2, 2)]),
        ("mzML", (1,), [(0, 1)]),
        ("mzXML", (1, 2), [(0, 1), (1, 2), (3, 2)]),
        ("mzXML", (2, 3), [(1, 2), (2, 3), (3, 2)]),
        ("mgf", (1, 2), [(0, 2), (1, 2)]),
        ("ms2", (1,), []),
    ],
)
def test_other_levels_come_in_the_order_of_the_file(tmp_path, suffix, levels, expected):
    (path := tmp_path / "run").write_text(RUNS[suffix], encoding="utf-8")
    rows = [row for batch in read_run(path, levels) for row in batch.to_pylist()]
    assert [(row["index"], row["level"]) for row in rows] == expected
    assert all(row["precursor_mz"] is None for row in rows if row["level"] == 1)
    if suffix == "mzML":
        assert (rows[0]["scan"], rows[0]["mz"]) == (16, [100.5, 200.25, 300.125])


@pytest.mark.parametrize(("suffix", "whole", "damaged"), [("mzML", "<binary>", "<binary>!"), ("mzXML", "></", ">!</")])
def test_a_damaged_ms1_scan_costs_only_itself(tmp_path, caplog, suffix, whole, damaged):
    head, first, rest = RUNS[suffix].partition("scan=16" if suffix == "mzML" else 'num="16"')
    (path := tmp_path / "run").write_text(head + first + rest.replace(whole, damaged, 1), encoding="utf-8")
    assert pa.Table.from_batches(read_run(path, (1, 2)))["level"].to_pylist() == [2, 2]
    assert "left out 1 of 3" in caplog.text and "a peak array is damaged" in caplog.text
