"""The one-file container: a DuckDB database that is never changed in place.

A write makes a whole new file beside it and renames that over it. So readers are never blocked, a crash leaves the old
file, and nothing that a stranger put in it (a constraint, a default, a trigger, a view, a macro) is run or passed on.
"""

import os
import re
import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import pyarrow as pa

from specdb.errors import SpecdbError, input_error
from specdb.store import derived, engine, manifest, schema, user_tables
from specdb.store.container import Container
from specdb.store.engine import DamageError, damaged, literal, quoted
from specdb.store.locks import is_held_for_writing
from specdb.store.segments import gathered, in_order
from specdb.store.snapshot import ATTACHED, PackedRows, Part, Parts, Snapshot, ascending_runs
from specdb.store.user_tables import USER_TABLES, UserTable, UserTables, spelling
from specdb.system import disk

# What DuckDB 1.2 reads. Small blocks keep a small library small; small row groups keep precursor windows quick.
_LAYOUT = "STORAGE_VERSION 'v1.2.0', BLOCK_SIZE 16384, ROW_GROUP_SIZE 16384"
_WRITER_VERSION = slice(52, 84)  # where a file's header names the DuckDB that made it
_OWN = "_specdb"  # the schema of the format version, and of what the last write added and removed
_REPLACED = "_specdb_replaced"  # the schema of the users' tables that the last write changed or dropped, as they were
_FORMAT_SQL = f"CREATE TABLE {_OWN}.format(format_version INTEGER, undoable BOOLEAN);"
_ADDED_SQL = f"CREATE TABLE {_OWN}.added(table_name VARCHAR, row_id BIGINT);"


class PackedFile(Container):
    def __init__(self, path: Path, neighbor_weights: pa.Table | None = None) -> None:
        super().__init__(path)
        self._weights = neighbor_weights

    def exists(self) -> bool:
        return self.place.exists()

    def open(self, held: Snapshot | None) -> Snapshot:
        while True:
            identity = self.identity()
            if held and held.opened_from == identity:
                return held
            snapshot = self._read()
            snapshot.opened_from = identity
            if held is None or held.opened_from is None:
                snapshot.reserve_connection()
            if self.identity() == identity:
                return snapshot

    def identity(self) -> tuple[int, int, int]:
        status = self.place.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    def writing(self, command: str) -> AbstractContextManager[Path]:
        if "?" in str(self.place).removeprefix(self.place.anchor):  # to DuckDB, the query of a URL starts there
            raise input_error(self.path, 'a file cannot be written under a path with a "?"', fix="Choose another.")
        # A rename would get round a file's being read-only. Windows lets nobody open it for writing while DuckDB reads.
        if self.exists() and not os.access(self.place, os.W_OK):
            raise input_error(self.path, "cannot write: the file is read-only", fix="Nothing was changed.")
        # DuckDB would replay it into whatever file has this name, and one rename cannot replace both.
        if (wal := self.place.with_name(f"{self.place.name}.wal")).exists():
            fix = "Open and close the library in DuckDB to keep them, or delete that file to drop them."
            raise input_error(self.path, f"another program's changes to it wait in {wal.name}", fix=fix)
        return self._beside(command, self._mode_of_work())

    def _mode_of_work(self) -> int:
        """The folder of a write is open to those who may write the file, so that they can clear what it leaves."""
        mode = self.place.stat().st_mode if self.exists() else 0
        return 0o700 | (0o070 if mode & 0o020 else 0) | (0o007 if mode & 0o002 else 0)

    def own_paths(self) -> list[Path]:
        return [self.place]

    def commit(self, folder: Path, state: Snapshot, base: Snapshot, undoable: bool, continues: bool) -> None:
        new = folder / "new.duckdb"
        # Left alone, DuckDB would keep all that it has written in memory.
        with engine.connect(default_memory=2**31) as connection:
            connection.execute(f"ATTACH {literal(new)} AS library ({_LAYOUT}); USE library; BEGIN")
            connection.execute(";".join(state.schema.table_statements()))
            connection.execute(f"CREATE SCHEMA {_OWN}; {_FORMAT_SQL} {_ADDED_SQL}")
            connection.execute(f"INSERT INTO {_OWN}.format VALUES ({state.schema.version}, {undoable})")
            for table in state.parts:
                _write_table(connection, table, state, base if undoable else None)
            connection.execute(";".join(state.schema.definitions.values()))
            state.schema.furnish(connection, "TABLE")
            _write_user_tables(connection, state, base if undoable else None)
            engine.insert(connection, derived.TABLE, self._weights or derived.still_valid(state, base))
            # An explicit checkpoint reports a full disk, which the one at closing would not.
            connection.execute("COMMIT; CHECKPOINT library; USE memory; DETACH library")
        disk.sync(new)
        disk.copy_access(self.place, new)
        state.close()
        if sys.platform == "win32":  # where our own reader would hold the old file in place
            base.close()
        disk.replace(new, self.place)
        self._settle(self.place.parent)

    def before_last_write(self, snapshot: Snapshot) -> Snapshot | None:
        own = f"{ATTACHED}.{_OWN}"
        if snapshot.format_version != snapshot.schema.version:
            return None
        if not snapshot.packed_query(f"SELECT undoable FROM {own}.format")[0][0].as_py():
            return None
        found = _base_tables(snapshot)
        self._require(found, f"{_OWN}.added", _ADDED_SQL)
        before: Parts = {}
        for table, parts in snapshot.parts.items():
            sql = f"SELECT DISTINCT row_id FROM {own}.added WHERE table_name = '{table}' ORDER BY ALL"
            added = snapshot.packed_query(sql)[0].to_numpy()
            before[table] = [
                replace(p, dropped=added) if len(added) and isinstance(p, PackedRows) else p for p in parts
            ]
            if f"{_OWN}.{table}" in found:
                self._require(found, f"{_OWN}.{table}", _removed_sql(snapshot.schema, table))
                before[table].append(_packed_rows(snapshot, f"{own}.{table}"))
        earlier = snapshot.branch(before)
        new = snapshot.packed_query(f"SELECT table_name FROM {own}.added WHERE row_id IS NULL")[0].to_pylist()
        kept = {name: table for name, table in snapshot.user_tables.items() if f"{USER_TABLES}.{name}" not in new}
        earlier.user_tables = kept | self._user_tables(snapshot, found, _REPLACED)
        return earlier

    def size(self) -> int:
        return self.place.stat().st_size

    def _read(self) -> Snapshot:
        with self.place.open("rb") as file:
            if file.read(12)[8:] != b"DUCK":
                fix = "To read spectra from another format, use `specdb import`."
                raise input_error(self.path, "this file is not a specdb library", fix=fix)
        snapshot = Snapshot(self.path, schema.current(), {}, file=self.place)
        try:
            self._find_tables(snapshot)
        except BaseException:
            snapshot.close()  # an error that someone keeps would hold the file open, and on Windows in place
            raise
        return snapshot

    def _find_tables(self, snapshot: Snapshot) -> None:
        try:
            found = _base_tables(snapshot)
            if f"{_OWN}.format" not in found:
                raise input_error(self.path, "this is a DuckDB database, but not a specdb library")
            self._require(found, f"{_OWN}.format", _FORMAT_SQL)
            stated = snapshot.packed_query(f"SELECT max(format_version) FROM {ATTACHED}.{_OWN}.format")[0][0].as_py()
            snapshot.format_version = manifest.require_known(self.path, stated)
            snapshot.schema = schema.current().at(stated)
            for table, sql in snapshot.schema.table_sql.items():
                self._require(found, f"main.{table}", sql)
            snapshot.parts = {}
            for table in snapshot.schema.tables:
                snapshot.set_parts(table, [_packed_rows(snapshot, f"{ATTACHED}.main.{table}")])
            snapshot.user_tables = self._user_tables(snapshot, found, USER_TABLES)
        except duckdb.Error as error:
            cause = engine.first_line(error)
            in_use = isinstance(error, duckdb.ResourceInUseException) or is_held_for_writing(self.place)
            if self._is_from_newer_duckdb() and not in_use:
                fix = "Please upgrade specdb and DuckDB: pip install --upgrade specdb-ms duckdb"
                raise input_error(self.path, "a newer DuckDB wrote this file", fix=fix) from error
            if in_use:
                fix = "Close it there, or open it there read-only."
                raise input_error(self.path, f"another program has it open for writing ({cause})", fix=fix) from error
            raise damaged(self.path, cause) from error

    def _user_tables(self, snapshot: Snapshot, found: dict[str, str], place: str) -> UserTables:
        if not any(name.startswith(f"{place}.") for name in found):
            return {}
        try:
            with snapshot.bare_cursor() as cursor:
                plain = user_tables.plain_tables(cursor, ATTACHED, place)
        except DamageError:
            raise
        except SpecdbError as error:
            raise damaged(self.path, f"a table in {place} has been altered: {error}") from error
        rows = {name: _packed_rows(snapshot, f"{ATTACHED}.{place}.{quoted(name)}") for name in plain}
        return {name: UserTable(plain[name], part.stored, packed=part.relation) for name, part in rows.items()}

    def _is_from_newer_duckdb(self) -> bool:
        with self.place.open("rb") as file:
            writer = file.read(_WRITER_VERSION.stop)[_WRITER_VERSION].decode(errors="replace")
        theirs, ours = ([int(n) for n in re.findall("[0-9]+", text)[:2]] for text in (writer, duckdb.__version__))
        return theirs > ours

    def _require(self, found: dict[str, str], table: str, sql: str) -> None:
        """Only a plain table, exactly as we make it, is read: a view or computed column would run a stranger's SQL."""
        if spelling(found.get(table, "")) != spelling(sql):
            raise damaged(self.path, f"the table {table.removeprefix('main.')} is missing or has been altered")


def _base_tables(snapshot: Snapshot) -> dict[str, str]:
    sql = f"SELECT schema_name || '.' || table_name, sql FROM duckdb_tables() WHERE database_name = '{ATTACHED}'"
    return dict(zip(*(column.to_pylist() for column in snapshot.packed_query(sql).columns), strict=True))


def _packed_rows(snapshot: Snapshot, relation: str) -> PackedRows:
    return PackedRows(relation, snapshot.packed_query(f"SELECT count(*) FROM {relation}")[0][0].as_py())


def _row_ids(snapshot: Snapshot, part: PackedRows) -> np.ndarray:
    return snapshot.packed_query(f"SELECT rowid FROM {part.relation}")[0].to_numpy()


def _removed_sql(known: schema.Schema, table: str) -> str:
    return known.table_sql[table].replace("CREATE TABLE ", f"CREATE TABLE {_OWN}.", 1)


def _write_user_tables(connection: duckdb.DuckDBPyConnection, state: Snapshot, base: Snapshot | None) -> None:
    """Given the `base` state, note the tables that are new, and keep those that they replace, for `undo`."""

    def copy(snapshot: Snapshot, name: str, place: str) -> None:
        table = snapshot.user_tables[name]
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {place}")
        connection.execute(f"CREATE TABLE {place}.{quoted(name)} ({table.columns.declared})")
        for rows in gathered(map(pa.table, snapshot.user_rows(table))):
            engine.insert(connection, f"{place}.{quoted(name)}", rows)

    for name, table in state.user_tables.items():
        copy(state, name, USER_TABLES)
        if base and base.user_tables.get(name) != table:
            connection.execute(f"INSERT INTO {_OWN}.added VALUES ({literal(f'{USER_TABLES}.{name}')}, NULL)")
    user_tables.add_plain_names(connection, state.user_tables)
    if base:
        for name, table in base.user_tables.items():
            if state.user_tables.get(name) != table:
                copy(base, name, _REPLACED)


def _write_table(connection: duckdb.DuckDBPyConnection, table: str, state: Snapshot, base: Snapshot | None) -> None:
    """Copy a table in precursor order. Given the `base` state, note the difference from it, for `undo`."""
    old = next((part for part in (base.parts[table] if base else ()) if isinstance(part, PackedRows)), None)

    def is_old(part: Part) -> bool:
        return old is not None and isinstance(part, PackedRows) and part.relation == old.relation

    def marked(run: list[Part]) -> Iterator[pa.Table]:
        for part in run:
            for rows in state.read(table, part, groups=1):
                yield rows.append_column("_added", pa.array(np.full(len(rows), not is_old(part))))

    written = 0
    for rows in gathered(in_order(map(marked, ascending_runs(state.parts[table])))):
        engine.insert(connection, table, rows.drop_columns("_added"))
        if base:
            added = written + np.flatnonzero(rows["_added"].to_numpy())
            engine.insert(connection, f"{_OWN}.added", pa.table({"name": pa.repeat(table, len(added)), "row": added}))
        written += len(rows)
    if base and old:
        kept = next((part for part in state.parts[table] if isinstance(part, PackedRows) and is_old(part)), None)
        if kept is None or len(kept.dropped):
            connection.execute(_removed_sql(state.schema, table))
            removed = replace(old, dropped=np.setdiff1d(_row_ids(state, old), kept.dropped)) if kept else old
            for rows in gathered(state.read(table, removed)):
                engine.insert(connection, f"{_OWN}.{table}", rows)
