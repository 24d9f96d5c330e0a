"""What every area of `Library` stands on."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from specdb.store.store import Store


class LibraryBase:
    def __init__(self, store: "Store") -> None:
        self._store = store

    @property
    def path(self) -> Path:
        """The library's folder or file."""
        return self._store.path
