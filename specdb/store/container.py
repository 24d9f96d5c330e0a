"""What the two containers have in common."""

import glob
import re
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path

from specdb.errors import input_error
from specdb.store.locks import write_lock
from specdb.store.snapshot import Snapshot
from specdb.system import disk
from specdb.system.progress import log


class Container(ABC):
    def __init__(self, path: Path) -> None:
        self.path = path  # as the user wrote it
        self.place = path.resolve()
        self._lock_beside = self.place.parent / f".{self.place.name}.lock"
        # DuckDB takes a backslash for a separator everywhere, and neither it nor Arrow opens a name that is not text.
        if re.search(r"[\\\ud800-\udfff]", self.place.as_posix()):
            raise input_error(path, "a library's path cannot hold a backslash or invalid UTF-8", fix="Rename it.")

    @abstractmethod
    def exists(self) -> bool:
        """Whether a library has been committed here."""

    @abstractmethod
    def open(self, held: Snapshot | None) -> Snapshot:
        """The last committed state: `held` itself, if nothing has been written since."""

    @abstractmethod
    def writing(self, command: str) -> AbstractContextManager[Path]:
        """Hold the writer's lock, clear what a dead writer left, and give the folder to write segments in."""

    @abstractmethod
    def commit(self, folder: Path, state: Snapshot, base: Snapshot, undoable: bool, continues: bool) -> None:
        """Make `state` the library, in one rename. `base` is the state that it was made from."""

    @abstractmethod
    def before_last_write(self, snapshot: Snapshot) -> Snapshot | None:
        """The state that `undo` goes back to."""

    @abstractmethod
    def size(self) -> int:
        """Bytes on disk."""

    @abstractmethod
    def own_paths(self) -> list[Path]:
        """The files and folders that are the library, or may become part of it."""

    @contextmanager
    def _beside(self, command: str, mode: int | None = None) -> Iterator[Path]:
        """A lock and an empty hidden folder next to the library, for what is renamed into its place."""
        folder = self.place.with_name(f".{self.place.name}.writing")
        made = [parent for parent in folder.parents if not parent.exists()]
        folder.parent.mkdir(parents=True, exist_ok=True)
        try:
            with write_lock(self._lock_beside, self.path, command):
                for left in folder.parent.glob(f"{glob.escape(folder.name)}*"):
                    if re.fullmatch(r"(-[0-9a-f]{8})?", left.name.removeprefix(folder.name)):
                        shutil.rmtree(left, ignore_errors=True)
                if folder.exists():  # another account's, which only that can remove
                    folder = folder.with_name(f"{folder.name}-{uuid.uuid4().hex[:8]}")
                try:
                    folder.mkdir(0o777 if mode is None else 0o700)
                    if mode is not None:
                        disk.copy_access(self.place, folder)
                        with suppress(OSError):
                            folder.chmod(mode)
                    yield folder
                finally:
                    shutil.rmtree(folder, ignore_errors=True)
        finally:
            for parent in made:
                with suppress(OSError):
                    parent.rmdir()

    @staticmethod
    def _settle(folder: Path) -> None:
        """Force the commit's rename onto the disk. Readers see the write already, so a failure cannot take it back."""
        try:
            disk.sync(folder)
        except OSError as error:
            log.warning("%s: the write is done, but a power cut might still lose it (%s).", folder, error.strerror)
