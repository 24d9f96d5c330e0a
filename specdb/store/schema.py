"""The tables, views, macros and comments, read from schema/ and sql/."""

import re
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import duckdb
import pyarrow as pa

from specdb.store.parsing import Reference, references_in
from specdb.store.widening import Added, Widening
from specdb.version import DATA

SORT_KEY = "precursor_mz"
ION = "peptide, charge, instrument_class"
MEASURED = "consensus_spectra", "replicate_spectra"

_DEFINITION = re.compile(r"CREATE (?:OR REPLACE )?(?:VIEW|MACRO) (\w+)")
_ADDITION = re.compile(r"CREATE TABLE \w+ \(.*\)|ALTER TABLE \w+ ADD COLUMN \w+ \w+(\[\]|\(.*\))?", re.DOTALL)
_COPY = re.compile(r"UPDATE (\w+) SET (\w+) = ([a-z_]+)")
_CREATION = re.compile(r"(?m)^CREATE (?:OR REPLACE )?(VIEW|TABLE|MACRO) (\w+)")
_COMMENT = re.compile(r"COMMENT ON (?:TABLE|VIEW|COLUMN) ([\w.]+) IS\s+('.*')", re.DOTALL)


@dataclass(frozen=True)
class Schema:
    """One format version: the statements of each migration up to it."""

    migrations: tuple[tuple[str, ...], ...]

    @property
    def version(self) -> int:
        return len(self.migrations)

    def at(self, version: int) -> "Schema":
        """An earlier format version."""
        return self if version == self.version else Schema(self.migrations[:version])

    def table_statements(self, since: int = 0) -> list[str]:
        """What brings the stored tables and their rows from version `since` to this one."""
        statements = (statement for migration in self.migrations[since:] for statement in migration)
        return [s for s in statements if not _DEFINITION.match(s) and not s.startswith("COMMENT")]

    def widenings(self, since: int) -> dict[str, Widening]:
        """How to read each table of version `since` that has gained columns."""
        copies: dict[tuple[str, str], str] = {}
        for statement in self.table_statements(since):
            if match := _COPY.fullmatch(statement):
                copies[match[1], match[2]] = match[3]
            elif not _ADDITION.fullmatch(statement):
                raise ValueError(f"a format version may only add, as schema/README.md says: {statement}")
        found = {}
        for table, stored in self.at(since).tables.items():
            if added := {
                name: Added(kind, self.tables[table].field(name).type, copies.get((table, name)))
                for name, kind in self.column_types[table][len(stored) :]
            }:
                found[table] = Widening(stored, added)
        return found

    @property
    def tables(self) -> dict[str, pa.Schema]:
        return self._catalog[0]

    @property
    def table_sql(self) -> dict[str, str]:
        """Each table's CREATE statement, as this DuckDB spells it."""
        return self._catalog[1]

    @property
    def column_types(self) -> dict[str, list[tuple[str, str]]]:
        """Each table's columns with their SQL types."""
        return self._catalog[2]

    @cached_property
    def definitions(self) -> dict[str, str]:
        """The last CREATE statement of each view and macro, in an order in which they can run."""
        found: dict[str, str] = {}
        for statement in sum(self.migrations, ()):
            if match := _DEFINITION.match(statement):
                found.pop(match[1], None)
                found[match[1]] = statement
        return found

    @cached_property
    def references(self) -> dict[str, list[Reference]]:
        """The tables, views and macros of ours that each view and macro names, as DuckDB's parser finds them."""
        known = {*self.tables, *self.definitions}
        with duckdb.connect(config={"threads": 1}) as connection:
            found = {name: references_in(connection, sql) for name, sql in self.definitions.items()}
        return {name: [each for each in named if each.name in known] for name, named in found.items()}

    @cached_property
    def kinds(self) -> dict[str, str]:
        """Each name of ours, with those of sql/, and whether it is a TABLE, a VIEW or a MACRO."""
        files = (path.read_text(encoding="utf-8") for path in (DATA / "sql").rglob("*.sql"))
        return {name: kind for text in (*sum(self.migrations, ()), *files) for kind, name in _CREATION.findall(text)}

    def names_only_tables(self, sql: str) -> bool:
        """Whether SQL surely needs none of our views and macros. As in `needed_by`, each word counts."""
        return (self.kinds.keys() - self.tables.keys()).isdisjoint(re.findall(r"\w+", sql.lower()))

    @property
    def macro_comments(self) -> list[str]:
        return [s for s in sum(self.migrations, ()) if s.startswith("COMMENT") and not _COMMENT.match(s)]

    def needed_by(self, sql: str) -> list[str]:
        """The tables, views and macros that a query may use, each after those that it stands on.

        Each word of the query counts, since one too many costs only time.
        """
        words = set(re.findall(r"\w+", sql.lower()))
        for name in reversed(self.definitions):
            if name in words:
                words.update(each.name for each in self.references[name])
        return [name for name in (*self.tables, *self.definitions) if name in words]

    def furnish(self, connection: duckdb.DuckDBPyConnection, table_kind: str) -> None:
        """Add the comments, and the macros of sql/, to a database that has every table, view and macro of schema/."""
        written = [s for s in sum(self.migrations, ()) if s.startswith("COMMENT")]
        texts = {match[1]: match[2] for s in written if (match := _COMMENT.match(s))}
        by_column = {place.partition(".")[2]: text for place, text in reversed(texts.items())}
        statements = self.macro_comments
        for name in (place for place in texts if "." not in place):
            statements.append(f"COMMENT ON {table_kind if name in self.tables else 'VIEW'} {name} IS {texts[name]}")
            for column in connection.sql(f"FROM {name}").columns:
                text = texts.get(f"{name}.{column}") or by_column[column]
                statements.append(f'COMMENT ON COLUMN {name}."{column}" IS {text}')
        connection.execute(";".join(statements))
        for path in sorted((DATA / "sql").glob("*.sql")):
            connection.execute(path.read_text(encoding="utf-8"))

    @cached_property
    def _catalog(self) -> tuple[dict[str, pa.Schema], dict[str, str], dict[str, list[tuple[str, str]]]]:
        schemas, types = {}, {}
        with duckdb.connect(config={"threads": 1}) as connection:
            connection.execute(";".join(self.table_statements()))
            sql = dict(connection.execute("SELECT table_name, sql FROM duckdb_tables() ORDER BY table_oid").fetchall())
            for name in sql:
                table = connection.table(name)
                types[name] = list(zip(table.columns, map(str, table.types), strict=True))
                schemas[name] = pa.schema((f.name, _plain(f.type)) for f in table.to_arrow_table().schema)
        return schemas, sql, types


def read_schema(folder: Path) -> Schema:
    texts = (path.read_text(encoding="utf-8") for path in sorted(folder.glob("[0-9][0-9][0-9]_*.sql")))
    bare = (re.sub(r"(?m)^\s*--.*$", "", text) for text in texts)
    return Schema(tuple(tuple(s.strip() for s in re.split(r"(?m);$", text) if s.strip()) for text in bare))


@cache
def current() -> Schema:
    return read_schema(DATA / "schema")


def conform(rows: pa.Table | pa.RecordBatch, schema: pa.Schema) -> pa.Table:
    """The columns of `schema`, taken by name. A missing one is null."""
    names = set(rows.schema.names)
    columns = [rows[f.name].cast(f.type) if f.name in names else pa.nulls(len(rows), f.type) for f in schema]
    return pa.Table.from_arrays(columns, schema=schema)


def _plain(kind: pa.DataType) -> pa.DataType:
    """DuckDB gives the items of a list a name of its own."""
    return pa.list_(kind.value_type) if pa.types.is_list(kind) else kind
