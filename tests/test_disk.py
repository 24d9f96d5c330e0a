"""Windows, simulated: a file that another program holds cannot be read or replaced for a moment."""

from pathlib import Path
from types import SimpleNamespace

import pytest

import specdb
from specdb import atomic, disk


@pytest.fixture
def held(monkeypatch):
    """Make the next so many calls of a method of Path fail."""
    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="win32"))
    monkeypatch.setattr(disk, "time", SimpleNamespace(sleep=lambda seconds: None))

    def hold(method, times):
        real, refusals = getattr(Path, method), [PermissionError("in use")] * times

        def call(*arguments):
            if refusals:
                raise refusals.pop()
            return real(*arguments)

        monkeypatch.setattr(Path, method, call)
        return refusals

    return hold


def write(path, text):
    with atomic.output(path, force=True) as staged:
        staged.write_text(text, encoding="utf-8")


def test_an_output_waits_for_its_name_but_not_for_ever(tmp_path, held):
    held("replace", 3)
    write(tmp_path / "out", "first")
    held("replace", 100)
    with pytest.raises(PermissionError):
        write(tmp_path / "out", "second")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["first"]


def test_a_reader_waits_for_the_manifest(tmp_path, held):
    with specdb.open(tmp_path / "lab", create=True) as library:
        library.describe(title="Lab")
    refusals = held("read_bytes", 3)
    with specdb.open(tmp_path / "lab") as library:
        assert library.describe() == {"title": "Lab"}
    assert not refusals
