"""`Library`: one method a command."""

from pathlib import Path
from typing import Self

from specdb.api.aligning import Aligning
from specdb.api.building import Building
from specdb.api.evaluating import Evaluating
from specdb.api.exporting import Exporting
from specdb.api.importing import Importing
from specdb.api.maintaining import Maintaining
from specdb.api.mapping import ProteinMapping
from specdb.api.predicting import Predicting
from specdb.api.querying import Querying
from specdb.api.searching import Searching
from specdb.api.sharing import Sharing
from specdb.api.viewing import Viewing
from specdb.system.paths import StrPath


class Library(
    Importing,
    Exporting,
    Building,
    Aligning,
    ProteinMapping,
    Predicting,
    Evaluating,
    Searching,
    Querying,
    Sharing,
    Maintaining,
    Viewing,
):
    """A spectral library in a folder or in a `.specdb` file. Get one from `specdb.open`."""

    def close(self) -> None:
        """Release the library's files, and drop its temporary tables."""
        self._store.temporaries.clear()
        self._store.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Library({str(self.path)!r})"


def open(path: StrPath, *, create: bool = False) -> Library:
    """Open a library. With `create`, a new path is an empty library: one file if it ends in `.specdb`, or a folder."""
    from specdb.store.store import Store

    return Library(Store.open(Path(path), create=create))
