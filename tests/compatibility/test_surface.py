"""The public surface only grows."""

import os
import tomllib

import pytest

import specdb
from tests.compatibility import surface


@pytest.fixture(scope="module")
def current(tmp_path_factory):
    return surface.current(tmp_path_factory.mktemp("surface"))


def test_nothing_released_is_removed_or_changed(current):
    assert sorted(surface.recorded() - current) == []


def test_additions_are_recorded(current):
    if os.environ.get("SPECDB_ACCEPT"):
        surface.accept(current)
    assert sorted(current - surface.recorded()) == [], "To keep these for ever, run this again with SPECDB_ACCEPT=1."


def test_only_a_change_that_breaks_callers_loses_a_line():
    def lost(function):
        return set(surface.signature("f", lambda a, b=1, *, c=2: 0)) - set(surface.signature("f", function))

    assert not lost(lambda a, b=1, d=0, *, e=0, c=2: 0)
    assert lost(lambda a, d=0, b=1, *, c=2: 0)
    assert lost(lambda a, b=1, *, c=2, e: 0)
    assert lost(lambda a, b=1, *, c=3: 0)
    assert lost(lambda a, b=1: 0)


def test_the_version_is_the_project_s():
    project = tomllib.loads((surface.RECORD.parents[2] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert specdb.__version__ == project["version"]
