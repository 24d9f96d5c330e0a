"""The guards of guards.py, on a small project that has this one's pytest settings."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PASSING = "def test_it(): pass\n"


@pytest.fixture
def run(tmp_path):
    def run(files, *arguments, ci=""):
        for name, text in {"test_sound.py": PASSING, "helper.py": "", **files}.items():
            (path := tmp_path / "tests" / name).parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        for name in ("pyproject.toml", "tests/conftest.py", "tests/guards.py"):
            shutil.copy(ROOT / name, tmp_path / name)
        environment = os.environ | {"CI": ci, "PYTHONPATH": "", "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"}
        command = [sys.executable, "-m", "pytest", "-p", "xdist.plugin", *arguments]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    return run


@pytest.mark.parametrize(
    ("name", "text", "arguments"),
    [
        ("build/test_lost.py", PASSING, []),
        ("build/test_lost.py", PASSING, ["-n", "1"]),
        ("lost_tests.py", PASSING, ["."]),
        ("test_lost.py", "def check_it(): pass\n", ["tests"]),
    ],
)
def test_a_file_that_is_not_collected_fails_the_run(run, name, text, arguments):
    done = run({name: text}, *arguments)
    assert done.returncode
    assert f"No test was collected from {Path('tests', name)}" in done.stdout


@pytest.mark.parametrize("arguments", [["-k", "sound"], ["tests/test_sound.py"], ["--ignore", "tests/test_other.py"]])
def test_a_choice_of_tests_is_allowed(run, arguments):
    done = run({"test_other.py": PASSING}, *arguments)
    assert done.returncode == 0, done.stdout


def test_ci_may_ignore_no_file(run):
    assert run({"test_other.py": PASSING}, "--ignore", "tests/test_other.py", ci="true").returncode


@pytest.mark.parametrize("text", ["{}\n" + PASSING, "def test_it(): {}\n"], ids=["module", "test"])
def test_a_missing_package_is_a_skip_except_in_ci(run, text):
    files = {"test_needy.py": "import pytest\n" + text.format("pytest.importorskip('not_installed')")}
    assert "1 passed, 1 skipped" in run(files).stdout
    done = run(files, ci="true")
    assert done.returncode and "No module named 'not_installed'" in done.stdout


def test_ci_may_skip_for_absent_data(run):
    done = run({"test_real.py": "import pytest\ndef test_it(): pytest.skip('../shared is absent')\n"}, ci="true")
    assert done.returncode == 0 and "1 passed, 1 skipped" in done.stdout
