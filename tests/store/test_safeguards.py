"""Safeguards that no ordinary use would miss until the day that they are needed."""

import json
import os
import subprocess
import sys
from contextlib import closing

import duckdb
import pytest

import specdb
from specdb import SpecdbError
from specdb.store import schema
from specdb.store.parsing import references_in
from specdb.store.store import Store
from specdb.system import atomic, disk
from tests.store.spectra import add, measured

_HOLD = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"


@pytest.fixture
def steps(monkeypatch):
    """Each sync and rename, with its paths."""
    taken = []
    for name in ("sync", "replace"):
        real = getattr(disk, name)
        monkeypatch.setattr(
            disk, name, lambda *paths, name=name, real=real: taken.append((name, *paths)) or real(*paths)
        )
    return taken


def test_all_that_is_new_reaches_the_disk_before_the_rename_and_the_rename_after(filled, steps):
    before = set(filled.rglob("*.*"))
    add(filled, "new", [measured("AAAK")])
    *synced, (action, source, target), last = steps
    new = set(filled.rglob("*.*")) - before
    assert action == "replace" and last == ("sync", target.parent)
    assert {("sync", path) for path in (source, *new, *(path.parent for path in new))} <= set(synced)


def test_an_output_reaches_the_disk_before_its_rename(tmp_path, steps):
    with atomic.output(tmp_path / "out", force=False) as staged:
        staged.touch()
    assert steps == [("sync", staged), ("replace", staged, tmp_path / "out")]


def test_a_file_that_duckdb_is_writing_is_not_called_damaged(packed):
    with duckdb.connect(packed), pytest.raises(SpecdbError, match="has it open for writing"):
        specdb.open(packed)
    with subprocess.Popen([sys.executable, "-c", _HOLD, packed], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as held:
        held.stdout.readline()
        with pytest.raises(SpecdbError, match="has it open for writing"):
            specdb.open(packed)


def test_a_file_of_a_newer_duckdb_says_to_upgrade(packed):
    header = bytearray(packed.read_bytes())
    header[12:20], header[52:59] = (5000).to_bytes(8, "little"), b"v99.0.0"
    checksum = 5381  # as DuckDB sums a block
    for at in range(8, 4096, 8):
        checksum ^= int.from_bytes(header[at : at + 8], "little") * 0xBF58476D1CE4E5B9 % 2**64
    packed.write_bytes(checksum.to_bytes(8, "little") + header[8:])
    with pytest.raises(SpecdbError, match="a newer DuckDB wrote this file"):
        specdb.open(packed)


def test_what_a_definition_names_does_not_depend_on_how_it_is_written():
    sql = "CREATE MACRO m(a := 'AS') as table select F(a), 'é FROM no' from One, \"two\", three(1) -- JOIN no"
    found = references_in(duckdb.connect(), sql)
    assert [sql.encode()[start : start + 3] for start, _ in found] == [b"F(a", b"One", b'"tw', b"thr"]
    assert [name for _, name in found] == ["f", "one", "two", "three"]
    assert schema.current().needed_by("FROM confidence_scores") == ["stored_predictions", "confidence_scores"]


def test_a_sync_asks_the_operating_system(tmp_path, monkeypatch):
    synced = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.append(os.fstat(descriptor).st_ino))
    disk.write(tmp_path / "file", "text")
    assert synced == [(tmp_path / "file").stat().st_ino]


def test_a_manifest_that_is_wrong_but_well_formed_is_refused(folder):
    manifest = json.loads((folder / "manifest.json").read_bytes())
    manifest["tables"]["consensus_spectra"][0]["mz_range"][1] -= 50  # a search would skip the heaviest spectra
    (folder / "manifest.json").write_text(json.dumps(manifest), encoding="utf-8")
    with pytest.raises(SpecdbError, match="does not match its checksum"):
        specdb.open(folder)


def test_a_confined_connection_cannot_be_set_anew(folder):
    with closing(Store.open(folder)) as store, pytest.raises(duckdb.Error, match="locked"):
        store.connect([]).execute("SET threads = 1")
