import random
from contextlib import closing

import pytest
from pyteomics import parser

import specdb
from specdb.store.store import Store
from tests.store import spectra
from tests.workflow import sample as simulated

RULES = {"model": "adhoc", "charges": (2,), "missed_cleavages": 0, "variable_mods": []}
FILED = "SELECT peptide, charge, name FROM stored_predictions LEFT JOIN sources USING (source_id) ORDER BY ALL"
PROTEINS = ["A" + sequence for sequence in simulated.proteins(random.Random(3), 3)]


def peptides(*numbers):
    return {p for n in numbers for p in parser.cleave(PROTEINS[n], r"[KR](?=[^P])", 0, 7, 40, regex=True)}


@pytest.fixture
def files(tmp_path):
    """Two FASTA files that share a protein."""
    return [simulated.write_fasta(tmp_path / f"{n}.fasta", PROTEINS[i : i + 2], n) for i, n in enumerate("ab")]


@pytest.fixture(params=["lib", "lib.specdb"])
def library(request, tmp_path):
    with specdb.open(tmp_path / request.param, create=True) as library:
        yield library


def test_each_file_keeps_its_predictions_through_a_refresh(library, files):
    library.predict(fasta=files, **RULES)
    filed = "SELECT sequence, name FROM stored_predictions LEFT JOIN sources USING (source_id)"
    expected = dict.fromkeys(peptides(2), "b.fasta") | dict.fromkeys(peptides(0, 1), "a.fasta")
    assert dict(spectra.rows(library.path, filed)) == expected
    spectra.add(library.path, "lab.msp", [spectra.measured("AAAAAAK")])
    assert library.predict(model="adhoc")["refreshed"] == len(expected)
    assert dict(spectra.rows(library.path, filed)) == expected


@pytest.mark.parametrize("history", ["together", "other rules", "no source"])
def test_removing_a_file_leaves_what_the_other_alone_would_give(library, files, tmp_path, history):
    if history == "other rules":
        library.predict(fasta=files[0], **RULES | {"charges": (2, 3), "variable_mods": ["Phospho@S"]})
    library.predict(fasta=files[1:] if history == "other rules" else files, **RULES)
    if history == "no source":  # as release 0.1.0 left them
        with closing(Store.open(library.path)) as store, store.write("predict", {}) as tx:
            tx.delete("stored_predictions")
            tx.append("stored_predictions", tx.base.query("SELECT * EXCLUDE source_id FROM stored_predictions"))
    library.decoys()
    before = len(spectra.rows(library.path, FILED))
    removed = library.remove("a.fasta")
    with specdb.open(tmp_path / "alone", create=True) as alone:
        alone.predict(fasta=files[1], **RULES)
    found = spectra.rows(library.path, FILED)
    assert [row[:2] for row in found] == [row[:2] for row in spectra.rows(alone.path, FILED)]
    assert removed["stored_predictions"] == before - len(peptides(1, 2))
    assert spectra.rows(library.path, "SELECT target, charge FROM stored_decoys ORDER BY ALL") == [r[:2] for r in found]
    assert library.check()["ok"] and not library.info()["stale"]
    library.remove("b.fasta")
    assert not spectra.rows(library.path, "FROM hybrid_library")


def test_the_decoys_of_reversed_proteins_go_stale_with_a_removed_file(library, files):
    library.predict(fasta=files, **RULES)
    library.decoys(method="protein-reverse")
    library.remove("b.fasta")
    assert library.info()["stale"] == ["decoys"]
