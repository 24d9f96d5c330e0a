"""A prediction has one source, though several FASTA files may give its ion. When one goes, the others inherit."""

import json

import numpy as np
import pyarrow as pa

from specdb.chem.digest import digest
from specdb.chem.forms import Forms
from specdb.chem.rules import Digestion
from specdb.errors import input_error
from specdb.store.snapshot import Snapshot
from specdb.store.transaction import Transaction

_ROWS = 8192
# Release 0.1.0 gave no source to the predictions of several files, nor to those that it refreshed.
PREDICTED_FROM = """(source_id IN (SELECT source_id FROM gone) OR (source_id IS NULL AND mz IS NULL
    AND sequence IN (SELECT sequence FROM peptides SEMI JOIN gone USING (source_id))))"""
_SHARING = """SELECT sequence FROM proteins WHERE source_id = $1 AND accession IN (
    SELECT accession FROM peptide_proteins SEMI JOIN leaving USING (sequence) WHERE source_id = $1)"""
_HEIRS = """SELECT source_id, attributes['digestion'] AS digestion FROM sources ANTI JOIN gone USING (source_id)
    WHERE kind = 'fasta' AND attributes['digestion'] IS NOT NULL ORDER BY added, name"""


def hand_over(tx: Transaction, gone: pa.Table) -> dict[str, int]:
    """Copy each prediction of the source `gone`, with its decoy, to the first other FASTA file that gives its ion.

    Return how many rows each table gained.
    """
    heirs = tx.query(_HEIRS, gone=gone).to_pylist()
    if not heirs:
        return {}
    own = f"FROM stored_predictions WHERE mz IS NULL AND {PREDICTED_FROM}"
    leaving = tx.query(f"SELECT DISTINCT peptide, sequence, charge {own}", gone=gone)
    given = [_given_by(tx.base, heir["source_id"], heir["digestion"], leaving) for heir in heirs]
    ranked = [ions.append_column("rank", pa.repeat(rank, len(ions))) for rank, ions in enumerate(given)]
    sql = "SELECT peptide AS ion, charge AS z, arg_min(heir, rank) AS heir FROM ranked GROUP BY ALL"
    tables = {"kept": tx.query(sql, ranked=pa.concat_tables(ranked)), "gone": gone}
    decoys = "FROM stored_decoys WHERE origin = 'predicted' AND source_id IN (SELECT source_id FROM gone)"
    gained = {}
    for table, rows, column in (("stored_predictions", own, "peptide"), ("stored_decoys", decoys, "target")):
        sql = f"SELECT r.* REPLACE (heir AS source_id) FROM ({rows}) r JOIN kept ON ion = {column} AND z = charge"
        gained[table] = tx.append(table, tx.base.batches(sql, (), _ROWS, **tables))
    return gained


def _given_by(library: Snapshot, source_id: str, recorded: str, leaving: pa.Table) -> pa.Table:
    """Those of the ions that a file's own digestion gives: it may have had other modifications or charges."""
    try:
        digestion = Digestion(**json.loads(recorded))
    except (TypeError, ValueError, AttributeError) as error:
        fix = "Predict from the FASTA again."
        raise input_error(library.path, "its record of the digestion is damaged", fix=fix) from error
    peptides = [pa.array([], pa.string())]
    if len(proteins := library.query(_SHARING, [source_id], leaving=leaving)):
        forms = Forms(digest(proteins["sequence"], digestion), digestion)
        rows = np.arange(len(forms))
        peptides += [forms.take(rows[at : at + 16 * _ROWS]).proforma() for at in range(0, len(rows), 16 * _ROWS)]
    sql = """SELECT peptide, charge, $1 AS heir FROM leaving SEMI JOIN forms USING (peptide)
        WHERE list_contains($2, charge)"""
    forms_table = pa.table({"peptide": pa.chunked_array(peptides)})
    return library.query(sql, [source_id, list(digestion.charges)], leaving=leaving, forms=forms_table)
