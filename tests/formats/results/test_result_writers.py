"""Each format is read back by pyteomics or psm_utils, or for SQT by a plain reader that reads Comet's too."""

import re
from importlib.resources import files
from pathlib import Path

import pyarrow as pa
import pytest
from lxml import etree
from psims.controlled_vocabulary.controlled_vocabulary import obo_cache
from pyteomics import mass, mzid, mztab, pepxml

from specdb.errors import SpecdbError
from specdb.formats.results import RESULT_FORMATS, write_results

PROTON = 1.007276467
ODD_TITLE = 'a <b> & "c"\té'
# The sequence, and the mass added at each site (0 is the N-terminus), from Unimod's pages.
PEPTIDES = {
    "LVNELTEFAK": ("LVNELTEFAK", {}),
    "[Acetyl]-AC[Carbamidomethyl]M[Oxidation]DK": ("ACMDK", {0: 42.010565, 2: 57.021464, 3: 15.994915}),
    "Q[Gln->pyro-Glu]C[Carbamidomethyl]S[+12.3456]R-[Amidated]": (
        "QCSR",
        {1: -17.026549, 2: 57.021464, 3: 12.3456, 5: -0.984016},
    ),
}
PLAIN, ACETYL, AMIDE = PEPTIDES
SETTINGS = {
    "specdb_version": "1.2.3",
    "runs": ["one.mzML.gz", "twö & 2.mgf"],
    "fasta": ["human.fasta"],
    "library": ["my library"],
    "precursor_tol": "20ppm",
    "fragment_tol": "0.5Da",
    "enzyme": "trypsin",
    "missed_cleavages": 2,
    "fixed_mods": ["Carbamidomethyl@C"],
    "variable_mods": ["Oxidation@M", "Acetyl@Protein-N-term", "Gln->pyro-Glu@N-term:Q", "+12.3456@ST"],
    "score": "shp",
    "fdr": 0.01,
}


def neutral_mass(peptide):
    sequence, shifts = PEPTIDES[peptide]
    return mass.fast_mass(sequence) + sum(shifts.values())


def psm(run, index, peptide, charge, proteins, score, q_value, **more):
    mz = neutral_mass(peptide) / charge + PROTON
    return {
        **{"run": run, "scan": index + 100, "spectrum_index": index, "native_id": f"sample=1 cycle={index}", "rank": 1},
        **{"charge": charge, "precursor_mz": mz + 0.001, "calculated_mz": mz, "retention_time": 1.5 + index},
        **{"peptide": peptide, "sequence": PEPTIDES[peptide][0], "proteins": proteins, "origin": "measured"},
        **{"is_decoy": False, "confidence": 1.0, "score": score, "q_value": q_value, "pep": q_value * 2},
        **{"search": "narrow", "isotope_error": 0, "mass_shift": 0.0, "matched_peaks": 7, "library_peaks": 20},
        **{"feature_cosine": score / 100, "feature_time_error": 2.0 * index},
        **more,
    }


ROWS = [
    psm("one", 3, PLAIN, 2, ["sp|P1|A", "P<2>&"], 50.5, 0.001),
    psm("one", 3, ACETYL, 3, ["P3"], 20.0, 0.005, rank=2, origin="predicted", confidence=0.25),
    psm("one", 8, AMIDE, 2, ["DECOY_P4"], -1.25, 0.25, is_decoy=True),
    psm("twö & 2", 0, ACETYL, 2, [], 30.0, 0.01, native_id=ODD_TITLE, retention_time=None, feature_time_error=None),
]
PROTEINS = [row["proteins"] or ["unknown"] for row in ROWS]


def column(name):
    return [row[name] for row in ROWS]


@pytest.fixture(autouse=True)
def bundled_vocabularies(monkeypatch):
    monkeypatch.setattr(obo_cache, "use_remote", False)
    monkeypatch.setattr(obo_cache, "enabled", False)


@pytest.fixture
def written(tmp_path):
    def write(name, rows=ROWS, **settings):
        path = tmp_path / f"psms{RESULT_FORMATS[name]}"
        write_results(
            name, path, pa.Table.from_pylist(rows[::-1], pa.Table.from_pylist(ROWS).schema), SETTINGS | settings
        )
        return str(path)

    return write


def test_mztab(written):
    with open(written("mztab"), encoding="utf-8") as file:  # noqa: PTH123
        document = mztab.MzTab(file, table_format="dict")
    rows = document.spectrum_match_table["rows"]
    assert [(row["PSM_ID"], row["accession"], row["unique"]) for row in rows] == [
        (1, "sp|P1|A", 0), (1, "P<2>&", 0), (2, "P3", 1), (3, "DECOY_P4", 1), (4, None, None),
    ]  # fmt: skip
    rows = rows[1:]
    assert [row["modifications"] for row in rows[:3]] == [
        None,
        "0-UNIMOD:1,2-UNIMOD:4,3-UNIMOD:35",
        "1-UNIMOD:28,2-UNIMOD:4,3-CHEMMOD:+12.3456,5-UNIMOD:2",
    ]
    assert [row["spectra_ref"] for row in rows[2:]] == ["ms_run[1]:sample=1 cycle=8", "ms_run[2]:index=0"]
    assert [row["retention_time"] for row in rows] == [270, 270, 570, None]
    for theirs, ours in {
        "sequence": "sequence",
        "charge": "charge",
        "exp_mass_to_charge": "precursor_mz",
        "calc_mass_to_charge": "calculated_mz",
        "search_engine_score[1]": "score",
        "search_engine_score[2]": "q_value",
        "search_engine_score[3]": "pep",
    }.items():
        assert [row[theirs] for row in rows] == pytest.approx(column(ours), abs=1e-6)
    assert [row["opt_global_cv_MS:1002217_decoy_peptide"] for row in rows] == [0, 0, 1, 0]
    assert (document.version, document.mode, document.type) == ("1.0.0", "Summary", "Identification")
    assert document.metadata["ms_run[2]-format"] == "Mascot MGF format"
    assert document.metadata["variable_mod[2]-position"] == "Protein N-term"


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"enzyme": "trypsin+{P}|[W]"},
        {"enzyme": None, "fasta": [], "library": [], "fixed_mods": [], "variable_mods": []},
    ],
)
def test_mzidentml_fits_its_schema_and_vocabulary(written, settings):
    from psims.controlled_vocabulary.controlled_vocabulary import load_psims

    document = etree.parse(written("mzid", precursor_tol="3Th", **settings))
    etree.XMLSchema(file=str(files("psims") / "validation/xsd/mzIdentML1.2.0.xsd")).assertValid(document)
    vocabulary = load_psims()
    for term in document.iterfind(".//{*}cvParam[@cvRef='PSI-MS']"):
        assert vocabulary[term.get("accession")].name == term.get("name")
    for term in document.iterfind(".//{*}SearchDatabase/{*}FileFormat/*"):
        assert vocabulary[term.get("accession")].is_of_type("MS:1001347")  # the standard's rule for this place


def test_mzidentml(written):
    from psm_utils.io.mzid import MzidReader

    path = written("mzid")
    psms = list(MzidReader(path))
    assert [psm.peptidoform.theoretical_mass for psm in psms] == pytest.approx(
        list(map(neutral_mass, column("peptide"))), abs=1e-4
    )
    assert psms[1].peptidoform.proforma == ACETYL + "/3"
    assert [psm.protein_list for psm in psms] == PROTEINS
    assert [psm.retention_time for psm in psms] == [270, 270, 570, None]
    assert [psm.spectrum_id for psm in psms[2:]] == ["sample=1 cycle=8", ODD_TITLE.replace("\t", " ")]
    for theirs, ours in {"qvalue": "q_value", **{n: n for n in ("score", "pep", "rank", "precursor_mz")}}.items():
        assert [psm[theirs] for psm in psms] == pytest.approx(column(ours))
    assert [psm.is_decoy for psm in psms] == column("is_decoy")
    with mzid.MzIdentML(path) as reader:
        spectra = list(reader)
    assert [(s["name"], s["spectrumID"]) for s in spectra[1:]] == [("one", "sample=1 cycle=8"), ("twö & 2", "index=0")]
    passes = [[item["passThreshold"] for item in s["SpectrumIdentificationItem"]] for s in spectra]
    assert passes == [[True, True], [False], [True]]


def test_pepxml(written):
    with pepxml.PepXML(written("pepxml"), use_index=False) as reader:
        queries = list(reader)
    assert [q["spectrum"] for q in queries[1:]] == ["one.00103.00103.3", "one.00108.00108.2", "twö & 2.00100.00100.2"]
    assert [q.get("retention_time_sec") for q in queries] == [270, 270, 570, None]
    for query, row, proteins in zip(queries, ROWS, PROTEINS, strict=True):
        (hit,) = query["search_hit"]
        sequence, shifts = PEPTIDES[row["peptide"]]
        bare = [1.007825, *map(mass.std_aa_mass.get, sequence), 17.00274]
        found = {m["position"]: m["mass"] - bare[m["position"]] for m in hit["modifications"]}
        assert found == pytest.approx(shifts, abs=1e-5)
        assert (hit["peptide"], hit["hit_rank"], query["assumed_charge"]) == (sequence, row["rank"], row["charge"])
        assert hit["calc_neutral_pep_mass"] == pytest.approx(neutral_mass(row["peptide"]), abs=1e-5)
        assert hit["massdiff"] == pytest.approx(0.001 * row["charge"], abs=1e-5)
        assert query["precursor_neutral_mass"] == pytest.approx(
            hit["calc_neutral_pep_mass"] + hit["massdiff"], abs=1e-5
        )
        assert [protein["protein"] for protein in hit["proteins"]] == proteins
        assert all(hit["search_score"][name] == row[name] for name in ("score", "q_value", "pep", "confidence"))
    assert queries[1]["search_hit"][0]["modified_peptide"] == "n[43]ACM[147]DK"


def test_two_peptides_of_one_precursor_share_a_pepxml_query(written):
    second = ROWS[1] | {name: ROWS[0][name] for name in ("charge", "precursor_mz")}
    with pepxml.PepXML(written("pepxml", [ROWS[0], second]), use_index=False) as reader:
        assert [[hit["hit_rank"] for hit in query["search_hit"]] for query in reader] == [[1, 2]]


def test_pin(written):
    from psm_utils.io.percolator import PercolatorTabReader

    psms = list(PercolatorTabReader(written("pin")))
    masses = list(map(neutral_mass, column("peptide")))
    assert [psm.peptidoform.theoretical_mass for psm in psms] == pytest.approx(masses, abs=3e-4)
    assert [psm.peptidoform.precursor_charge for psm in psms] == column("charge")
    assert [psm.is_decoy for psm in psms] == column("is_decoy")
    assert [psm.protein_list for psm in psms] == PROTEINS
    assert len({psm.spectrum_id for psm in psms}) == len(ROWS)
    assert [psm.rescoring_features["cosine"] for psm in psms] == column("feature_cosine")
    assert [psm.rescoring_features["time_error"] for psm in psms] == [6, 6, 16, 6]  # the last is the median
    assert [psm.rescoring_features["calcmass"] for psm in psms] == pytest.approx([m + PROTON for m in masses], abs=1e-5)


MIXED = [
    psm("one", 3, PLAIN, 2, ["P1"], 50.0, 0.001, precursor_mz=500.0),
    psm("one", 3, ACETYL, 3, ["P2"], 20.0, 0.005, precursor_mz=500.0, rank=2, search="chimeric"),
    psm("one", 3, AMIDE, 2, ["P3"], 10.0, 0.005, precursor_mz=500.0, rank=3, search="chimeric"),
]


def pin_rows(path):
    header, *rows = (line.split("\t") for line in Path(path).read_text(encoding="utf-8").splitlines())
    return [dict(zip(header, row, strict=True)) for row in rows]


def test_a_mixed_spectrum_is_one_pepxml_query_for_each_charge(written):
    with pepxml.read(written("pepxml", MIXED), use_index=False) as reader:
        found = [(query["spectrum"], [hit["hit_rank"] for hit in query["search_hit"]]) for query in reader]
    assert found == [("one.00103.00103.2", [1, 3]), ("one.00103.00103.3", [2])]


def test_the_peptides_of_a_mixture_are_no_rivals_in_a_pin_file(written):
    rows = pin_rows(written("pin", MIXED))
    assert len({(row["ScanNr"], row["ExpMass"]) for row in rows}) == 3
    assert [row["is_chimeric"] for row in rows] == ["0", "1", "1"]


def test_two_precursors_of_a_scan_have_two_ids_in_a_pin_file(written):
    rows = pin_rows(written("pin", [MIXED[0], psm("one", 3, AMIDE, 2, ["P3"], 10.0, 0.005)]))
    assert [row["SpecId"] for row in rows] == ["one_103_2_1", "one_103_2_2"]


def read_sqt(path):
    """(S fields, M fields, proteins, the M+H that the header and the peptide's spelling add up to) of each match."""
    residues, matches = dict(mass.std_aa_mass), []
    for kind, *fields in (line.split("\t") for line in Path(path).read_text(encoding="utf-8").splitlines()):
        if kind == "H" and fields[:1] == ["StaticMod"]:
            residues[fields[1][0]] = float(fields[1][2:])
        elif kind == "S":
            spectrum = fields
        elif kind == "M":
            total = sum(map(residues.get, re.findall("[A-Z]", fields[8][2:-2])))
            total += sum(map(float, re.findall(r"\[(.*?)\]", fields[8]))) + 18.010565 + PROTON
            matches.append((spectrum, fields, [], total))
        elif kind == "L":
            matches[-1][2].append(fields[0])
    return matches


def test_the_plain_sqt_reader_reads_comet(shared):
    matches = read_sqt(shared / "formats/paired/hela-comet/sample_tiny_hela.sqt")
    assert len(matches) > 50
    assert [total for *_, total in matches] == pytest.approx([float(m[2]) for _, m, _, _ in matches], abs=1e-3)


def test_sqt(written):
    matches = read_sqt(written("sqt"))
    for (spectrum, match, found, total), row, proteins in zip(matches, ROWS, PROTEINS, strict=True):
        assert (int(spectrum[0]), int(spectrum[2]), int(match[0])) == (row["scan"], row["charge"], row["rank"])
        assert spectrum[4] == row["run"].replace(" ", "_")
        assert [total, float(match[2])] == pytest.approx([neutral_mass(row["peptide"]) + PROTON] * 2, abs=3e-4)
        assert float(spectrum[5]) == pytest.approx(float(match[2]) + 0.001 * row["charge"], abs=1e-5)
        assert (float(match[4]), float(match[5]), found) == (row["score"], row["q_value"], proteins)
    assert matches[1][1][8] == "-.n[42.0106]ACM[15.9949]DK.-"


def test_sqt_has_the_required_header(written):
    lines = [line.split("\t") for line in Path(written("sqt")).read_text(encoding="utf-8").splitlines()]
    required = "SQTGenerator SQTGeneratorVersion Database FragmentMasses PrecursorMasses StartTime StaticMod"
    assert set(required.split()) <= {line[1] for line in lines if line[0] == "H"}
    assert {"M=+15.994915", "Nterm=+42.010565"} <= {line[2] for line in lines if line[1] == "DynamicMod"}


def test_pepxml_says_that_a_search_was_semi_specific(written):
    assert etree.parse(written("pepxml", semi=True)).find(".//{*}sample_enzyme").get("fidelity") == "semispecific"


def test_a_fixed_modification_that_a_library_peptide_lacks_is_not_static(written):
    rows = [ROWS[1], ROWS[2] | {"peptide": "ACK"}]
    totals = [total for *_, total in read_sqt(written("sqt", rows))]
    assert totals == pytest.approx([neutral_mass(ACETYL) + PROTON, mass.fast_mass("ACK") + PROTON], abs=3e-4)
    declared = etree.parse(written("pepxml", rows)).find(".//{*}aminoacid_modification[@aminoacid='C']")
    assert declared.get("variable") == "Y"


def test_a_run_is_told_by_content(written, tmp_path):
    run = tmp_path / "one.txt"
    run.write_text("S\t103\t103\t500.0\n100 1\n", encoding="utf-8")
    assert "ms_run[1]:scan=103" in Path(written("mztab", ROWS[:1], runs=[run])).read_text(encoding="utf-8")


def test_no_psms(written):
    assert list(pepxml.PepXML(written("pepxml", []), use_index=False)) == []
    assert list(mzid.MzIdentML(written("mzid", []), use_index=False)) == []
    assert mztab.MzTab(written("mztab", []), table_format="dict").spectrum_match_table["rows"] == []
    assert read_sqt(written("sqt", [])) == []
    assert Path(written("pin", [])).read_text(encoding="utf-8").count("\n") == 1


def test_unknown_format(tmp_path):
    with pytest.raises(SpecdbError, match="mztab, mzid, pepxml, sqt, pin"):
        write_results("dat", tmp_path / "psms.dat", pa.Table.from_pylist(ROWS), SETTINGS)


def test_each_of_several_enzymes_is_declared(written):
    enzyme = "trypsin+asp-n+{P}|[W]"
    rules = etree.parse(written("pepxml", enzyme=enzyme)).find(".//{*}sample_enzyme")
    assert [dict(rule.attrib) for rule in rules] == [
        {"cut": "KR", "no_cut": "P", "sense": "C"},
        {"cut": "D", "sense": "N"},
        {"cut": "W", "no_cut": "P", "sense": "N"},
    ]
    first, second, third = etree.parse(written("mzid", enzyme=enzyme)).find(".//{*}Enzymes")
    assert [one.find(".//{*}cvParam").get("name") for one in (first, second)] == ["Trypsin", "Asp-N"]
    assert re.split(third.findtext("{*}SiteRegexp"), "AWPWK") == ["A", "WPWK"]
