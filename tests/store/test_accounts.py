"""Two accounts of one group write one library, each with a umask that shuts the other out."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from tests.store.spectra import rows

pytestmark = pytest.mark.skipif(os.name != "posix" or os.getuid() != 0, reason="only root can be two accounts")
GROUP = 4321
# Python may lie where only root can read, so a first write loads all that is needed.
_WRITE = f"""
import os, sys, tempfile
from specdb.store.store import Store
import pyarrow as pa
def write(path, hold):
    with Store.open(path, create=True).write("describe", {{}}) as tx:
        tx.append("metadata", pa.table({{"key": [sys.argv[2]]}}))
        tx.append("peptides", pa.table({{"sequence": ["K"]}}))
        (tx.scratch / "more").mkdir()
        (tx.scratch / "more" / "file").touch()
        tx.state
        if hold:
            print("holding", flush=True)
            sys.stdin.read()
with tempfile.TemporaryDirectory() as folder:
    write(os.path.join(folder, os.path.basename(sys.argv[1])), False)
os.setgroups([{GROUP}]); os.setgid(int(sys.argv[2])); os.setuid(int(sys.argv[2])); os.umask(0o077)
write(sys.argv[1], sys.argv[3] == "hold")
"""


@pytest.fixture
def shared_library(filled):
    with tempfile.TemporaryDirectory() as name:
        place = Path(shutil.copytree(filled.parent, name, dirs_exist_ok=True))
        for entry in [place, *place.rglob("*")]:
            os.chown(entry, 0, GROUP)
            entry.chmod(0o770 if entry.is_dir() else 0o660)
        yield place / filled.name


def writer(path, account, what):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    environment = os.environ | {"TMPDIR": str(path.parent)}
    return subprocess.Popen([sys.executable, "-c", _WRITE, path, account, what], text=True, env=environment, **pipes)


@pytest.mark.parametrize("lock_mode", [None, 0o644], ids=["ours", "as release 0.1.0 made it"])
def test_the_second_waits_and_outlives_the_first(shared_library, lock_mode):
    with writer(shared_library, "5001", "hold") as first:
        assert first.stdout.readline() == "holding\n", first.stderr.read()
        for lock in shared_library.parent.rglob("*.lock") if lock_mode else ():
            lock.chmod(lock_mode)
        with writer(shared_library, "5002", "go") as second:
            said = second.stderr.readline()
            first.kill()
            assert f"(process {first.pid} " in said and "Waiting" in said
            assert (second.communicate()[1], second.returncode) == ("", 0)
    with writer(shared_library, "5001", "go") as again:
        assert (again.communicate()[1], again.returncode) == ("", 0)
    assert rows(shared_library, "SELECT key FROM metadata ORDER BY 1") == [("5001",), ("5002",), ("title",)]
    assert not list(shared_library.parent.rglob(".*"))
