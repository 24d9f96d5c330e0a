import io
import math
import sqlite3

import pytest
from pyarrow import csv, parquet
from pyteomics import mass, tandem

from specdb import SpecdbError
from specdb.formats.identifications import format_of
from specdb.formats.libraries import read_library
from tests.formats.fuzzing import fuzz
from tests.formats.identifications.engine_samples import DIANN, ENGINES, IDXML, MASCOT, XTANDEM
from tests.formats.identifications.samples import MZ_A, TARGETS, A, B, read
from tests.formats.identifications.test_identifications import saved


@pytest.mark.parametrize("name", ENGINES)
def test_each_engine_gives_the_same_matches(tmp_path, name):
    path = saved(tmp_path, ENGINES[name], "run.tsv" if "MSFragger" in name else "results")
    rows, rejects = read(path)
    assert (format_of(path).NAME, rejects) == (name, [])
    assert [(row["peptide"], row["charge"]) for row in rows[:2]] == [target[:2] for target in TARGETS]
    assert [row["scan"] for row in rows] == ([None] * 3 if name == "DIA-NN report" else [11, 12, 13])
    assert [row["mass"] for row in rows[:2]] == pytest.approx([A, B], abs=1e-4)
    assert [row["is_decoy"] for row in rows] == [False, False, True]
    assert [row["score"] for row in rows] == sorted({row["score"] for row in rows}, reverse=True)
    assert ({row["run"] for row in rows}, rows[0]["proteins"]) == ({"run"}, ["P1"])
    assert rows[0]["observed_mz"] == (None if name == "psm_utils TSV" else pytest.approx(MZ_A, abs=1e-4))


@pytest.mark.parametrize("text", [MASCOT, XTANDEM], ids=["Mascot", "X!Tandem"])
def test_spectra_and_times_come_with_the_matches(tmp_path, text):
    first = read(saved(tmp_path, text))[0][0]
    assert (first["mz"], first["intensity"], first["retention_time"]) == (pytest.approx([147.1, 294.1]), [10, 20], 1.5)


@pytest.mark.parametrize("name", ENGINES)
def test_damaged_files_raise_only_our_error(tmp_path, name):
    outcomes = fuzz(read, ENGINES[name].encode(), tmp_path / "results", count=40)
    assert outcomes["read"] and outcomes["refused"]


def test_mascots_e_value_is_0_05_at_the_identity_threshold(tmp_path):
    path = saved(tmp_path, MASCOT.replace("qmatch1=200", "qmatch1=10000"))  # a threshold of 40
    assert read(path)[0][0]["score"] == pytest.approx(-math.log10(0.05))
    assert read(path, score="ionscore")[0][0]["score"] == 40


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("delta1=15.994915", "delta1=15.9994"),  # a search with average masses
        ("15.994915,Oxidation (M)", "15.994915,Our own (M)"),
        (
            '0000100,40.00,0002,0,0;"P1":0:1:5:1',
            '0000X00,40.00,0002,0,0;"P1":\nq1_p1_et_mods=15.994915,0,Oxidation (M)',
        ),
    ],
)
def test_mascots_ways_to_give_a_variable_modification(tmp_path, old, new):
    assert old in MASCOT
    assert read(saved(tmp_path, MASCOT.replace(old, new)))[0][0]["peptide"] == TARGETS[0][0]


def test_mascots_fixed_modification_of_a_terminus(tmp_path):
    text = MASCOT.replace("200000000000", "000000000000")
    text = text.replace("Residues1=C", "Residues1=C\nFixedMod2=42.010565,Acetyl (N-term)\nFixedModResidues2=N_term")
    assert read(saved(tmp_path, text))[0][1]["peptide"] == TARGETS[1][0]


def test_a_mascot_file_that_lacks_its_end_is_refused(tmp_path):
    with pytest.raises(SpecdbError, match="truncated"):
        read(saved(tmp_path, MASCOT[: MASCOT.index("147.1:10") + 7]))
    with pytest.raises(SpecdbError, match="query 2 is missing"):
        read(saved(tmp_path, MASCOT.replace('"query2"', '"other"')))


def test_idxml_gives_its_other_scores_by_their_names(tmp_path):
    assert read(saved(tmp_path, IDXML))[0][0]["q_value"] == 0.002
    assert read(saved(tmp_path, IDXML), score="omssa")[0][0]["score"] == -1e-5


def test_searches_of_an_idxml_that_name_no_run_stay_apart(tmp_path):
    start, end = IDXML.index("<IdentificationRun>"), IDXML.index("</IdXML>")
    text = (IDXML[:end] + IDXML[start:]).replace("spectra_data", "other")
    assert len({row["run"] for row in read(saved(tmp_path, text, "both.idXML"))[0]}) == 2


@pytest.mark.parametrize("kind", ["tsv", "parquet"])
def test_what_psm_utils_writes_is_read(tmp_path, kind):
    psm_utils = pytest.importorskip("psm_utils")
    psm = psm_utils.PSM(peptidoform=f"{TARGETS[1][0]}/3", spectrum_id="scan=12", run="a", protein_list=["P2", "P4"])
    pytest.importorskip("psm_utils.io").write_file(psm_utils.PSMList(psm_list=[psm]), tmp_path / "a", filetype=kind)
    [row], _ = read(tmp_path / "a")
    assert (row["peptide"], row["charge"], row["scan"], row["proteins"]) == (*TARGETS[1], ["P2", "P4"])


def test_a_diann_report_reads_the_same_from_parquet(tmp_path):
    table = csv.read_csv(io.BytesIO(DIANN.encode()), parse_options=csv.ParseOptions(delimiter="\t"))
    parquet.write_table(table, tmp_path / "report.parquet")
    ours, theirs = (read(path)[0] for path in (tmp_path / "report.parquet", saved(tmp_path, DIANN)))
    assert [row | {"record": ""} for row in ours] == [row | {"record": ""} for row in theirs]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("a.byrslt", "\0\1", "Byonic.*mzIdentML"),
        ("a.group", "PK\3\4", "ProteinPilot.*mzIdentML"),
        ("a.csv", "Peptide,-10lgP,Mass,Scan\nACDK,30,435.2,3\n", "PEAKS.*pepXML"),
        ("a.tsv", "R.FileName\tPG.Genes\nrun\tALB\n", "Spectronaut.*specdb import"),
        ("a.tsv", "#SpecFile\tSpecID\tScanNum\tSpecEValue\n", "MS-GF.*mzid"),
        ("a.txt", "Sequence\tModified sequence\tRaw file\tCharge\tMS/MS IDs\n", "MaxQuant.*msms.txt"),
        ("a.omx", '<?xml version="1.0"?><MSSearch/>', "OMSSA.*pepXML"),
        ("input.xml", '<bioml><note type="input"/></bioml>', "X!Tandem's parameters"),
    ],
)
def test_a_known_format_is_named_with_the_way_out(tmp_path, name, text, words):
    with pytest.raises(SpecdbError, match=words):
        format_of(saved(tmp_path, text, name))


def test_a_whole_file_with_a_bad_namespace_is_not_called_truncated(tmp_path):
    with pytest.raises(SpecdbError, match="line 2: its XML is damaged"):
        read(saved(tmp_path, IDXML.replace("<IdXML ", '<IdXML xmlns:xsi="http://a b" ')))


@pytest.mark.parametrize(
    ("text", "charge"),
    [
        ("file\tscan\tsequence\nrun.mgf\t11\tACDK\n", None),
        ("filename\tscannr\tpeptide\tcharge\tspectrum_q\tis_decoy\nrun.mgf\t11\tACDK\t2\t0.001\t0.0\n", 2),
    ],
    ids=["SSL", "Sage"],
)
def test_a_table_needs_only_the_columns_that_nothing_else_gives(tmp_path, text, charge):
    [row], _ = read(saved(tmp_path, text))
    assert (row["run"], row["scan"], row["charge"], row["is_decoy"]) == ("run", 11, charge, False)


def test_a_glycan_weighs_what_its_sugars_do(tmp_path):
    weight = mass.fast_mass("ANCTK") + 9 * 162.052824 + 7 * 203.079373 + 291.095417 + 307.090331 + 146.057909
    text = "File Name\tScan Number\tPrecursor Charge\tPrecursor MZ\tFull Sequence\n"
    text += f"a\t1\t3\t{weight / 3 + 1.007276}\tAN[N-linked glycosylation:H9N7A1G1F1 on Nxt]CTK\n"
    assert read(saved(tmp_path, text))[0][0]["mass"] == pytest.approx(weight, abs=1e-3)


def test_a_database_of_results_is_not_taken_for_a_library(tmp_path):
    database = sqlite3.connect(tmp_path / "a.pdResult")
    database.execute("CREATE TABLE TargetPsms (Sequence)")
    database.close()
    with pytest.raises(SpecdbError, match="Proteome Discoverer"):
        format_of(tmp_path / "a.pdResult")


@pytest.mark.parametrize("text", [MASCOT, XTANDEM, IDXML], ids=["Mascot", "X!Tandem", "idXML"])
def test_import_points_results_to_build(tmp_path, text):
    with pytest.raises(SpecdbError, match="specdb build"):
        list(read_library(saved(tmp_path, text, "results")))


def test_a_real_xtandem_file_reads_as_in_pyteomics(shared):
    path = shared / "cases/results/other-engines/test.t.xml"
    with tandem.read(str(path)) as groups:
        [theirs] = groups
    [ours], spectrum = read(path)[0], theirs["support"]["fragment ion mass spectrum"]
    assert (ours["peptide"], ours["charge"]) == (theirs["protein"][0]["peptide"]["seq"], theirs["z"])
    assert ours["mz"] == pytest.approx(list(spectrum["Xdata"]["values"]))
    assert ours["intensity"] == list(spectrum["Ydata"]["values"])


def test_a_real_mascot_file_weighs_what_its_precursors_do(shared):
    rows, rejects = read(shared / "formats/paired/bsa-mascot/bsa-iontrap-1.dat.gz")
    assert (len(rows), rejects) == (78, [])
    errors = [(row["observed_mz"] - 1.007276) * row["charge"] - row["mass"] for row in rows]
    assert max(min(abs(error), abs(error - 1.00335)) for error in errors) < 0.02
