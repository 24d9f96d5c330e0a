"""What an import asks of a library: which records it has already, and which prediction stands for an ion."""

import shlex
from typing import Any

import pyarrow as pa

from specdb.store import edited
from specdb.store.reports import keep_reports, reports_in
from specdb.store.schema import ION
from specdb.store.transaction import Transaction

IMPORTED = "imported"  # the `model` of another tool's predictions
_RECORDS = " UNION ALL ".join(
    f"SELECT source_record, '{origin}' AS origin, instrument_class, peptide FROM {table} WHERE source_id = $1"
    for table, origin in (
        ("consensus_spectra", "measured"), ("replicate_spectra", "measured"), ("stored_predictions", "predicted")
    )
)  # fmt: skip
COMPARED = ("origin", "instrument_class", "peptide")  # what the options of an import can change
_DIFFERENCES = " UNION ALL ".join(
    f"""SELECT '{column}' AS "column", count(DISTINCT source_record) AS count,
        arg_min(held.{column}, source_record) AS held, arg_min(now.{column}, source_record) AS now
    FROM ({_RECORDS}) held JOIN now USING (source_record) WHERE held.{column} != now.{column} HAVING count(*) > 0"""
    for column in COMPARED
)
_EDITED = f"SELECT source_record FROM {edited.TABLE} WHERE source_id = $1"
_INCOMPLETE = "FROM sources WHERE source_id = $1 AND map_contains(attributes, 'invalid')"
# Of the predictions of one ion, an imported one outranks a computed one, and an earlier import a later.
# Within a file, the one nearest the usual collision energy of 30 wins, and then the first.
_REPLACED = f"mz IS NULL AND ({ION}) IN (SELECT ({ION}) FROM stored_predictions WHERE source_id = $1)"
_REPEATED = f"""source_id = $1 AND source_record IN (
    SELECT source_record FROM stored_predictions WHERE mz IS NOT NULL
    QUALIFY source_id = $1 AND row_number() OVER (
        PARTITION BY {ION} ORDER BY source_id = $1, abs(collision_energy - 30), length(source_record), source_record
    ) > 1
)"""


def known_records(tx: Transaction, sha256: str) -> pa.ChunkedArray | None:
    """The records of a file that are here already or that an edit has deleted, or None if all are.

    A file that had invalid records may come again with what it lacked, such as a --mod.
    """
    if not tx.has_source(sha256):
        return tx.query(_EDITED, [sha256[:16]])[0] if tx.count(edited.TABLE) else pa.chunked_array([], pa.string())
    return (
        tx.query(f"SELECT source_record FROM ({_RECORDS}) UNION ALL {_EDITED}", [sha256[:16]])[0]
        if tx.query(_INCOMPLETE, [sha256[:16]])
        else None
    )


def differences(tx: Transaction, sha256: str, now: pa.Table) -> list[dict[str, Any]]:
    """Where a file's records read otherwise `now` than they are held: the column, a count, and an example of each."""
    return tx.query(f"FROM ({_DIFFERENCES}) ORDER BY ALL", [sha256[:16]], now=now).to_pylist()


def how_to_replace(tx: Transaction, sha256: str, command: str) -> str:
    remove = shlex.join(["specdb", "remove", str(tx.base.path), sha256[:16]])
    return f"To replace them, run `{remove}`, and then this {command} again."


def settle_predictions(tx: Transaction, source_id: str) -> int:
    """Leave one prediction of each ion that this source predicts, and return how many of its own gave way."""
    tx.delete("stored_predictions", _REPLACED, [source_id])
    reports = tx.query(reports_in("stored_predictions", _REPEATED), [source_id])
    repeated = tx.delete("stored_predictions", _REPEATED, [source_id])
    keep_reports(tx, reports)
    return repeated
