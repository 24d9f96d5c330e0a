"""Paths as callers give them."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path

StrPath = str | PathLike[str]
Paths = StrPath | Iterable[StrPath]


def path_list(paths: Paths | None) -> list[Path]:
    """One path, several or none, as a list."""
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]
