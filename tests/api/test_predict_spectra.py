"""Prediction without a library: from Python, from SQL and from the shell."""

import csv
import json

import pyarrow as pa
import pytest
from pyteomics import mass

import specdb

IONS = ["LVNELTEFAK/2", "[UNIMOD:1]-AM[Oxidation]DEK/1", "LVNELTEFAK/3", "LVNELTEFAK/2"]


def test_each_ion_has_its_row_in_order():
    rows = specdb.predict_spectra(IONS).to_pylist()
    assert [(row["peptide"], row["charge"]) for row in rows[1:3]] == [
        ("[Acetyl]-AM[Oxidation]DEK", 1),
        ("LVNELTEFAK", 3),
    ]
    assert rows[0] == rows[3] and rows[0]["irt"] == rows[2]["irt"] and rows[0]["ccs"] != rows[2]["ccs"]
    first = rows[0]
    assert first["mz"][first["annotations"].index("y4")] == pytest.approx(mass.fast_mass("EFAK", "y", 1), abs=1e-3)
    assert max(first["intensity"]) == 1 and 0 < first["confidence"] < 1
    # Mason and Schamp's equation by hand: 1059.87 z / sqrt(reduced mass), for 1164.6 Da in nitrogen.
    assert first["ccs"] / first["ion_mobility"] == pytest.approx(405.3, abs=0.1)


def test_it_takes_one_ion_a_column_or_none():
    assert specdb.predict_spectra(IONS[0]) == specdb.predict_spectra(pa.array(IONS[:1]))
    assert specdb.predict_spectra([]) == specdb.predict_spectra(IONS)[:0]


@pytest.mark.parametrize(
    ("ion", "cause"), [("PEPTIDEK", "charge"), ("PEM[Cam]K/2", '"Cam"'), ("K/1", "no bond"), (None, "not text")]
)
def test_a_bad_ion_is_named(ion, cause):
    with pytest.raises(specdb.SpecdbError, match=f"ion 2: .*{cause}"):
        specdb.predict_spectra(["PEPTIDEK/2", ion])


@pytest.mark.parametrize("instrument_class", ["hcd", "iontrap"])
def test_sql_and_an_empty_library_give_the_same(tmp_path, instrument_class):
    expected = specdb.predict_spectra(IONS[:3], instrument_class=instrument_class).sort_by("precursor_mz")
    (tmp_path / "ions.txt").write_text("\n".join(IONS))
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.predict(peptides=tmp_path / "ions.txt", instrument_class=instrument_class)
        each = "FROM predicted_spectra s, predict_spectrum(s.peptide, s.charge, instrument_class := ?) p"
        found = library.sql(f"SELECT p.* {each} ORDER BY p.precursor_mz", [instrument_class]).arrow()
        stored = library.sql("FROM predicted_spectra ORDER BY precursor_mz").arrow()
        with pytest.raises(specdb.SpecdbError, match="no bond"):
            library.sql("FROM predict_spectrum('K', 1)")
    assert found.to_pylist() == expected.to_pylist()
    for name in ("irt", "ccs", "ion_mobility", "confidence"):
        assert stored[name] == expected[name]


def test_the_command_reads_arguments_or_stdin(cli):
    rows = json.loads(cli("predict-spectra", *IONS, "--format", "json").stdout)
    assert [row["irt"] for row in rows] == specdb.predict_spectra(IONS)["irt"].to_pylist()
    text = cli("predict-spectra", "--format", "tsv", stdin="# ions\r\n\r\n" + "\r\n".join(IONS)).stdout
    peaks = list(csv.DictReader(text.splitlines(), delimiter="\t"))
    assert [(peak["peptide"], peak["ion"]) for peak in peaks] == [
        (row["peptide"], ion) for row in rows for ion in row["annotations"]
    ]


def test_the_command_names_a_bad_line_and_prints_nothing(cli):
    done = cli("predict-spectra", stdin="PEPTIDEK/2\n\nPEPTIDEK\n")
    assert (done.exit_code, done.stdout) == (1, "") and "<stdin>, line 3" in done.stderr


@pytest.mark.parametrize(
    ("kit", "name"),
    [("TMT10plex", "TMT6plex"), ("tmt11plex", "TMT6plex"), ("TMT16plex", "TMTpro"), ("TMT18plex", "TMTpro")],
)
def test_a_tmt_kit_is_known_by_the_name_on_its_box(tmp_path, kit, name):
    peptide = f"[{name}]-LVNELTEFAK[{name}]"
    assert specdb.predict_spectra(f"[{kit}]-LVNELTEFAK[{kit}]/2")["peptide"].to_pylist() == [peptide]
    (tmp_path / "one.fasta").write_text(">P1\nLVNELTEFAK\n")
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.predict(fasta=tmp_path / "one.fasta", charges=[2], fixed_mods=[f"{kit}@K", f"{kit}@N-term"])
        assert library.sql("SELECT peptide FROM predicted_spectra").arrow()[0].to_pylist() == [peptide]
