"""Searches of simulated mixed spectra and DIA runs, against their known contents."""

import random
from collections import Counter
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pytest
from mixed_spectra import Truth, accepted
from simulated_mixtures import simulate

import specdb
from tests.workflow import sample as simulated


@pytest.fixture(scope="module")
def dda(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("dda"), "dda", 700, mz_range=(500, 560), related=0)


@pytest.fixture(scope="module")
def dia(tmp_path_factory):
    return simulate(tmp_path_factory.mktemp("dia"), "dia", 400, mz_range=(500, 540), layout="staggered", related=0)


@pytest.fixture(scope="module")
def dia_result(dia):
    return specdb.run(dia.runs, fasta=dia.fasta, out=dia.fasta.parent / "out", formats=["mztab", "mzid", "pepxml"])


@pytest.fixture(scope="module")
def mixed(dda):
    return specdb.run(dda.runs, fasta=dda.fasta, chimeric=True)


def wrong_share(rows, made):
    truth = Truth.of(made)
    return np.mean([not truth.holds(row) for row in rows])


def present(made):
    return (made.samples[0].kind == "present").sum()


def test_further_peptides_reach_the_peptide_and_protein_tables(dda, mixed):
    plain = specdb.run(dda.runs, fasta=dda.fasta)
    assert len(plain.psms["scan"].unique()) == len(plain.psms)
    peptides, psms = accepted(mixed.peptides, 0.01), accepted(mixed.psms, 0.01)
    assert len(peptides) > 1.2 * len(accepted(plain.peptides, 0.01))
    assert wrong_share(peptides, dda) < 0.03
    assert wrong_share([row for row in psms if row["search"] == "chimeric"], dda) < 0.03
    assert max(Counter(row["scan"] for row in psms).values()) >= 3
    counts = Counter(row["peptide"] for row in psms)
    assert all(row["psms"] == counts[row["peptide"]] for row in peptides)
    assert pc.sum(mixed.proteins["psms"]).as_py() > pc.sum(plain.proteins["psms"]).as_py()
    for names in (["scan", "rank"], ["scan", "sequence"]):
        assert len(mixed.psms.group_by(names).aggregate([])) == len(mixed.psms)


def test_ms1_shows_the_further_peptides_that_are_there(dda, mixed):
    found, truth = mixed.psms, Truth.of(dda)
    rows = found.filter(pc.field("search") == "chimeric").to_pylist()
    right = [row for row in rows if truth.holds(row)]
    assert np.median([row["feature_envelope"] for row in right]) > 0.9
    assert np.median([row["feature_envelope"] for row in rows if row["is_decoy"]]) < 0.5
    assert np.median([abs(row["precursor_error_ppm"] or 99) for row in right]) < 8


def test_a_peptide_is_not_found_by_the_peaks_of_another(tmp_path):
    """Each spectrum is of one peptide. The FASTA also has it with a residue swapped, which keeps half of its ions."""
    rng = random.Random(0)
    own = ["".join(rng.choices("ADEFGHLNSTVY", k=9)) + "K" for _ in range(150)]
    proteins = ["".join(f"N{peptide}D{peptide}" for peptide in own[i::10]) for i in range(10)]
    run = simulated.write_mgf(tmp_path / "run.mgf", [f"D{peptide}" for peptide in own], rng)
    found = specdb.run(run, fasta=simulated.write_fasta(tmp_path / "p.fasta", proteins), chimeric=True, fdr=0.05)
    assert Counter(row["sequence"][0] for row in accepted(found.peptides, 0.05)).most_common(1) == [("D", 150)]
    assert sum(row["sequence"][0] == "N" for row in accepted(found.peptides, 0.05)) <= 3


def test_dia_gives_each_precursor_once_at_its_apex(dia, dia_result):
    rows, ions = accepted(dia_result.psms, 0.01), dia.samples[0].table().to_pylist()
    assert {row["search"] for row in rows} == {"dia"}
    assert len({(row["peptide"], row["charge"]) for row in rows}) == len(rows) > 0.7 * present(dia)
    assert wrong_share(rows, dia) < 0.03
    assert len(accepted(dia_result.peptides, 0.01)) > 0.7 * present(dia)
    apexes = {(ion["peptide"], ion["charge"]): ion["retention_time"] for ion in ions}
    errors = [row["retention_time"] - apexes.get((row["peptide"], row["charge"]), 99) for row in rows]
    assert np.median(np.abs(errors)) * 60 < 1.5
    assert [group["is_dia"] for group in dia_result.settings["groups"]] == [True]


def test_dia_does_not_depend_on_how_its_scans_are_split(dia, dia_result, monkeypatch):
    monkeypatch.setattr("specdb.search.elution._SCANS_AT_ONCE", 50)
    monkeypatch.setattr("specdb.search.mixture.MixtureBlock.SIZE", 70)
    again = specdb.run(dia.runs, fasta=dia.fasta).psms
    assert again["peptide"].equals(dia_result.psms["peptide"])
    assert again["score"].to_numpy() == pytest.approx(dia_result.psms["score"].to_numpy(), abs=1e-3)


def write_cycles(path, peptides, is_there):
    """Nine cycles of 20 m/z windows as MGF. `is_there(peptide, cycle, peak)` says which peaks a scan has."""
    rng = random.Random(0)
    peaks = {peptide: simulated.peaks(peptide, rng) for peptide in peptides}
    with path.open("w", encoding="utf-8") as file:
        for cycle, centre in ((cycle, centre) for cycle in range(9) for centre in range(410, 1000, 20)):
            held = [(rng.uniform(150, 1500), rng.uniform(1, 5)) for _ in range(40)]
            for peptide in (p for p in peptides if abs(simulated.mz(p) - centre) < 10):
                scale = np.exp(-((cycle - 4) ** 2) / 4)
                held += [(x, h * scale) for i, (x, h) in enumerate(peaks[peptide]) if is_there(peptide, cycle, i)]
            lines = "".join(f"{x:.5f} {h:.2f}\n" for x, h in sorted(held))
            file.write(f"BEGIN IONS\nPEPMASS={centre}\nRTINSECONDS={2 * cycle + centre / 500}\n{lines}END IONS\n")
    return path


def test_fragments_must_elute_together(sample, tmp_path):
    peptides = [p for p in simulated.peptides_of(sample.proteins) if 400 < simulated.mz(p) < 1000][:90]
    spikes, apart = set(peptides[:15]), set(peptides[15:30])

    def is_there(peptide, cycle, peak):
        return cycle == 4 if peptide in spikes else cycle == peak % 9 if peptide in apart else True

    found = specdb.run(write_cycles(tmp_path / "run.mgf", peptides, is_there), fasta=sample.fasta)
    sequences = {row["sequence"] for row in accepted(found.psms, 0.05)}
    assert not sequences & (spikes | apart)
    assert len(sequences & set(peptides)) >= 55


def test_an_infusion_needs_no_elution(tmp_path):
    made = simulate(tmp_path, "infusion", 300, mz_range=(500, 600), related=0)
    rows = accepted(specdb.run(made.runs, library=made.library).psms, 0.01)
    assert len(rows) > 0.7 * present(made)
    assert wrong_share(rows, made) < 0.03


def test_a_dia_run_joins_a_search_of_dda_runs(sample, dia, tmp_path):
    options = {"fasta": [sample.fasta, dia.fasta], "out": tmp_path / "out"}
    first = specdb.run(sample.runs[0], **options)
    both = specdb.run(dia.runs, append=True, **options)
    counts = Counter(row["search"] for row in accepted(both.psms, 0.05))
    assert counts["narrow"] == len(accepted(first.psms, 0.05))
    assert counts["dia"] > 0.7 * present(dia)
    assert {row["run"] for row in accepted(both.peptides, 0.01)} == set(both.psms["run"].to_pylist())


def test_a_bias_test_moves_wide_windows_past_their_own_precursors(tmp_path):
    made = simulate(tmp_path, "dia", 300, mz_range=(500, 600), width=25, related=0)
    found = specdb.run(made.runs, fasta=made.fasta, bias_test=True)
    assert found.summary["target_share"]["predicted"]["share"] == pytest.approx(0.5, abs=0.1)
    assert not accepted(found.psms, 0.01)


def test_dia_without_rescoring(dia):
    rows = accepted(specdb.run(dia.runs, fasta=dia.fasta, rescore=False).psms, 0.01)
    assert len(rows) > 0.4 * present(dia)
    assert all(row["score"] == row["raw_score"] for row in rows)


def test_dia_refuses_a_score_that_knows_no_mixtures(dia):
    with pytest.raises(specdb.SpecdbError, match="DIA, which needs the default score"):
        specdb.run(dia.runs, fasta=dia.fasta, score="dp")


def test_the_acquisition_can_be_given(dia, sample, tmp_path):
    assert set(specdb.run(dia.runs, fasta=dia.fasta, acquisition="dda").psms["search"].to_pylist()) == {"narrow"}
    peptides = simulated.peptides_of(sample.proteins)[:40]
    run = simulated.write_mgf(tmp_path / "run.mgf", peptides, random.Random(0), charge="")
    found = accepted(specdb.run(run, fasta=sample.fasta, acquisition="dia").psms, 0.05)
    assert {row["search"] for row in found} == {"dia"}
    assert len({row["sequence"] for row in found} & set(peptides)) >= 36


def test_a_plot_shows_the_best_match_of_a_peptide_at_its_own_mz(dia_result):
    rows = dia_result.psms.to_pylist()
    good = next(row for row in accepted(dia_result.psms, 0.01) if row["rank"] > 1)
    poor = next(row for row in rows if row["rank"] == 1 and row["q_value"] > 0.1)
    poor["sequence"] = good["sequence"]
    found = replace(dia_result, psms=pa.Table.from_pylist(rows, dia_result.psms.schema))
    assert f"scan {good['scan']}, m/z {good['calculated_mz']:.4f}" in found.plot(good["sequence"]).title


def test_the_advice_for_a_dia_run_that_gives_nothing_suits_dia(dia, sample, cli, tmp_path):
    done = cli("run", *dia.runs, "--fasta", sample.fasta, "--out", tmp_path / "out")
    assert "Check the organism" in done.stderr
    assert "--open-search" not in done.stderr
    assert "had a candidate" not in done.stdout + (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_dia_tries_a_librarys_ions_at_any_charge_and_a_fastas_at_those_given(dia):
    found = specdb.run(dia.runs, library=dia.library, fasta=dia.fasta, charges=[2]).psms.to_pylist()
    assert {row["charge"] for row in found if row["origin"] == "predicted"} == {2}
    assert sum(row["charge"] == 3 and row["q_value"] <= 0.01 for row in found) > 20


def test_a_search_of_several_kinds_says_why_none_reaches_the_fdr(dda):
    """It takes 400 matches to reach 0.25%, which first and further peptides have only together."""
    found = specdb.run(dda.runs, library=dda.library, chimeric=True, fdr=0.0025)
    counts = Counter(row["search"] for row in accepted(found.psms, 0.05))
    assert max(counts.values()) < 400 < counts.total()
    assert any("each kind of search has its own FDR" in warning for warning in found.summary["warnings"])
