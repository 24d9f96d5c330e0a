"""Each step of a commit is made to fail in turn, and the disk is made to fill up."""

import errno
import itertools
import os
import shutil
import subprocess
import sys

import pyarrow.parquet as pq
import pytest

from specdb import SpecdbError
from specdb.store import engine
from specdb.system import disk
from tests.store.spectra import add, contents, measured, sequence

NEW = [measured(sequence(3), 9), measured("AAAK")]
SKIP = ("history", "sources")  # they hold the time


def leftovers(path):
    return list(path.parent.rglob(".*"))


def fail_at(monkeypatch, step):
    """Fail the step of that number, after a write has done part of its work. Gives the names of the steps taken."""
    taken = []

    def failing(name, real):
        def call(*arguments, **keywords):
            # Rows go into a packed file in many like steps; a few of them stand for all.
            if name == "insert" and taken.count(name) >= 2:
                return real(*arguments, **keywords)
            taken.append(name)
            if len(taken) != step:
                return real(*arguments, **keywords)
            if name in ("write", "write_table"):
                arguments[name == "write_table"].write_bytes(b"PAR")
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

        return call

    for module, name in [(disk, "sync"), (disk, "write"), (disk, "replace"), (pq, "write_table"), (engine, "insert")]:
        monkeypatch.setattr(module, name, failing(name, getattr(module, name)))
    return taken


def test_a_fault_at_each_step_leaves_the_state_before_or_after(filled, tmp_path_factory, monkeypatch):
    model = (shutil.copy if filled.suffix else shutil.copytree)(filled, tmp_path_factory.mktemp("model") / filled.name)
    add(model, "new", NEW)
    before, files = contents(filled, SKIP), set(filled.parent.rglob("*"))
    for step in itertools.count(1):
        with monkeypatch.context() as patch:
            taken = fail_at(patch, step)
            try:
                add(filled, "new", NEW)
                break
            except SpecdbError as error:
                assert "No space left" in str(error)
        assert contents(filled, SKIP) == before
        assert set(filled.parent.rglob("*")) == files
    assert taken[step - 2 :] == ["replace", "sync"]  # only the step after the rename cannot stop the write
    assert contents(filled, SKIP) == contents(model, SKIP) != before
    assert not leftovers(filled)


def test_a_fault_at_each_step_of_a_first_write_leaves_nothing(path, monkeypatch):
    for step in itertools.count(1):
        with monkeypatch.context() as patch:
            fail_at(patch, step)
            try:
                add(path, "new", NEW)
                break
            except SpecdbError:
                assert list(path.parent.iterdir()) == []
    assert step > 5
    assert len(contents(path)["consensus_spectra"]) == 2


_FILL_UP = """
import resource, signal, sys
import specdb
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for size in map(int, sys.argv[2:]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    try:
        specdb.open(sys.argv[1]).describe(title="Changed")
    except specdb.SpecdbError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_writes_that_the_system_cuts_short_change_nothing(filled):
    before = contents(filled, skip=())
    sizes = [0, 500, 2500] + ([20000, filled.stat().st_size - 40000] if filled.suffix else [])
    command = [sys.executable, "-B", "-c", _FILL_UP, filled, *map(str, sizes)]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()
    assert ["cannot write" in line and "too large" in line for line in said] == [True] * len(sizes)
    assert contents(filled, skip=()) == before
    assert not leftovers(filled)
