"""A command with its output on its input is undoable or refused, and `--force` keeps a file's mode and its links."""

import os
import shutil
from pathlib import Path

import pytest

from tests.store import spectra
from tests.store.spectra import contents, sequence

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs links and modes")
EARLY = "retention_time < 1"


def files(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("spelling", ["same", "relative", "link"])
def test_a_subset_in_place_is_undone(filled, tmp_path, cli, monkeypatch, spelling):
    monkeypatch.chdir(tmp_path)
    Path("link").symlink_to(filled)
    out = {"same": filled, "relative": f"../{tmp_path.name}/{filled.name}", "link": "link"}[spelling]
    before, where = contents(filled), f"{EARLY} OR confidence = 0.5"
    cli("subset", filled, "elsewhere", "--where", where)
    assert "exists already" in cli("subset", filled, out, "--where", where).stderr
    assert cli("subset", filled, out, "--where", "charge = 9", "--force").exit_code == 1
    assert cli("subset", filled, out, "--where", where, "--force").exit_code == 0
    assert contents(filled) == contents("elsewhere") != before and Path("link").is_symlink()
    assert cli("undo", filled).exit_code == 0 and contents(filled) == before


def test_a_copy_or_merge_onto_itself_loses_nothing(folder, packed, cli):
    for command, path in (("pack", packed), ("unpack", folder), ("merge", folder), ("merge", packed)):
        cli("describe", path, "--authors", command)
        before = contents(path)
        assert cli(command, path, path, *["--force"] * (command != "merge")).exit_code == 0
        assert contents(path) == before and cli("undo", path).exit_code == 0


OUTPUTS = {
    "x.msp": ["export", "LIB"],
    "x.csv": ["sql", "LIB", "SELECT 1", "--out"],
    "x.svg": ["plot", "LIB", f"{sequence(1)}/2", "--out"],
    "x.specdb": ["pack", "LIB"],
    "y.specdb": ["subset", "--where", EARLY, "LIB"],
}


def run(cli, words, library, out):
    return cli(*(library if word == "LIB" else word for word in words), out, "--force")


def test_no_output_lands_on_the_library_through_a_link(filled, tmp_path, cli):
    own = filled / "manifest.json" if filled.is_dir() else filled
    cases = {name: words for name, words in OUTPUTS.items() if filled.is_dir() or not name.endswith(".specdb")}
    cases |= {"x.html": ["evaluate", "LIB", "--out"], "z.ssl": ["export", "LIB"]}
    for name, words in cases.items():
        (tmp_path / name.replace(".ssl", ".ms2")).symlink_to(own)
        before = files(tmp_path)
        done = run(cli, words, filled, tmp_path / name)
        assert done.exit_code == 1 and "Error: " in done.stderr and files(tmp_path) == before, name


def test_no_library_is_made_within_the_parts_of_another(folder, cli):
    inside = folder / "snapshots" / "new"
    for words in (["unpack", folder], ["subset", "--where", EARLY, folder], ["check", folder, "--rescue"]):
        assert "input of this command" in cli(*words, inside).stderr
    assert "input of this command" in cli("merge", inside, folder).stderr
    assert cli("pack", folder, folder / "copy.specdb").exit_code == 0


def test_no_output_lands_on_another_input(folder, tmp_path, cli, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("ids.csv").write_text("z\n2\n", encoding="utf-8")
    Path("query.txt").write_text("SELECT 1", encoding="utf-8")
    Path("page.html").write_text(">P1\nAAAAAAAK\n", encoding="utf-8")
    segment = next(Path(shutil.copytree(folder, "other")).glob("consensus_spectra/*"))
    before = files(tmp_path)
    for words in (
        ["sql", folder, "FROM t", "--attach", "t=ids.csv", "--out", tmp_path / "ids.csv"],
        ["sql", folder, "SELECT 1", "--attach", "t=other", "--out", segment],
        ["sql", folder, "--file", "query.txt", "--out", "query.txt"],
        ["export", folder, "ids.csv", "--attach", "t=ids.csv", "--where", "charge IN (FROM t)"],
        ["subset", folder, "other", "--attach", "t=other", "--where", "true"],
        ["evaluate", folder, "--fasta", "page.html", "--out", "page.html"],
    ):
        assert "input of this command" in cli(*words, "--force").stderr, words
    assert files(tmp_path) == before


@pytest.mark.parametrize("name", OUTPUTS)
def test_force_keeps_the_mode_and_the_link(folder, tmp_path, cli, name):
    (real := tmp_path / "private").write_bytes(b"old")
    real.chmod(0o600)
    (tmp_path / name).symlink_to(real)
    assert run(cli, OUTPUTS[name], folder, tmp_path / name).exit_code == 0
    assert (tmp_path / name).is_symlink() and real.read_bytes() != b"old" and real.stat().st_mode & 0o777 == 0o600


def test_a_condition_reads_only_what_is_attached_and_writes_nothing(filled, tmp_path, cli):
    (wanted := tmp_path / "wanted.csv").write_text(f"peptide\n{sequence(3)}\n", encoding="utf-8")
    before = files(tmp_path)
    for command, out in (("export", tmp_path / "out.msp"), ("subset", tmp_path / "out")):
        for query in (
            f"FROM read_text('{wanted}')",
            f"FROM '{wanted}'",
            f"FROM enable_logging(storage = 'file', storage_path = '{wanted}')",
            f"WITH x AS (COPY (SELECT 1) TO '{wanted}') FROM x",
        ):
            assert cli(command, filled, out, "--where", f"EXISTS ({query})").exit_code == 1, query
        assert files(tmp_path) == before
    chosen = ["--where", "peptide IN (FROM t)", "--attach", f"t={wanted}"]
    assert "Wrote 2 spectra" in cli("export", filled, tmp_path / "out.msp", "--decoys", *chosen).stderr
    assert cli("subset", filled, tmp_path / "out", *chosen).exit_code == 0
    assert spectra.rows(tmp_path / "out", "SELECT peptide FROM consensus_spectra") == [(sequence(3),)]
