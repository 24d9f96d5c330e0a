"""What every area of `Library` stands on."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from specdb.store.store import Store

StrPath = str | PathLike[str]
Paths = StrPath | Iterable[StrPath]


def path_list(paths: Paths | None) -> list[Path]:
    """One path, several or none, as a list."""
    if paths is None:
        return []
    return [Path(paths)] if isinstance(paths, str | PathLike) else [Path(path) for path in paths]


class LibraryBase:
    def __init__(self, store: "Store") -> None:
        self._store = store

    @property
    def path(self) -> Path:
        """The library's folder or file."""
        return self._store.path
