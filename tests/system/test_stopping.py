import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import pytest

import specdb

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")
SPILLS = "SELECT md5(range::VARCHAR) AS digest FROM range(10000000000) ORDER BY 1"


@pytest.fixture
def library(tmp_path):
    with specdb.open(tmp_path / "lib", create=True) as library:
        library.describe(title="Empty")
    (tmp_path / "tmp").mkdir()
    return library.path


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_stopped_query_leaves_no_spill_and_no_output(library, tmp_path, name):
    number, temporary = getattr(signal, name), tmp_path / "tmp"
    command = [sys.executable, "-m", "specdb", "sql", library, SPILLS, "--out", tmp_path / "out.csv"]
    command += ["--memory", "120MB", "--threads", "1"]
    options = {"env": os.environ | {"TMPDIR": str(temporary)}, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL), **options) as process:
        try:
            while process.poll() is None and not any(path.is_file() for path in temporary.glob("specdb-*/**/*")):
                time.sleep(0.02)
            assert {path.stat().st_mode & 0o077 for path in temporary.iterdir()} == {0}
            process.send_signal(number)
            process.send_signal(number)  # as `timeout` does
            assert (process.communicate(timeout=60)[1], process.returncode) == (b"Interrupted.\n", 128 + number)
        finally:
            process.kill()
    assert not list(temporary.iterdir()) and {path.name for path in tmp_path.iterdir()} == {"lib", "tmp"}


def test_the_shell_ends_too(library, tmp_path):
    ours, theirs = os.openpty()
    options = {"stdin": theirs, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    environment = os.environ | {"HOME": str(tmp_path), "XDG_CONFIG_HOME": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-m", "specdb", "sql", library], env=environment, **options) as process:
        try:
            assert b"specdb>" in os.read(process.stdout.fileno(), 99)
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(timeout=5)
            process.terminate()  # Python sleeps through a signal that comes between its prompt and its read
            assert process.wait(timeout=30) == 143
        finally:
            process.kill()
            os.close(ours), os.close(theirs)


_IN_A_FINALIZER = """
import signal, sys, weakref
from specdb.cli.main import main
from specdb.store.transaction import Transaction
signal.signal(signal.SIGTERM, signal.SIG_DFL)
Transaction.delete = lambda *arguments: weakref.finalize(set(), signal.raise_signal, signal.SIGTERM)
main(["describe", sys.argv[1], "--authors", "Late"])
"""


def test_a_signal_that_lands_in_a_finalizer_still_stops_the_write(library):
    assert subprocess.run([sys.executable, "-c", _IN_A_FINALIZER, library], capture_output=True).returncode == 143
    with specdb.open(library) as unchanged:
        assert unchanged.describe() == {"title": "Empty"}
