"""`run --library LIB` searches what LIB holds."""

import random

import pytest

import specdb
from specdb.workflow import predicting
from tests.workflow import sample as simulated

RULES = {"enzyme": "lys-c", "variable_mods": ["Phospho@Y"], "charges": (2,), "missed_cleavages": 1}


@pytest.fixture(params=["lib", "lib.specdb"])
def library(request, sample, tmp_path):
    (tmp_path / "ions.txt").write_text("".join(f"{p}/2\n" for p in sorted(sample.measured) if "C" not in p))
    with specdb.open(tmp_path / request.param, create=True) as library:
        library.predict(fasta=sample.fasta, model="adhoc", **RULES)
        library.predict(peptides=tmp_path / "ions.txt")
        yield library


@pytest.mark.parametrize("method", ["shuffle", "protein-reverse"])
def test_it_finds_what_decoys_and_search_would(sample, library, method):
    found = specdb.run(sample.runs, library=library.path, decoy_method=method, precursor_tol="1Da")
    library.decoys(method=method)
    assert found.psms.equals(library.search(sample.runs, precursor_tol="1Da").psms)
    assert found.settings["enzyme"] == "lys-c"
    assert any("Phospho" in peptide for peptide in found.psms["peptide"].to_pylist())


def test_its_predictions_stay_beside_another_library(sample, library, tmp_path):
    other = simulated.write_msp(tmp_path / "other.msp", ["W" * 20 + "K"], random.Random(0))
    alone, both = (
        specdb.run(sample.runs, library=given, rescore=False) for given in (library.path, [library.path, other])
    )
    assert both.psms.equals(alone.psms)


def test_a_flag_of_the_digest_digests_its_proteins_again(sample, library):
    counts = [
        sum(map(sample.is_right, specdb.run(sample.runs, library=library.path, **options).psms.to_pylist()))
        for options in ({}, {"enzyme": "trypsin"})
    ]
    assert counts[0] < 150 < 255 <= counts[1]


def test_a_fasta_adds_what_predict_would(sample, library, tmp_path):
    more = simulated.write_fasta(tmp_path / "more.fasta", simulated.proteins(random.Random(6), 10), "M")
    found = specdb.run(sample.runs, library=library.path, fasta=more, precursor_tol="1Da", charges=(2,))
    library.predict(fasta=more, charges=(2,))
    library.decoys()
    assert found.psms.equals(library.search(sample.runs, precursor_tol="1Da").psms)


def test_flags_that_need_proteins_say_so(sample):
    warnings = specdb.run(sample.runs, library=sample.msp, semi=True, model="adhoc").summary["warnings"]
    assert warnings[0] == "--model, --semi have no effect without a --fasta."


def test_an_unfinished_library_is_refused_by_run_decoys_and_search(sample, tmp_path, monkeypatch):
    def interrupted(*arguments):
        if done:
            raise KeyboardInterrupt
        done.append(True)
        return fill(*arguments)

    done, fill = [], predicting.fill
    monkeypatch.setattr(predicting, "_IONS_A_PART", 2000)
    monkeypatch.setattr(predicting, "fill", interrupted)
    with specdb.open(tmp_path / "half", create=True) as half:
        with pytest.raises(KeyboardInterrupt):
            half.predict(fasta=sample.fasta)
        for call in (half.decoys, lambda: half.search(sample.runs), lambda: specdb.run(sample.runs, library=half.path)):
            with pytest.raises(specdb.SpecdbError, match=r"specdb predict .* --fasta"):
                call()
