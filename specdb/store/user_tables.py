"""The tables that users make. A write replaces one whole, so its columns always go with its rows.

They have an SQL schema of their own, where no name that a later release adds can get in their way. Each also has a view
of its plain name, unless specdb has taken that.
"""

import glob
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.store import schema
from specdb.store.columns import Columns
from specdb.store.engine import literal, quoted
from specdb.store.segments import Segment, gathered, write_unsorted

USER_TABLES = "user_tables"  # the SQL schema, and a folder's folder
_DUCKDB_VIEWS = ("duckdb_", "sqlite_", "pragma_")


@dataclass(frozen=True, eq=False)
class UserTable:
    """The rows are in segments, in their order, or else in a table of the attached DuckDB file."""

    columns: Columns
    rows: int
    segments: tuple[Segment, ...] = ()
    packed: str | None = None

    def __eq__(self, other: object) -> bool:
        """Whether both are the same stored rows. Each reading of a manifest makes new objects for them."""
        return isinstance(other, UserTable) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def _identity(self) -> tuple[object, ...]:
        return self.columns, self.packed, *(segment.path for segment in self.segments)

    def query(self) -> str:
        """The SQL for its rows, once their segments are verified."""
        if self.packed:
            return f"FROM {self.packed}"
        for segment in self.segments:
            segment.verify(self.columns.stored)
        if not self.segments:
            nulls = ", ".join(f"NULL AS {quoted(name)}" for name, _ in self.columns.pairs)
            return self.columns.as_declared(f"(SELECT {nulls} WHERE false)")
        files = ", ".join(literal(glob.escape(str(segment.path))) for segment in self.segments)
        return self.columns.as_declared(f"read_parquet([{files}], hive_partitioning = false)")


UserTables = dict[str, UserTable]


def written(folder: Path, columns: Columns, rows: Iterable[pa.Table | pa.RecordBatch]) -> UserTable:
    """A table of rows that have their stored types, in new segments under a library's folder."""
    pieces = (pa.table(piece).cast(columns.stored) for piece in rows)
    segments = tuple(write_unsorted(folder / USER_TABLES, piece) for piece in gathered(pieces))
    return UserTable(columns, sum(segment.rows for segment in segments), segments)


def segments_of(tables: Mapping[str, UserTable]) -> Iterator[Segment]:
    return (segment for table in tables.values() for segment in table.segments)


def name_among(tables: Iterable[str], name: str) -> str | None:
    """The name as it was first spelled. To SQL, the case of its letters means nothing."""
    return next((each for each in tables if each.lower() == name.lower()), None)


def is_reserved(name: str) -> bool:
    is_relation = schema.current().kinds.get(name.lower()) in ("TABLE", "VIEW")
    return is_relation or name.lower().startswith(("_", *_DUCKDB_VIEWS))


def define(connection: duckdb.DuckDBPyConnection, tables: Mapping[str, UserTable], place: str = USER_TABLES) -> None:
    """Create a view of each table in the schema `place`, and one of its plain name in the current schema."""
    for name, table in tables.items():
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {quoted(place)}")
        connection.execute(f"CREATE VIEW {quoted(place)}.{quoted(name)} AS {table.query()}")
    add_plain_names(connection, tables, place)


def add_plain_names(connection: duckdb.DuckDBPyConnection, names: Iterable[str], place: str = USER_TABLES) -> None:
    for name in names:
        if not is_reserved(name):
            connection.execute(f"CREATE VIEW {quoted(name)} AS FROM {quoted(place)}.{quoted(name)}")


def plain_tables(cursor: duckdb.DuckDBPyConnection, database: str, place: str) -> dict[str, Columns]:
    """The tables of a schema. One with more than names and types is refused: a computed column would run SQL."""
    where = f"WHERE database_name = {literal(database)} AND schema_name = {literal(place)}"
    statements = dict(cursor.execute(f"SELECT table_name, sql FROM duckdb_tables() {where} ORDER BY 1").fetchall())
    if not statements:
        return {}
    listed = f"""SELECT table_name, list(column_name ORDER BY column_index), list(data_type ORDER BY column_index)
        FROM duckdb_columns() {where} GROUP BY 1"""
    pairs = {name: zip(*lists, strict=True) for name, *lists in cursor.execute(listed).fetchall()}
    found = {name: Columns.of(pairs[name]) for name in statements}
    for name, columns in found.items():
        if spelling(statements[name]) != spelling(f"CREATE TABLE {place}.{name}({columns.declared});"):
            raise SpecdbError(
                f'a library keeps only the names and types of columns, and the table "{name}" has a constraint, a '
                "default, a collation or a computed column. Leave that out."
            )
    return found


def spelling(sql: str) -> str:
    """Which names DuckDB quotes depends on its version's keywords."""
    return sql.replace('"', "")
