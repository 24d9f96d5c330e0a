"""Saving what is sound in a damaged library."""

from collections.abc import Iterator
from contextlib import suppress

import duckdb
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from specdb.store.engine import DamageError
from specdb.store.faults import row_faults, source_faults
from specdb.store.measured import WITHOUT_CONSENSUS, promote
from specdb.store.schema import SORT_KEY, conform
from specdb.store.segments import GROUP_ROWS, Segment
from specdb.store.snapshot import Snapshot
from specdb.store.staleness import DECOYS, marks_of, predicted_classes, unfinished_marks
from specdb.store.transaction import Transaction
from specdb.store.user_tables import USER_TABLES, UserTable, name_among

_UNREADABLE = (DamageError, duckdb.Error, pa.ArrowException, OSError, KeyError, ValueError)


def rescue(tx: Transaction, broken: Snapshot) -> dict[str, int]:
    """Copy each row group that can be read, less the rows that break a rule. Return the rows that each table lost."""
    for table, parts in broken.parts.items():
        for part in parts:
            columns = broken.schema.tables[table]
            if isinstance(part, Segment):
                groups = _of_segment(part, columns)
            else:
                groups = _of_file(broken, part.select(), part.stored, columns)
            for rows in groups:
                tx.append(table, rows.filter(pc.is_finite(rows[SORT_KEY])) if SORT_KEY in rows.column_names else rows)
    for fault in row_faults(tx.state):
        tx.delete(fault.table, fault.where, **fault.tables)
    if tx.count("models") < broken.count("models"):
        tx.delete("models")  # a model is of no use without all of its arrays
    for fault in source_faults(tx.state):
        unknown = f"SELECT DISTINCT source_id, 'lost in a rescue' AS name FROM {fault.table} WHERE {fault.where}"
        tx.append("sources", tx.query(unknown))
    losses = {table: lost for table in broken.parts if (lost := broken.count(table) - tx.count(table)) > 0}
    if "consensus_spectra" in losses:
        promote(tx, tx.query(WITHOUT_CONSENSUS))
    marks = marks_of(tx.state)
    if losses.keys() & {"history", "consensus_spectra", "stored_predictions"}:
        marks |= predicted_classes(tx.state)
    tx.staleness.stated = marks | ({DECOYS} if tx.count("stored_decoys") else set())
    tx.staleness.unfinished = unfinished_marks(tx.state)
    for name, own in broken.user_tables.items():
        if lost := own.rows - tx.put_user_table(name, own.columns, _of_user(broken, own)):
            losses[f"{USER_TABLES}.{name}"] = lost
    return losses


def _of_user(broken: Snapshot, table: UserTable) -> Iterator[pa.Table]:
    for segment in table.segments:
        yield from _of_segment(segment, table.columns.stored)
    if name_among(table.columns.stored.names, "rowid") and table.packed:  # it hides DuckDB's, so groups cannot be told
        with suppress(*_UNREADABLE):
            yield from map(pa.table, broken.user_rows(table))
    elif table.packed:
        yield from _of_file(broken, table.columns.as_stored(table.packed), table.rows, table.columns.stored)


def _of_segment(segment: Segment, columns: pa.Schema) -> Iterator[pa.Table]:
    """Parquet's own checksum on each page tells which row groups of a damaged file are whole."""
    with suppress(*_UNREADABLE), pq.ParquetFile(segment.path, page_checksum_verification=True) as file:
        for group in range(file.num_row_groups if segment.has_columns(file, columns) else 0):
            with suppress(*_UNREADABLE):
                rows = segment.read_groups(file, [group], columns.names)
                rows.validate(full=True)
                yield rows


def _of_file(broken: Snapshot, query: str, count: int, columns: pa.Schema) -> Iterator[pa.Table]:
    for start in range(0, count, GROUP_ROWS):
        with suppress(*_UNREADABLE):
            rows = broken.packed_query(f"{query} WHERE rowid >= {start} AND rowid < {start + GROUP_ROWS}")
            yield conform(rows, columns)
