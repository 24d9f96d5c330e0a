"""Output files that appear whole or not at all, and never in the place of an input."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from specdb.errors import input_error
from specdb.system import disk

_inputs: ContextVar[tuple[Path, ...]] = ContextVar("inputs", default=())


@contextmanager
def protecting(inputs: Iterable[Path]) -> Iterator[None]:
    """Inside, no output replaces one of these files or lands in one of these folders, even if forced."""
    token = _inputs.set((*_inputs.get(), *map(real, inputs)))
    try:
        yield
    finally:
        _inputs.reset(token)


def real(path: Path) -> Path:
    """Where a path leads. Unlike `resolve`, this takes a loop of links too."""
    return Path(os.path.realpath(path))


def is_same(first: Path, second: Path) -> bool:
    """Also where a file system ignores case, or is mounted twice."""
    try:
        return real(first) == real(second) or first.samefile(second)
    except OSError:
        return False


def refuse_input(path: Path) -> None:
    target = real(path)
    if any(is_same(place, each) for place in (target, *target.parents) for each in _inputs.get()):
        raise input_error(path, "it is an input of this command, or a part of one", fix="Choose another name.")


def refuse_overwrite(path: Path, force: bool) -> None:
    refuse_input(path)
    if os.path.lexists(path) and not force:
        raise input_error(path, "it exists already", fix="Choose another name, or replace it with --force.")


@contextmanager
def output(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write instead of `path`, of the same name in a hidden folder beside it. It moves there on success.

    A link is written through, and a file that is replaced keeps its mode and its group.
    """
    if path.exists() and not path.is_file():  # the rename would put a file in the place of a device or a pipe
        raise input_error(path, f"it is a {'folder' if path.is_dir() else 'device or pipe'}", fix="Name a file.")
    refuse_overwrite(path, force)
    # Absolute, since Arrow and DuckDB take "run:1/" for a URL and "~/" for the home folder.
    target = real(path)
    hidden = target.with_name(f".{target.name}.partial")
    shutil.rmtree(hidden, ignore_errors=True)  # what a killed process left
    # A name of its own, so that two commands with one output never rename each other's unfinished file.
    staging = hidden / uuid.uuid4().hex[:8]
    hidden.parent.mkdir(parents=True, exist_ok=True)
    disk.make_folder(hidden)
    staging.mkdir(0o700)
    try:
        yield staging / path.name
        disk.sync(staging / path.name)
        refuse_overwrite(path, force)
        disk.copy_access(target, staging / path.name)
        disk.replace(staging / path.name, target)
    except OSError as error:
        if not staging.exists():
            raise input_error(path, "another command has begun to write it", fix="Give each its own name.") from error
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):  # these name no file
            raise input_error(
                path, f"cannot write: {os.strerror(error.errno)}", fix="It was left as it was."
            ) from error
        raise
    finally:
        shutil.rmtree(staging, ignore_errors=True)
        with suppress(OSError):
            hidden.rmdir()
