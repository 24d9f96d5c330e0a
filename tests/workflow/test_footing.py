"""An FDR is given only where the decoys can bear it. All spectra here are simulated."""

import json
import random

import pytest
from pyteomics import parser

import specdb
from specdb.store.store import Store
from specdb.workflow.decoy_generator import DecoyGenerator
from tests.workflow import sample as simulated


@pytest.fixture(scope="module")
def nothing(tmp_path_factory):
    """A run of peptides that no FASTA here has."""
    peptides = simulated.peptides_of(simulated.proteins(random.Random("absent"), 180))[:1500]
    return simulated.write_mgf(tmp_path_factory.mktemp("nothing") / "nothing.mgf", peptides, random.Random(1))


def with_unmarked_reversals(sample, folder):
    return simulated.write_fasta(folder / "both.fasta", sample.proteins + [p[::-1] for p in sample.proteins])


def test_a_search_whose_decoys_are_all_targets_is_refused(cli, sample, nothing, tmp_path):
    flags = ["--fasta", with_unmarked_reversals(sample, tmp_path), "--decoy-method", "protein-reverse"]
    done = cli("run", nothing, *flags, "--decoy-tag", "none", "--out", tmp_path / "out")
    assert done.exit_code == 1
    assert "predicted targets have 0 decoys. --decoy-method shuffle" in done.stderr
    assert not (tmp_path / "out").exists()
    assert "At 1% FDR: 0 PSMs" in cli("run", nothing, *flags, "--out", tmp_path / "out").stdout


def test_decoys_check_and_search_hold_one_rule(sample, nothing, tmp_path, monkeypatch):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.predict(fasta=with_unmarked_reversals(sample, tmp_path), decoy_tag="none", charges=(2,))
        library.predict(
            fasta=simulated.write_fasta(tmp_path / "one.fasta", simulated.proteins(random.Random(5), 3), "X"),
            charges=(2,),
        )
        with pytest.raises(specdb.SpecdbError, match=r"would not bear an FDR.*--method shuffle"):
            library.decoys(method="protein-reverse")
        assert library.sql("SELECT count(*) FROM decoy_spectra").arrow()[0][0].as_py() == 0
        with monkeypatch.context() as patch:  # as the first release stored them
            patch.setattr("specdb.workflow.decoying.decoy_problems", lambda snapshot: [])
            library.decoys(method="protein-reverse")
        assert "predicted targets have" in library.check()["problems"][0]
        with pytest.raises(specdb.SpecdbError, match=r"cannot be estimated.*specdb decoys"):
            library.search(nothing)
        library.decoys()
        assert library.check()["ok"]


def test_reversed_peptides_that_lose_their_terminus_are_refused(sample, tmp_path):
    fasta = simulated.write_fasta(tmp_path / "peptides.fasta", simulated.peptides_of(sample.proteins))
    with pytest.raises(specdb.SpecdbError, match=r"targets end with [KR], but 0% of their decoys"):
        specdb.run(sample.runs, fasta=fasta, enzyme="none", decoy_method="protein-reverse")


@pytest.fixture
def measured(sample, tmp_path):
    msp = simulated.write_msp(tmp_path / "all.msp", simulated.peptides_of(sample.proteins), random.Random(0))
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(msp)
        yield library


def test_a_doubt_is_in_the_terminal_the_summary_and_the_report(cli, sample, measured, tmp_path, caplog):
    measured.decoys()
    with Store.open(measured.path).write("decoys", {}) as tx:
        tx.delete("stored_decoys", "ascii(md5(target)) IN (48, 49)")  # an eighth
    assert measured.check()["ok"] and "would be in doubt" in caplog.text
    done = cli("search", measured.path, *sample.runs, "--precursor-tol", "5Da", "--out", tmp_path / "out")
    assert done.exit_code == 0
    for text in (
        done.stderr,
        *((tmp_path / "out" / name).read_text("utf-8") for name in ("summary.json", "report.html")),
    ):
        assert "The FDR is in doubt" in text


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda spectra: spectra.top(5), "peaks on average"),
        (lambda spectra: type(spectra)(spectra.mz + 3000, spectra.intensity, spectra.offsets), "than by chance"),
    ],
)
def test_decoy_spectra_that_cannot_win_are_refused(measured, nothing, monkeypatch, spoil, cause):
    spectra = DecoyGenerator._spectra
    monkeypatch.setattr(DecoyGenerator, "_spectra", lambda *arguments: spoil(spectra(*arguments)))
    with pytest.raises(specdb.SpecdbError, match=cause):
        specdb.run(nothing, library=measured.path, precursor_tol="20Da")
    assert (
        cause in specdb.run(nothing, library=measured.path, precursor_tol="20Da", bias_test=True).summary["warnings"][0]
    )


@pytest.mark.parametrize("threads", [1, 3])
def test_the_summary_counts_each_entry_in_a_window_once(sample, measured, tmp_path, threads):
    measured.decoys()
    observed = [float(line[8:]) for line in sample.runs[0].read_text().splitlines() if line.startswith("PEPMASS=")]
    met = [p for p in simulated.peptides_of(sample.proteins) if any(abs(simulated.mz(p) - x) <= 1.5 for x in observed)]
    try:
        specdb.configure(threads=threads)
        measured.search(sample.runs[0], precursor_tol="1.5Th", out=tmp_path / "out")
    finally:
        specdb.configure()
    targets, decoys = json.loads((tmp_path / "out/summary.json").read_bytes())["decoy_check"]
    assert targets["entries"] == decoys["entries"] == len(met)
    assert targets["mean_length"] == pytest.approx(sum(map(len, met)) / len(met))
    assert targets["mean_peaks"] == pytest.approx(sum(2 * len(p) - 3 for p in met) / len(met))
    assert decoys["ending_in_k_or_r"] == pytest.approx(sum(p[-1] in "KR" for p in met) / len(met))


def pseudo_reversed(protein):
    return "".join(p[-2::-1] + p[-1] for _, p in sorted(parser.xcleave(protein, "[KR]", regex=True)))


SHAPES = {
    "proteins": lambda proteins: proteins,
    "peptides": simulated.peptides_of,
    "with reversals": lambda proteins: proteins + [p[::-1] for p in proteins],
    "with pseudo-reversals": lambda proteins: proteins + [pseudo_reversed(p) for p in proteins],
    "with reversals in pieces": lambda proteins: (
        proteins + [p[::-1][at : at + 170] for p in proteins for at in (0, 130)]
    ),
    "palindromes": lambda proteins: [p + p[::-1] for p in proteins],
    "repetitive": lambda proteins: [p.translate(str.maketrans("CDEFGHMNPQSTVWY", "L" * 15)) for p in proteins],
}
DIGESTS = [{}, {"enzyme": "none"}, {"enzyme": "asp-n"}, {"enzyme": "lys-c", "semi": True}, {"missed_cleavages": 0}]


@pytest.mark.parametrize("seed", range(42))
def test_a_search_with_nothing_to_find_accepts_nothing_or_is_refused(nothing, tmp_path, seed):
    rng, shape = random.Random(seed), list(SHAPES)[seed % len(SHAPES)]
    method = ("shuffle", "reverse", "protein-reverse")[seed % 3]
    proteins = simulated.proteins(rng, 25)
    given = {"fasta": simulated.write_fasta(tmp_path / "p.fasta", SHAPES[shape](proteins)), **rng.choice(DIGESTS)}
    given |= {"decoy_tag": rng.choice([None, "none"]), "charges": (2,), "precursor_tol": rng.choice([None, "3Da"])}
    if origin := rng.choice([None, "measured", "predicted"]):
        with specdb.open(tmp_path / "lib", create=True) as library:
            library.import_(
                simulated.write_msp(tmp_path / "l.msp", simulated.peptides_of(proteins)[::9], rng), origin=origin
            )
        given |= {"library": tmp_path / "lib", "origin": rng.choice(["hybrid", origin])}
    try:
        found = specdb.run(nothing, decoy_method=method, **given)
    except specdb.SpecdbError as error:
        assert "the FDR cannot be estimated" in str(error) or "give no peptide" in str(error)
    else:
        assert found.summary["accepted"][0]["psms"] == 0
