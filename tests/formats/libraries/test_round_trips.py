import gzip

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from specdb.chem import proforma, unimod
from specdb.formats.libraries.registry import format_for, format_of
from specdb.formats.libraries.writer import write_library
from specdb.formats.records import LIBRARY_SPECTRA
from tests.formats.libraries import made

MIRRORED = {"irt", "ccs", "mobility_unit", "genes", "is_proteotypic"}  # see test_mirrored.py
ALWAYS = {"peptide", "sequence", "charge", "mz", "is_decoy", "proteins"}
EVERYTHING = set(LIBRARY_SPECTRA.names) - {"precursor_mz", "source_record"}
LISTED = ALWAYS | {"intensity", "annotations", "retention_time", "rt_scale", "ion_mobility", "collision_energy"}
DATABASE = ALWAYS | {"intensity", "retention_time", "score", "replicates", "origin"}
HOLDS = {
    **dict.fromkeys(("msp", "sptxt", "mzspeclib", "mzspeclib-json", "parquet"), EVERYTHING),
    **dict.fromkeys(("mgf", "ms2", "ssl"), EVERYTHING - {"annotations"}),
    **dict.fromkeys(("diann", "spectronaut", "openswath", "fragpipe"), LISTED | {"origin", "instrument_class"}),
    "pqp": LISTED | {"origin", "instrument_class"},
    "diann-parquet": {"peptide", "sequence", "charge", "mz", "is_decoy", "annotations", "retention_time"}
    | {"ion_mobility", "instrument_class"},  # see test_diann_parquet.py for its proteins and intensities
    "blib": DATABASE | {"ion_mobility"},
    "dlib": DATABASE,
    "xhunter": ALWAYS,
}
NAMING = ("msp", "sptxt", "mzspeclib", "mzspeclib-json", "parquet", "mgf", "ms2", "ssl")


@pytest.mark.parametrize("format", made.FILES)
def test_a_round_trip_keeps_all_that_the_format_holds(tmp_path, format):
    rows = made.spectra(60)
    back = made.read(made.write(rows, tmp_path, format))
    assert len(back) == len(rows)
    for row, again in zip(rows, back, strict=True):
        assert again["precursor_mz"] == pytest.approx(row["precursor_mz"], abs=1e-5)
        for name in HOLDS[format]:
            if name == "attributes":
                assert dict(again[name]) == dict(row[name])
            else:
                assert again[name] == (pytest.approx(row[name]) if isinstance(row[name], float) else row[name]), name


@pytest.mark.parametrize("format", made.FILES)
def test_whatever_a_round_trip_changes_is_announced(tmp_path, format, caplog):
    words = {
        "annotations": "labels", "attributes": "attributes", "reported_mz": "reported", "rt_scale": "retention time",
        "retention_time": "retention time", "intensity": "intensities", "origin": "prediction", "score": "scores",
        "replicates": "replicate",
    }  # fmt: skip
    made.write(made.spectra(20), tmp_path, format)
    for name in EVERYTHING - HOLDS[format] - MIRRORED - ({"proteins", "intensity"} if "-parquet" in format else set()):
        assert words.get(name, name.replace("_", " ")) in caplog.text
    assert ("cannot hold" in caplog.text) == (HOLDS[format] != EVERYTHING)


@pytest.mark.parametrize("format", NAMING)
@settings(derandomize=True, deadline=None, max_examples=8)
@given(data=st.data())
def test_any_unimod_entry_on_any_site_comes_back(tmp_path_factory, format, data):
    rows = made.spectra(12)
    modifications = st.sampled_from([m for m in unimod.entries() if m.mass > -50] + [unimod.mass_shift(15.9949)])
    for row in rows:
        sites = st.sampled_from([0, 1, 2, len(row["sequence"]), len(row["sequence"]) + 1])
        peptide = proforma.Peptide.of(row["sequence"], data.draw(st.lists(st.tuples(sites, modifications), max_size=3)))
        row |= {"peptide": str(peptide), "precursor_mz": peptide.mz(row["charge"]), "reported_mz": None}
    back = made.read(made.write(rows, tmp_path_factory.mktemp("any"), format))
    assert [row["peptide"] for row in back] == [row["peptide"] for row in rows]


@pytest.mark.parametrize("format", ["msp", "sptxt", "mgf", "ms2", "mzspeclib", "mzspeclib-json", "diann"])
def test_text_in_an_attribute_cannot_start_a_record(tmp_path, format):
    rows = made.spectra(3)
    hostile = 'x"\nName: AAAK/2\nBEGIN IONS\n<Spectrum=9>\nS\t1\t1\t500\n100 1'
    rows[0] |= {"attributes": [("7 a=b", hostile), ("Mods", "9"), ("CHARGE", "7"), ("", "")], "proteins": [hostile]}
    back = made.read(made.write(rows, tmp_path, format))
    assert [(r["peptide"], r["charge"], r["mz"]) for r in back] == [(r["peptide"], r["charge"], r["mz"]) for r in rows]


def test_a_site_that_masses_cannot_tell_is_announced(tmp_path, caplog):
    rows = made.spectra(3)
    rows[0] |= {"peptide": "[Acetyl]-KAAR", "sequence": "KAAR"}
    made.write(rows, tmp_path, "blib")
    assert "site of a modification (1)" in caplog.text


def test_xhunter_scales_intensities_to_a_byte(tmp_path):
    rows = made.spectra(3)
    for row, again in zip(rows, made.read(made.write(rows, tmp_path, "xhunter")), strict=True):
        assert again["intensity"] == pytest.approx(255 * np.array(row["intensity"]) / max(row["intensity"]), abs=0.51)


def test_a_transition_list_keeps_the_highest_peak_of_each_fragment(tmp_path, caplog):
    rows = made.spectra(3)
    peaks = {"mz": [100.0, 175.118, 175.12], "intensity": [9.0, 1.0, 2.0], "annotations": None}
    rows[0] |= {"peptide": "AAAR", "sequence": "AAAR", "charge": 1, "precursor_mz": 388.2303, **peaks}
    rows[1] |= {"mz": [50.0], "intensity": [1.0], "annotations": None}
    first, last = made.read(made.write(rows, tmp_path, "diann"))
    assert (first["annotations"], first["intensity"], last["peptide"]) == (["y1"], [2.0], rows[2]["peptide"])
    assert "no fragment at all (1)" in caplog.text


@pytest.mark.parametrize("format", sorted(set(made.FILES) - {"ssl", "parquet", "diann-parquet"}))
def test_a_gzipped_file_with_a_wrong_name_reads_the_same(tmp_path, format):
    path = made.write(made.spectra(4), tmp_path, format)
    other = tmp_path / "bibliothèque #1 50%.xls"
    other.write_bytes(gzip.compress(path.read_bytes()))
    assert made.read(other) == made.read(path)


def test_an_export_ending_in_gz_is_gzipped(tmp_path):
    path = tmp_path / "x.MSP.gz"
    write_library([pa.RecordBatch.from_pylist(made.spectra(2), LIBRARY_SPECTRA)], path, format_for(path))
    assert gzip.decompress(path.read_bytes()).startswith(b"Name: ")
    assert format_of(path).name == "msp"


def test_parquet_that_pandas_saved_again_reads_the_same(tmp_path):
    pandas = pytest.importorskip("pandas")
    path = made.write(made.spectra(6), tmp_path, "parquet")
    pandas.read_parquet(path).iloc[[0, 1, 4]].to_parquet(tmp_path / "again.parquet")
    rows, again = made.read(path), made.read(tmp_path / "again.parquet")
    assert again == [rows[0], rows[1], rows[4] | {"source_record": "row 3"}]
