"""Reading a library of an earlier format version, without touching it."""

import shutil
import tempfile
import weakref
from pathlib import Path

from specdb.store import engine, user_tables
from specdb.store.schema import SORT_KEY, Schema, conform
from specdb.store.segments import GROUP_ROWS, write_segments
from specdb.store.snapshot import Parts, Snapshot
from specdb.system.progress import log


def migrated(old: Snapshot, target: Schema) -> Snapshot:
    """A temporary copy that the later migrations have run on. The library's next write makes it permanent."""
    log.info("%s has format version %d, and is read through a copy until its next write.", old.path, old.format_version)
    folder = Path(tempfile.mkdtemp(prefix="specdb-")).resolve()
    parts: Parts = {}
    try:
        with engine.connect() as connection:
            connection.execute(f"ATTACH {engine.literal(folder / 'work.duckdb')} AS work; USE work")
            connection.execute(";".join(old.schema.table_statements()))
            for table in old.parts:
                for rows in old.ordered(table):
                    engine.insert(connection, table, rows)
            for statement in target.table_statements(since=old.schema.version):
                connection.execute(statement)
            for table, columns in target.tables.items():
                order = f"ORDER BY {SORT_KEY}" if SORT_KEY in columns.names else ""
                batches = connection.sql(f"FROM {table} {order}").to_arrow_reader(GROUP_ROWS)
                parts[table] = [*write_segments(folder / table, (conform(batch, columns) for batch in batches))]
        own = {name: user_tables.written(folder, t.columns, old.user_rows(t)) for name, t in old.user_tables.items()}
    except BaseException:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    snapshot = Snapshot(old.path, target, parts)
    snapshot.user_tables = own
    snapshot.format_version, snapshot.opened_from = old.format_version, old.opened_from
    weakref.finalize(snapshot, shutil.rmtree, folder, ignore_errors=True)
    return snapshot
