"""Proteins belong to the peptide. What is expected comes from `in` on strings, and from the files that a test wrote."""

import json
import random
import shutil
from pathlib import Path

import pytest
from click.testing import CliRunner

import specdb
from specdb.cli.main import main
from specdb.errors import SpecdbError
from specdb.workflow import predicting
from tests.workflow.sample import accepted, mz, peaks, write_fasta

ACTB, ALBUMIN, P53 = "sp|P60709|ACTB_HUMAN", "sp|P02768|ALBU_HUMAN", "sp|P04637|P53_HUMAN"
OWN, SHARED, BLOOD, SPLICED, NOWHERE = "AGFAGDDAPR", "EITALAPSTMK", "YLYEIAR", "TYQGSYGFR", "WWWDDDEEK"
HUMAN = {
    f"{ACTB} Actin OS=Homo sapiens GN=ACTB PE=1": f"MK{OWN}{SHARED}",
    "sp|P68133|ACTS_HUMAN Actin, muscle OS=Homo sapiens GN=ACTA1 PE=1": "MGGEITAIAPSTMKGG",  # I for L, and not tryptic
    f"{ALBUMIN} Albumin OS=Homo sapiens GN=ALB PE=1": f"MK{BLOOD}{BLOOD}",
    f"{P53} p53 OS=Homo sapiens GN=TP53 PE=1": f"MK{SPLICED}",
    "sp|P04637-2|P53_HUMAN Isoform 2 of p53": f"MAAK{SPLICED}",
}
SMALL = {"charges": [2], "missed_cleavages": 0, "variable_mods": []}
DERIVED = (
    "SELECT DISTINCT sequence, proteins, genes, is_proteotypic, is_contaminant FROM hybrid_library WHERE NOT is_decoy"
)


def fasta(path, entries):
    path.write_text("".join(f">{header}\n{residues}\n" for header, residues in entries.items()), encoding="utf-8")
    return path


def msp(path, *spectra):
    """Each is a sequence and its comment, and perhaps its charge."""
    blocks, rng = [], random.Random(path.name)
    for sequence, comment, charge in ((*each, 2)[:3] for each in spectra):
        listed = peaks(sequence, rng)
        lines = "".join(f"{x:.5f}\t{h:.1f}\n" for x, h in listed)
        head = f"Name: {sequence}/{charge}\nComment: Parent={mz(sequence, charge):.5f} Frag=HCD {comment}\n"
        blocks.append(f"{head}Num peaks: {len(listed)}\n{lines}\n")
    path.write_text("".join(blocks), encoding="utf-8")
    return path


def rows(library, sql, *parameters):
    """Through the store, which is quicker than a session with all of the macros."""
    library._store.refresh()
    return [tuple(row.values()) for row in library._store.query(sql, parameters).to_pylist()]


def derived(library):
    found = rows(library, DERIVED)
    assert len(found) == len({row[0] for row in found}), "the spectra of a sequence differ"
    return {row[0]: row[1:] for row in found}


@pytest.fixture
def human(tmp_path):
    return fasta(tmp_path / "human.fasta", HUMAN)


@pytest.fixture
def lab(request, tmp_path):
    spectra = (OWN, "Protein=P60709"), (SHARED, ""), (BLOOD, ""), (SPLICED, ""), (NOWHERE, "Protein=mine Gene=X1")
    with specdb.open(tmp_path / getattr(request, "param", "lab"), create=True) as library:
        library.import_(msp(tmp_path / "lab.msp", *spectra))
        yield library


@pytest.mark.parametrize("lab", ["lab", "lab.specdb"], indirect=True)
def test_mapping(lab, human):
    before = derived(lab)
    assert before[OWN] == (["P60709"], None, None, None)
    counts = {"peptides": 5, "mapped": 4, "unmapped": 1, "proteotypic": 3, "contaminant": 0, "proteins": 6, "genes": 5}
    assert lab.proteins(fasta=human) == counts
    assert derived(lab) == {
        OWN: ([ACTB], ["ACTB"], True, False),
        SHARED: ([ACTB, "sp|P68133|ACTS_HUMAN"], ["ACTB", "ACTA1"], False, False),
        BLOOD: ([ALBUMIN], ["ALB"], True, False),
        SPLICED: (["sp|P04637-2|P53_HUMAN", P53], ["TP53"], True, False),
        NOWHERE: (["mine"], ["X1"], None, None),
    }
    assert rows(lab, "SELECT start FROM peptide_proteins WHERE sequence = ? ORDER BY 1", BLOOD) == [(3,), (10,)]
    assert rows(lab, "SELECT gene, organism FROM proteins WHERE accession = ?", ACTB) == [("ACTB", "Homo sapiens")]
    coverage = (Path(__file__).parents[2] / "sql/examples/coverage_by_protein.sql").read_text(encoding="utf-8")
    assert ("sp|P68133|ACTS_HUMAN", 16, 11 / 16, 11 / 16) in rows(lab, coverage)

    writes = rows(lab, "FROM history")
    assert lab.proteins(fasta=human) == lab.proteins() == counts
    assert rows(lab, "FROM history") == writes and lab.check()["ok"]
    lab.remove("human.fasta")
    assert derived(lab) == before and not rows(lab, "FROM peptide_proteins")


@pytest.mark.parametrize(
    ("header", "flag", "proteins", "is_proteotypic", "is_contaminant"),
    [
        ("CON__P02768", "fasta", [ALBUMIN], True, True),
        ("sp|ALBU_HUMAN|", "contaminants", [ALBUMIN], True, True),
        ("P02768", "fasta", [ALBUMIN], True, False),
        ("ENSP00000295897.4 pep gene_symbol:ALB", "fasta", ["ENSP00000295897.4", ALBUMIN], True, False),
        ("Cont_P02769 Albumin OS=Bos taurus GN=ALB", "fasta", ["Cont_P02769", ALBUMIN], False, True),
    ],
)
def test_a_second_entry(tmp_path, human, header, flag, proteins, is_proteotypic, is_contaminant):
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.proteins(**{flag: fasta(tmp_path / "more.fasta", {header: f"MK{BLOOD}"})})
        lab.proteins(fasta=human)
        lab.import_(msp(tmp_path / "late.msp", (BLOOD, "")))
        assert derived(lab) == {BLOOD: (proteins, ["ALB"], is_proteotypic, is_contaminant)}


def test_refseq_isoforms_and_variants_of_one_accession(lab, tmp_path):
    entries = {
        "NP_000537.3 tumor antigen p53 isoform a [Homo sapiens]": f"MK{SPLICED}",
        "NP_001119584.1 tumor antigen p53 isoform b [Homo sapiens]": f"MAAK{SPLICED}",
        ACTB: f"MK{OWN}",
        f"{ACTB}_K2R": f"MR{OWN}",
    }
    lab.proteins(fasta=fasta(tmp_path / "mixed.fasta", entries))
    assert derived(lab)[SPLICED] == (["NP_000537.3", "NP_001119584.1"], None, True, False)
    assert derived(lab)[OWN][0] == [ACTB, f"{ACTB}_K2R"]


def test_the_macro_takes_any_spelling_and_a_gene(lab, human):
    def found(name):
        return set(lab.sql("SELECT sequence FROM spectra_of_protein(?)", [name]).arrow()[0].to_pylist())

    assert (found(ACTB), found("X1"), found("P6070")) == ({OWN}, {NOWHERE}, set())
    lab.proteins(fasta=human)
    for name in (ACTB, "P60709", "ACTB_HUMAN", "ACTB", "CON__P60709"):
        assert found(name) == {OWN, SHARED}


def test_predictions_are_written_once_with_their_proteins(lab, human, monkeypatch):
    amended = []
    amend = predicting.Transaction.amend
    monkeypatch.setattr(predicting.Transaction, "amend", lambda *a, **k: (amended.append(a[1]), amend(*a, **k))[1])
    lab.predict(fasta=human, **SMALL)
    assert "consensus_spectra" in amended and "stored_predictions" not in amended
    sql = "SELECT proteins, is_proteotypic FROM predicted_spectra WHERE sequence = ?"
    assert rows(lab, sql, SHARED) == [([ACTB, "sp|P68133|ACTS_HUMAN"], False)]
    assert derived(lab)[OWN][0] == [ACTB]

    lab.import_(msp(human.with_name("late.msp"), (OWN, "Protein=mine", 3)))
    before = derived(lab)
    assert lab.predict()["refreshed"] and derived(lab) == before
    human.with_name("ions.txt").write_text("GFAGDDAP/2\n", encoding="utf-8")
    lab.predict(peptides=human.with_name("ions.txt"))
    assert derived(lab) == before | {"GFAGDDAP": ([ACTB], ["ACTB"], True, False)}


def test_an_import_between_two_steps_of_a_prediction(tmp_path, human, monkeypatch):
    begin = predicting.in_transactions

    def interleaved(store, parameters, steps, work):
        begin(store, parameters, steps[:1], work)
        with specdb.open(store.path) as other:
            other.import_(msp(tmp_path / "late.msp", (OWN, "Protein=mine", 3)))
        begin(store, parameters, steps[1:], work)

    monkeypatch.setattr(predicting, "in_transactions", interleaved)
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.predict(fasta=human, **SMALL)
        assert derived(lab)[OWN][0] == [ACTB, "mine"]


def test_a_mapped_file_is_no_digest(sample, tmp_path):
    other = write_fasta(tmp_path / "other.fasta", [sequence[::2] for sequence in sample.proteins], "Q")
    copy = write_fasta(tmp_path / "copy.fasta", sample.proteins, "tr|P")  # tr|P1 is P1
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.import_(sample.msp)
        lab.predict(fasta=sample.fasta, **SMALL)
        lab.decoys(method="protein-reverse")
        decoys = rows(lab, "SELECT peptide, charge FROM decoy_spectra ORDER BY ALL")
        before = specdb.run(sample.runs, library=lab.path, decoy_method="protein-reverse")
        lab.proteins(fasta=[other, copy, sample.fasta])
        assert (lab.info()["stale"], lab.check()["ok"]) == ([], True)
        after = specdb.run(sample.runs, library=lab.path, decoy_method="protein-reverse")
        assert after.psms["peptide"] == before.psms["peptide"]
        assert {len(row["proteins"]) for row in accepted(after, 0.05)} == {1}
        lab.decoys(method="protein-reverse")
        assert rows(lab, "SELECT peptide, charge FROM decoy_spectra ORDER BY ALL") == decoys
        assert set(lab.remove("other.fasta")) == {"proteins", "sources"} and lab.info()["stale"] == []


def test_a_merge_keeps_the_digest_and_the_contaminants_of_one_file(lab, human, tmp_path):
    lab.proteins(contaminants=human)
    with specdb.open(tmp_path / "digested", create=True) as other:
        other.predict(fasta=human, **SMALL)
    lab.merge(tmp_path / "digested")
    assert rows(lab, "SELECT count(*), bool_and(is_contaminant) FROM proteins") == [(len(HUMAN), True)]
    assert rows(lab, "SELECT bool_and(is_contaminant) FROM predicted_spectra") == [(True,)]
    assert rows(lab, "SELECT count(attributes['digestion']) FROM sources") == [(1,)]


def test_a_subset_says_that_it_lacks_proteins(lab, human, tmp_path, caplog):
    lab.proteins(fasta=human)
    lab.subset(tmp_path / "part", where=f"sequence = '{OWN}'")
    with specdb.open(tmp_path / "part") as part:
        assert rows(part, "SELECT accession FROM proteins") == [(ACTB,)]
        part.import_(msp(tmp_path / "late.msp", (SHARED, "")))
        assert "only some proteins of human.fasta" in caplog.text
        part.proteins(fasta=human)
        caplog.clear()
        part.import_(msp(tmp_path / "later.msp", (BLOOD, "")))
        assert "only some" not in caplog.text
        assert derived(part) == {sequence: derived(lab)[sequence] for sequence in (OWN, SHARED, BLOOD)}


@pytest.mark.parametrize("seed", range(3))
def test_any_order_of_writes_gives_the_union(tmp_path, seed):
    """A source reports a name of its own, so that it is plain what its removal must take back."""
    rng = random.Random(seed)
    pool = ["".join(rng.choices("ADEFGILST", k=8)) + "K" for _ in range(6)]
    said, files = {}, {}
    with specdb.open(tmp_path / ["lab", "lab.specdb"][seed == 0], create=True) as lab:
        for step in range(10):
            action = rng.choice(["import", "import", "merge", "map", "remove", "subset"] if said else ["import"])
            name = f"S{step}"
            if action in ("import", "merge"):
                said[name] = rng.sample(pool, 3)
                file = msp(tmp_path / name, *((each, f"Protein={name}", rng.choice([2, 3])) for each in said[name]))
                with specdb.open(tmp_path / f"{name}-lab" if action == "merge" else lab.path, create=True) as into:
                    into.import_(file, origin=rng.choice(["measured", "predicted"]))
                lab.merge(into.path)
            elif action == "map":
                files[name] = "M" + "".join(rng.sample(pool, 3)).replace("I", "L")
                lab.proteins(fasta=fasta(tmp_path / name, {name: files[name]}))
            elif action == "remove":
                lab.remove(gone := rng.choice([*said, *files]))
                said.pop(gone, None), files.pop(gone, None)
            elif not files and rows(lab, "FROM hybrid_library WHERE charge = 2"):
                lab.subset(lab.path, where="charge = 2", force=True)
            found = {sequence: set(row[0] or ()) for sequence, row in derived(lab).items()}
            said = {name: [each for each in named if each in found] for name, named in said.items()}
            assert found == {
                each: {name for name in said if each in said[name]}
                | {name for name in files if each.replace("I", "L") in files[name]}
                for each in found
            }, action
        writes = rows(lab, "FROM history")
        lab.proteins()
        assert rows(lab, "FROM history") == writes and lab.check()["ok"]


@pytest.mark.parametrize(
    ("field", "expected"),
    [(f"P60709;{ACTB}", ([ACTB], None, None, None)), ("CON__P02769", (["CON__P02769"], None, None, True))],
)
def test_names_are_read_without_a_fasta_too(tmp_path, field, expected):
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.import_(msp(tmp_path / "a.msp", (OWN, f"Protein={field}")))
        assert derived(lab) == {OWN: expected}


def test_a_write_with_nothing_to_unite_rewrites_nothing(tmp_path, human):
    with specdb.open(tmp_path / "lab", create=True) as lab:
        lab.import_(msp(tmp_path / "a.msp", (OWN, "Protein=Z;A"), (SHARED, "")))
        assert derived(lab)[OWN][0] == ["Z", "A"]
        lab.proteins(fasta=human)
        before = set(lab._store.snapshot.parts["consensus_spectra"])
        lab.import_(msp(tmp_path / "b.msp", (BLOOD, ""), (SHARED, "Protein=P60709", 3)))
        assert {part.path for part in before} < {part.path for part in lab._store.snapshot.parts["consensus_spectra"]}


@pytest.mark.parametrize("command", ["proteins", "predict"])
def test_a_library_of_format_version_1_is_mended(tmp_path, command):
    path = shutil.copy(Path(__file__).parents[1] / "compatibility/format-1/simulated.specdb", tmp_path)
    with specdb.open(path) as library:
        assert rows(library, "SELECT count(proteins) FROM predicted_spectra WHERE model <> 'imported'") == [(0,)]
        getattr(library, command)()
        held = rows(library, "SELECT accession, replace(sequence, 'I', 'L') FROM proteins")
        for sequence, (proteins, *_) in derived(library).items():
            assert {name for name, residues in held if sequence.replace("I", "L") in residues} <= set(proteins or ())
        assert rows(library, "SELECT count(*) FROM proteins WHERE is_contaminant IS NULL") == [(0,)]


@pytest.mark.parametrize("suffix", ["msp", "sptxt", "mgf", "tsv", "blib", "dlib", "mzSpecLib.txt", "parquet"])
def test_names_and_the_mapping_reach_an_export(tmp_path, human, suffix):
    spectra = (OWN, 'Protein="P60709 Actin"'), (NOWHERE, 'Protein_ids="A/PR/8/34_HA;Heavy chain"'), (SHARED, "")
    with specdb.open(tmp_path / "lab", create=True) as lab, specdb.open(tmp_path / "back", create=True) as back:
        lab.import_(msp(tmp_path / "a.msp", *spectra))
        lab.proteins(fasta=human)
        lab.export(tmp_path / f"out.{suffix}")
        back.import_(tmp_path / f"out.{suffix}")
        found = {sequence: set(row[0]) for sequence, row in derived(back).items()}
    assert found == {OWN: {ACTB}, NOWHERE: {"A/PR/8/34_HA", "Heavy chain"}, SHARED: {ACTB, "sp|P68133|ACTS_HUMAN"}}


def test_the_command_counts_and_a_bad_file_changes_nothing(lab, human, tmp_path):
    with pytest.raises(SpecdbError, match="line 2"):
        lab.proteins(fasta=[human, fasta(tmp_path / "bad.fasta", {"P1": "MK?"})])
    assert not rows(lab, "FROM proteins")
    result = CliRunner().invoke(main, ["proteins", str(lab.path), "--fasta", str(human), "--json"])
    assert json.loads(result.stdout)["unmapped"] == 1
    assert f"1 of 5 measured peptides are in no FASTA file, such as {NOWHERE}" in result.stderr
