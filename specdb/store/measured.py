"""The one rule for which measured spectrum stands for an ion."""

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from specdb.store.schema import ION, conform
from specdb.store.segments import segment_bytes
from specdb.store.transaction import Transaction

PROMOTED = "promoted"  # the `method` of a spectrum from a run that stands in for a consensus

_KEY = ION.split(", ")
_RANK = "-coalesce(replicates, 1), -coalesce(peaks, 0)"
_WINNERS = f"""
    SELECT {ION}, arg_min(arrival, ({_RANK}, arrival)) AS arrival,
        min(arrival) < 0 AS known
    FROM (
        SELECT {ION}, replicates, peaks, arrival FROM incoming
        UNION ALL
        SELECT {ION}, replicates, len(mz), -1 FROM consensus_spectra SEMI JOIN incoming USING ({ION})
    )
    GROUP BY ALL
"""
_DISPLACED = f"({ION}) IN (SELECT ({ION}) FROM displaced)"
_HEIRS = f"""
    SELECT r.* REPLACE (CASE WHEN run IS NULL THEN method ELSE '{PROMOTED}' END AS method)
    FROM (SELECT *, len(mz) AS peaks FROM replicate_spectra SEMI JOIN vacant USING ({ION})) r
    LEFT JOIN sources s USING (source_id)
    QUALIFY row_number() OVER (PARTITION BY {ION} ORDER BY {_RANK}, s.added, source_record) = 1
"""

WITHOUT_CONSENSUS = f"SELECT {ION} FROM replicate_spectra EXCEPT SELECT {ION} FROM consensus_spectra"
# Tells one measured spectrum from another, in either table and in any library.
FINGERPRINT = f"hash({ION}, source_id, source_record, mz, intensity)"


def add_measured(tx: Transaction, batches: Iterable[pa.RecordBatch | pa.Table]) -> tuple[int, int]:
    """Add measured spectra. Return how many ions are new to the library, and how many more spectra came.

    Of the spectra of one ion and class, the one with more replicates is the consensus; then the one with more peaks;
    then the earlier. The others go to replicate_spectra.
    """
    schema = tx.base.schema.tables["replicate_spectra"]
    keys: list[pa.Table] = []

    def noted() -> Iterator[pa.Table]:
        for batch in filter(len, batches):
            rows = conform(batch, schema)
            keys.append(rows.select([*_KEY, "replicates"]).append_column("peaks", pc.list_value_length(rows["mz"])))
            yield rows

    spectra = _spool(tx, noted(), schema)
    if not keys:
        return 0, 0
    incoming = pa.concat_tables(keys)
    incoming = incoming.append_column("arrival", pa.array(np.arange(len(incoming))))
    winners = tx.query(_WINNERS, incoming=incoming)
    arrival, known = winners["arrival"].to_numpy(), winners["known"].to_numpy()
    displaced = winners.filter(known & (arrival >= 0))
    if len(displaced):
        losers = tx.batches(f"FROM consensus_spectra WHERE {_DISPLACED}", rows=4096, displaced=displaced)
        tx.append("replicate_spectra", losers)
        tx.delete("consensus_spectra", _DISPLACED, displaced=displaced)
    wins = np.zeros(len(incoming), bool)
    wins[arrival[arrival >= 0]] = True
    start = 0
    for rows in spectra:
        mask = wins[start : start + len(rows)]
        tx.append("consensus_spectra", rows if mask.all() else rows.filter(mask))
        tx.append("replicate_spectra", rows.filter(~mask))
        start += len(rows)
    stored = int((~known).sum())
    return stored, len(incoming) - stored


def promote(tx: Transaction, ions: pa.Table) -> int:
    """Give each of these ions, which have lost their consensus, the best spectrum that they have left."""
    heirs = tx.query(_HEIRS, vacant=ions)
    tx.append("consensus_spectra", heirs)
    # A spectrum from a run stays among the replicates too, where its run and scan are.
    tx.delete("replicate_spectra", f"run IS NULL AND {FINGERPRINT} IN (SELECT {FINGERPRINT} FROM heirs)", heirs=heirs)
    return len(heirs)


def _spool(tx: Transaction, pieces: Iterator[pa.Table], schema: pa.Schema) -> Iterator[pa.Table | pa.RecordBatch]:
    """Take all of the pieces now, to give them again later. What does not fit in memory waits on disk."""
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += piece.nbytes
        if size > 2 * segment_bytes():
            break
    else:
        return iter(held)
    path = tx.scratch / "measured.arrows"
    with pa.OSFile(str(path), "wb") as file, pa.ipc.new_stream(file, schema) as writer:
        for piece in pieces:
            writer.write_table(piece)

    def again() -> Iterator[pa.Table | pa.RecordBatch]:
        while held:
            yield held.pop(0)
        with pa.OSFile(str(path)) as file:
            yield from pa.ipc.open_stream(file)

    return again()
