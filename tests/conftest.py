from pathlib import Path

import pytest
from click.testing import CliRunner

pytest_plugins = ["tests.guards"]

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of real data and format samples. Tests that use it skip where it is absent."""
    if not (SHARED / "data").is_dir():
        pytest.skip("../shared is absent")
    return SHARED


@pytest.fixture
def cli():
    """Run `specdb ARGS...` in this process. A traceback fails the test."""
    from specdb.cli.main import main

    def invoke(*arguments, stdin=None):
        return CliRunner().invoke(main, [str(a) for a in arguments], input=stdin, catch_exceptions=False)

    return invoke


@pytest.fixture
def fallback_warnings(monkeypatch):
    """The warnings that a speed-up has given way to public Numba, as a new process would give them."""
    from specdb.arrays import fallback

    given = []
    monkeypatch.setattr(fallback, "_WARNED", set())
    monkeypatch.setattr(fallback.log, "warning", given.append)
    return given
