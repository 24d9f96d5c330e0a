import random
from collections import Counter

import pytest
from pyteomics import parser

import specdb
from specdb import SpecdbError
from specdb.workflow import predicting
from tests.workflow import sample as simulated


def rows(library, sql):
    return library.sql(sql).arrow().to_pylist()


def test_every_ion_of_the_digest_is_predicted_once(sample, hybrid):
    forms = [p for s in sample.proteins for p in (s, s[1:] if s[0] == "M" else s)]
    expected = {p for s in forms for p in parser.cleave(s, r"[KR](?=[^P])", 2, 7, 40, regex=True)}
    found = rows(hybrid, "SELECT peptide, sequence, charge, precursor_mz FROM predicted_spectra")
    assert {row["sequence"] for row in found} == expected == {r["sequence"] for r in rows(hybrid, "FROM peptides")}
    assert len({(row["peptide"], row["charge"]) for row in found}) == len(found)
    for row in random.Random(0).sample(found, 50):
        letters = row["peptide"].replace("M[Oxidation]", "m").replace("[Carbamidomethyl]", "")
        assert row["precursor_mz"] == pytest.approx(simulated.mz(letters, row["charge"]), abs=1e-4)
    place = rows(hybrid, "FROM peptide_proteins LIMIT 1")[0]
    assert sample.proteins[int(place["accession"][1:])][place["start"] - 1 :].startswith(place["sequence"])


def test_decoys_mirror_their_targets(hybrid):
    spectra = rows(hybrid, "SELECT * EXCLUDE (mz, intensity), len(mz) AS peaks FROM hybrid_library")
    targets = {(row["peptide"], row["charge"]): row for row in spectra if not row["is_decoy"]}
    decoys = [row for row in spectra if row["is_decoy"]]
    assert len(targets) >= len(decoys) >= 0.999 * len(targets)
    assert not {r["sequence"].replace("I", "L") for r in decoys} & {
        r["sequence"].replace("I", "L") for r in targets.values()
    }
    for decoy in decoys:
        target = targets[decoy["target"], decoy["charge"]]
        assert all(decoy[name] == target[name] for name in ("origin", "precursor_mz", "confidence", "model"))
        assert Counter(decoy["peptide"]) == Counter(target["peptide"])
        assert decoy["sequence"][-1] == target["sequence"][-1]
        assert decoy["origin"] == "predicted" or decoy["peaks"] == target["peaks"]


@pytest.fixture(params=["lib", "lib.specdb"])
def small(request, sample, tmp_path):
    with specdb.open(tmp_path / request.param, create=True) as library:
        library.import_(sample.msp)
        (tmp_path / "ions.txt").write_text(
            "ELVISLIVESK/2\n\n[Acetyl]-SAMPLEK[+8.01]/1\nELVISLIVESK/2\n", encoding="utf-8"
        )
        assert library.predict(peptides=tmp_path / "ions.txt")["predicted"] == 2
        yield library


def test_a_search_says_what_a_stale_library_needs(sample, small, tmp_path):
    with pytest.raises(SpecdbError, match="no decoys"):
        small.search(sample.runs[0])
    small.decoys()
    small.import_(
        simulated.write_msp(tmp_path / "more.msp", ["AGLQFPVGR", "VFLENVIR"], random.Random(0)), instrument_class="hcd"
    )
    with pytest.raises(SpecdbError, match="predictions are stale"):
        small.search(sample.runs[0])
    assert small.predict()["refreshed"] == 2
    with pytest.raises(SpecdbError, match="specdb decoys"):
        small.search(sample.runs[0])
    assert small.decoys() == {"measured": 102, "predicted": 2, "without_decoy": 0}
    assert small.search(sample.runs[0]).summary["accepted"][1]["measured"] >= 30


def test_another_model_replaces_a_prediction(small, tmp_path):
    assert small.predict(peptides=tmp_path / "ions.txt") == {"predicted": 0, "present": 2, "refreshed": 0, "invalid": 0}
    assert small.predict(peptides=tmp_path / "ions.txt", model="adhoc")["predicted"] == 2
    assert rows(small, "SELECT model FROM predicted_spectra") == [{"model": "adhoc"}] * 2


def test_a_bad_ion_stops_all_or_is_listed(small, tmp_path, caplog):
    (tmp_path / "bad.txt").write_text("PEPTIDEK/2\nPEPXIDEK/2\n", encoding="utf-8")
    with pytest.raises(SpecdbError, match=r"bad\.txt, line 2: \"X\""):
        small.predict(peptides=tmp_path / "bad.txt")
    assert small.info()["counts"]["predicted_spectra"] == 2
    counts = small.predict(peptides=tmp_path / "bad.txt", skip_invalid=True)
    assert (counts["predicted"], counts["invalid"]) == (1, 1)
    assert "line 2" in caplog.text


def test_an_interrupted_prediction_resumes(sample, hybrid, tmp_path, monkeypatch):
    monkeypatch.setattr(predicting, "_IONS_A_PART", 5000)
    fill, calls = predicting.fill, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return fill(*arguments)

    monkeypatch.setattr(predicting, "fill", interrupted)
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(sample.msp)
        with pytest.raises(KeyboardInterrupt):
            library.predict(fasta=sample.fasta, charges=(2, 3))
        done = library.info()["counts"]["predicted_spectra"]
        assert library.predict(fasta=sample.fasta, charges=(2, 3))["present"] == done > 0
        everything = "SELECT peptide, charge, ions, levels, confidence FROM stored_predictions ORDER BY 1, 2"
        assert library.sql(everything).arrow().equals(hybrid.sql(everything).arrow())


def test_reversed_proteins_give_the_same_decoys_stored_or_not(sample, tmp_path):
    digestion = {"charges": (2,), "missed_cleavages": 0}
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.predict(fasta=sample.fasta, **digestion)
        library.decoys(method="protein-reverse")
        reversed_proteins = "|".join(protein[::-1] for protein in sample.proteins)
        assert all(row["sequence"] in reversed_proteins for row in rows(library, "SELECT sequence FROM decoy_spectra"))
        stored = library.search(sample.runs[0]).psms.to_pylist()
    assert (
        stored
        == specdb.run(sample.runs[0], fasta=sample.fasta, decoy_method="protein-reverse", **digestion).psms.to_pylist()
    )
    assert any(row["is_decoy"] and row["proteins"][0].startswith("DECOY_P") for row in stored)
