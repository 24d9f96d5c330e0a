"""Statements on users' tables. Each that is written becomes a real table of the session, until the write saves it."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import duckdb
import pyarrow as pa

from specdb.errors import SpecdbError
from specdb.query.edits import RowEdit, TableEdit
from specdb.query.session import Session
from specdb.store import user_tables
from specdb.store.columns import Columns
from specdb.store.engine import quoted
from specdb.store.transaction import Transaction
from specdb.store.user_tables import USER_TABLES, name_among

_ROWS = 16384


class OwnTables:
    def __init__(self, session: Session, hidden: Collection[str]) -> None:
        """`hidden` are the plain names that attachments have."""
        self._session, self._hidden = session, hidden
        self._stored = dict(session.snapshot.user_tables)  # those that are still views
        self._real: dict[str, Columns] = {}
        self._changed: set[str] = set()

    def run(
        self, cursor: duckdb.DuckDBPyConnection, found: RowEdit | TableEdit, values: Mapping[str, Any] | None
    ) -> int:
        """Return the rows that the statement changed, or those of the table that it made, altered or dropped."""
        name = found.path[-1]
        known = name_among([*self._stored, *self._real], name)
        is_optional = isinstance(found, TableEdit) and found.head.endswith("exists")
        if is_optional and bool(known) == (found.action == "create"):
            return 0
        if found.action != "create" and not known:
            what = (
                "is attached, and cannot be edited" if name.lower() in self._hidden else "is no table of this library"
            )
            raise SpecdbError(f'"{name}" {what}. Make a table of your own with CREATE TABLE.')
        with self._session.worded():
            cursor.execute(f"CREATE SCHEMA IF NOT EXISTS {USER_TABLES}")
            if known in self._stored:
                self._make_real(cursor, known)
            before, rows = set(self._real), _count(cursor, known) if known and found.action != "create" else 0
            result = cursor.execute(found.aimed_at([USER_TABLES, known or name]), values).fetchall()
            _give_nulls_a_type(cursor)
            self._real = user_tables.plain_tables(cursor, "memory", USER_TABLES)
            self._rename(cursor, before - self._real.keys(), self._real.keys() - before)
            if isinstance(found, RowEdit):
                rows = result[0][0]
            elif found.action == "create":
                rows = _count(cursor, known or name)
        if rows or isinstance(found, TableEdit):
            self._changed |= {known or name} | (self._real.keys() - before)
        return rows

    def save(self, tx: Transaction) -> None:
        for name in sorted(self._changed):
            if name in self._real:
                tx.put_user_table(name, self._real[name], self._rows(name))
            elif name in tx.state.user_tables:
                tx.drop_user_table(name)
        self._changed.clear()

    def _make_real(self, cursor: duckdb.DuckDBPyConnection, name: str) -> None:
        table = self._stored.pop(name)
        cursor.execute(f"DROP VIEW {_full(name)}; CREATE TABLE {_full(name)} ({table.columns.declared})")
        cursor.execute(f"INSERT INTO {_full(name)} {table.query()}")
        self._real[name] = table.columns

    def _rename(self, cursor: duckdb.DuckDBPyConnection, gone: set[str], new: set[str]) -> None:
        """Keep the plain names in step with the tables."""
        for name in new:
            if user_tables.is_reserved(name):
                raise SpecdbError(f'the name "{name}" is reserved for specdb. Give your table another.')
        for name in gone:
            if name.lower() not in self._hidden and not user_tables.is_reserved(name):
                cursor.execute(f"DROP VIEW memory.main.{quoted(name)}")
        user_tables.add_plain_names(cursor, [name for name in new if name.lower() not in self._hidden])

    def _rows(self, name: str) -> Iterator[pa.RecordBatch]:
        with self._session.cursor() as cursor, self._session.worded():
            yield from cursor.sql(self._real[name].as_stored(_full(name))).to_arrow_reader(_ROWS)


def _give_nulls_a_type(cursor: duckdb.DuckDBPyConnection) -> None:
    """`NULL AS note`, or an empty column of a data frame, could hold nothing else. Text can hold whatever follows."""
    untyped = f"""SELECT table_name, column_name, replace(data_type, '"NULL"', 'VARCHAR') FROM duckdb_columns()
        WHERE database_name = 'memory' AND schema_name = '{USER_TABLES}' AND data_type IN ('"NULL"', '"NULL"[]')"""
    for table, column, kind in cursor.execute(untyped).fetchall():
        cursor.execute(f"ALTER TABLE {_full(table)} ALTER {quoted(column)} TYPE {kind}")


def _full(name: str) -> str:
    return f"{USER_TABLES}.{quoted(name)}"


def _count(cursor: duckdb.DuckDBPyConnection, name: str) -> int:
    return cursor.execute(f"SELECT count(*) FROM {_full(name)}").fetchall()[0][0]
