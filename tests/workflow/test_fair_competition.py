"""What a whole search must do so that its winners, and their q-values, are the right ones. All data is simulated."""

import itertools
import random
import re

import pytest
from pyteomics import parser

import specdb
from tests.workflow import sample as simulated
from tests.workflow.sample import accepted


def test_the_shortlist_keeps_the_winner_that_scoring_everything_finds(sample, hybrid):
    """Among wrong peptides, the best ladder is often not the best prediction."""
    options = {"origin": "predicted", "rescore": False, "precursor_tol": "10Da", "bias_test": True}
    winners = {n: hybrid.search(sample.runs, shortlist=n, **options).psms["peptide"].to_pylist() for n in (0, 1, 16)}
    same = {n: sum(map(str.__eq__, winners[n], winners[0])) / len(winners[0]) for n in (1, 16)}
    assert same[1] < 0.8 < 0.95 < same[16]


def test_rescoring_can_choose_the_third_best_spectrum(sample, tmp_path):
    """Each of some peptides has two rivals with its very peaks, but with the mass of another isotope peak."""
    peptides = simulated.peptides_of(sample.proteins)
    rivalled = [p for p in peptides if p.count("N") >= 2 and "C" not in p][:30]
    msp = simulated.write_msp(
        tmp_path / "lab.msp", [*rivalled, *(p for p in peptides[::4] if "N" not in p)], random.Random(0)
    )
    blocks = msp.read_text(encoding="utf-8").split("\n\n")
    for peptide, block, steps in itertools.chain(*(zip(rivalled, blocks, itertools.repeat(n)) for n in (1, 2))):
        rival = peptide.replace("N", "D", steps)
        blocks.append(re.sub(r"Parent=\S+", f"Parent={simulated.mz(rival):.5f}", block.replace(peptide, rival)))
    msp.write_text("\n\n".join(blocks), encoding="utf-8")
    run = simulated.write_mgf(
        tmp_path / "run.mgf", rivalled + [p for p in peptides[::4] if "N" not in p], random.Random(1)
    )
    found = specdb.run(run, library=msp, precursor_tol="2.5Da").psms["sequence"].to_pylist()
    assert len(rivalled) == 30 and found[:30] == rivalled


def test_a_tie_goes_to_a_decoy_as_often_as_to_a_target(sample, hybrid, tmp_path):
    """No library peak lies as high as these spectra's, so a target and its decoy score alike."""
    peaks = "".join(f"{5000 + 7.3 * i:.1f} {10 + i}\n" for i in range(20))
    heads = (f"BEGIN IONS\nPEPMASS={simulated.mz(p):.5f}\nCHARGE=2+\n" for p in sorted(sample.measured))
    (tmp_path / "blank.mgf").write_text("".join(f"{head}{peaks}END IONS\n" for head in heads), encoding="utf-8")
    for rescore in (False, True):
        options = {"origin": "measured", "precursor_tol": "5ppm", "instrument_class": "hcd", "rescore": rescore}
        is_decoy = hybrid.search(tmp_path / "blank.mgf", **options).psms["is_decoy"].to_pylist()
        assert len(is_decoy) == 100 and 35 <= sum(is_decoy) <= 65


def least_rates(rows, estimate):
    """By the definition: the least estimate over the thresholds that accept each row."""
    rates = {}
    for threshold in {row["score"] for row in rows}:
        decoys = [row["is_decoy"] for row in rows if row["score"] >= threshold]
        rates[threshold] = min(estimate(max(decoys.count(False), 1), sum(decoys)), 1)
    return {(row["run"], row["scan"]): min(v for s, v in rates.items() if s <= row["score"]) for row in rows}


def test_a_q_value_holds_over_all_matches_and_within_its_origin(result):
    rows = result.psms.to_pylist()
    pooled, own = least_rates(rows, lambda targets, decoys: (decoys + 1) / targets), {}
    for origin in ("measured", "predicted"):
        own |= least_rates([row for row in rows if row["origin"] == origin], lambda targets, decoys: decoys / targets)
    assert any(own[key] > pooled[key] for key in own)
    assert [row["q_value"] for row in rows] == pytest.approx([max(pooled[key], own[key]) for key in pooled])


def test_a_peptide_competes_with_its_own_decoy(sample, hybrid):
    found = hybrid.search(sample.runs, origin="measured", precursor_tol="50Da")
    pairs = hybrid.sql("SELECT target, peptide FROM decoy_spectra WHERE origin = 'measured'").arrow().to_pylist()
    matched, listed = (set(table["peptide"].to_pylist()) for table in (found.psms, found.peptides))
    both = [set(pair.values()) for pair in pairs if set(pair.values()) <= matched]
    assert len(both) > 5 and all(len(pair & listed) == 1 for pair in both)


def test_a_decoy_has_the_missed_cleavages_of_its_target(sample, hybrid):
    """A shuffle that moves a proline beside a K would otherwise give a decoy a feature of its own."""
    found = specdb.run(sample.runs, fasta=sample.fasta, decoy_method="reverse", precursor_tol="3Da", bias_test=True)
    digest = {p for protein in sample.proteins for p in parser.cleave(protein, r"[KR](?=[^P])", 2, regex=True)}
    differing = 0
    for row in found.psms.to_pylist():
        decoy = row["sequence"]
        if row["is_decoy"] and (target := decoy[0] + decoy[-2:0:-1] + decoy[-1]) in digest:
            assert row["feature_missed_cleavages"] == len(re.findall(r"[KR](?=[^P])", target))
            differing += row["feature_missed_cleavages"] != len(re.findall(r"[KR](?=[^P])", decoy))
    assert differing


def test_no_decoy_of_a_digest_is_another_of_its_peptides(sample, tmp_path):
    peptides = [p for p in sample.truth.values() if p and not re.search("[KR].|C", p)][:120]
    reversals = [p[0] + p[-2:0:-1] + p[-1] for p in peptides]
    fasta = simulated.write_fasta(tmp_path / "pairs.fasta", peptides + reversals)
    run = simulated.write_mgf(tmp_path / "run.mgf", peptides, random.Random(0))
    found = specdb.run(run, fasta=fasta, decoy_method="reverse", decoy_tag="none", fdr_method="separate").psms
    decoys = {row["sequence"] for row in found.to_pylist() if row["is_decoy"]}
    assert len(decoys) > 50 and not decoys & {*peptides, *reversals}


def test_stale_decoys_are_refused(sample, tmp_path):
    more = simulated.write_msp(tmp_path / "more.msp", ["LVNELTEFAK"], random.Random(0))
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(sample.msp)
        library.decoys()
        library.import_(more)
        with pytest.raises(specdb.SpecdbError, match="decoys are stale"):
            library.search(sample.runs)


def test_further_searches_heed_the_q_values_of_all_runs_together(sample, hybrid, tmp_path):
    """Alone, a run of 30 is sure of no match."""
    peptides = [p for p in sample.truth.values() if p]
    runs = [simulated.write_mgf(tmp_path / f"{i}.mgf", peptides[30 * i :][:30], random.Random(i)) for i in range(4)]
    found = hybrid.search(runs, open_search="200Da", precursor_tol="20ppm", fdr=0.05, rescore=False)
    assert [row["search"] for row in accepted(found, 0.05)] == ["narrow"] * 120
