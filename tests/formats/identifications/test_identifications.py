import gzip
import io

import pyarrow as pa
import pytest
from pyarrow import csv, parquet
from pyteomics import mass

from specdb import SpecdbError
from specdb.formats.identifications import format_of
from tests.formats.fuzzing import fuzz
from tests.formats.identifications.samples import MZ_A, SAMPLES, TARGETS, A, B, read

TABLES = [name for name in SAMPLES if name not in ("pepXML", "mzIdentML", "SQT")]
PIN = (
    "SpecId\tLabel\tScanNr\tz=2\tz=other\tscore\tPeptide\tProteins\n0\t1\tindex=5\t0\t7\t1.5\tK.ACDK7.L\tP1(3)\n"
    "query:9;rank:1;spectrum:a;rt:60;mz:218.6;charge:2\t-1\t9\t1\t0\t0.5\tX.ACDK.X\tP2\n"
)
RARE = {
    "pin": PIN,
    "rare mzTab": SAMPLES["mzTab"]
    .replace("PSH", "MTD\tcolunit-psm\tretention_time=[UO, UO:0000031, minute,]\nPSH")
    .replace("exp_mass_to_charge", "retention_time")
    .replace("null", "2-SUBST:R"),
    "rare SQT": "H DynamicMod S#=+80 M*=+16\nH StaticMod Cterm=1.5\nH CometParams add_Nterm_peptide = 28.03\n"
    + SAMPLES["SQT"],
}


def saved(tmp_path, text, name="run.tsv"):
    path = tmp_path / name
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def as_parquet(name):
    table = csv.read_csv(io.BytesIO(SAMPLES[name].encode()), parse_options=csv.ParseOptions(delimiter="\t"))
    sink = pa.BufferOutputStream()
    parquet.write_table(table, sink)
    return sink.getvalue().to_pybytes()


@pytest.mark.parametrize("name", SAMPLES)
def test_each_format_gives_the_same_matches(tmp_path, name):
    path = saved(tmp_path, SAMPLES[name])
    rows, rejects = read(path)
    assert (format_of(path).NAME, rejects) == (name, [])
    assert [(row["peptide"], row["charge"], row["scan"]) for row in rows[:2]] == TARGETS
    assert [row["mass"] for row in rows[:2]] == pytest.approx([A, B], abs=1e-4)
    assert [row["is_decoy"] for row in rows] == [False, False, True][: 2 if name == "SSL" else 3]
    assert [row["score"] for row in rows] == sorted({row["score"] for row in rows}, reverse=True)
    assert {row["run"] for row in rows} == {"run"}
    assert rows[0]["proteins"] == ([] if name == "SSL" else ["P1"])
    assert rows[0]["observed_mz"] in (None, pytest.approx(MZ_A, abs=1e-4))


@pytest.mark.parametrize("name", ["MaxQuant msms.txt", "MetaMorpheus psmtsv"])
def test_carried_peaks_ascend_and_are_listed_once(tmp_path, name):
    first = read(saved(tmp_path, SAMPLES[name]))[0][0]
    assert (first["mz"], first["intensity"]) == (pytest.approx([147.1, 294.1]), [10, 20])
    assert [label[:2] for label in first["annotations"]] == ["y1", "y2"]


@pytest.mark.parametrize("name", SAMPLES)
def test_encodings_and_line_ends_change_nothing(tmp_path, name):
    text = SAMPLES[name]
    clean = read(saved(tmp_path, text))
    for data in (text.replace("\n", "\r\n").encode("utf-16"), gzip.compress(text.rstrip("\n").encode("utf-8-sig"))):
        assert read(saved(tmp_path, data)) == clean


@pytest.mark.parametrize("name", TABLES)
def test_a_table_saved_by_a_spreadsheet_reads_the_same(tmp_path, name):
    def cell(text):
        return text.replace(".", ",") if text.lstrip("-").replace(".", "", 1).isdigit() else f'"{text}"'

    rows = [";".join(map(cell, line.split("\t"))) for line in SAMPLES[name].splitlines()]
    found, rejects = read(saved(tmp_path, "\n".join(["Résultats", "", *rows, ";;"]).encode("latin-1")))
    clean, _ = read(saved(tmp_path, SAMPLES[name]))
    assert ([row | {"record": ""} for row in found], rejects) == ([row | {"record": ""} for row in clean], [])


@pytest.mark.parametrize("name", ["specdb psms", "Sage results"])
def test_parquet_reads_as_its_text_does(tmp_path, name):
    found, clean = read(saved(tmp_path, as_parquet(name)))[0], read(saved(tmp_path, SAMPLES[name]))[0]
    assert [row["record"] for row in found] == ["row 1", "row 2", "row 3"]
    assert [row | {"record": ""} for row in found] == [row | {"record": ""} for row in clean]


@pytest.mark.parametrize(
    ("name", "old", "new", "record", "cause"),
    [
        ("pepXML", 'assumed_charge="3"', 'assumed_charge="-3"', "line 13", "the charge is -3"),
        ("pepXML", 'position="4"', 'position="6"', "line 6", "outside ACDMK"),
        ("pepXML", 'peptide="ACDMK"', 'peptide="ACDMK" xlink_type="xl"', "line 6", "cross-link"),
        ("mzIdentML", 'peptide_ref="b"', 'peptide_ref="z"', "line 20", "which the file lacks"),
        ("SQT", "K.ACDM*K.L", "K.ACD#MK.L", "line 5", 'unknown modification "#"'),
        ("MaxQuant msms.txt", "20;10;10", "20;10", "line 2", "3 fragment m/z but 2 intensities"),
        ("MaxQuant msms.txt", "20;10;10", "20;-1;10", "line 2", "intensity -1"),
        ("specdb psms", "\t12\t3\t", "\t12\ttwo\t", "line 3", "'two' in column charge"),
        ("specdb psms", "\t12\t3\t", "\t12\t300\t", "line 3", "from 1 to 100"),
        ("specdb psms", "true", "perhaps", "line 4", "true or false"),
    ],
)
def test_a_bad_record_is_named_and_the_others_are_read(tmp_path, name, old, new, record, cause):
    rows, [(at, why)] = read(saved(tmp_path, SAMPLES[name].replace(old, new)))
    assert (len(rows), at) == (2, record)
    assert cause in why


def test_an_unknown_modification_can_be_named(tmp_path):
    path = saved(tmp_path, SAMPLES["specdb psms"].replace("Carbamidomethyl", "Iaa"))
    assert "--mod Iaa=" in read(path)[1][0][1]
    assert read(path, mods={"Iaa": "Carbamidomethyl"})[0][0]["peptide"] == TARGETS[0][0]


def test_unwritten_fixed_modifications_follow_from_the_mass(tmp_path):
    def maxquant(shift):
        mz = (mass.fast_mass("ACDK") + shift) / 2 + 1.007276
        return saved(tmp_path, f"Raw file\tScan number\tModified sequence\tCharge\tm/z\nr\t1\t_ACDK_\t2\t{mz}\n")

    assert read(maxquant(0))[0][0]["peptide"] == "ACDK"
    assert read(maxquant(45.987721 + 2 * 304.207146))[0][0]["peptide"] == "[TMTpro]-AC[Methylthio]DK[TMTpro]"
    assert "--fixed-mod" in read(maxquant(105.057849))[0][0]["flaw"]
    assert read(maxquant(105.057849), fixed=["Pyridylethyl@C"])[0][0]["peptide"] == "AC[Pyridylethyl]DK"


def test_the_score_can_be_chosen_and_points_upwards(tmp_path):
    path = saved(tmp_path, SAMPLES["pepXML"])
    assert [row["score"] for row in read(path)[0]] == pytest.approx([3, 2, -1])
    assert [row["score"] for row in read(path, score="XCorr")[0]] == [2.5] * 3
    with pytest.raises(SpecdbError, match=r'no score "mvh"\. It has: xcorr, expect'):
        read(path, score="mvh")


def test_peptideprophet_gives_error_probabilities(tmp_path):
    prophet = '<analysis_result><peptideprophet_result probability="0.98"/></analysis_result>\n</search_hit></search_r'
    rows, _ = read(saved(tmp_path, SAMPLES["pepXML"].replace("\n</search_hit></search_r", prophet)))
    assert (rows[0]["score"], rows[0]["error_probability"]) == pytest.approx((0.98, 0.02))


def test_our_own_sqt_names_the_run_and_the_q_value(tmp_path):
    text = "H SQTGenerator specdb\nS 7 7 2 0 1.5 1001.0 9 0 1\nM 1 1 1001.0 0 3.5 0.002 0 0 -.AAK.- U\n"
    [row], _ = read(saved(tmp_path, text))
    assert (row["run"], row["score"], row["q_value"], round(row["observed_mz"])) == ("1.5", 3.5, 0.002, 501)


def test_a_pin_file_has_its_charge_in_flags(tmp_path):
    text = (
        "SpecId\tLabel\tScanNr\tlnExpect\tCharge2\tCharge3\tPeptide\tProteins\n"
        "DefaultDirection\t-\t-\t-1\t0\t0\n"
        "a\t1\t7\t-4.5\t0\t1\tK.ACDK.L\tP1\tP2\n"
        "b\t\N{MINUS SIGN}1\t7\t1.5\t1\t0\tK.DCAK.L\tP3\n"
    )
    rows, rejects = read(saved(tmp_path, text, "night.pin"))
    found = [tuple(row[name] for name in ("run", "scan", "charge", "score", "is_decoy")) for row in rows]
    assert (found, rejects) == ([("night", 7, 3, 4.5, False), ("night", 7, 2, -1.5, True)], [])
    assert rows[0]["proteins"] == ["P1", "P2"]


def test_mztab_joins_the_rows_of_one_match_and_flags_undecided_sites(tmp_path):
    lines = SAMPLES["mzTab"].replace("0-CHEMMOD", "0|10-CHEMMOD").splitlines(keepends=True)
    rows, _ = read(saved(tmp_path, "".join([*lines, lines[4].replace("P1", "P5")])))
    assert (len(rows), rows[0]["proteins"]) == (3, ["P1", "P5"])
    assert "undecided site" in rows[1]["flaw"]


def test_a_file_of_another_kind_is_named(tmp_path):
    with pytest.raises(SpecdbError, match=r"it is an MGF file.*--spectra"):
        format_of(saved(tmp_path, "BEGIN IONS\nPEPMASS=500\n100 1\nEND IONS\n"))
    with pytest.raises(SpecdbError, match=r'like MaxQuant msms.txt, but has no column "Charge"'):
        format_of(saved(tmp_path, SAMPLES["MaxQuant msms.txt"].replace("Charge", "z")))


@pytest.mark.parametrize("name", [*SAMPLES, *RARE, "Parquet"])
def test_damaged_files_raise_only_our_error(tmp_path, name):
    sample = as_parquet("specdb psms") if name == "Parquet" else (SAMPLES | RARE)[name].encode()
    outcomes = fuzz(read, sample, tmp_path / "results", count=80)
    assert outcomes["read"] and outcomes["refused"]


def test_a_row_with_too_many_cells_is_a_bad_record(tmp_path):
    header, first, *others = SAMPLES["SSL"].splitlines()
    rows, (reject,) = read(saved(tmp_path, "\n".join([header, f"{first}\tstray", *others])))
    assert [row["scan"] for row in rows] == [12]
    assert (reject[0], "more cells" in reject[-1]) == ("line 2", True)


OUTPUT = "PSMId\tscore\tq-value\tposterior_error_prob\tpeptide\tproteinIds\n{}\t2\t0\t0\t{}\tP1\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (OUTPUT.format("target_0_51_4_-1", "K.ACDK.L"), {"run": "file 0", "scan": 51, "charge": 4}),
        (OUTPUT.format("a.51.51.7_1", "K.ACDM[15.9949]7.-"), {"peptide": "ACDM[Oxidation]", "charge": 7}),
        (
            OUTPUT.format("query:9;rank:1;spectrum:a%2e51%2e51%2e2;rt:60;mz:218.6;charge:2", "X.ACDK.X"),
            {"native_id": "a.51.51.2", "scan": 51, "charge": 2, "observed_mz": 218.6},
        ),
        (
            "SpecId\tLabel\tScanNr\tFileName\tz=2\tz=other\tPeptide\tProteins\n0\t1\tindex=5\ta.d\t0\t7\tACDK\tP1\n",
            {"run": "a", "index": 5, "charge": 7},
        ),
        (
            "file\tscan\tcharge\tpeptide mass\tsequence\tprotein id\nNA\t5\t2\t492.2002\tACDK\tP1(12),P2(7)\n",
            {"run": "run", "scan": 5, "peptide": "AC[Carbamidomethyl]DK", "proteins": ["P1", "P2"]},
        ),
    ],
    ids=["Crux", "MSFragger", "Mascot", "Sage", "Tide"],
)
def test_percolator_files_of_each_engine(tmp_path, text, expected):
    [row], _ = read(saved(tmp_path, text))
    assert {name: row[name] for name in expected} == expected


def test_a_declared_prophet_ranks_though_the_first_match_has_no_probability(tmp_path):
    prophet = '"0.01"/><analysis_result><peptideprophet_result probability="0.75"/></analysis_result>'
    text = SAMPLES["pepXML"].replace('"0.01"/>', prophet)
    text = text.replace("<msms_run_summary", '<analysis_summary analysis="peptideprophet"/><msms_run_summary')
    assert [row["error_probability"] for row in read(saved(tmp_path, text))[0]] == [None, 0.25, None]


@pytest.mark.parametrize(
    ("name", "changes", "field", "value"),
    [
        ("pepXML", {'name="xcorr"': 'name="KS_score"', 'name="expect"': 'name="fval"'}, "score_name", "fval"),
        ("pepXML", {'start_scan="11"': 'start_scan="0"'}, "scan", 11),
        ("mzIdentML", {' peptide_ref="a"': "", 'id="ea"': 'id="ea" peptide_ref="a"'}, "peptide", TARGETS[0][0]),
        ("mzIdentML", {'unitName="minute"': 'unitAccession="UO:0000031"'}, "retention_time", 1.5),
        ("mzTab", {"UNIMOD:35": "MOD:00719", "UNIMOD:4": "MOD:01060"}, "peptide", TARGETS[0][0]),
        ("mzIdentML", {'"scan=11"': '"mzMLid=cycle=11"'}, "native_id", "cycle=11"),
        ("mzIdentML", {'"MS:1000016" name="scan start time" value="1.5"': '"MS:1003057" value="7"'}, "scan", 7),
        ("mzTab", {"ACDMK": "ACEMK", "2-UNIMOD:4,": "2-UNIMOD:4,3-SUBST:D,"}, "peptide", TARGETS[0][0]),
        ("mzTab", {"exp_mass_to_charge": "retention_time"}, "retention_time", pytest.approx(MZ_A / 60)),
        ("mzTab", {"exp_mass_to_charge": "retention_time",
                   "PSH": "MTD\tcolunit-psm\tretention_time=[UO,UO:0000031, minute,]\nPSH"},
         "retention_time", pytest.approx(MZ_A)),
        ("mzTab", {"opt_global_cv": "opt_cv", "\t0\n": "\t1\n"}, "is_decoy", True),
        ("mzTab", {"Mascot:expectation value": '"best, by e-value"'}, "score", 3),
        ("mzTab", {"Mascot:expectation value": "PSM-level local FDR"}, "error_probability", 0.001),
        ("SQT", {"DiffMod\tM*": "DynamicMod\tSTY#=+79.9663 M*"}, "peptide", TARGETS[0][0]),
        ("Percolator", {"PSMId": "SpectraFile\tPSMId", "/x/": "day.mzML\t", "run.12": "\trun.12", "run_S": "\trun_S"},
         "run", "day"),
        ("MetaMorpheus psmtsv", {"\nrun": "\nE:\\x\\run.raw"}, "run", "run"),
        ("MetaMorpheus psmtsv", {"[];[y2+1:294.1, y1+1:147.1]": "{12@[y1+1:147.1]}"}, "mz", []),
        ("SSL", {"PERCOLATOR QVALUE": "MASCOT IONS SCORE"}, "score", 3),
        ("SSL", {"score-type\tscore": "ion-mobility-units\tion-mobility", "PERCOLATOR QVALUE": "V"},
         "ion_mobility", None),
    ],
)  # fmt: skip
def test_dialects(tmp_path, name, changes, field, value):
    text = SAMPLES[name]
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    rows, rejects = read(saved(tmp_path, text))
    assert (rows[0][field], rejects) == (value, [])


@pytest.mark.parametrize("line", ["StaticMod Nterm=28.0313", "CometParams add_Nterm_peptide = 28.031300"])
def test_sqt_declares_a_fixed_terminus(tmp_path, line):
    weight = mass.fast_mass("AAK") + 28.0313 + 1.007276
    text = f"H SQTGenerator x\nH {line}\nS 7 7 2 0 pc {weight} 9 0 1\nM 1 1 {weight} 0 3.5 9 0 0 -.AAK.- U\n"
    [row], _ = read(saved(tmp_path, text))
    assert row["peptide"] == "[Dimethyl]-AAK"


def test_an_unknown_unit_of_time_is_refused(tmp_path):
    text = SAMPLES["mzTab"].replace("PSH", "MTD\tcolunit-psm\tretention_time=[,, scans,]\nPSH")
    with pytest.raises(SpecdbError, match=r"line 4.*unknown unit"):
        read(saved(tmp_path, text))


@pytest.mark.parametrize(
    ("name", "columns", "cells"),
    [
        ("MaxQuant msms.txt", "Gene Names", "ACTB;ACTG1"),
        ("FragPipe psm.tsv", "Gene\tMapped Genes", "ACTB\tACTG1"),
        ("MetaMorpheus psmtsv", "Gene Name", "primary:ACTB, synonym:ACT|primary:ACTG1"),
    ],
)
def test_genes(tmp_path, name, columns, cells):
    header, first, *_ = SAMPLES[name].splitlines()
    [row], _ = read(saved(tmp_path, f"{header}\t{columns}\n{first}\t{cells}\n"))
    assert row["genes"] == ["ACTB", "ACTG1"]


def test_proteins_that_run_into_a_later_column_are_not_dropped(tmp_path):
    rows, [(record, cause)] = read(saved(tmp_path, "SpecId\tPeptide\tProteins\tNote\nr_1_2_1\tACDK\tP1\tP2\tseen\n"))
    assert (rows, record) == ([], "line 2") and "more cells" in cause


def test_a_peptide_linked_to_itself_is_refused(tmp_path):
    reference = '<PeptideEvidenceRef peptideEvidence_ref="ea"/>'
    text = SAMPLES["mzIdentML"].replace(reference, reference + '<cvParam accession="MS:1003329"/>')
    _, [(_, cause)] = read(saved(tmp_path, text))
    assert "cross-link" in cause


def test_a_cross_link_site_is_not_taken_for_a_modification(tmp_path):
    text = "File Name\tScan Number\tPrecursor Charge\tCross Type\tFull Sequence\nr\t1\t2\tInter\tACDMK(16)\n"
    rows, [(_, cause)] = read(saved(tmp_path, text))
    assert not rows and "cross-link" in cause


def test_the_first_mzidentml_is_named(tmp_path):
    with pytest.raises(SpecdbError, match=r"mzIdentML 1\.0"):
        format_of(saved(tmp_path, '<mzIdentML version="1.0.0"/>'))
