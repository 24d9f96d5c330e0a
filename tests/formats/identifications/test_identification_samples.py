"""Other tools' files, against other people's readers."""

import csv
import gzip
import re
from collections import Counter

import pytest
from pyteomics import mztab, pepxml

from specdb import SpecdbError
from specdb.chem import proforma
from tests.formats.identifications.samples import read

pytestmark = pytest.mark.filterwarnings("ignore")


def ours(path):
    rows, rejects = read(path)
    assert not rejects
    return rows


def bare(peptide):
    return re.sub(r"\[[^\]]*\]|\([^)]*\)+|[^A-Z]", "", re.sub(r"^.\.|\..$", "", peptide))


@pytest.mark.parametrize(
    "name",
    [
        "identifications/psm_mods.pepXML",
        "identifications/psm_tmt.pepXML",
        "paired/hela-comet/sample_tiny_hela.pep.xml",
        "paired/hela-comet/sample_tiny_hela.decoy.pep.xml",
        "paired/three-engines/201208-378803-cm.pep.xml",
        "paired/three-engines/201208-378803-mm.pepXML",
        "broken/no_spectra.pep.XML",
    ],
)
def test_pepxml_agrees_with_pyteomics(shared, name):
    path = shared / "formats" / name
    with pepxml.read(str(path), read_schema=False, use_index=False) as reader:
        theirs = [(query, query["search_hit"][0]) for query in reader if query.get("search_hit")]
    for row, (query, hit) in zip(ours(path), theirs, strict=True):
        assert (bare(row["peptide"]), row["charge"]) == (hit["peptide"], query["assumed_charge"])
        assert row["mass"] == pytest.approx(hit["calc_neutral_pep_mass"], abs=0.005)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("identifications/fragpipe.psm.tsv", "fragpipe"),
        ("identifications/results.sage.tsv", "sage_tsv"),
        ("identifications/test_msms.txt", "msms"),
        ("paired/hela-comet/sample_tiny_hela.pin", "percolator"),
    ],
)
def test_tables_agree_with_psm_utils(shared, name, kind):
    from psm_utils.io import read_file

    path = shared / "formats" / name
    theirs = [
        (psm.peptidoform.sequence, psm.get_precursor_charge(), bool(psm.is_decoy))
        for psm in read_file(path, filetype=kind)
    ]
    assert [(bare(row["peptide"]), row["charge"], row["is_decoy"]) for row in ours(path)] == theirs


@pytest.mark.parametrize(
    "name",
    [
        "identifications/test_msgf.mzid",
        "paired/hela-comet/sample_tiny_hela.mzid",
        "paired/hela-comet/sample_tiny_hela.decoy.mzid",
        "paired/three-engines/201208-378803-msgf.mzid",
        "paired/yeast-crux/results1.tide-search.mzid",
    ],
)
def test_mzidentml_agrees_with_a_reading_of_the_whole_tree(shared, name):
    # pyteomics's and psm_utils's readers of this format try to download the PSI-MS vocabulary.
    from xml.etree import ElementTree

    path = shared / "formats" / name
    root = ElementTree.parse(path).getroot()
    sequences = {
        peptide.get("id"): peptide.findtext("{*}PeptideSequence") for peptide in root.iterfind(".//{*}Peptide")
    }
    theirs = Counter()
    for result in root.iterfind(".//{*}SpectrumIdentificationResult"):
        first = {}
        for item in result.iterfind("{*}SpectrumIdentificationItem[@rank='1']"):
            first.setdefault(int(item.get("chargeState")), sequences[item.get("peptide_ref")])
        theirs.update((result.get("spectrumID"), *pair) for pair in first.items())
    rows = ours(path)
    assert Counter((row["native_id"], row["charge"], bare(row["peptide"])) for row in rows) == theirs
    assert not any(row["flaw"] for row in rows)


def test_comets_three_formats_give_the_same_peptides(shared):
    folder = shared / "formats/paired/hela-comet"
    for stem in ("sample_tiny_hela", "sample_tiny_hela.decoy"):
        expected, *others = (
            [
                (row["scan"], row["is_decoy"] or row["peptide"], row["score"])
                for row in ours(folder / f"{stem}.{suffix}")
            ]
            for suffix in ("pep.xml", "mzid", "sqt")
        )
        assert others == [expected, expected]


def test_sqt_with_average_masses(shared):
    path = shared / "formats/paired/yeast-crux/seq_test.sqt"
    theirs = re.findall(r"(?m)^S\t(\d+).*\nM(?:\t\S+){8}\t(\S+)", path.read_text(encoding="utf-8"))
    rows = ours(path)
    assert [(row["scan"], bare(row["peptide"])) for row in rows] == [(int(scan), bare(text)) for scan, text in theirs]
    assert all(row["peptide"].count("C[Carbamidomethyl]") == bare(row["peptide"]).count("C") for row in rows)


def test_mztab_agrees_with_pyteomics(shared):
    path = shared / "formats/identifications/F981123.mztab"
    table = mztab.MzTab(str(path)).spectrum_match_table.drop_duplicates(["sequence", "spectra_ref"])
    rows = ours(path)
    assert [bare(row["peptide"]) for row in rows] == list(table["sequence"])
    assert [row["mass"] for row in rows] == pytest.approx(list(table["calc_mass_to_charge"]), abs=0.002)


@pytest.mark.parametrize(
    ("name", "mass_column", "peaks_column"),
    [
        ("hela-1.psmtsv.gz", "Peptide Monoisotopic Mass", "Matched Ion Mass-To-Charge Ratios"),
        ("hela-2.psmtsv.gz", "Peptide Monoisotopic Mass", "Matched Ion Mass-To-Charge Ratios"),
        ("mouse-iontrap.msms.txt.gz", "Mass", "Masses"),
    ],
)
def test_results_with_peaks_agree_with_the_csv_module(shared, name, mass_column, peaks_column):
    path = shared / "data/identifications" / name
    with gzip.open(path, "rt", encoding="utf-8") as file:
        theirs = list(csv.DictReader(file, delimiter="\t"))
    for row, cells in zip(ours(path), theirs, strict=True):
        listed = sorted(set(map(float, re.findall(r"(?:^|[:;])(\d+\.?\d*)", cells[peaks_column].partition("|")[0]))))
        assert len(row["mz"]) == len(listed) and all(abs(a - b) < 1e-3 for a, b in zip(row["mz"], listed, strict=True))
        if not row["is_decoy"] and not row["flaw"]:
            assert abs(proforma.parse(row["peptide"]).mass - float(cells[mass_column])) < 0.002


def test_broken_files_are_refused_by_name(shared):
    assert None in [row["charge"] for row in read(shared / "formats/broken/missing_charge.pep.XML")[0]]
    with pytest.raises(SpecdbError, match="truncated"):
        read(shared / "formats/broken/truncated.pep.XML")
