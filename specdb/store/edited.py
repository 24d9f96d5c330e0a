"""The record of spectra that an edit has deleted, moved to another ion or given other peaks.

It keeps a later import, build or merge from bringing them back as they were. It goes with their source.
"""

from collections.abc import Sequence

import pyarrow as pa

from specdb.store.schema import ION
from specdb.store.snapshot import Snapshot
from specdb.store.transaction import Transaction, now

TABLE = "stored_edits"
IDENTITY = [*ION.split(", "), "source_id", "source_record"]
KEY = f"hash({', '.join(IDENTITY)})"
TIME_SET = "edited_time"  # the attribute of a built spectrum whose time is no longer that of its replicates


def record(tx: Transaction, spectra: pa.Table) -> None:
    """Note spectra as they were before the edit."""
    tx.append(TABLE, spectra.append_column("time", pa.repeat(now(), len(spectra))))


def superseded(library: Snapshot, others: Sequence[Snapshot]) -> pa.Table:
    """The `KEY` of each spectrum of which another library knows every edit that this one does, and a further one.

    Where two libraries have each edited a spectrum in their own way, neither supersedes the other.
    """
    edits = f"SELECT {KEY} AS key, time FROM {TABLE}"
    sql = f"SELECT key FROM (FROM theirs EXCEPT {edits}) EXCEPT SELECT key FROM ({edits} EXCEPT FROM theirs)"
    keys = [library.query(sql, theirs=other.query(edits)) for other in others if other.count(TABLE)]
    return pa.concat_tables(keys) if keys else pa.table({"key": pa.array([], pa.uint64())})
