"""Settings that the data give. The runs are simulated with pyteomics, and the masses of modifications are Unimod's."""

import json
import random

import pytest
from click.testing import CliRunner
from pyteomics import mass, mztab, parser

import specdb
from specdb.cli.main import main
from tests.workflow import sample as simulated
from tests.workflow.sample import accepted

CAM = {"C": 57.021464}
TMT, TMT_MODS = CAM | {"K": 229.162932, "n": 229.162932}, ["Carbamidomethyl@C", "TMT6plex@K", "TMT6plex@N-term"]
TMT_IONS, ITRAQ_IONS = (127.1248, 128.1344, 129.1315), (114.1112, 115.1083, 116.1116, 117.1150)
TRYPSIN, GLU_C = r"[KR](?=[^P])", r"[DE](?=[^P])"
COUNT = 120


def write_run(path, proteins, cut=TRYPSIN, shifts=CAM, reporters=(), errors=((0, 2), (0, 2)), ions="by", count=COUNT):
    """Gives the peptides. `errors` are the offset and the spread, in ppm, of the precursors and of the fragments."""
    rng = random.Random(path.name)
    masses = {letter: value + shifts.get(letter, 0) for letter, value in mass.std_aa_mass.items()}
    digest = sorted({p for s in proteins for p in parser.cleave(s, cut, regex=True) if 8 <= len(p) <= 20})
    peptides, blocks = rng.sample(digest, count), []

    def mz(residues, ion, charge=1):
        n_term = shifts.get("n", 0) * (ion != ions[1])
        return mass.fast_mass(residues, ion_type=ion, charge=charge, aa_mass=masses) + n_term / charge

    def measured(value, error):
        return value * (1 + rng.gauss(*error) / 1e6)

    for scan, peptide in enumerate(peptides, 1):
        bonds = range(2, len(peptide))
        peaks = [(mz(peptide[i:], ions[1]), 1000) for i in bonds] + [(mz(peptide[:i], ions[0]), 400) for i in bonds]
        peaks = [(x, height * rng.uniform(0.3, 1)) for x, height in peaks if rng.random() < 0.8]
        peaks += [(rng.uniform(120, 1400), rng.uniform(10, 200)) for _ in range(30)] + [(x, 500) for x in reporters]
        lines = "".join(f"{x:.5f} {h:.1f}\n" for x, h in sorted((measured(x, errors[1]), h) for x, h in peaks))
        precursor = measured(mz(peptide, "M", 2), errors[0])
        blocks.append(f"BEGIN IONS\nSCANS={scan}\nPEPMASS={precursor:.5f}\nCHARGE=2+\n{lines}END IONS\n")
    path.write_text("".join(blocks), encoding="utf-8")
    return peptides


def right(result, peptides, run="a"):
    rows = [row for row in accepted(result, 0.05) if row["run"] == run]
    return sum(row["sequence"].replace("I", "L") == peptides[row["scan"] - 1].replace("I", "L") for row in rows)


def warnings(result):
    return "\n".join(result.summary["warnings"])


@pytest.fixture
def run(tmp_path):
    return tmp_path / "a.mgf"


@pytest.mark.parametrize(
    ("made", "expected"),
    [
        ({"shifts": TMT, "reporters": TMT_IONS}, {"fixed_mods": TMT_MODS}),
        (  # of nearly TMTpro's mass: only the reporter ions tell them apart
            {"shifts": CAM | {"K": 304.20536, "n": 304.20536}, "reporters": ITRAQ_IONS},
            {"fixed_mods": ["Carbamidomethyl@C", "iTRAQ8plex@K", "iTRAQ8plex@N-term"]},
        ),
        (
            {"shifts": CAM | {"K": 8.014199, "R": 10.008269}},
            {"fixed_mods": ["Carbamidomethyl@C", "Label:13C(6)15N(2)@K", "Label:13C(6)15N(4)@R"]},
        ),
        ({"shifts": {}}, {"fixed_mods": []}),
        ({"shifts": {"C": 58.005479}, "errors": ((0, 400), (0, 200))}, {"fixed_mods": ["Carboxymethyl@C"]}),
        ({"cut": r"K(?=[^P])"}, {"enzyme": "lys-c"}),
        ({"cut": r"[KR]", "count": 400}, {"enzyme": "trypsin/p"}),
        ({"cut": r"\w(?=D)", "errors": ((90, 10), (90, 15))}, {"enzyme": "asp-n"}),
        (
            {"cut": GLU_C, "shifts": TMT | {"C": 45.987721}, "reporters": TMT_IONS},
            {"enzyme": "glu-c", "fixed_mods": ["Methylthio@C", *TMT_MODS[1:]]},
        ),
    ],
)
def test_another_preparation_is_found_said_and_recorded(sample, run, made, expected):
    peptides = write_run(run, sample.proteins, **made)
    result = specdb.run(run, fasta=sample.fasta)
    settings = json.loads(json.dumps(result.settings))
    assert {name: settings[name] for name in ("enzyme", "fixed_mods") if name in settings["automatic"]} == expected
    assert "searched a with --" in warnings(result)
    assert right(result, peptides) >= 0.97 * len(peptides)


@pytest.mark.parametrize(("precursors", "fragments"), [(-35, -35), (195, 0), (600, 0), (-300, -300)])
def test_a_mass_offset_is_removed_in_a_search_of_a_stored_library(sample, hybrid, run, precursors, fragments):
    peptides = write_run(run, sample.proteins, errors=((precursors, 3), (fragments, 3)))
    result = hybrid.search(run)
    (group,) = result.settings["groups"]
    assert group["precursor_offset_ppm"] == pytest.approx(precursors, abs=2)
    assert group["fragment_offset_ppm"] == pytest.approx(fragments, abs=2)
    assert (group["precursor_tol"], group["fragment_tol"]) in [(f"{p}ppm", "15ppm") for p in (20, 25, 30)]
    assert right(result, peptides) >= 0.97 * COUNT
    assert "contradict" not in warnings(result)


@pytest.mark.parametrize(("named", "spread", "tolerance"), [("ESI-QUAD-TOF", 200, "0.5Da"), ("ESI-TRAP", 3, "15ppm")])
def test_the_matches_overrule_a_wrongly_named_analyzer(sample, run, named, spread, tolerance):
    peptides = write_run(run, sample.proteins, errors=((0, 2), (0, spread)))
    text = run.read_text(encoding="utf-8")
    run.write_text(text.replace("BEGIN IONS\n", f"BEGIN IONS\nINSTRUMENT={named}\n"), encoding="utf-8")
    result = specdb.run(run, fasta=sample.fasta)
    assert (result.settings["fragment_tol"], result.settings["precursor_tol"]) == (tolerance, "20ppm")
    assert right(result, peptides) >= 0.97 * COUNT


def test_electron_transfer_is_told_by_its_ions(sample, run):
    peptides = write_run(run, sample.proteins, ions=("c", "z-dot"))
    result = specdb.run(run, fasta=sample.fasta)
    assert result.settings["instrument_class"] == "etd"
    assert right(result, peptides) >= 0.97 * COUNT
    assert specdb.run(run, fasta=sample.fasta, instrument_class="hcd").settings["instrument_class"] == "hcd"


@pytest.mark.parametrize(
    ("made", "given", "kept"),
    [
        ({"cut": GLU_C}, {"enzyme": "trypsin"}, "--enzyme trypsin"),
        ({"shifts": {}}, {"fixed_mods": ["Carbamidomethyl@C"]}, "--fixed-mod Carbamidomethyl@C"),
        ({"cut": GLU_C}, {"preset": "bibliospec"}, "--enzyme trypsin"),
        ({"errors": ((60, 2), (0, 2))}, {"precursor_tol": "20ppm"}, "--precursor-tol 20ppm"),
        ({"errors": ((0, 2), (70, 2))}, {"fragment_tol": "20ppm"}, "--fragment-tol 20ppm"),
    ],
)
def test_what_was_given_is_kept_with_a_warning(sample, run, made, given, kept):
    peptides = write_run(run, sample.proteins, **made)
    result = specdb.run(run, fasta=sample.fasta, **given)
    assert f"the data contradict {kept}" in warnings(result)
    assert (result.settings["enzyme"], list(result.settings["fixed_mods"])) == ("trypsin", ["Carbamidomethyl@C"])
    assert not given.keys() & {*result.settings["automatic"], *result.settings["defaults"]}
    assert right(result, peptides) < 0.8 * COUNT


def test_stored_predictions_fix_the_digest(sample, hybrid, run):
    write_run(run, sample.proteins, cut=GLU_C)
    for result in (hybrid.search(run), specdb.run(run, library=hybrid.path, fasta=sample.fasta)):
        assert result.settings["enzyme"] == "trypsin"
        assert "--enzyme glu-c identifies" in warnings(result)


def test_another_organism_keeps_the_defaults_and_says_what_was_tried(sample, run):
    write_run(run, simulated.proteins(random.Random(9), 40))
    result = specdb.run(run, fasta=sample.fasta)
    assert result.settings["defaults"] == ["enzyme", "fixed_mods"]
    assert (result.settings["precursor_tol"], result.settings["fragment_tol"]) == ("20ppm", "20ppm")
    assert "no other mass window, fragmentation method, label, enzyme or alkylation" in warnings(result)


def test_a_run_that_searches_well_is_not_probed(sample, monkeypatch):
    monkeypatch.delattr("specdb.workflow.suspects.Suspects.tried")
    monkeypatch.delattr("specdb.workflow.first_pass.FirstPass.widened")
    assert len(accepted(specdb.run(sample.runs[0], fasta=sample.fasta))) >= 125


def test_each_run_has_its_own_settings_also_when_appended(sample, run, tmp_path):
    plain, blank, out = tmp_path / "plain.mgf", tmp_path / "blank.mgf", tmp_path / "out"
    truth = {"a": write_run(run, sample.proteins, shifts=TMT, reporters=TMT_IONS, count=130)}
    truth["plain"] = write_run(plain, sample.proteins)
    write_run(blank, simulated.proteins(random.Random(9), 40), count=200)

    first = specdb.run([blank, run], fasta=sample.fasta, out=out, formats=["mztab"])
    assert list(first.settings["fixed_mods"]) == TMT_MODS
    assert "; blank with --fixed-mod Carbamidomethyl@C. If the runs were prepared alike" in warnings(first)
    appended, together = specdb.run(plain, out=out, append=True), specdb.run([plain, run, blank], fasta=sample.fasta)
    assert appended.psms.equals(together.psms)
    assert all(right(appended, peptides, name) >= 0.97 * len(peptides) for name, peptides in truth.items())
    assert "blank, plain with --fixed-mod Carbamidomethyl@C" in warnings(appended)
    with (out / "psms.mzTab").open(encoding="utf-8") as file:
        stated = {key: str(value) for key, value in mztab.MzTab(file).metadata.items()}
    assert not any("TMT" in value for key, value in stated.items() if key.startswith("fixed_mod"))
    assert any("TMT" in value for key, value in stated.items() if key.startswith("variable_mod"))


def test_a_settings_file_leaves_the_enzyme_to_the_runs_unless_it_is_edited(sample, run, tmp_path):
    def enzyme(*arguments):
        done = CliRunner().invoke(main, ["run", *map(str, arguments), "--out", str(tmp_path / "again"), "--force"])
        assert done.exit_code == 0, done.output
        return json.loads((tmp_path / "again/settings.json").read_bytes())["enzyme"]

    write_run(run, sample.proteins, cut=GLU_C)
    specdb.run(sample.runs[0], fasta=sample.fasta, out=tmp_path / "out")
    path = tmp_path / "out/settings.json"
    assert enzyme(run, "--settings", path) == "glu-c"
    path.write_text(json.dumps(json.loads(path.read_bytes()) | {"enzyme": "arg-c"}), encoding="utf-8")
    assert enzyme(run, "--settings", path) == "arg-c"


def test_entrapment_counts_the_peptides_of_the_enzyme_that_was_found(sample, run, tmp_path):
    foreign = simulated.proteins(random.Random(9), 20)
    write_run(run, sample.proteins + foreign, cut=GLU_C)
    result = specdb.run(run, fasta=sample.fasta, entrapment=simulated.write_fasta(tmp_path / "e.fasta", foreign, "E"))
    rows = accepted(result)
    assert [row["is_entrapment"] for row in rows] == [any(row["sequence"] in s for s in foreign) for row in rows]
    assert sum(row["is_entrapment"] for row in rows) > 15


def test_a_given_enzyme_that_finds_much_leaves_the_alkylation_to_the_data(sample, run):
    write_run(run, sample.proteins, cut=r"K(?=[^P])", shifts={})
    result = specdb.run(run, fasta=sample.fasta, enzyme="trypsin")
    assert "the data contradict --enzyme trypsin" in warnings(result)
    assert (result.settings["enzyme"], list(result.settings["fixed_mods"])) == ("trypsin", [])
