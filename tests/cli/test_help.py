"""Help, usage errors and completion."""

import os
import shutil
import subprocess
import sys
import sysconfig

import pytest
from click.testing import CliRunner

import specdb
from specdb.cli.main import main
from tests.cli.parsing import COMMANDS, parse


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_has_an_example_that_parses(cli, name):
    examples = cli(*name.split(), "--help").stdout.partition("Example:\n")[2].partition("\n\n")[0].splitlines()
    assert examples
    for line in examples:
        assert name in ("", parse(line).info_name)


def test_the_list_of_commands_cuts_no_summary(cli):
    listed = cli("--help").stdout.partition("Commands:")[2]
    assert all(f"\n  {name} " in listed for name in COMMANDS)
    assert "..." not in listed


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_calls_the_api_of_its_name(cli, here, monkeypatch, name):
    class Called(Exception):
        pass

    def stop(*arguments, **options):
        raise Called

    method = "import_" if name == "import" else name.replace("-", "_")
    owner = specdb if name in ("run", "demo", "check", "convert", "predict-spectra") else specdb.Library
    monkeypatch.setattr(owner, method, stop)
    arguments = {"demo": "", "build": "lab --ids x", "subset": "lab x --where true"}
    arguments |= {"convert": "x y", "run": "x --out y"} | dict.fromkeys(("search", "plot"), "lab x --out y")
    arguments |= dict.fromkeys(
        ("diff", "export", "import", "merge", "pack", "remove", "show", "sql", "unpack"), "lab x"
    )
    with pytest.raises(Called):
        cli(name, *arguments.get(name, "lab").split())


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("serch", "Did you mean 'search'? See `specdb --help`."),
        ("xyzzy", "No such command 'xyzzy'. See `specdb --help`."),
        ("--nope", "--nope"),
        ("search lab", "RUN...'. See `specdb search --help`."),
        ("search lab a.mgf", "--out"),
        ("search lab a.mgf --out x --precursor-toll 3Da", "--precursor-tol"),
        ("search lab a.mgf --out x --fdr low", "'low'"),
        ("search lab a.mgf --out", "requires an argument"),
        ("predict lab --model nope", "'neighbors'"),
        ("predict lab --charges two", "such as 2,3"),
        ("info lab --threads 0", "--threads"),
        ("info lab other", "(other)."),
        ("plot lab --out x.svg", "Name a peptide"),
    ],
)
def test_a_usage_error_is_one_line(cli, line, words):
    done = cli(*line.split())
    assert (done.exit_code, done.stdout) == (2, "")
    (message,) = done.stderr.splitlines()
    assert message.startswith("Error: ") and words in message


def test_no_arguments_show_the_help(cli):
    assert "Commands:" in cli().output


@pytest.mark.parametrize("shell", ["bash", "zsh", "fish"])
@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sea", "search"),
        ("run --precur", "--precursor-tol"),
        ("predict lab --model nei", "neighbors"),
        ("info l", "file"),
    ],
)
def test_completion_offers(shell, typed, offered):
    place = typed.split()[-1] if shell == "fish" else str(len(typed.split()))
    asked = {"_SPECDB_COMPLETE": f"{shell}_complete", "COMP_WORDS": f"specdb {typed}", "COMP_CWORD": place}
    assert offered in CliRunner().invoke(main, env=asked).stdout


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("bash"), reason="needs bash 4.4")
def test_the_documented_line_completes_in_bash():
    script = """
        eval "$(_SPECDB_COMPLETE=bash_source specdb)"
        COMP_WORDS=(specdb un); COMP_CWORD=1
        $(complete -p specdb | sed 's/.*-F //')
        echo "${COMPREPLY[@]}"
    """
    path = os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])
    done = subprocess.run(["bash", "-c", script], env=os.environ | {"PATH": path}, capture_output=True, text=True)
    assert done.stdout == "undo unpack\n"
