"""Each run's work is saved: a search resumes, takes more runs, and repeats from its settings."""

import json
import random
import shutil
from pathlib import Path

import pytest

import specdb
from specdb.workflow import searching
from tests.workflow import sample as simulated

TABLES = ("psms.tsv", "psms.parquet", "peptides.tsv", "proteins.tsv", "spectra.parquet", "summary.json")


@pytest.fixture
def searched(monkeypatch):
    """The names of the runs that are really searched."""
    names, search_run = [], searching.search_run

    def counted(run, *rest):
        names.append(run.name)
        return search_run(run, *rest)

    monkeypatch.setattr(searching, "search_run", counted)
    return names


@pytest.fixture
def runs(sample, tmp_path):
    """Three runs whose mass errors differ, the last with an unknown modification."""
    peptides = simulated.peptides_of(sample.proteins)[::4]
    modified = [p.replace("Y", "y") for p in peptides if p.count("Y") == 1][:40]
    off = simulated.write_mgf(tmp_path / "c.mgf", peptides[:60] + modified, random.Random(5), ppm=25)
    return [*(Path(shutil.copy(run, tmp_path)) for run in sample.runs), off]


def assert_same_files(first, second):
    for name in TABLES:
        assert (first / name).read_bytes() == (second / name).read_bytes(), name


@pytest.mark.parametrize("options", [{}, {"open_search": "100Da", "chimeric": True, "fdr": 0.02}])
def test_runs_appended_one_by_one_give_the_tables_of_a_search_together(sample, runs, tmp_path, searched, options):
    given = {"library": sample.msp, "fasta": sample.fasta, "seed": 3, **options}
    together = specdb.run(runs, out=tmp_path / "together", **given)
    assert ("open" in together.psms["search"].to_pylist()) == bool(options)
    specdb.run(runs[2], out=tmp_path / "appended", **given)
    for earlier, run in ((runs[2], runs[0]), (runs[0], runs[1])):
        earlier.unlink()
        specdb.run(run, out=tmp_path / "appended", append=True)
    assert searched == [*"abc", *"cab"]
    assert_same_files(tmp_path / "together", tmp_path / "appended")


def test_a_runs_raw_scores_and_tolerances_do_not_depend_on_the_others(hybrid, runs):
    alone, together = (hybrid.search(given, rescore=False) for given in (runs[2], runs))
    own = [row["raw_score"] for row in together.psms.to_pylist() if row["run"] == "c"]
    assert own == alone.psms["raw_score"].to_pylist()


def test_the_command_appends_with_the_first_searchs_flags(cli, sample, runs, tmp_path, searched):
    flags = ["--fasta", sample.fasta, "--seed", 7, "--variable-mod", "none", "--format", "pin"]
    assert cli("run", *runs[:2], *flags, "--out", tmp_path / "together").exit_code == 0
    assert cli("run", runs[0], *flags, "--out", tmp_path / "appended").exit_code == 0
    done = cli("run", *runs[:2], "--append", "--out", tmp_path / "appended")
    assert "a is in the search already" in done.stderr
    assert searched == [*"abab"]
    assert_same_files(tmp_path / "together", tmp_path / "appended")
    assert (tmp_path / "appended/psms.pin").read_bytes() == (tmp_path / "together/psms.pin").read_bytes()


def test_an_interrupted_search_resumes(hybrid, runs, tmp_path, monkeypatch, searched):
    def interrupt(groups, *rest):
        if groups[0].queries["run"][0].as_py() == "b":
            raise KeyboardInterrupt
        return match(groups, *rest)

    match = searching.match
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(searching, "match", interrupt)
        hybrid.search(runs, out=tmp_path / "resumed")
    assert [path.name for path in (tmp_path / "resumed").iterdir()] == ["candidates"]
    with pytest.raises(specdb.SpecdbError, match="no finished search"):
        hybrid.search(runs[2], out=tmp_path / "resumed", append=True)
    hybrid.search(runs, out=tmp_path / "resumed")
    assert searched == [*"ab", *"bc"]
    hybrid.search(runs, out=tmp_path / "whole")
    assert_same_files(tmp_path / "whole", tmp_path / "resumed")


def test_saved_work_serves_another_fdr_but_no_other_run_library_settings_or_code(
    sample, runs, tmp_path, searched, monkeypatch
):
    def is_searched_again(**options):
        searched.clear()
        library.search(runs[0], out=tmp_path / "out", force=True, **options)
        assert len(list((tmp_path / "out/candidates").glob("*/run.json"))) == 1
        return bool(searched)

    with specdb.open(tmp_path / "lib", create=True) as library:
        library.import_(sample.msp)
        library.decoys()
        assert is_searched_again()
        (tmp_path / "out/candidates/notes").mkdir()
        library.describe(title="Renamed")
        assert not is_searched_again(fdr=0.05, formats=["pin"])
        library.decoys(seed=1)
        assert is_searched_again()
        shutil.copy(runs[1], runs[0])
        assert is_searched_again()
        assert is_searched_again(fragment_tol="30ppm")
        monkeypatch.setattr("specdb.workflow.saving.code_fingerprint", lambda: "another build")
        assert is_searched_again(fragment_tol="30ppm")
    assert (tmp_path / "out/candidates/notes").is_dir()


@pytest.mark.parametrize("name", ["peaks.bin", "narrow.parquet", "run.json"])
def test_damaged_work_is_done_again(hybrid, runs, tmp_path, searched, name):
    expected = hybrid.search(runs[:2])
    hybrid.search(runs[0], out=tmp_path / "out")
    (path,) = (tmp_path / "out/candidates").glob(f"*/{name}")
    content = bytearray(path.read_bytes())
    content[content.index(b"200") if name == "run.json" else len(content) // 2] ^= 1
    path.write_bytes(content)
    searched.clear()
    found = hybrid.search(runs[1], out=tmp_path / "out", append=True)
    assert searched == [*"ab"]
    assert found.psms.equals(expected.psms) and found.spectra.equals(expected.spectra)


@pytest.mark.parametrize("fate", ["gone", "changed"])
def test_an_earlier_run_that_is_needed_again_must_be_what_it_was(hybrid, runs, tmp_path, fate):
    hybrid.search(runs[0], out=tmp_path / "out")
    before = (tmp_path / "out/psms.tsv").read_bytes()
    shutil.rmtree(tmp_path / "out/candidates")
    runs[0].unlink() if fate == "gone" else shutil.copy(runs[2], runs[0])
    with pytest.raises(specdb.SpecdbError, match=f"a.mgf.*has {fate}"):
        hybrid.search(runs[1], out=tmp_path / "out", append=True)
    assert (tmp_path / "out/psms.tsv").read_bytes() == before


def test_append_refuses_other_settings_or_proteins_unless_forced(sample, runs, tmp_path):
    out, fewer = tmp_path / "out", simulated.write_fasta(tmp_path / "fewer.fasta", sample.proteins[:50])
    specdb.run(runs[0], fasta=sample.fasta, out=out)
    for options, cause in (
        ({"precursor_tol": "20ppm"}, "--precursor-tol left out, not 20ppm"),
        ({"variable_mods": ()}, "--variable-mod Oxidation@M, not none"),
        ({"fasta": fewer}, "the FASTA is not what it searched"),
    ):
        with pytest.raises(specdb.SpecdbError, match=f"{cause}.*--force"):
            specdb.run(runs[1], out=out, append=True, **options)
    forced = specdb.run(runs[1], fasta=fewer, out=out, append=True, force=True)
    assert forced.psms.equals(specdb.run(runs[:2], fasta=fewer).psms)


def test_append_refuses_another_run_of_the_same_name_and_the_same_run_under_another(hybrid, runs, tmp_path):
    hybrid.search(runs[0], out=tmp_path / "out")
    (tmp_path / "later").mkdir()
    for source, name, cause in ((runs[1], "a.mgf", "same name"), (runs[0], "z.mgf", "same run")):
        with pytest.raises(specdb.SpecdbError, match=cause):
            hybrid.search(shutil.copy(source, tmp_path / "later" / name), out=tmp_path / "out", append=True)


def test_a_folder_of_the_first_release_takes_more_runs(hybrid, runs, tmp_path):
    hybrid.search(runs[0], out=tmp_path / "out")
    shutil.rmtree(tmp_path / "out/candidates")
    settings = json.loads((path := tmp_path / "out/settings.json").read_bytes())
    later = ("run_sha256", "library_version", "working_directory")
    path.write_text(json.dumps({name: value for name, value in settings.items() if name not in later}))
    assert hybrid.search(runs[1], out=tmp_path / "out", append=True).psms.equals(hybrid.search(runs[:2]).psms)


@pytest.mark.parametrize("command", ["run", "search"])
def test_settings_alone_repeat_a_search_from_anywhere(cli, sample, hybrid, runs, tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    shutil.copy(sample.fasta, "p.fasta")
    shutil.copytree(hybrid.path, "lib")
    first = ["--fasta", "p.fasta", "--charges", "2"] if command == "run" else ["lib"]
    assert cli(command, *first, "a.mgf", "c.mgf", "--out", "results/1").exit_code == 0
    monkeypatch.chdir("results")
    assert cli(command, "--settings", "1/settings.json", "--out", "2").exit_code == 0
    assert_same_files(Path("1"), Path("2"))


def test_a_result_outlives_its_folder(hybrid, runs, tmp_path, monkeypatch):
    monkeypatch.setattr("specdb.results.result.PIECE", 37)
    found = hybrid.search(runs[0], out=tmp_path / "out")
    expected = specdb.SearchResult.load(tmp_path / "out").spectra.to_pylist()
    shutil.rmtree(tmp_path / "out")
    assert found.spectra.to_pylist() == expected


def test_results_replace_no_input(hybrid, runs, tmp_path):
    with pytest.raises(specdb.SpecdbError, match="an input of this command"):
        hybrid.search(runs[0], out=hybrid.path / "history")
    with pytest.raises(specdb.SpecdbError, match="an input of this command"):
        hybrid.search(shutil.copy(runs[0], tmp_path / "psms.tsv"), out=tmp_path, force=True)


def test_a_second_search_does_not_write_a_folder_that_is_in_use(hybrid, runs, tmp_path, monkeypatch):
    def meanwhile(*arguments):
        with pytest.raises(specdb.SpecdbError, match="locked by `specdb search`"):
            hybrid.search(runs[1], out=tmp_path / "out")
        return identify(*arguments)

    identify = searching.identify
    monkeypatch.setattr("specdb.store.locks.WAIT_SECONDS", 0.1)
    monkeypatch.setattr(searching, "identify", meanwhile)
    assert hybrid.search(runs[0], out=tmp_path / "out").settings["runs"] == [str(runs[0])]
