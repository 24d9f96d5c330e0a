"""Temporary tables, views and macros that outlast the call which made them.

DuckDB's own end with their cursor, and a library changes cursor with each call and database with each write. So each is
copied out when it is made, and put back into the cursor of a later call that names it.
"""

import mmap
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from tempfile import TemporaryFile
from typing import Any

import duckdb
import pyarrow as pa

from specdb.query import statements
from specdb.query.statements import Temporary
from specdb.store import engine
from specdb.store.engine import quoted
from specdb.system.progress import log

_LISTS_OBJECTS = re.compile(r"\b(show|duckdb_\w+|information_schema)\b", re.IGNORECASE)
_RELATIONS = """(SELECT table_name AS name, database_name, schema_name FROM duckdb_tables()
    UNION ALL SELECT view_name, database_name, schema_name FROM duckdb_views())"""
_MACROS = "(SELECT function_name AS name, database_name, schema_name FROM duckdb_functions())"
_EMPTY = {"view": " AS SELECT NULL", "macro": "() AS NULL"}


@dataclass(frozen=True)
class Kept:
    kind: str  # table, view or macro
    name: str
    sql: str  # a view's or a macro's CREATE; a table's columns, each cast to its type, since Arrow lacks some
    rows: pa.Table | None = None


class Temporaries:
    """The temporary objects of one call.

    `kept` holds them between calls; None lets them end with the cursor. What is `attached` for this call
    hides a kept object of its name.
    """

    def __init__(self, cursor: duckdb.DuckDBPyConnection, kept: dict[str, Kept] | None, attached: set[str]) -> None:
        self._cursor = cursor
        self._kept = kept
        self._attached = attached

    def restore(self, found: Sequence[duckdb.Statement]) -> None:
        """Put back what the statements may name."""
        if not self._kept:
            return
        waiting = {key: each for key, each in self._kept.copy().items() if each.name not in self._attached}
        changed = {_key(named) for statement in found if (named := statements.temporary_in(statement))}

        def restore_for(sql: str) -> None:
            text, every = sql.lower(), _LISTS_OBJECTS.search(sql)
            for key, each in list(waiting.items()):
                if (every or re.search(rf"(?<!\w){re.escape(each.name)}(?!\w)", text)) and waiting.pop(key, None):
                    if each.rows is None:
                        restore_for(each.sql)
                    self._restore(each, will_change=key in changed)

        restore_for("\n".join(statement.query for statement in found))

    def change(self, statement: duckdb.Statement, named: Temporary, parameters: Mapping[str, Any] | None) -> None:
        """Run a CREATE TEMP or a DROP."""
        is_taken = self._is_taken(named)
        if named.is_dropped:
            if is_taken and not self._exists(named, "database_name = 'temp'"):
                raise statements.refusal("DROP")
            self._cursor.execute(f"DROP {named.kind} {'IF EXISTS' * named.is_optional} {_in_temp(named.name)}")
            if self._kept is not None:
                self._kept.pop(_key(named), None)
            return
        sql = statement.query if named.is_optional else statements.replacing(statement)
        is_new = not (named.is_optional and self._exists(named, "database_name = 'temp'"))
        if is_new and (old := (self._kept or {}).get(_key(named))) and old.kind != named.kind:
            self._cursor.execute(f"DROP {old.kind} IF EXISTS {_in_temp(old.name)}")
        self._cursor.sql(sql, params=parameters)
        if self._kept is None or not is_new:
            return
        if is_taken:  # kept, it would stand in for the library's own in every later query
            log.warning('The name "%s" is taken, so this temporary %s ends with the call.', named.name, named.kind)
        else:
            made = self._copy(named.name) if named.kind == "table" else Kept(named.kind, named.name, sql)
            self._kept[_key(named)] = made

    def _is_taken(self, named: Temporary) -> bool:
        return self._exists(named, "database_name = 'memory' AND schema_name = 'main'")

    def _exists(self, named: Temporary, place: str) -> bool:
        catalog = _MACROS if named.kind == "macro" else _RELATIONS
        sql = f"FROM {catalog} WHERE lower(name) = {engine.literal(named.name)} AND {place}"
        return bool(self._cursor.execute(sql).fetchall())

    def _copy(self, name: str) -> Kept:
        """Into a file that has no name and is mapped, so that a large table takes no memory and leaves nothing."""
        table = self._cursor.sql(f"FROM {_in_temp(name)}")
        columns = zip(map(quoted, table.columns), table.types, strict=True)
        casts = ", ".join(f"{column}::{kind} AS {column}" for column, kind in columns)
        with TemporaryFile() as file:
            with table.to_arrow_reader(65536) as reader, pa.ipc.new_stream(file, reader.schema) as writer:
                for batch in reader:
                    writer.write_batch(batch)
            file.flush()
            mapped = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return Kept("table", name, casts, pa.ipc.open_stream(pa.py_buffer(mapped)).read_all())

    def _restore(self, kept: Kept, *, will_change: bool) -> None:
        name = kept.name
        if kept.rows is not None:
            # A view copies nothing, but DuckDB lets no statement on tables replace or drop one.
            self._cursor.register(rows := f"_kept_{name}", kept.rows)
            kind = "TABLE" if will_change else "VIEW"
            self._cursor.execute(f"CREATE TEMP {kind} {quoted(name)} AS SELECT {kept.sql} FROM {quoted(rows)}")
            return
        try:
            self._cursor.execute(kept.sql)
        except (duckdb.CatalogException, duckdb.BinderException) as error:
            if will_change:  # a stand-in to drop or replace
                self._cursor.execute(f"CREATE TEMP {kept.kind} {quoted(name)}{_EMPTY[kept.kind]}")
            else:
                log.warning('The temporary %s "%s" is left out: %s', kept.kind, name, engine.first_line(error))


def _key(named: Temporary) -> str:
    """Tables and views share their names, and macros have their own."""
    return f"{'macro' if named.kind == 'macro' else 'relation'} {named.name}"


def _in_temp(name: str) -> str:
    return f"temp.main.{quoted(name)}"
