"""Outputs and renames. Windows and macOS are simulated."""

import errno
import os
from pathlib import Path
from types import SimpleNamespace

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import specdb
from specdb import SpecdbError
from specdb.system import atomic, disk


@pytest.fixture
def held(monkeypatch):
    """Make the next so many calls of a method of Path fail, as on Windows while another program holds the file."""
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


def test_of_two_commands_with_one_output_neither_publishes_the_others_half(tmp_path):
    first, second = (atomic.output(tmp_path / "out", force=False) for _ in range(2))
    first.__enter__().write_text("first", encoding="utf-8")
    with second as staged:
        staged.write_text("sec", encoding="utf-8")
        with pytest.raises(SpecdbError, match="another command"):
            first.__exit__(None, None, None)
        assert not (tmp_path / "out").exists()
        staged.write_text("second", encoding="utf-8")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["second"]


def test_a_file_that_appears_meanwhile_is_not_replaced(tmp_path):
    with pytest.raises(SpecdbError, match="exists already"), atomic.output(tmp_path / "out", force=False) as staged:
        staged.write_text("ours", encoding="utf-8")
        (tmp_path / "out").write_text("theirs", encoding="utf-8")
    assert [path.read_text(encoding="utf-8") for path in tmp_path.iterdir()] == ["theirs"]


def test_a_full_disk_names_the_output(tmp_path):
    with pytest.raises(SpecdbError, match="out: cannot write"), atomic.output(tmp_path / "out", force=False) as staged:
        staged.write_text("half", encoding="utf-8")
        raise OSError(errno.ENOSPC, "full")
    assert not list(tmp_path.iterdir())


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs a named pipe")
@pytest.mark.parametrize("folder", ["~", *(["run:1"] if os.name == "posix" else [])])
def test_a_relative_output_is_neither_a_url_nor_in_the_home_folder(tmp_path, monkeypatch, folder):
    monkeypatch.chdir(tmp_path)
    with atomic.output(Path(folder, "psms.parquet"), force=False) as staged:
        pq.write_table(pa.table({"scan": [7]}), staged)
    assert pq.read_table(tmp_path / folder / "psms.parquet").to_pylist() == [{"scan": 7}]


@pytest.mark.skipif(os.name != "posix", reason="needs a named pipe")
def test_a_pipe_is_not_replaced(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(SpecdbError, match="pipe"):
        write(tmp_path / "pipe", "text")
    assert (tmp_path / "pipe").is_fifo()


@pytest.mark.parametrize("refusal", [None, errno.ENOTSUP, errno.ENOTTY])
def test_macos_is_asked_to_empty_the_drives_cache(tmp_path, monkeypatch, refusal):
    fcntl, asked = pytest.importorskip("fcntl"), []

    def control(descriptor, command):
        asked.append(command)
        if refusal:
            raise OSError(refusal, "a share")

    monkeypatch.setattr(disk, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    disk.write(tmp_path / "file", "text")
    disk.sync(tmp_path)
    assert asked == [51, 51]
