"""The scratch database of one build, which spills to disk, and its account of the matches left out."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.formats.identifications import Format
from specdb.formats.identifications.batches import MATCHES
from specdb.formats.notes import Notes, listed
from specdb.store import engine
from specdb.system import resources

_DEFAULT_MEMORY = "1GB"


@dataclass
class ResultFile:
    """A file of identifications."""

    path: Path
    format: Format
    sha256: str
    read: int = 0
    invalid: int = 0


class Skipped(NamedTuple):
    """The matches that were left out for one reason."""

    files: list[ResultFile]
    matches: int
    reason: str
    is_warning: bool
    first: str  # the record, in the first of the files


class Workspace:
    """`matches` holds MATCHES with an `id` and the number of their `file`; `skipped` says why an id was left out.

    Keyword arguments are Arrow tables that the SQL may name.
    """

    def __init__(self, files: list[ResultFile], scratch: Path) -> None:
        self.files, self.notes = files, Notes()
        self.connection = engine.connect()
        self.run(f"SET temp_directory = {engine.literal(scratch / 'build')}; SET preserve_insertion_order = false")
        if resources.memory() is None:
            self.run(f"SET memory_limit = '{_DEFAULT_MEMORY}'")
        self.run("CREATE TABLE matches AS SELECT 0::BIGINT AS id, 0 AS file, * FROM shape", shape=MATCHES.empty_table())
        self.run("CREATE TABLE skipped (id BIGINT, reason VARCHAR, about VARCHAR, is_warning BOOLEAN)")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.notes.tell()
        self.connection.close()

    def run(self, sql: str, *parameters: Any, **tables: pa.Table | pa.RecordBatch) -> pa.Table:
        for name, table in tables.items():
            self.connection.register(name, table)
        relation = self.connection.sql(sql, params=parameters)
        result = pa.table({}) if relation is None else relation.to_arrow_table()
        for name in tables:
            self.connection.unregister(name)
        return result

    def rows(self, sql: str, *parameters: Any) -> list[tuple]:
        return self.connection.execute(sql, parameters).fetchall()

    def groups(self, sql: str, key: str, size: int, *parameters: Any) -> Iterator[pa.Table]:
        """Rows in order of `key`, about `size` at a time and never parting a key. Other SQL may run meanwhile."""
        held = None
        with self.connection.cursor() as cursor:
            for batch in filter(len, cursor.sql(sql, params=parameters).to_arrow_reader(size)):
                rows = pa.Table.from_batches([*held.to_batches(), batch] if held else [batch])
                keys = ragged.numbers(rows[key], np.int64)
                cut = int(np.searchsorted(keys, keys[-1]))
                if cut:
                    yield rows[:cut].combine_chunks()
                held = rows[cut:]
        if held:
            yield held.combine_chunks()

    def load(self, table: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch | pa.Table]) -> None:
        """Make a table of batches, or make it anew."""
        self.run(f"CREATE OR REPLACE TABLE {table} AS FROM shape", shape=schema.empty_table())
        for batch in batches:
            self.run(f"INSERT INTO {table} BY NAME FROM batch", batch=batch)

    def skip(self, table: str, where: str, reason: str, *parameters: Any, warn: bool = False, about: str = "") -> None:
        """Take the rows that meet a condition out of a table with an `id`. The reason reads after "matches".

        Where it holds "{}", the account lists there all that it was `about`, such as runs.
        """
        why = f"{engine.literal(reason)}, {engine.literal(about)}, {warn}"
        self.run(f"INSERT INTO skipped SELECT id, {why} FROM {table} WHERE {where}", *parameters)
        self.run(f"DELETE FROM {table} WHERE id IN (SELECT id FROM skipped)")

    def account(self) -> list[Skipped]:
        rows = self.rows(
            """SELECT list(DISTINCT file ORDER BY file), count(*), reason, is_warning, arg_min(record, id),
                list(DISTINCT about ORDER BY about)
            FROM skipped JOIN matches USING (id) GROUP BY reason, is_warning
            ORDER BY is_warning, count(*) DESC, reason"""
        )
        return [
            Skipped([self.files[file] for file in files], count, reason.replace("{}", listed(about)), is_warning, first)
            for files, count, reason, is_warning, first, about in rows
        ]
