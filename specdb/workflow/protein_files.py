"""A library's FASTA files, as rows of `sources` and `proteins`."""

from collections.abc import Mapping
from pathlib import Path

import pyarrow as pa

from specdb.arrays.tables import with_columns
from specdb.formats.fasta_headers import Header, read_header
from specdb.formats.safe_text import printable
from specdb.store.transaction import CONTAMINANTS, PART_ONLY, Transaction
from specdb.system.progress import log

TARGET_COUNT = "proteins"  # the attribute of a FASTA file that says how many it has
_TYPES = pa.string(), pa.string(), pa.bool_()
_OF_CONTAMINANTS = f"SELECT source_id FROM sources WHERE attributes['{CONTAMINANTS}'] = 'true'"
_UNREAD = f"""SELECT 1 FROM proteins WHERE is_contaminant IS NULL
    OR (NOT is_contaminant AND source_id IN ({_OF_CONTAMINANTS})) LIMIT 1"""
_PARTIAL = f"""SELECT name FROM sources s WHERE kind = 'fasta' AND map_contains(attributes, '{PART_ONLY}')
    AND attributes['{TARGET_COUNT}']
        IS DISTINCT FROM (SELECT count(*)::VARCHAR FROM proteins WHERE source_id = s.source_id)
    ORDER BY name"""


def holds_fasta(tx: Transaction, source_id: str, proteins: pa.Table) -> bool:
    """Whether the library has just these proteins of a file. A subset has fewer, and --decoy-tag changes them."""
    held = tx.query("SELECT accession FROM proteins WHERE source_id = ?", [source_id])[0]
    return sorted(held.to_pylist()) == sorted(proteins["accession"].to_pylist())


def add_fasta(
    tx: Transaction, path: Path, sha256: str, proteins: pa.Table, attributes: Mapping[str, str | None]
) -> None:
    """Record a file's proteins. What the library says of the file stays, but for `attributes`; None drops one."""
    source_id = sha256[:16]
    rows = tx.query("FROM sources WHERE source_id = ?", [source_id])
    earlier = dict(rows["attributes"][0].as_py() or ()) if len(rows) else {}
    stated = {**earlier, TARGET_COUNT: str(len(proteins)), **attributes}
    stated = {key: value for key, value in stated.items() if value is not None}
    if not len(rows) or "digestion" in attributes:  # the latest digest is known by its time
        tx.delete("sources", "source_id = ?", [source_id])
        tx.add_source(path, "fasta", "fasta", sha256, stated)
    elif stated != earlier:
        tx.delete("sources", "source_id = ?", [source_id])
        tx.append("sources", with_columns(rows, attributes=pa.array([stated], rows["attributes"].type)))
    if not holds_fasta(tx, source_id, proteins):
        tx.delete("proteins", "source_id = ?", [source_id])
        tx.append("proteins", proteins.append_column("source_id", pa.repeat(source_id, len(proteins))))


def warn_of_partial_files(tx: Transaction) -> None:
    """A subset keeps only the proteins of its own peptides."""
    for name in tx.base.query(_PARTIAL)[0].to_pylist() if tx.base.count("proteins") else ():
        log.warning(
            f"The library is a subset, and has only some proteins of {printable(name)}. New peptides may lack "
            "proteins, or seem proteotypic. Give that file to `specdb proteins --fasta`."
        )


def has_unread_headers(tx: Transaction) -> bool:
    """Format version 1 left them unread, and a merge may have made a file one of contaminants."""
    return tx.count("proteins") > 0 and len(tx.query(_UNREAD)) > 0


def read_headers(tx: Transaction) -> None:
    """Give each stored protein the gene, the organism and the contaminant flag that follow from its header and file."""
    named = set(tx.query(_OF_CONTAMINANTS)[0].to_pylist())

    def described(rows: pa.Table) -> pa.Table:
        headers = []
        for row in rows.select(["accession", "description", "source_id"]).to_pylist():
            header = read_header(row["accession"] or "", row["description"] or "")
            headers.append(header._replace(is_contaminant=True) if row["source_id"] in named else header)
        columns = map(pa.array, zip(*headers, strict=True), _TYPES)
        return with_columns(rows, **dict(zip(Header._fields, columns, strict=True)))

    if len(stored := tx.query("SELECT * EXCLUDE (sequence) FROM proteins")) and not described(stored).equals(stored):
        tx.amend("proteins", "true", described)
