"""What every command does alike: messages, progress, overwriting, settings files, Ctrl-C and broken pipes."""

import _thread
import logging
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

import pytest

import specdb
from tests.cli.parsing import COMMANDS, flags_of, parse

SPECDB = [sys.executable, "-m", "specdb"]
FLOOD = [*SPECDB, "sql", "lab", "FROM range(3000000)", "--format", "csv"]  # far more than a pipe holds
posix = pytest.mark.skipif(os.name != "posix", reason="needs terminals and signals")


@pytest.fixture
def interruptible():
    """A test run in the background would ignore Ctrl-C, and so would its children."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_quiet_keeps_only_data_and_warnings(cli, here):
    loud, quiet = cli("export", "lab", "a.blib"), cli("export", "lab", "b.blib", "--quiet")
    assert "Wrote" in loud.stderr and not loud.stdout
    assert [line.split()[0] for line in quiet.stderr.splitlines()] == ["Warning:"]
    assert cli("sql", "lab", "SELECT 6 * 7 AS n", "--format", "csv", "-q").output.split() == ["n", "42"]


def on_terminal(*arguments):
    """What a command draws when its stderr is a terminal."""
    ours, theirs = os.openpty()
    environment = os.environ | {"TERM": "xterm"}
    drawn = b""
    with subprocess.Popen([*SPECDB, *arguments], stdout=subprocess.DEVNULL, stderr=theirs, env=environment) as process:
        os.close(theirs)
        with suppress(OSError):  # how Linux reports the end
            while chunk := os.read(ours, 4096):
                drawn += chunk
    os.close(ours)
    assert process.returncode == 0
    return drawn.decode()


@posix
def test_progress_shows_only_on_a_terminal(cli, here, monkeypatch):
    drawn = on_terminal("check", "lab")
    assert "Checking" in drawn
    assert drawn.rindex("\x1b[?25h") > drawn.rindex("\x1b[?25l"), "the cursor stays hidden"
    assert on_terminal("check", "lab", "--quiet") == ""
    monkeypatch.setenv("FORCE_COLOR", "1")
    assert cli("check", "lab").stderr == ""


# The file in the way, and the command. Those that are slow are only refused.
WRITERS = {
    "export": ("x.msp", "lab x.msp"),
    "convert": ("x.msp", "lab.msp x.msp"),
    "pack": ("x.specdb", "lab x.specdb"),
    "subset": ("x.specdb", "lab x.specdb --where true"),
    "unpack": ("x/notes.txt", "lab x"),
    "sql": ("x.csv", "lab SELECT(1) --out x.csv"),
    "plot": ("x.svg", "lab PEPTIDEK/2 --out x.svg"),
    "evaluate": ("x.html", "lab --out x.html"),
    "search": ("x/psms.tsv", "lab run.mgf --out x"),
    "run": ("x/report.html", "run.mgf --library lab --out x"),
    "demo": ("x/input/library.msp.gz", "--out x"),
    "import": ("x.tsv", "new bad.msp --skip-invalid --rejects x.tsv"),
    "build": ("x.tsv", "new --ids bad.ssl --spectra run.mgf --skip-invalid --rejects x.tsv"),
}


def test_every_command_with_force_is_tried():
    assert WRITERS.keys() == {name for name, command in COMMANDS.items() if "--force" in flags_of(command)}


@pytest.mark.parametrize("name", WRITERS)
def test_nothing_is_overwritten_without_force(cli, here, name):
    obstacle, arguments = Path(WRITERS[name][0]), WRITERS[name][1].split()
    obstacle.parent.mkdir(parents=True, exist_ok=True)
    obstacle.write_bytes(b"mine")
    Path("bad.msp").write_bytes(Path("lab.msp").read_bytes() + b"Name: PEPT[Nope]IDEK/2\nNum peaks: 1\n100 1\n")
    Path("bad.ssl").write_bytes(b"file\tscan\tcharge\tsequence\nrun.mgf\t1\t2\tPEPT[Nope]IDEK\n")
    done = cli(name, *arguments)
    assert done.exit_code == 1 and done.stderr.splitlines()[-1].startswith(f"Error: {obstacle.parts[0]}")
    assert obstacle.read_bytes() == b"mine"
    if name in ("export", "convert", "sql", "import"):
        assert cli(name, *arguments, "--force").exit_code == 0
        assert obstacle.read_bytes() != b"mine"


def test_the_documented_settings_file_gives_way_to_flags(here):
    page = (Path(__file__).parents[2] / "docs/commands.md").read_text(encoding="utf-8")
    Path("s.json").write_text(page.partition("```json")[2].partition("```")[0], encoding="utf-8")
    given = parse("specdb run a.mgf --out x --fdr 0.02 --settings s.json").params
    assert (given["precursor_tol"], given["missed_cleavages"], given["fdr"]) == ("10ppm", 1, 0.02)
    assert given["variable_mods"] == ("Oxidation@M", "Phospho@STY")
    assert parse("specdb search lab a.mgf --out x --settings s.json").params["fdr"] == 0.05
    assert parse("specdb predict lab --settings s.json").params["missed_cleavages"] == 1


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"fdrr": 1}', '"fdrr"'), ("fdr = 1", "not JSON"), ('{"fdr": "low"}', "'low'"), ("[]", "object")],
)
def test_a_bad_settings_file_is_one_line(cli, here, text, words):
    Path("s.json").write_text(text, encoding="utf-8")
    done = cli("search", "lab", "run.mgf", "--out", "x", "--settings", "s.json")
    (message,) = done.stderr.splitlines()
    assert done.exit_code and words in message


def test_ctrl_c_in_a_threaded_search(cli, here, interruptible, monkeypatch):
    from specdb.search.sweep import Block

    search, first, workers = Block.search, threading.Lock(), set()

    def interrupted(block):
        if threading.current_thread() is not threading.main_thread():
            workers.add(threading.current_thread())
            if first.acquire(blocking=False):
                _thread.interrupt_main()
        return search(block)

    monkeypatch.setattr(Block, "SIZE", 4)
    monkeypatch.setattr(Block, "search", interrupted)
    done = cli("search", "lab", "run.mgf", "--out", "found", "--threads", 2, "--quiet")
    assert (done.exit_code, done.stderr.splitlines()[-1]) == (130, "Interrupted.")
    for worker in workers:  # the pool does not wait for one that it was just starting
        worker.join(10)
    assert workers and not any(worker.is_alive() for worker in workers)
    assert not Path("found").exists()


def test_ctrl_c_that_a_dependency_disguises(cli, here, interruptible, monkeypatch, capsys):
    def info(library):
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise RuntimeError("Query interrupted") from None

    monkeypatch.setattr(specdb.Library, "info", info)
    done = cli("info", "lab")
    assert (done.exit_code, done.stderr) == (130, "Interrupted.\n")
    assert signal.getsignal(signal.SIGINT) is signal.SIG_DFL
    logging.getLogger("specdb").warning("from a thread that is still at work")
    assert capsys.readouterr().err == ""


@posix
def test_ctrl_c_in_a_query(here, interruptible):
    with subprocess.Popen(FLOOD, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            process.stdout.readline()
            process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=60)[1], process.returncode) == (b"Interrupted.\n", 130)
        finally:
            process.kill()


@posix
def test_a_broken_pipe_is_silent(here):
    with subprocess.Popen(FLOOD, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline().strip() == b"range"
            process.stdout.close()
            assert (process.wait(timeout=60), process.stderr.read()) == (141, b"")
        finally:
            process.kill()


def test_text_that_stdout_cannot_encode_is_escaped(here):
    with specdb.open("lab") as library:
        library.describe(title="β-casein")
    done = subprocess.run(
        [*SPECDB, "info", "lab"], env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True
    )
    assert (done.returncode, done.stderr) == (0, b"")
    assert rb"\u03b2-casein" in done.stdout


def test_a_command_leaves_the_imports_and_the_garbage_collector_alone(here):
    code = """import gc, sys
from specdb.cli.main import main
before = list(sys.meta_path), gc.get_threshold()
main(["--help"], standalone_mode=False)
assert before == (sys.meta_path, gc.get_threshold())"""
    subprocess.run([sys.executable, "-c", code], check=True, capture_output=True)
