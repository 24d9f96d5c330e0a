"""`check`: read every byte and every row of a library, and name what is wrong."""

from collections.abc import Iterator
from itertools import chain

import duckdb
import numpy as np

from specdb.store import engine
from specdb.store.engine import DamageError
from specdb.store.faults import row_faults, source_faults
from specdb.store.schema import SORT_KEY
from specdb.store.segments import Segment
from specdb.store.snapshot import Part, Parts, Snapshot
from specdb.store.store import Store
from specdb.store.user_tables import USER_TABLES, UserTables
from specdb.system.progress import task


def problems_of(store: Store) -> list[str]:
    snapshot = store.snapshot
    problems = list(_unreadable(snapshot, snapshot.parts))
    problems += _unreadable_of_users(snapshot, snapshot.user_tables)
    if not problems:
        problems += _wrong_rows(snapshot)
    try:
        before = store.container.before_last_write(snapshot)
    except DamageError as error:
        return [*problems, error.finding]
    if before is None:
        return problems
    seen = {_name(part) for parts in snapshot.parts.values() for part in parts}
    kept = {table: [part for part in parts if _name(part) not in seen] for table, parts in before.parts.items()}
    replaced = {name: table for name, table in before.user_tables.items() if table != snapshot.user_tables.get(name)}
    found = chain(_unreadable(snapshot, kept), _unreadable_of_users(snapshot, replaced))
    return problems + [f"{text} (only `undo` needs it; `compact` drops it)" for text in found]


def _name(part: Part) -> str:
    return str(part.path) if isinstance(part, Segment) else part.relation


def _unreadable(snapshot: Snapshot, tables: Parts) -> Iterator[str]:
    with task("Checking", sum(part.rows for parts in tables.values() for part in parts)) as advance:
        for table, parts in tables.items():
            for part in parts:
                try:
                    if not _read_in_order(snapshot, table, part):
                        yield f"{table}: the rows of {_name(part)} are not in the precursor order that it states"
                except DamageError as error:
                    yield f"{table}: {error.finding}"
                except (duckdb.Error, OSError, ValueError) as error:
                    yield f"{table}: {_name(part)} cannot be read: {engine.first_line(error)}"
                advance(part.rows)


def _unreadable_of_users(snapshot: Snapshot, tables: UserTables) -> Iterator[str]:
    for name, table in tables.items():
        try:
            for _ in snapshot.user_rows(table):
                pass
        except DamageError as error:
            yield f"{USER_TABLES}.{name}: {error.finding}"
        except (duckdb.Error, OSError, ValueError) as error:
            yield f"{USER_TABLES}.{name} cannot be read: {engine.first_line(error)}"


def _read_in_order(snapshot: Snapshot, table: str, part: Part) -> bool:
    last, highest = (part.mz_range if isinstance(part, Segment) else None) or (-np.inf, np.inf)
    ordered = True
    for rows in snapshot.read(table, part):
        if SORT_KEY in rows.schema.names:
            keys = rows[SORT_KEY].to_numpy()
            ordered &= bool((np.diff(np.r_[last, keys, highest]) >= 0).all())
            last = keys[-1]
    return ordered


def _wrong_rows(snapshot: Snapshot) -> Iterator[str]:
    for fault in chain(row_faults(snapshot), source_faults(snapshot)):
        first = snapshot.schema.tables[fault.table].names[0]
        sql = f"SELECT count(*), min({first}) FROM {fault.table} WHERE {fault.where}"
        count, example = (column[0].as_py() for column in snapshot.query(sql, **fault.tables).columns)
        if count:
            yield f"{fault.table}: {count:,} rows {fault.description}, such as {example!r}"
