"""The neighbor weights that `pack` adds to a file, because stock DuckDB cannot train them.

They follow from the measured spectra and are no part of the library: no other container holds them, and they last
only while the file's measured spectra stay as they are.
"""

import pyarrow as pa

from specdb.store.snapshot import ATTACHED, Snapshot

TABLE = "_neighbor_weights"  # made by sql/neighbors.sql
COLUMNS = pa.schema(
    {
        "instrument_class": pa.string(),
        "name": pa.string(),
        "wholes": pa.list_(pa.int16()),
        "floats": pa.list_(pa.float32()),
    }
)
_PLAIN = f"""
    FROM duckdb_tables() WHERE database_name = '{ATTACHED}' AND schema_name = 'main' AND table_name = '{TABLE}'
        AND replace(sql, '"name"', 'name')
            = 'CREATE TABLE {TABLE}(instrument_class VARCHAR, name VARCHAR, wholes SMALLINT[], floats FLOAT[]);'
"""


def neighbor_weights(snapshot: Snapshot) -> pa.Table:
    """What the snapshot's file holds. Only a plain table is read: anything else would run a stranger's SQL."""
    if snapshot.file and len(snapshot.packed_query(_PLAIN)):
        return snapshot.packed_query(f"FROM {ATTACHED}.main.{TABLE}").cast(COLUMNS)
    return COLUMNS.empty_table()


def still_valid(state: Snapshot, base: Snapshot) -> pa.Table:
    """The weights that a write from `base` to `state` carries over."""
    unchanged = state.parts["consensus_spectra"] == base.parts["consensus_spectra"]
    return neighbor_weights(base) if unchanged else COLUMNS.empty_table()
