"""Making a consensus again, after an edit of the replicates that it was built from."""

import pyarrow as pa
import pyarrow.compute as pc

from specdb.consensus.updating import DERIVED, represent_touched
from specdb.consensus.workspace import Workspace
from specdb.store import edited
from specdb.store.measured import PROMOTED
from specdb.store.schema import ION
from specdb.store.snapshot import Snapshot
from specdb.store.transaction import Transaction

_BUILT = f"""WITH known AS (SELECT {ION}, source_id, method FROM replicate_spectra SEMI JOIN ions USING ({ION}))
    SELECT {", ".join(edited.IDENTITY)}, method FROM {{table}} c SEMI JOIN ions USING ({ION}) WHERE {DERIVED}"""
_IS_BUILT = f"method IS NOT NULL AND {edited.KEY} IN (SELECT {edited.KEY} FROM built)"


def remake(tx: Transaction, before: Snapshot, ions: pa.Table) -> int:
    """Replace each consensus of these ions that was built from their replicates in the state `before`; return how many.

    Each is made by its own method. One that was promoted, or has no replicates left, is only deleted.
    """
    # A built spectrum that has lost its place to another goes too: its replicates are still there to speak for it.
    for table in ("replicate_spectra", "consensus_spectra"):
        if len(built := before.query(_BUILT.format(table=table), ions=ions)):
            edited.record(tx, built)
            tx.delete(table, _IS_BUILT, built=built)
    schema = tx.base.schema.tables["replicate_spectra"]
    for method in sorted(set(built["method"].to_pylist()) - {PROMOTED}):
        touched = built.filter(pc.equal(built["method"], method)).select(ION.split(", "))
        left = tx.batches(f"FROM replicate_spectra SEMI JOIN touched USING ({ION})", rows=4096, touched=touched)
        with Workspace([], tx.scratch) as work:
            work.load("known", schema, left)
            work.load("old", schema, [])
            work.run("CREATE TABLE fresh AS SELECT *, 0 AS id, 0 AS peaks_hash FROM old")
            work.run("CREATE TABLE touched AS FROM ions", ions=touched)
            represent_touched(work, tx, method)
    return len(built)
