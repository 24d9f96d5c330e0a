"""`Store`: a library in either container."""

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, closing, contextmanager
from pathlib import Path
from typing import Any

import duckdb
import pyarrow as pa

from specdb.errors import input_error
from specdb.store import engine, schema
from specdb.store.container import Container
from specdb.store.folder import Folder
from specdb.store.migration import migrated
from specdb.store.packed import PackedFile
from specdb.store.segments import MzRange
from specdb.store.snapshot import Parameters, Snapshot
from specdb.store.staleness import marks_of
from specdb.store.transaction import Transaction
from specdb.store.unfinished import UNFINISHED_CAUSE, resume_with, unfinished_in
from specdb.system import atomic, stopping
from specdb.system.progress import log

SUFFIX = ".specdb"
_SINCE_VERSION_2 = re.compile(
    r"(?<!')\b(irt|irt_residual|ccs|mobility_unit|genes?|is_proteotypic|is_contaminant)\b", re.I
)


def container_at(path: Path) -> Container:
    """What is there decides; a new path is a file if it ends in `.specdb`."""
    is_file = path.is_file() or (not path.exists() and path.suffix.lower() == SUFFIX)
    if path.exists() and not is_file and not path.is_dir():
        raise input_error(path, "it is neither a folder nor a file")
    return PackedFile(path) if is_file else Folder(path)


class Store:
    """Reads see one snapshot, until `refresh` or a write of this store's own.

    Keyword arguments of `query` and `batches` are Arrow tables that the SQL may name.
    """

    def __init__(self, container: Container) -> None:
        self.container = container
        self.path = container.path
        self.snapshot = Snapshot(self.path, schema.current(), {})
        self.session: Any = None  # a caller's, on this snapshot. It goes with the snapshot, whose files it holds.
        self.temporaries: dict[str, Any] = {}  # a caller's temporary SQL objects, which outlast the snapshot
        self._connection: duckdb.DuckDBPyConnection | None = None
        self._written: int | None = None  # the number of this store's own last write

    @classmethod
    def open(cls, path: str | Path, create: bool = False) -> "Store":
        """With `create`, a new path is an empty library, which reaches the disk with its first write."""
        store = cls(container_at(Path(path)))
        if not create and not store.container.exists():
            raise input_error(path, "there is no library here", fix="Make one with `specdb import` or `specdb build`.")
        store.refresh()
        return store

    @classmethod
    @contextmanager
    def create(
        cls, path: Path, command: str, parameters: Mapping[str, Any], *, force: bool = False
    ) -> Iterator[Transaction]:
        """The one write that makes a new library. With `force`, it takes the place of a library that is there."""
        with _replacing(container_at(path), command, force) as (folder, commit):
            transaction = Transaction(Snapshot(path, schema.current(), {}), folder)
            try:
                yield transaction
                transaction.finish(command, parameters)
                commit(transaction.state)
            finally:
                transaction.close()

    @property
    def name(self) -> str:
        """The library's name without its path, which is nobody else's business."""
        return self.container.place.name

    @property
    def is_file(self) -> bool:
        """Whether this is a packed file, which each write rewrites whole."""
        return isinstance(self.container, PackedFile)

    def at(self, state: Snapshot) -> "Store":
        """This library for a reader inside a write, as it is in a state that is not committed yet."""
        store = Store(self.container)
        store.snapshot = state
        state.reserve_connection()
        return store

    def protected(self) -> AbstractContextManager[None]:
        """Inside, no output takes the place of any part of this library."""
        return atomic.protecting(self.container.own_paths())

    def refresh(self) -> None:
        """Move on to the last committed state."""
        if self.container.exists() and (latest := self.container.open(self.snapshot)) is not self.snapshot:
            self.snapshot = migrated(latest, schema.current())
            self.session = self._connection = None

    def close(self) -> None:
        self.session = self._connection = None
        self.snapshot.close()
        if self.snapshot.pin:
            self.snapshot.pin.release()
        self.snapshot.opened_from = None

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        """The user's connection to this snapshot, with every table, view, macro and comment."""
        if self._connection is None:
            self._connection = self.connect()
        return self._connection

    def connect(
        self, readable: Iterable[Path] | None = None, only: Sequence[str] | None = None
    ) -> duckdb.DuckDBPyConnection:
        """A new connection like `connection`. Given `readable`, it opens only those files, and cannot be set anew."""
        if self.is_file and self.snapshot.reserved is None:
            self.refresh()
        return self.snapshot.connect(readable, only)

    def query(self, sql: str, parameters: Parameters = (), **tables: pa.Table) -> pa.Table:
        return self.snapshot.query(sql, parameters, **tables)

    def batches(
        self, sql: str, parameters: Parameters = (), rows: int = 65536, **tables: pa.Table
    ) -> Iterator[pa.RecordBatch]:
        return self.snapshot.batches(sql, parameters, rows, **tables)

    def scan(
        self, table: str, columns: Sequence[str] | None = None, mz_range: MzRange | None = None
    ) -> Iterator[pa.RecordBatch]:
        """A stored table in no promised order. The range includes both of its ends."""
        return self.snapshot.scan(table, columns, mz_range)

    def count(self, table: str) -> int:
        """The rows of a stored table, without reading it."""
        return self.snapshot.count(table)

    def stale(self, instrument_class: str | None = None) -> set[str]:
        """Which of "predictions" (of one class, or of any) and "decoys" later writes have put out of date."""
        marks = (mark.partition(":") for mark in marks_of(self.snapshot))
        return {what for what, _, name in marks if instrument_class is None or name in ("", instrument_class)}

    def unfinished(self) -> list[str]:
        """The command that resumes each prediction which was begun and not finished."""
        return [each.command(self.path) for each in unfinished_in(self.snapshot)]

    def require_finished(self) -> None:
        if commands := self.unfinished():
            raise input_error(self.path, UNFINISHED_CAUSE, fix=resume_with(commands))

    def warn_if_unfinished(self) -> None:
        if commands := self.unfinished():
            log.warning("%s: %s. %s", self.path, UNFINISHED_CAUSE, resume_with(commands))

    def warn_if_unfilled(self, sql: str) -> None:
        """A condition on a column that is all null would choose every row or none."""
        if self.snapshot.format_version == 1 and (column := _SINCE_VERSION_2.search(sql)):
            fix = "`specdb align` fills in iRT and mobility, and `specdb proteins` the rest"
            log.warning("%s has format version 1, so its %s is null. %s.", self.path, column[0], fix)

    @contextmanager
    def write(self, command: str, parameters: Mapping[str, Any], *, continues: bool = False) -> Iterator[Transaction]:
        """All of the block's changes, or none.

        A write that `continues` this store's last one is undone together with it, unless another came between them.
        """
        with _write_failures(self.container), self._let_go(), self.container.writing(command) as folder:
            self.refresh()
            transaction = Transaction(self.snapshot, folder)
            continues = continues and self.count("history") == self._written
            try:
                yield transaction
                stopping.check()
                if transaction.finish(command, parameters):
                    self._require_unchanged()
                    self.container.commit(folder, transaction.state, transaction.base, transaction.undoable, continues)
                    self._written = transaction.count("history")
            finally:
                transaction.close()
            try:
                self.refresh()
            except OSError as error:  # not to be reported as a write that changed nothing
                raise input_error(self.path, f"it was written, but cannot be read again: {error.strerror}") from error

    @contextmanager
    def _let_go(self) -> Iterator[None]:
        """Windows replaces no open file, so a writer must not hold it while it waits for another writer."""
        if not (self.is_file and sys.platform == "win32"):
            yield
            return
        self.close()
        try:
            yield
        except BaseException:
            self.close()  # a commit that failed has closed the connections
            self.refresh()
            raise

    def _require_unchanged(self) -> None:
        """Some shares grant a lock to each computer that asks, and neither do DuckDB or sync tools heed ours."""
        if self.container.exists() and self.container.open(self.snapshot) is not self.snapshot:
            cause = "another program changed it during this write, in spite of the lock"
            raise input_error(self.path, cause, fix="Nothing was written. Run the command again.")

    def copy_to(self, target: Container, command: str, *, force: bool) -> None:
        """Write this snapshot as another library, row for row, with no new row of history.

        Onto itself, a folder stays as it is, and a file is written anew by a write that `undo` takes back.
        """
        if not atomic.is_same(target.path, self.path):
            with self.protected(), _replacing(target, command, force) as (_, commit):
                commit(self.snapshot.branch())
            return
        atomic.refuse_overwrite(target.path, force)
        if self.is_file or not self.container.exists():
            if sys.platform == "win32":  # it replaces no open file
                self.close()
            with closing(Store(target)) as same, same.write(command, {}) as tx:
                tx.rewrites = True
            self.refresh()


@contextmanager
def _replacing(target: Container, command: str, force: bool) -> Iterator[tuple[Path, Callable[[Snapshot], None]]]:
    """The folder for new segments, and the commit of a state that owes nothing to what is there."""
    for path in (target.path, *target.own_paths()):
        atomic.refuse_input(path)
    with _write_failures(target), target.writing(command) as folder:
        if target.exists():
            atomic.refuse_overwrite(target.path, force)
        nothing = Snapshot(target.path, schema.current(), {})
        yield folder, lambda state: target.commit(folder, state, nothing, undoable=False, continues=False)


@contextmanager
def _write_failures(container: Container) -> Iterator[None]:
    try:
        yield
    except (OSError, duckdb.IOException, duckdb.FatalException, duckdb.TransactionException) as error:
        place = getattr(error, "filename", None)
        if place and not _lies_by(Path(place), container.place):
            raise
        cause = getattr(error, "strerror", None) or engine.first_line(error)
        raise input_error(container.path, f"cannot write: {cause}", fix="Nothing was changed.") from error


def _lies_by(path: Path, library: Path) -> bool:
    """Whether a path is the library's, rather than an input's."""
    hidden = any(part.startswith(f".{library.name}.") for part in path.parts)
    return hidden or path.is_relative_to(library) or library.is_relative_to(path)
