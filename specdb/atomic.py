"""Output files that appear whole or not at all."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from specdb import disk
from specdb.errors import input_error


def refuse_overwrite(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise input_error(path, "it exists already", fix="Choose another name, or replace it with --force.")


@contextmanager
def output(path: Path, *, force: bool) -> Iterator[Path]:
    """A path to write instead of `path`, of the same name in a hidden folder beside it. It moves there on success."""
    refuse_overwrite(path, force)
    if path.is_dir():
        raise input_error(path, "it is a folder", fix="Name a file to write.")
    staging = path.with_name(f".{path.name}.partial")
    shutil.rmtree(staging, ignore_errors=True)  # what a killed process left
    staging.mkdir(parents=True)
    try:
        yield staging / path.name
        disk.sync(staging / path.name)
        disk.replace(staging / path.name, path)
    finally:
        shutil.rmtree(staging, ignore_errors=True)
