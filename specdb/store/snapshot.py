"""One state of a library, and the ways to read it."""

import glob
import threading
import weakref
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.store import engine, user_tables
from specdb.store.engine import literal
from specdb.store.locks import Pin
from specdb.store.schema import SORT_KEY, Schema
from specdb.store.screening import screened
from specdb.store.segments import GROUP_ROWS, Edges, MzRange, Segment, in_order
from specdb.store.user_tables import UserTable, UserTables
from specdb.store.widening import Widening, select_list
from specdb.system import resources

Parameters = Sequence[Any] | Mapping[str, Any]

ATTACHED = "_packed"
PLACE = "_part", "_row"  # where a row lies: which of its table's parts, and which row of that


@dataclass(frozen=True, eq=False)
class PackedRows:
    """A table of the attached DuckDB file, less the rows that a transaction has dropped."""

    relation: str
    stored: int
    dropped: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    widening: Widening | None = None  # if it is of an earlier format version

    @property
    def rows(self) -> int:
        return self.stored - len(self.dropped)

    def select(self, names: Sequence[str] | None = None, *more: str) -> str:
        """A query for some or all columns of all stored rows, and for `more` expressions."""
        return f"SELECT {', '.join([select_list(self.widening, names), *more])} FROM {self.relation}"


Part = Segment | PackedRows
Parts = dict[str, list[Part]]


class Snapshot:
    """Each table as a list of parts. A table is verified, and becomes a DuckDB view, when a query first names it."""

    def __init__(self, path: Path, schema: Schema, parts: Parts, *, file: Path | None = None) -> None:
        self.path = path
        self.schema = schema
        self.parts = {table: list(parts.get(table, ())) for table in schema.tables}
        self.user_tables: UserTables = {}
        self.file = file  # the DuckDB file that PackedRows lie in
        self.format_version = schema.version  # as it is on disk
        self.previous: Parts | None = None  # the state before the last write, where the container lists it
        self.previous_user_tables: UserTables = {}
        self.pin: Pin | None = None
        self.opened_from: object = None  # what the container compares to see whether the library has changed
        self._database: duckdb.DuckDBPyConnection | None = None
        self.reserved: duckdb.DuckDBPyConnection | None = None
        self._trunk: Snapshot | None = None
        self._catalog: engine.Catalog | None = None
        self._given: weakref.WeakSet[duckdb.DuckDBPyConnection] = weakref.WeakSet()
        self._defined: set[str] = set()
        self._edges = Edges()
        self._guard = threading.RLock()

    def count(self, table: str) -> int:
        """The rows of a stored table, without reading it."""
        return sum(part.rows for part in self.parts[table])

    def segments(self) -> list[Segment]:
        """Those of our tables and of the users'."""
        ours = (part for parts in self.parts.values() for part in parts if isinstance(part, Segment))
        return [*ours, *user_tables.segments_of(self.user_tables)]

    def branch(self, parts: Parts | None = None) -> "Snapshot":
        """A state that can be changed without changing this one."""
        branch = Snapshot(self.path, self.schema, self.parts if parts is None else parts, file=self.file)
        branch.user_tables = dict(self.user_tables)
        branch._trunk = self._trunk or self
        return branch

    def apart_from(self, other: "Snapshot") -> "Snapshot":
        """The parts that another state lacks. They hold every row that differs, among some that do not."""
        return self.branch({t: [part for part in own if part not in other.parts[t]] for t, own in self.parts.items()})

    def set_parts(self, table: str, parts: Iterable[Part]) -> None:
        with self._guard:
            self.parts[table] = [part for part in parts if part.rows]
            self._defined.discard(table)

    def query(self, sql: str, parameters: Parameters = (), **tables: pa.Table) -> pa.Table:
        with engine.reading(self.path), self._cursor(sql, tables) as cursor:
            return screened(cursor.sql(sql, params=parameters).to_arrow_table(), self.path)

    def packed_query(self, sql: str) -> pa.Table:
        """A query of the attached file alone, which needs none of our views."""
        with self.bare_cursor() as cursor:
            return cursor.sql(sql).to_arrow_table()

    @contextmanager
    def bare_cursor(self) -> Iterator[duckdb.DuckDBPyConnection]:
        """One that has the attached file, and none of our views."""
        with engine.reading(self.path), self._engine().cursor() as cursor:
            yield cursor

    def user_rows(self, table: UserTable) -> Iterator[pa.RecordBatch]:
        """A user's table in its order, with the types that it is stored in."""
        with self.bare_cursor() as cursor:
            yield from cursor.sql(table.columns.as_stored(f"({table.query()})")).to_arrow_reader(GROUP_ROWS)

    def batches(
        self, sql: str, parameters: Parameters = (), rows: int = 65536, **tables: pa.Table
    ) -> Iterator[pa.RecordBatch]:
        with engine.reading(self.path), self._cursor(sql, tables) as cursor:
            for batch in cursor.sql(sql, params=parameters).to_arrow_reader(rows):
                yield screened(batch, self.path)

    def scan(
        self, table: str, columns: Sequence[str] | None = None, mz_range: MzRange | None = None
    ) -> Iterator[pa.RecordBatch]:
        for part in self.parts[table]:
            for rows in self.read(table, part, columns, mz_range):
                yield from screened(rows.combine_chunks(), self.path, stored=True).to_batches()

    def ordered(self, table: str, parts: Sequence[Part] | None = None) -> Iterator[pa.Table]:
        """Whole rows in precursor order."""
        return in_order(
            (rows for part in run for rows in self.read(table, part, groups=1))
            for run in ascending_runs(self.parts[table] if parts is None else parts)
        )

    def read(
        self,
        table: str,
        part: Part,
        columns: Sequence[str] | None = None,
        mz_range: MzRange | None = None,
        groups: int = 8,
    ) -> Iterator[pa.Table]:
        """One part in its stored order, some row groups at a time."""
        schema = self.schema.tables[table]
        wanted = pa.schema(schema.field(name) for name in (schema.names if columns is None else columns))
        if isinstance(part, Segment):
            if mz_range:
                pieces = part.read_range(schema, wanted.names, mz_range, self._edges)
            else:
                pieces = part.read(schema, wanted.names, groups)
            yield from (rows.cast(wanted) for rows in pieces)
            return
        window = f"WHERE {SORT_KEY} BETWEEN ? AND ?" if mz_range else ""
        # A join with the dropped rows could change the order, so they are masked here.
        sql = f"{part.select(wanted.names, 'rowid')} {window}"
        with self.bare_cursor() as cursor:
            found = cursor.sql(sql, params=[float(bound) for bound in mz_range or ()])
            for batch in found.to_arrow_reader(groups * GROUP_ROWS):
                if len(part.dropped):
                    batch = batch.filter(pa.array(~among(batch["rowid"].to_numpy(), part.dropped)))
                if len(batch):
                    yield pa.Table.from_batches([batch]).select(wanted.names).cast(wanted)

    def matching(
        self, table: str, where: str, parameters: Parameters, tables: Mapping[str, pa.Table]
    ) -> list[NDArray[np.int64]]:
        """For each part, the ascending numbers of its rows that meet a condition."""
        with engine.reading(self.path), self._cursor(f"{table} {where}", tables) as cursor:
            relation = self.relation(cursor, table, numbered=True)
            sql = f"SELECT _part, _row FROM ({relation}) AS {table} WHERE ({where}\n)"
            found = cursor.execute(sql, parameters).fetchnumpy()
        return self.by_part(table, found)

    def by_part(self, table: str, places: pa.Table | Mapping[str, Any]) -> list[NDArray[np.int64]]:
        """For each part, the ascending numbers of its rows among these places."""
        parts, rows = (np.asarray(places[name], np.int64) for name in PLACE)
        return [np.sort(rows[parts == i]) for i in range(len(self.parts[table]))]

    def places(self, table: str, wanted: pa.Table, key: str) -> pa.Table:
        """The `PLACE` of each row whose `key` columns are those of a `wanted` row, with the rest of that; in order."""
        with engine.reading(self.path), self._cursor(table, {"wanted": wanted}) as cursor:
            numbered = f"SELECT {', '.join(PLACE)}, {key} FROM ({self.relation(cursor, table, numbered=True)})"
            sql = f"SELECT * EXCLUDE ({key}) FROM ({numbered}) JOIN wanted USING ({key}) ORDER BY 1, 2"
            return cursor.sql(sql).to_arrow_table()

    def take(self, table: str, places: pa.Table, columns: Sequence[str] | None = None) -> pa.Table:
        """The rows at these places, in the order of the places' numbers. Only their row groups are read."""
        schema = self.schema.tables[table]
        wanted = pa.schema(schema.field(name) for name in (schema.names if columns is None else columns))
        pieces = [wanted.empty_table()]
        for part, rows in zip(self.parts[table], self.by_part(table, places), strict=True):
            if len(rows) and isinstance(part, Segment):
                pieces.append(part.take(schema, wanted.names, rows).cast(wanted))
            elif len(rows) and isinstance(part, PackedRows):
                chosen = f"rowid BETWEEN {rows[0]} AND {rows[-1]} AND rowid IN (FROM hits)"
                sql = f"{part.select(wanted.names)} WHERE {chosen} ORDER BY rowid"
                with self.bare_cursor() as cursor:
                    cursor.register("hits", pa.table({"row": rows}))
                    pieces.append(cursor.sql(sql).to_arrow_table().cast(wanted))
        return pa.concat_tables(pieces).combine_chunks()

    def connect(
        self, readable: Iterable[Path] | None = None, only: Sequence[str] | None = None
    ) -> duckdb.DuckDBPyConnection:
        """A new database with every table, view, macro and comment, or with `only` some of our tables.

        Given `readable`, it can open no other file.
        """
        connection, self.reserved = self.reserved or self._connect(), None
        self._given.add(connection)
        weakref.finalize(connection, lambda snapshot: None, self)  # the segments stay while the connection does
        with engine.reading(self.path):
            self.define(connection, [*self.schema.tables, *self.schema.definitions] if only is None else only)
            if only is None:
                self.schema.furnish(connection, "VIEW")
            user_tables.define(connection, self.user_tables)
        if readable is not None:
            segments = [segment.path for segment in self.segments()]
            files = [str(path.resolve()) for path in (*segments, *readable)]
            listed = ", ".join(map(literal, {*files, *map(glob.escape, files)}))
            connection.execute(
                f"SET allowed_paths = [{listed}]; SET autoload_known_extensions = false;"
                "SET enable_external_access = false; SET lock_configuration = true"
            )
        return connection

    def reserve_connection(self) -> None:
        """Attach the file now for the first `connect`. Once a write has replaced it, there is no name to attach."""
        self.reserved = self._connect()

    def close(self) -> None:
        with self._guard:
            self._catalog = None
            for connection in (self._database, self.reserved, *self._given):
                if connection is not None:
                    connection.close()
            self._database, self.reserved, self._defined = None, None, set()

    def _connect(self) -> duckdb.DuckDBPyConnection:
        connection = engine.connect()
        if self.file:
            # Never the main database: there, a stranger's macros would shadow DuckDB's own functions.
            connection.execute(f"ATTACH {literal(self.file)} AS {ATTACHED} (TYPE duckdb, READ_ONLY)")
        return connection

    def _engine(self) -> duckdb.DuckDBPyConnection:
        """A file has a database to itself, since one database cannot attach two files that have had the same name."""
        if self._trunk:
            return self._trunk._engine()
        if not self.file:
            return engine.shared()
        with self._guard:
            self._database = self._database or self._connect()
            return self._database

    def _cursor(self, sql: str, tables: Mapping[str, pa.Table]) -> duckdb.DuckDBPyConnection:
        with self._guard:
            self._catalog = self._catalog or engine.Catalog(self._engine())
            cursor = self._catalog.cursor()
            for name in self.schema.needed_by(sql):
                if name not in self._defined:
                    self.define(cursor, [name])
                    self._defined.add(name)
        for name, rows in tables.items():
            cursor.register(name, rows)
        return cursor

    def define(self, connection: duckdb.DuckDBPyConnection, names: Iterable[str]) -> None:
        """Create these tables, views and macros in a connection's current schema."""
        for name in names:
            if name in self.schema.definitions:
                connection.execute(self.schema.definitions[name])
            else:
                connection.execute(f"CREATE OR REPLACE VIEW {name} AS {self.relation(connection, name)}")

    def relation(self, connection: duckdb.DuckDBPyConnection, table: str, numbered: bool = False) -> str:
        """A query for all of a table's rows; if `numbered`, with the part and the row that each lies in."""
        parts, schema = self.parts[table], self.schema.tables[table]
        segments = {i: part for i, part in enumerate(parts) if isinstance(part, Segment)}
        unread = [segment for segment in segments.values() if not segment.verified]
        list(resources.ordered_map(lambda segment: segment.verify(schema), unread))
        selects = []
        for i, part in enumerate(parts):
            if isinstance(part, PackedRows):
                selects.append(part.select(None, *[f"{i} AS _part, rowid AS _row"] * numbered))
                if len(part.dropped):
                    dropped = f"_dropped_{table}_{i}_{len(part.dropped)}"
                    connection.register("_rows", pa.table({"n": part.dropped}))
                    connection.execute(f"CREATE TABLE IF NOT EXISTS {dropped} AS FROM _rows").unregister("_rows")
                    selects[-1] += f" WHERE rowid NOT IN (FROM {dropped})"
        for widening in dict.fromkeys(segment.widening for segment in segments.values()):
            alike = {i: segment for i, segment in segments.items() if segment.widening is widening}
            files = ", ".join(literal(glob.escape(str(segment.path))) for segment in alike.values())
            place = f", {list(alike)}[file_index::BIGINT + 1] AS _part, file_row_number AS _row" * numbered
            columns = select_list(widening)
            selects.append(f"SELECT {columns}{place} FROM read_parquet([{files}], hive_partitioning = false)")
        if not selects:
            nulls = ", ".join(f'NULL::{kind} AS "{name}"' for name, kind in self.schema.column_types[table])
            selects.append(f"SELECT {nulls}{', 0 AS _part, 0 AS _row' * numbered} WHERE false")
        return " UNION ALL ".join(selects)


def ascending_runs(parts: Sequence[Part]) -> list[list[Part]]:
    """Segments that follow one another in m/z make one sorted stream. A merge holds a piece of each stream."""
    runs: list[list[Part]] = []
    end = np.inf
    for part in parts:
        bounds = part.mz_range if isinstance(part, Segment) else None
        if bounds is None or bounds[0] < end:
            runs.append([])
        runs[-1].append(part)
        end = bounds[1] if bounds else np.inf
    return runs


def among(values: NDArray[np.int64], ascending: NDArray[np.int64]) -> NDArray[np.bool_]:
    """`np.isin` that costs little when the values are few and the other array is long."""
    return ascending.searchsorted(values, "right") > ascending.searchsorted(values)
