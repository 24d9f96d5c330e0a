"""The folder container: Parquet segments under a manifest that is replaced atomically.

Each manifest has a copy in snapshots/, which its readers pin. A segment is removed when no copy is left that lists it.
"""

import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import pyarrow as pa

from specdb.errors import SpecdbError, input_error
from specdb.store import manifest, schema, user_tables
from specdb.store.container import Container
from specdb.store.engine import damaged
from specdb.store.locks import Pin, remove_unless_pinned, write_lock
from specdb.store.migration import migrated
from specdb.store.segments import Segment, write_segments
from specdb.store.snapshot import Part, Snapshot
from specdb.store.user_tables import USER_TABLES
from specdb.system import disk

MANIFEST = "manifest.json"
SNAPSHOTS = "snapshots"
SCRATCH = ".scratch"
_LOCK = ".lock"
_NEXT = ".manifest.next"
_FIRST_WRITE = ".first-write"  # tells an unfinished library from one that has lost its manifest


class Folder(Container):
    def exists(self) -> bool:
        if (self.place / MANIFEST).exists():
            return True
        names = {entry.name for entry in self.place.iterdir()} if self.place.is_dir() else set()
        if _FIRST_WRITE in names or all(name.startswith(".") or name == "lost+found" for name in names):
            return False
        if (self.place / MANIFEST).exists():  # a first write has just ended
            return True
        if SNAPSHOTS in names and "history" in names:
            raise damaged(self.path, f"{MANIFEST} is missing")
        raise input_error(self.path, "this folder is not a specdb library", fix="Name a library, or a new path.")

    def open(self, held: Snapshot | None) -> Snapshot:
        while True:
            text = disk.read(self.place / MANIFEST)
            if held and held.opened_from == text:
                return held
            name, snapshot = manifest.loads(text, self.path / MANIFEST, self.place)
            snapshot.opened_from = text
            with suppress(OSError):
                snapshot.pin = Pin(self._copy(name))
            if snapshot.pin or disk.read(self.place / MANIFEST) == text:
                break
        checked = {s.path: s.crc32 for s in held.segments() if s.verified} if held else {}
        for segment in snapshot.segments():
            segment.verified = checked.get(segment.path) == segment.crc32
        return snapshot

    def open_copy(self) -> Snapshot:
        """The newest state that a readable copy of a manifest lists, for when the manifest itself is lost."""
        for copy in sorted((self.place / SNAPSHOTS).glob("*.json"), reverse=True):
            with suppress(SpecdbError, OSError):
                return migrated(manifest.loads(disk.read(copy), self.path / MANIFEST, self.place)[1], schema.current())
        raise input_error(self.path, "no copy of the manifest can be read", fix="Restore the library from a backup.")

    @contextmanager
    def writing(self, command: str) -> Iterator[Path]:
        if not self.place.exists():
            with self._beside(command) as folder:
                if not self.place.exists():
                    yield folder
                    return
        elif self._lock_beside.exists():  # a first write was killed, perhaps just after its rename
            with suppress(OSError), self._beside(command):
                pass
        for name in (*_table_folders(), SNAPSHOTS, SCRATCH, _LOCK, _FIRST_WRITE):
            if _is_link(self.place / name):
                raise damaged(self.path / name, "this is a link, so a write would land outside the library")
        with write_lock(self.place / _LOCK, self.path, command):
            if not (self.exists() or (self.place / _FIRST_WRITE).exists()):
                disk.write(self.place / _FIRST_WRITE, "")
            self.sweep()
            try:
                yield self.place
            finally:
                with suppress(OSError):  # the next write tries again
                    self.sweep()
                    (self.place / _FIRST_WRITE).unlink(missing_ok=True)

    def commit(self, folder: Path, state: Snapshot, base: Snapshot, undoable: bool, continues: bool) -> None:
        for table, parts in state.parts.items():
            if not all(isinstance(part, Segment) and part.path.parent == folder / table for part in parts):
                state.set_parts(table, write_segments(folder / table, state.ordered(table)))
        for name, own in state.user_tables.items():
            if own.packed or any(segment.path.parent != folder / USER_TABLES for segment in own.segments):
                state.user_tables[name] = user_tables.written(folder, own.columns, state.user_rows(own))
        previous = ((self.before_last_write(base) if continues else None) or base).branch() if undoable else None
        kept = [state, previous] if previous else [state]
        durable = {segment.path for each in (base, previous) if each for segment in each.segments()}
        _upgrade(folder, kept)
        new = {segment.path for each in kept for segment in each.segments()} - durable
        name = f"{state.count('history'):08}-{uuid.uuid4().hex[:8]}"
        text = manifest.dumps(name, state, previous)
        disk.make_folder(folder / SNAPSHOTS)
        disk.write(folder / SNAPSHOTS / f"{name}.json", text)
        disk.write(folder / _NEXT, text)
        for path in (*new, *{path.parent for path in new}, folder / SNAPSHOTS, folder):
            disk.sync(path)
        for path in (*new, folder / SNAPSHOTS / f"{name}.json", folder / _NEXT):
            disk.copy_access(folder / MANIFEST, path)
        disk.replace(folder / _NEXT, folder / MANIFEST)
        if folder != self.place:
            self._sweep(folder)
            disk.sync(folder)
            disk.replace(folder, self.place)
        self._settle(self.place if folder == self.place else self.place.parent)

    def before_last_write(self, snapshot: Snapshot) -> Snapshot | None:
        if snapshot.previous is None:
            return None
        before = snapshot.branch(snapshot.previous)
        before.user_tables = snapshot.previous_user_tables
        return before

    def own_paths(self) -> list[Path]:
        names = (*_table_folders(), MANIFEST, SNAPSHOTS, SCRATCH, _LOCK, _NEXT, _FIRST_WRITE)
        return [self.place / name for name in names]

    def size(self) -> int:
        total = 0
        for path in self.place.rglob("*.*"):
            with suppress(OSError):  # a writer may be removing it
                total += path.stat().st_size
        return total

    def sweep(self) -> None:
        """Remove what neither the manifest nor a reader needs. Only the holder of the lock may."""
        self._sweep(self.place)

    def _sweep(self, folder: Path) -> None:
        shutil.rmtree(folder / SCRATCH, ignore_errors=True)
        (folder / _NEXT).unlink(missing_ok=True)
        needed: set[Path] = set()
        name = None
        if (folder / MANIFEST).exists():
            name, snapshot = manifest.loads(disk.read(folder / MANIFEST), self.path / MANIFEST, folder)
            needed = {s.path for each in (snapshot, self.before_last_write(snapshot)) if each for s in each.segments()}
        for copy in (folder / SNAPSHOTS).glob("*.json"):
            if copy.stem != name and not remove_unless_pinned(copy):
                with suppress(SpecdbError):
                    needed |= {s.path for s in manifest.loads(disk.read(copy), copy, folder)[1].segments()}
        for table in _table_folders():
            for path in (folder / table).glob("*.parquet"):
                if manifest.SEGMENT_NAME.fullmatch(path.name) and path not in needed:
                    with suppress(PermissionError):  # Windows, while some program has it open
                        path.unlink()
        for table in (*_table_folders(), SNAPSHOTS):
            with suppress(OSError):
                (folder / table).rmdir()

    def _copy(self, name: str) -> Path:
        return self.place / SNAPSHOTS / f"{name}.json"


def _is_link(path: Path) -> bool:
    """To `is_symlink`, a junction of Windows is a plain folder."""
    return path.is_symlink() or (path.is_dir() and path.resolve() != path)


def _table_folders() -> list[str]:
    return [*schema.current().tables, USER_TABLES]


def _upgrade(folder: Path, states: list[Snapshot]) -> None:
    """Write each segment of an earlier format version anew, once for all the states that hold it."""
    written: dict[Part, Sequence[Part]] = {}
    for state in states:
        for table, parts in state.parts.items():
            for part in parts:
                if part.widening and part not in written:
                    written[part] = write_segments(folder / table, [pa.concat_tables(state.read(table, part))])
            state.set_parts(table, [new for part in parts for new in written.get(part) or [part]])
