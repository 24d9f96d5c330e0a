import codecs
import json
import random

import pytest

from specdb import limits
from specdb.errors import SpecdbError
from specdb.formats import source
from specdb.formats.libraries import transitions
from tests.formats.libraries import made
from tests.formats.runs import samples as runs

PEAKS = '147.1128\t10.5\t"y1"\n120.5\t3\t"?"\n'


def msp(name="ACMK/2", comment="", peaks=PEAKS):
    return f"Name: {name}\nComment: {comment}\nNum peaks: 2\n{peaks}\n"


@pytest.mark.parametrize(
    "name, comment",
    [
        ("ACMK/2", "Mods=2/1,C,Carbamidomethyl/2,M,Oxidation"),
        ("ACMK/2", "Mods=2/2,C,Carbamidomethyl/3,M,Oxidation"),
        ("ACM(O)K/2", "Mods=2/1,C,Carbamidomethyl/2,M,Oxidation"),
        ("ACM(O)K/2", "Mods=1/1,C,Carbamidomethyl"),
        ("ACMK/2_2(1,C,CAM)(2,M,Oxidation)_46eV", ""),
        ("ACMK/2", "Mods=2(1,C,CAM)(2,M,Oxidation)"),
        ("ACMK/2", "Mods=0 ModString=ACMK//Carbamidomethyl@C2; Oxidation@M3/2 iRT=3"),
        ("ACMK/2", "ModString=ACMK//Carbamidomethyl@C1; Oxidation@M2/2"),
        ("AC[Common Fixed:Carbamidomethyl on C]M[Common Variable:Oxidation on M]K/2", ""),
        ("AC[160]M[147]K/2", ""),
        ("AC[+57.0]M[+16.0]K", "Charge=2+"),
    ],
)
def test_every_msp_dialect_gives_one_peptide(tmp_path, name, comment):
    (row,) = made.read_text(tmp_path, msp(name, comment))
    assert (row["peptide"], row["charge"]) == ("AC[Carbamidomethyl]M[Oxidation]K", 2)
    assert (row["intensity"], row["annotations"]) == ([3, 10.5], ["?", "y1"])


@pytest.mark.parametrize(
    "peaks",
    [
        "120.5 3; 147 10.5;\n", "120.5 3; 147 10.5\n", "(120.5,3),(147,10.5)\n", "[120.5 3]\n[147 10.5]\n",
        "120.5:3 147:10.5\n", "120,5\t3\n147\t10,5\n", "120.5,3\n147,10.5\n", " 120.5  3 \n\n1.47e2;10.5\n",
        "\u00a0120.5 3\n\u00a0\n147 10.5\u00a0\n", "120.5 3 147 10.5\n", "147\t10.5\t1.205e2\t3\n",
        "120.5,3,147,10.5\n",
    ],
)  # fmt: skip
def test_peak_lines_as_people_write_them(tmp_path, peaks):
    (row,) = made.read_text(tmp_path, msp(peaks=peaks))
    assert (row["mz"], row["intensity"], row["annotations"]) == ([120.5, 147], [3, 10.5], None)


def test_numbers_after_a_peak_are_more_peaks_only_if_the_count_says_so(tmp_path):
    lines = '100 1 300 3 200 2\n150 4 "y1"\n'
    text = msp(peaks="100 1 2 60000\n200 2 1 50000\n") + msp(peaks=lines).replace(": 2", ": 4") + msp(peaks=lines)
    described, several, unsure = made.read_text(tmp_path, text)
    assert (described["mz"], described["annotations"]) == ([100, 200], ["2 60000", "1 50000"])
    assert (several["mz"], several["intensity"]) == ([100, 150, 200, 300], [1, 4, 2, 3])
    assert [label or None for label in several["annotations"]] == [None, "y1", None, None]
    assert unsure["mz"] == [100, 150]


def test_fields_fill_columns_and_the_rest_is_kept(tmp_path):
    comment = 'Single Inst=it RTInSeconds=90 iRT=7 Nreps=2/6 Protein="sp|P1|A Albumin" X=1 X=2 Fullname=R.ACMK.D/2'
    (row,) = made.read_text(tmp_path, msp(comment=comment))
    assert (row["retention_time"], row["rt_scale"], row["replicates"]) == (1.5, "minutes", 2)
    assert (row["instrument_class"], row["proteins"]) == ("iontrap", ["sp|P1|A"])
    assert dict(row["attributes"]) == {
        "Inst": "it", "iRT": "7", "Nreps": "2/6", "Protein": "sp|P1|A Albumin", "X": "1", "X#2": "2",
        "Comment": "Single", "prevAA": "R", "nextAA": "D",
    }  # fmt: skip


@pytest.mark.parametrize(
    "comment, is_decoy",
    [("Remark=DECOY_0", True), ("DECOY", True), ("Decoy=1", True), ("Protein=2/rev_A/DECOY_B", True),
     ("Decoy=false", False), ("Protein=rev_A;B", False)],
)  # fmt: skip
def test_decoy_marks(tmp_path, comment, is_decoy):
    assert made.read_text(tmp_path, msp(comment=comment))[0]["is_decoy"] == is_decoy


@pytest.mark.parametrize(
    "text, cause",
    [
        (msp(comment="Mods=1/1,C,Cam"), r'line 7 \(ACMK/2\): unknown modification "Cam".*--mod Cam='),
        (msp(comment="Mods=1/3,C,CAM"), "does not have at that position"),
        (msp(comment="Mods=2/1,C,CAM"), "not a count"),
        (msp("ACXK/2"), '"X" in ACXK'),
        (msp("ACK/0"), "charge"),
        (msp(f"ACK/{limits.CHARGE + 1}"), "charge"),
        (msp("A" * (limits.PEPTIDE_LENGTH + 1) + "/2"), "limit"),
        (msp(peaks="100 1\n200 x\n"), "200 x.* on line 11"),
        (msp(peaks="100 1; 110 1;\n200 x\n"), "200 x.* on line 11"),
        (msp(peaks="100 1\nnan 2\n"), "nan 2"),
        (msp(peaks="100 1\n200 -2\n"), "intensity -2"),
        (msp(peaks=""), "no peaks"),
        (msp() + msp().partition("\n")[2], "stands among its peaks"),
        (msp(peaks="100 1").rstrip(), "truncated"),
    ],
)
def test_a_bad_record_is_named(tmp_path, text, cause):
    with pytest.raises(SpecdbError, match=cause):
        made.read_text(tmp_path, msp() + text)


def test_too_many_peaks(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "PEAKS_A_SPECTRUM", 1)
    with pytest.raises(SpecdbError, match="limit of 1 peaks"):
        made.read_text(tmp_path, msp())


def test_a_precursor_that_disagrees_is_reported(tmp_path, caplog):
    # ACMK/2 is 226.6033, and its first isotope 227.1050.
    made.read_text(tmp_path, msp(comment="Parent=226.6033") + msp(comment="Parent=227.105"), instrument_class="hcd")
    assert not caplog.text
    assert not made.read_text(tmp_path, msp(comment="Parent=234.6008"))
    assert "line 1 (ACMK/2) gives 234.6008 for 226.603" in caplog.text


def test_a_fixed_modification_that_the_precursor_proves_is_added_aloud(tmp_path, caplog):
    assert made.read_text(tmp_path, msp(comment="Parent=255.1141"))[0]["peptide"] == "AC[Carbamidomethyl]MK"
    assert "Carbamidomethyl on each C" in caplog.text


def test_electron_transfer_is_told_from_c_and_z_ions(tmp_path):
    rows = made.spectra(10)
    for row in rows:
        shifted = (
            mz + (17.0265 if ion[0] == "b" else -16.0187) for mz, ion in zip(row["mz"], row["annotations"], strict=True)
        )
        row["mz"] = sorted(shifted)
    assert {row["instrument_class"] for row in made.read(made.write(rows, tmp_path, "blib"))} == {"etd"}


TEXTS = ["msp", "sptxt", "mgf", "ms2", "mzspeclib", "mzspeclib-json", "diann", "spectronaut"]
SAVINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "bom": lambda text: codecs.BOM_UTF8 + text.encode(),
    "utf16": lambda text: text.encode("utf-16"),
    "latin1": lambda text: text.encode("latin-1"),
    "unended": lambda text: text.rstrip().encode(),
}


@pytest.mark.parametrize("format", TEXTS)
def test_a_file_as_people_save_it_reads_the_same(tmp_path, format):
    path = made.write(made.spectra(6), tmp_path, format)
    clean, text = made.read(path), path.read_text(encoding="utf-8")
    for name, save in SAVINGS.items():
        path.write_bytes(save(text))
        assert made.read(path) == clean, name


@pytest.mark.parametrize("format", TEXTS)
def test_records_may_lie_across_blocks(tmp_path, format, monkeypatch):
    path = made.write(made.spectra(6), tmp_path, format)
    clean = made.read(path)
    monkeypatch.setattr(source, "_BLOCK_BYTES", 700)
    assert made.read(path) == clean


def test_a_transition_list_may_be_in_any_order_and_wait_on_disk(tmp_path, monkeypatch):
    path = made.write(made.spectra(9), tmp_path, "diann")
    clean = made.read(path)
    header, *lines = path.read_text(encoding="utf-8").splitlines()
    random.Random(0).shuffle(lines)
    european = [line.replace(";", "/").replace("\t", ";").replace(".", ",") for line in lines]
    path.write_text("\n".join(["My library", "", header.upper().replace("\t", ";"), *european]), encoding="utf-8")
    monkeypatch.setattr(transitions, "_PART_BYTES", 5000)

    def by_peptide(rows):
        return {row["peptide"]: row | {"source_record": None, "attributes": None} for row in rows}

    assert by_peptide(made.read(path)) == by_peptide(clean)


def test_mgf_takes_the_charge_that_fits(tmp_path):
    spectrum = "BEGIN IONS\nSEQ=ACMK\nPEPMASS=151.4 900\n{}100 1\nEND IONS\n"
    singly = spectrum.format("charge=1\n").replace("151.4", "452.2")
    rows = made.read_text(tmp_path, "CHARGE=2+ and 3+\n" + spectrum.format("") + singly)
    assert [row["charge"] for row in rows] == [3, 1]
    with pytest.raises(SpecdbError, match="END IONS"):
        made.read_text(tmp_path, spectrum.format("CHARGE=3\n").removesuffix("END IONS\n"))


def test_a_run_is_sent_to_build(tmp_path):
    with pytest.raises(SpecdbError, match="specdb build"):
        made.read_text(tmp_path, "BEGIN IONS\nTITLE=run.5.5.2\nPEPMASS=500\n100 1\nEND IONS\n")


def test_ssl_names_a_scan_or_a_file_that_is_missing(tmp_path):
    path = made.write(made.spectra(3), tmp_path, "ssl")
    path.write_text(path.read_text(encoding="utf-8").replace("x.ms2\t2", "x.ms2\t7"), encoding="utf-8")
    with pytest.raises(SpecdbError, match=r"line 3 .*x.ms2 has no scan 7"):
        made.read(path)
    (tmp_path / "x.ms2").unlink()
    with pytest.raises(SpecdbError, match="not there"):
        made.read(path)


def test_an_attribute_set_may_be_the_only_mark_of_a_decoy(tmp_path):
    decoy = {"accession": "MS:1003072", "name": "origin", "value_accession": "MS:1003193", "value": "shuffled"}
    ion = {"accession": "MS:1003270", "name": "ion", "value": "ACMK/2"}
    spectrum = {"attributes": [], "analytes": {"1": {"attributes": [ion]}}, "mzs": [100], "intensities": [1]}
    marked = spectrum | {"attributes": [{"accession": "MS:1003212", "name": "set", "value": "D"}]}
    text = json.dumps({"spectra": [spectrum, marked], "spectrum_attribute_sets": {"D": [decoy]}})
    assert [row["is_decoy"] for row in made.read_text(tmp_path, text)] == [False, True]
    with pytest.raises(SpecdbError, match="does not define"):
        made.read_text(tmp_path, text.replace('"D":', '"E":'))


def test_json_larger_than_one_read(tmp_path):
    rows = made.spectra(3)
    rows[1]["attributes"] = [("Long", "x" * 3_000_000)]
    back = made.read(made.write(rows, tmp_path, "mzspeclib-json"))
    assert [dict(row["attributes"]) for row in back] == [dict(row["attributes"]) for row in rows]


@pytest.mark.parametrize(
    "columns, first, second, expected",
    [
        ("PrecursorMz", "226.60", "151.40", [("ACMK", 2), ("ACMK", 3)]),
        ("PrecursorCharge\tPrecursorMz", "2\t226.60", "2\t230.61", [("ACMK", 2), ("ACMK[Label:13C(6)15N(2)]", 2)]),
        ("PrecursorCharge\tPrecursorMz", "2\t226.603", "2\t226.60", [("ACMK", 2)]),
        ("PrecursorCharge\tPrecursorMz", "2\t226.60", "2\t", [("ACMK", 2)]),
        (
            "PrecursorCharge\tLabeledPeptide",
            "2\tACMK",
            "2\tACMK[+8.0142]",
            [("ACMK", 2), ("ACMK[Label:13C(6)15N(2)]", 2)],
        ),
    ],
)
def test_the_precursors_of_one_peptide_stay_apart(tmp_path, columns, first, second, expected):
    lines = [f"ACMK\t{cells}\t{mz}\t9\n" for cells, mz in [(first, 147), (second, 155), (first, 278), (second, 286)]]
    rows = made.read_text(tmp_path, f"ModifiedPeptide\t{columns}\tFragmentMz\tRelativeIntensity\n" + "".join(lines))
    assert [(row["peptide"], row["charge"]) for row in rows] == expected
    assert [row["mz"] for row in rows] == ([[147, 278], [155, 286]] if len(expected) == 2 else [[147, 155, 278, 286]])


@pytest.mark.parametrize("format", ["diann", "ssl"])
def test_a_row_with_too_many_cells_is_an_invalid_record(tmp_path, cli, format):
    path = made.write([row | {"is_decoy": False} for row in made.spectra(3)], tmp_path, format)
    lines = path.read_text(encoding="utf-8").splitlines()
    lines[2] += "\tstray"
    path.write_text("\n".join(lines), encoding="utf-8")
    with pytest.raises(SpecdbError, match=r"line 3.*more cells.*--skip-invalid"):
        made.read(path)
    counts = json.loads(cli("import", tmp_path / "lab", path, "--skip-invalid", "--json").stdout)
    assert (counts["read"], counts["stored"], counts["skipped"]) == (3, 2, 1)
    assert "more cells" in (tmp_path / "lab.rejects.tsv").read_text(encoding="utf-8")


def test_joined_mgf_files_keep_their_own_charges(tmp_path):
    rows = made.read_text(tmp_path, "".join(f"CHARGE={z}+\nBEGIN IONS\nSEQ=ACMK\n100 1\nEND IONS\n" for z in (2, 3)))
    assert [(row["charge"], row["attributes"]) for row in rows] == [(2, []), (3, [])]


def test_two_comment_lines_stay_apart(tmp_path):
    (row,) = made.read_text(tmp_path, msp(comment="Protein=P1\nComment:Mods=1/2,M,Oxidation"))
    assert (row["peptide"], row["proteins"]) == ("ACM[Oxidation]K", ["P1"])


def test_clusters_before_the_first_spectrum_are_reported(tmp_path, caplog):
    text = made.write(made.spectra(3), tmp_path, "mzspeclib").read_text(encoding="utf-8")
    cluster = "<Cluster=1>\nMS:1003268|spectrum cluster member spectrum keys=1,2\n"
    assert len(made.read_text(tmp_path, text.replace("<Spectrum=1>", f"{cluster}<Spectrum=1>"))) == 3
    assert "no place for clusters" in caplog.text


@pytest.mark.parametrize(
    ("above", "lines", "charge"),
    [
        ("", "PEPMASS=400 10 3+\nCHARGE=2+", 3),
        ("", "CHARGE=2+\nPEPMASS=400, 10, 3", 3),
        ("", "PEPMASS=400 10 0\nCHARGE=2+", 2),
        ("CHARGE=2+", "PEPMASS=400 10 3+", 3),
        ("CHARGE=2+", "PEPMASS=400 10\nCHARGE=4+", 4),
    ],
)
def test_a_library_and_a_run_read_the_same_charge(tmp_path, above, lines, charge):
    lines = lines.replace("400", f"{1162.6234 / charge + 1.0073:.4f}")
    text = f"{above}\nBEGIN IONS\nSEQ=LVNELTEFAK\n{lines}\n147.1 5\nEND IONS\n"
    assert made.read_text(tmp_path, text)[0]["charge"] == charge
    assert runs.read(tmp_path, text)[0]["charges"] == [charge]


def test_mzspeclib_made_from_spectrast_has_no_count_in_its_accessions(tmp_path):
    rows = [made.spectra(1)[0] | {"proteins": ["1/sp|P06733|ENOA_HUMAN", "A/PR/8/34_HA"]}]
    [row] = made.read(made.write(rows, tmp_path, "mzspeclib"))
    assert row["proteins"] == ["sp|P06733|ENOA_HUMAN", "A/PR/8/34_HA"]
