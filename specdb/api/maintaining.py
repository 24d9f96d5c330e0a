"""Looking after a library: what it holds, whether it is sound, and going back."""

from typing import Any

from specdb.api.base import LibraryBase


class Maintaining(LibraryBase):
    def info(self) -> dict[str, Any]:
        """The format version, the rows of each table, the sources, the models and what is out of date."""
        from specdb.store.summary import summarise

        return summarise(self._store)
