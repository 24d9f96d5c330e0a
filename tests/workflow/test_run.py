import csv
import json
import pickle
import random
import shutil

import pytest

import specdb
from specdb.search.settings import PRESETS, SCORES
from tests.workflow import sample as simulated
from tests.workflow.sample import accepted


def same(first, second):
    assert first.psms.to_pylist() == second.psms.to_pylist()


def test_it_finds_the_peptides_of_both_origins_at_the_stated_fdr(sample, result):
    found = accepted(result)
    right = [row for row in found if sample.is_right(row)]
    assert len(right) >= 255
    assert len(found) - len(right) <= 6
    assert all((row["origin"] == "measured") == (row["sequence"] in sample.measured) for row in right)
    for row in right:
        holders = [f"P{i}" for i, protein in enumerate(sample.proteins) if row["sequence"] in protein]
        assert row["proteins"] == sorted(holders)
    assert result.summary["accepted"][0]["psms"] == len(found)


def test_the_output_folder(sample, result):
    with (sample.folder / "out" / "psms.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    assert len({(row["run"], row["scan"]) for row in rows}) == len(rows) == len(result.psms)
    assert {row["is_decoy"] for row in rows} == {"true", "false"}
    assert all(row["proteins"].startswith("DECOY_") == (row["is_decoy"] == "true") for row in rows)
    settings = json.loads((sample.folder / "out" / "settings.json").read_text(encoding="utf-8"))
    assert (settings["precursor_tol"], settings["enzyme"], settings["instrument_class"]) == ("20ppm", "trypsin", "hcd")
    same(specdb.SearchResult.load(sample.folder / "out"), result)


@pytest.mark.parametrize("name", ["run:1", "~", "run=1"])
def test_parquet_is_read_from_a_folder_of_any_name(sample, result, tmp_path, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(sample.folder / "out", name)
    same(specdb.SearchResult.load(name), result)
    with specdb.open("built", create=True) as built, specdb.open("copy", create=True) as copy:
        built.build(f"{name}/psms.parquet", sample.runs)
        built.export(f"{name}/library.parquet")
        ions = {(row["peptide"], row["charge"]) for row in accepted(result)}
        assert copy.import_(f"{name}/library.parquet")["stored"] == len(ions)


def test_a_flipped_bit_in_a_result_is_an_error(sample, result, tmp_path):
    path = shutil.copytree(sample.folder / "out", tmp_path / "out") / "spectra.parquet"
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    with pytest.raises(specdb.SpecdbError, match="damaged"):
        specdb.SearchResult.load(tmp_path / "out")


def test_a_large_result_reads_its_peaks_in_pieces(sample, result, tmp_path, monkeypatch):
    monkeypatch.setattr("specdb.results.result.PIECE", 37)
    large = specdb.run(sample.runs, library=sample.msp, fasta=sample.fasta, out=tmp_path / "out")
    assert "spectra" not in vars(large)
    for found in (specdb.SearchResult.load(tmp_path / "out"), pickle.loads(pickle.dumps(large)), large):
        assert found.spectra.to_pylist() == result.spectra.to_pylist()


@pytest.mark.parametrize(
    "options", [{}, {"origin": "predicted"}, {"origin": "measured"}, {"min_confidence": 0.8}, {"score": "shp"}]
)
def test_run_finds_what_a_search_of_the_full_library_does(sample, hybrid, options):
    on_demand = specdb.run(sample.runs, library=sample.msp, fasta=sample.fasta, **options)
    assert len(on_demand.psms) > 40
    same(on_demand, hybrid.search(sample.runs, **options))


def test_neither_threads_nor_the_order_of_runs_matter(sample, result):
    try:
        for threads in (1, 3):
            specdb.configure(threads=threads)
            same(specdb.run(sample.runs[::-1], library=sample.msp, fasta=sample.fasta), result)
    finally:
        specdb.configure()


def test_the_shortlist_loses_nothing(sample, hybrid):
    counts = [
        sum(map(sample.is_right, hybrid.search(sample.runs, shortlist=n, precursor_tol="3Da").psms.to_pylist()))
        for n in (16, 0)
    ]
    assert counts[0] == counts[1] >= 255


def test_a_fasta_alone_and_a_library_alone(sample, hybrid):
    assert sum(map(sample.is_right, accepted(specdb.run(sample.runs, fasta=sample.fasta)))) >= 255
    alone = accepted(specdb.run(sample.runs, library=sample.msp), 0.05)
    assert sum(map(sample.is_right, alone)) == 60
    assert all(row["proteins"] == [f"LIB_{row['sequence']}"] for row in alone)
    assert sum(map(sample.is_right, accepted(specdb.run(sample.runs, library=hybrid.path)))) >= 255


@pytest.mark.parametrize("score", SCORES)
def test_every_score_finds_the_peptides(sample, hybrid, score):
    found = hybrid.search(sample.runs[0], score=score, precursor_tol="1Da", fragment_tol="20ppm", rescore=False)
    assert sum(map(sample.is_right, accepted(found, 0.05))) >= 120


@pytest.mark.parametrize("preset", PRESETS)
def test_presets(sample, preset):
    found = specdb.run(sample.runs[0], library=sample.msp, fasta=sample.fasta, preset=preset)
    assert found.settings["score"] == PRESETS[preset]["score"]
    assert not any("Oxidation" in peptide for peptide in found.psms["peptide"].to_pylist())
    assert sum(map(sample.is_right, found.psms.to_pylist())) >= 70


def test_calibration_finds_an_error_beyond_the_default_tolerance(sample, hybrid, tmp_path):
    peptides = [p for p in sample.truth.values() if p][:150]
    run = simulated.write_mgf(tmp_path / "off.mgf", peptides, random.Random(1), ppm=27, charge="")
    found = accepted(hybrid.search(run))
    assert len(found) >= 145
    assert sorted(row["precursor_error_ppm"] for row in found)[70] == pytest.approx(27, abs=1)
    assert {row["charge"] for row in found} == {2}


def test_an_open_search_finds_a_modification_that_the_library_lacks(sample, tmp_path):
    all_peptides = simulated.peptides_of(sample.proteins)
    oxidised = [p.replace("M", "m") for p in all_peptides if p.count("M") == 1][:110]
    run = simulated.write_mgf(tmp_path / "open.mgf", oxidised + all_peptides[:120], random.Random(2))
    found = specdb.run(run, fasta=sample.fasta, variable_mods=(), open_search="500Da")
    top = found.mass_shifts.to_pylist()[0]
    assert (top["name"], top["residue"]) == ("Oxidation", "M")
    assert top["mass_shift"] == pytest.approx(15.995, abs=0.002)
    assert top["psms"] >= 100
    assert found.peptides.equals(specdb.run(run, fasta=sample.fasta, variable_mods=()).peptides)
    assert sum(row["search"] == "narrow" for row in accepted(found)) >= 118


def test_a_second_peptide_in_a_chimeric_spectrum(sample, hybrid, tmp_path):
    rng, ordered = random.Random(3), sorted(simulated.peptides_of(sample.proteins), key=simulated.mz)
    pairs = [
        (a, b)
        for a, b in zip(ordered[::2], ordered[1::2], strict=False)
        if 0.1 < simulated.mz(b) - simulated.mz(a) < 0.9
    ][:60]
    with (tmp_path / "mixed.mgf").open("w", encoding="utf-8") as file:
        for first, second in pairs:
            peaks = sorted(simulated.peaks(first, rng) + [(x, h / 3) for x, h in simulated.peaks(second, rng)])
            lines = "".join(f"{x:.5f} {h:.1f}\n" for x, h in peaks)
            file.write(f"BEGIN IONS\nPEPMASS={simulated.mz(first):.5f}\nCHARGE=2+\n{lines}END IONS\n")
    found = accepted(hybrid.search(tmp_path / "mixed.mgf", chimeric=True), 0.05)
    for rank in (1, 2):
        right = [row for row in found if row["rank"] == rank and row["sequence"] == pairs[row["scan"] - 1][rank - 1]]
        assert len(right) >= 0.9 * len(pairs) >= 45


@pytest.mark.parametrize("rescore", [False, True])
def test_with_shifted_precursors_targets_win_half_and_nothing_is_accepted(sample, hybrid, rescore):
    found = hybrid.search(sample.runs, bias_test=True, rescore=rescore, precursor_tol="3Da")
    assert found.summary["target_share"]["predicted"]["share"] == pytest.approx(0.5, abs=0.09)
    assert not accepted(found)


def test_entrapment_counts_the_matches_to_foreign_proteins(sample, tmp_path):
    foreign = simulated.proteins(random.Random(9), 60)
    traps = simulated.write_fasta(tmp_path / "traps.fasta", foreign, "TRAP")
    found = specdb.run(sample.runs, fasta=sample.fasta, entrapment=traps, fdr=0.3)
    good = accepted(found, 0.3)
    caught = sum(all(name.startswith("TRAP") for name in row["proteins"]) for row in good)
    row = found.summary["entrapment"][0]
    assert (row["psms"], row["entrapped"]) == (len(good), caught)
    assert caught > 0
    assert row["ratio"] == pytest.approx(1, abs=0.05)
    assert row["fdp_at_most"] == pytest.approx(caught * (1 + 1 / row["ratio"]) / len(good))


@pytest.mark.parametrize("method", ["separate", "ji", "standard"])
def test_fdr_methods_follow_their_formulas(sample, hybrid, tmp_path, method):
    standard = (
        simulated.write_fasta(tmp_path / "standard.fasta", sample.proteins[:55]) if method == "standard" else None
    )
    rows = hybrid.search(sample.runs, fdr_method=method, standard=standard, precursor_tol="1Da").psms.to_pylist()
    known = "|".join(sample.proteins[:55]).replace("I", "L")
    marks = [(r["score"], r["sequence"].replace("I", "L") not in known if standard else r["is_decoy"]) for r in rows]

    def fdr(threshold):
        labels = [false for score, false in marks if score >= threshold]
        false, true = sum(labels), labels.count(False)
        return min(
            {"separate": false / max(true, 1), "ji": 2 * false / len(labels), "standard": false / len(labels)}[method],
            1,
        )

    rates = {score: fdr(score) for score, _ in marks}
    assert [r["q_value"] for r in rows] == pytest.approx(
        [min(v for s, v in rates.items() if s <= r["score"]) for r in rows]
    )
    assert (len(rows) > 700) == (method == "separate")


def test_the_demo(cli, tmp_path):
    done = cli("demo", "--out", tmp_path / "demo")
    assert done.exit_code == 0
    found = specdb.SearchResult.load(tmp_path / "demo")
    assert min(found.summary["accepted"][0][origin] for origin in ("measured", "predicted")) >= 20
    assert "ALBU_BOVIN" in found.proteins.sort_by([("psms", "descending")])["proteins"][0].as_py()[0]
    assert "--force" in cli("demo", "--out", tmp_path / "demo").stderr


def test_real_runs_beat_comet_and_agree_with_it(shared):
    data, names = shared / "data", ("hek293-hcd-a", "hek293-hcd-b")
    runs = [data / "runs" / f"{name}.mzML" for name in names]
    found = accepted(specdb.run(runs, library=data / "libraries/hela-hcd.msp.gz", fasta=data / "fasta/human.fasta.gz"))
    comet = {}
    for name in names:
        with (data / "reference" / f"{name}.comet.tsv").open(encoding="utf-8") as file:
            comet |= {(name, int(row["scan"])): row["sequence"] for row in csv.DictReader(file, delimiter="\t")}
    both = [(row["sequence"], comet[key]) for row in found if (key := (row["run"], row["scan"])) in comet]
    assert len(found) >= len(comet) == 344
    assert sum(a.replace("I", "L") == b.replace("I", "L") for a, b in both) >= 0.97 * len(both)
