"""Output files that appear whole or not at all."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from specdb.errors import input_error
from specdb.system import disk


def refuse_overwrite(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise input_error(path, "it exists already", fix="Choose another name, or replace it with --force.")


@contextmanager
def output(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write instead of `path`, of the same name in a hidden folder beside it. It moves there on success."""
    if path.exists() and not path.is_file():  # the rename would put a file in the place of a device or a pipe
        raise input_error(path, f"it is a {'folder' if path.is_dir() else 'device or pipe'}", fix="Name a file.")
    refuse_overwrite(path, force)
    # Absolute, since Arrow and DuckDB take "run:1/" for a URL and "~/" for the home folder.
    hidden = path.absolute().with_name(f".{path.name}.partial")
    shutil.rmtree(hidden, ignore_errors=True)  # what a killed process left
    # A name of its own, so that two commands with one output never rename each other's unfinished file.
    staging = hidden / uuid.uuid4().hex[:8]
    staging.mkdir(parents=True)
    try:
        yield staging / path.name
        disk.sync(staging / path.name)
        refuse_overwrite(path, force)
        disk.replace(staging / path.name, path)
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
