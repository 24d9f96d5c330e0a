import json
import random
import shlex
import shutil
from contextlib import closing, contextmanager

import pytest

import specdb
from specdb import SpecdbError
from specdb.store.store import Store
from specdb.workflow import predicting
from tests.store import spectra
from tests.workflow import sample as simulated

RULES = {"enzyme": "lys-c", "charges": (2, 3), "fixed_mods": ["TMT6plex@K"], "variable_mods": [], "max_mass": 4000}
RULES |= {"model": "adhoc", "seed": 7}
IONS = "SELECT peptide, charge, model, source_id FROM stored_predictions ORDER BY ALL"


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(predicting, "_IONS_A_PART", 200)


@contextmanager
def before_step(number, action):
    write, calls = Store.write, []

    def counted(*arguments, **options):
        calls.append(None)
        if len(calls) == number:
            action()
        return write(*arguments, **options)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "write", counted)
        yield


def ctrl_c():
    raise KeyboardInterrupt


def predict(path, **options):
    with specdb.open(path, create=True) as library:
        return library.predict(**options)


def interrupt(path, **options):
    with before_step(2, ctrl_c), pytest.raises(KeyboardInterrupt):
        predict(path, **options)


@pytest.fixture
def fasta(tmp_path):
    return simulated.write_fasta(tmp_path / "it's no decoys.fasta", simulated.proteins(random.Random(1), 12))


@pytest.fixture
def half(tmp_path, fasta):
    spectra.add(tmp_path / "lib", "lab.msp", [spectra.measured("AAAAAAK")])
    interrupt(tmp_path / "lib", fasta=fasta, **RULES)
    return tmp_path / "lib"


def unfinished(path):
    return spectra.info(path)["unfinished"]


def test_it_is_marked_until_the_command_that_it_names_is_run(half, fasta, tmp_path, cli):
    (command,) = unfinished(half)
    checked, exported = cli("check", half), cli("export", half, tmp_path / "out.msp")
    assert checked.exit_code == 1 and "is unfinished" in checked.stderr and not spectra.info(half)["stale"]
    for said in (cli("info", half).stdout, checked.stdout, exported.stderr, cli("sql", half, "SELECT 1").stderr):
        assert command in said
    with closing(Store.open(half)) as store, pytest.raises(SpecdbError) as refusal:
        store.require_finished()
    assert command in str(refusal.value)
    search = "FROM cosine_search(500, 2, [100], [1], precursor_tol := '99Th')"
    assert "Error: a prediction is unfinished" in cli("sql", half, search).stderr

    assert cli(*shlex.split(command)[1:]).exit_code == 0
    predict(tmp_path / "whole", fasta=fasta, **RULES)
    assert spectra.rows(half, IONS) == spectra.rows(tmp_path / "whole", IONS)
    assert specdb.check(half) == {"ok": True, "problems": []} and cli("sql", half, search).exit_code == 0
    assert tmp_path.name not in str(spectra.rows(half, "FROM history"))
    cli("undo", half)
    assert unfinished(half) == [command]


def test_the_mark_travels_and_outlasts_other_writes(half, fasta, tmp_path, cli):
    (tmp_path / "ions.txt").write_text("ELVISLIVESK/2\n", encoding="utf-8")
    cli("describe", half, "--title", "Half")
    predict(half, peptides=tmp_path / "ions.txt", model="adhoc")
    predict(half, fasta=fasta, **RULES | {"charges": (4,)})
    predict(half, fasta=fasta, **RULES | {"instrument_class": "iontrap"})
    cli("remove", half, "ions.txt")
    cli("compact", half)
    cli("pack", half, tmp_path / "a.specdb")
    cli("unpack", tmp_path / "a.specdb", tmp_path / "b")
    cli("merge", tmp_path / "c", tmp_path / "b")
    cli("subset", tmp_path / "c", tmp_path / "d", "--where", "charge = 3")
    cli("check", tmp_path / "d", "--rescue", tmp_path / "e.specdb")
    assert [len(unfinished(tmp_path / name)) for name in ("lib", "a.specdb", "b", "c", "d", "e.specdb")] == [1] * 6
    assert cli(*shlex.split(unfinished(tmp_path / "e.specdb")[0])[1:]).exit_code == 0
    assert not unfinished(tmp_path / "e.specdb")


def test_the_mark_goes_with_the_predictions(half, fasta, tmp_path, cli):
    cli("subset", half, tmp_path / "measured", "--where", "origin = 'measured'")
    assert not unfinished(tmp_path / "measured")
    for way_out in (["undo", half], ["remove", half, fasta.name]):
        cli(*way_out)
        assert not unfinished(half) and not spectra.rows(half, IONS)
        cli("undo", half)
        assert unfinished(half)


def test_a_file_counts_by_its_content_and_each_file_alone(fasta, tmp_path):
    other = simulated.write_fasta(tmp_path / "other.fasta", simulated.proteins(random.Random(2), 5), "Q")
    interrupt(tmp_path / "lib", fasta=[fasta, other], **RULES)
    predict(tmp_path / "lib", fasta=shutil.move(fasta, tmp_path / "moved.fasta"), **RULES)
    (command,) = unfinished(tmp_path / "lib")
    assert "other.fasta" in command and command.count("--fasta") == 1


def test_a_repeated_prediction_is_no_write(half, fasta):
    predict(half, fasta=fasta, **RULES)
    history = spectra.rows(half, "FROM history")
    interrupt(half, fasta=fasta, **RULES)
    predict(half, fasta=fasta, **RULES)
    assert spectra.rows(half, "FROM history") == history


def test_undo_takes_back_no_more_than_the_resumed_part(half, fasta, cli):
    cli("describe", half, "--title", "Kept")
    before = spectra.contents(half)
    predict(half, fasta=fasta, **RULES)
    cli("undo", half)
    assert spectra.contents(half) == before


def test_another_write_between_two_steps(fasta, tmp_path, cli):
    path = tmp_path / "lib"
    with before_step(2, lambda: cli("undo", path)), pytest.raises(SpecdbError, match="took back a part"):
        predict(path, fasta=fasta, **RULES)
    with before_step(2, lambda: cli("describe", path, "--title", "Kept")):
        predict(path, fasta=fasta, **RULES)
    cli("undo", path)
    assert spectra.info(path)["metadata"] == {"title": "Kept"} and unfinished(path)


def as_released(path):
    """Rewrite the history as release 0.1.0 wrote it: no mark, and no instrument class among the parameters."""
    with closing(Store.open(path)) as store, store.write("describe", {}) as tx:
        rows = tx.query("FROM history").to_pylist()
        for row in rows:
            given = {name: value for name, value in json.loads(row["parameters"]).items() if name != "instrument_class"}
            row |= {"parameters": json.dumps(given), "stale": []}
        tx.delete("history")
        tx.append("history", spectra.table("history", rows))
        tx.staleness.unfinished = set()


def test_what_the_first_release_left_half_predicted(half, fasta, tmp_path, cli, monkeypatch):
    as_released(half)
    cli("merge", tmp_path / "merged", half)
    monkeypatch.chdir(tmp_path)
    for path in (half, tmp_path / "merged"):
        (command,) = unfinished(path)
        assert cli(*shlex.split(command)[1:]).exit_code == 0 and not unfinished(path)
    as_released(half)
    cli("subset", half, tmp_path / "light", "--where", "precursor_mz < 600")
    assert not unfinished(half) and not unfinished(tmp_path / "light")
