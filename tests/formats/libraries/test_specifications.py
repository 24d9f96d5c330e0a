"""Forms that a format's specification or its owner's program allows, and that our own writers do not make."""

import csv
import json

import pytest

from specdb.errors import SpecdbError
from tests.formats.libraries import made

MZSPECLIB = "<mzSpecLib>\n<Spectrum=1>\n{}<Analyte=1>\nMS:1003270|ion=ACMK/2\n<Peaks>\n{}"


def test_spectrast_s_irt_outranks_the_times_of_its_runs(tmp_path):
    comment = "Mods=1/1,S,Fucosylation RetentionTime=90,120,60 iRT=-3.5,1.0,-7.0"
    (row,) = made.read_text(tmp_path, f"Name: AS[233]K/2\nLibID: 0\nComment: {comment}\nNumPeaks: 1\n100 1\n")
    assert (row["peptide"], row["retention_time"], row["rt_scale"]) == ("AS[dHex]K", -3.5, "irt")
    assert dict(row["attributes"])["RTINSECONDS"] == "90.0"
    path = made.write([row] * 3, tmp_path, "sptxt")
    assert "iRT=-3.5,-3.5,-3.5" in path.read_text(encoding="utf-8")
    assert dict(made.read(path)[0]["attributes"]) == dict(row["attributes"])


def test_xhunter_s_text_library(tmp_path):
    text = (
        "SEARCH=MIS\nREPTYPE=Peptide\nLIBSIZE=1\nBEGIN IONS\nPEPMASS=263.1115\nCHARGE=2\nPEPSEQ=ACMK\nPEPEXP=1e-007\n"
        "PEPMOD=57.0215@2\nPEPMOD=15.9949@3\nPEPACC=sp|A|@23\nPEPACC=sp|B|@4\n147.11 100\nEND IONS\n"
    )
    (row,) = made.read_text(tmp_path, text)
    assert (row["peptide"], row["proteins"]) == ("AC[Carbamidomethyl]M[Oxidation]K", ["sp|A|", "sp|B|"])
    assert dict(row["attributes"]) == {"ProteinStarts": "23;4", "Expectation": "1e-007"}
    with pytest.raises(SpecdbError, match="not a mass and its position"):
        made.read_text(tmp_path, text.replace("@3", ""))


def test_gnps_s_word_for_no_peptide(tmp_path):
    text = "".join(f"BEGIN IONS\nCHARGE=2\nSEQ={name}\n100 1\nEND IONS\n" for name in ("*..*", "ACMK"))
    assert [row["peptide"] for row in made.read_text(tmp_path, text)] == ["ACMK"]


def test_mzspeclib_allows_a_space_after_a_group_and_lets_the_last_value_count(tmp_path):
    terms = "MS:1000894|retention time=5\n[1] MS:1000894|retention time=90\n[1] UO:0000000|unit=UO:0000010|second\n"
    (row,) = made.read_text(tmp_path, MZSPECLIB.format(terms, "100\t1\n"))
    assert (row["retention_time"], row["rt_scale"], row["attributes"]) == (1.5, "minutes", [])


def test_mzspeclib_s_peak_statistics_are_no_annotation(tmp_path):
    (row,) = made.read_text(tmp_path, MZSPECLIB.format("", "100\t1\t\t10\t0.5\n147\t2\t1@y1\t9\t0.25\n"))
    assert row["annotations"] == ["? 10 0.5", "1@y1 9 0.25"]


def test_mzspeclib_json_as_its_specification_words_it(tmp_path):
    decoy = {"accession": "MS:1003072", "name": "origin", "value_accession": "MS:1003193", "value": "shuffled"}
    member = {"attributes": [{"accession": "MS:1003166", "name": "fraction", "value": None}]}
    spectrum = {
        "attributes": [],
        "analytes": {"1": {"attributes": [{"accession": "MS:1003270", "name": "ion", "value": "ACMK/2"}]}},
        "interpretations": {"1": {"member_interpretations": {"1": member}}},
        "mzs": [100], "intensities": [1], "peak_annotations": [["y1", "b1"]],
    }  # fmt: skip
    library = {"spectra": [spectrum], "library_spectrum_attribute_sets": {"all": {"attributes": [decoy]}}}
    (row,) = made.read_text(tmp_path, json.dumps(library))
    assert (row["is_decoy"], row["annotations"]) == (True, ["y1,b1"])
    assert dict(row["attributes"])["interpretation MS:1003166|fraction"] == ""


def test_our_mzspeclib_json_numbers_its_groups_and_gives_the_mass(tmp_path):
    rows = made.spectra(3)
    spectrum = json.loads(made.write(rows, tmp_path, "mzspeclib-json").read_bytes())["spectra"][0]
    terms = spectrum["attributes"] + spectrum["analytes"]["1"]["attributes"]
    assert {type(term["cv_param_group"]) for term in terms if "cv_param_group" in term} == {int}
    (mass,) = (term["value"] for term in terms if term["accession"] == "MS:1001117")
    assert mass == pytest.approx((rows[0]["precursor_mz"] - 1.007276) * rows[0]["charge"], abs=1e-4)


@pytest.mark.parametrize(
    "header, peptide",
    [
        ("Q1 Q3 relative_intensity stripped_sequence modification_sequence prec_z frg_type frg_nr frg_z uniprot_id iRT",
         "AC[CAM]M[Oxi]K"),
        ("PrecursorMz ProductMz RelativeFragmentIonIntensity Sequence ModifiedSequence Charge ProductIonType "
         "FragmentIonOrdinal ProductIonCharge ProteinName RetentionTimeCalculatorScore", "AC[+57.0]M[+16.0]K"),
    ],
    ids=["PeakView", "Skyline"],
)  # fmt: skip
def test_the_column_names_that_diann_and_openswath_take(tmp_path, header, peptide):
    text = f"{header}\n263.11 147.58 9 ACMK {peptide} 2 y 2 2 NA 7.5\n".replace(" ", "\t")
    (row,) = made.read_text(tmp_path, text)
    assert (row["peptide"], row["annotations"]) == ("AC[Carbamidomethyl]M[Oxidation]K", ["y2^2"])
    assert (row["retention_time"], row["rt_scale"], row["proteins"], row["attributes"]) == (7.5, "irt", None, [])


def test_a_transition_list_of_metabolites_is_refused_by_name(tmp_path):
    with pytest.raises(SpecdbError, match=r"\(Caffeine\): it is a small molecule"):
        made.read_text(tmp_path, "ProductMz,LibraryIntensity,PeptideSequence,CompoundName\n138.07,9,,Caffeine\n")


def test_diann_gets_only_b_and_y_ions(tmp_path):
    peaks = {"mz": [100, 200, 300, 400], "intensity": [1] * 4, "annotations": ["a2", "c2", "z3", "y3-H2O"]}
    path = made.write([row | peaks for row in made.spectra(1)], tmp_path, "diann")
    rows = csv.DictReader(path.read_text(encoding="utf-8").splitlines(), delimiter="\t")
    ions = [(row["FragmentType"], row["FragmentLossType"]) for row in rows]
    assert ions == [("b", "CO"), ("b", "unknown"), ("y", "unknown"), ("y", "H2O")]


@pytest.mark.parametrize("name, way_out", [("x.splib", ".sptxt"), ("x.speclib", "DIA-NN"), ("x.TraML", "OpenMS")])
def test_a_format_that_is_not_read_gets_its_way_out(tmp_path, name, way_out):
    (tmp_path / name).write_bytes(b"\x05\0\0\0\xfe\xff\xff\xff")
    with pytest.raises(SpecdbError, match=way_out):
        made.read(tmp_path / name)


def test_openswath_s_losses_and_transitions_that_only_identify(tmp_path):
    header = "ModifiedPeptideSequence PrecursorCharge ProductMz LibraryIntensity FragmentType FragmentSeriesNumber"
    lines = ["147 9 y 1 y1^1 1", "216 5 y 2 y2-H3O4P1^1 1", "300 -1 y 3 NA 0"]
    text = "\n".join([f"{header} Annotation DetectingTransition", *(f"AAS(UniMod:21)K 2 {line}" for line in lines)])
    (row,) = made.read_text(tmp_path, text.replace(" ", "\t"))
    assert (row["annotations"], row["attributes"]) == (["y1", "y2-H3PO4"], [("DetectingTransition", "1")])
