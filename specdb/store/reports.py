"""What a source said of a sequence's proteins outlives a spectrum that gives way to another, or that a subset omits."""

import pyarrow as pa

from specdb.store.transaction import Transaction

REPORTS = "stored_reports"
_COLUMNS = "sequence, reported_proteins, reported_genes, source_id"
# A consensus that was built here only unites what its replicates' sources said.
_REPORTING = {
    "consensus_spectra": "method IS NULL",
    "replicate_spectra": "method IS NULL",
    "stored_predictions": "true",
    REPORTS: "true",
}


def reports_in(table: str, where: str = "true") -> str:
    """A query for what the sources of some rows have reported."""
    return f"""SELECT {_COLUMNS} FROM {table}
        WHERE (len(reported_proteins) > 0 OR len(reported_genes) > 0) AND {_REPORTING[table]} AND ({where})"""


def all_reports(where: str) -> str:
    return " UNION ALL ".join(f"({reports_in(table, where)})" for table in _REPORTING)


def keep_reports(tx: Transaction, reports: pa.Table) -> None:
    """Store those of the reports that the library does not hold."""
    if len(reports):
        held = all_reports("sequence IN (SELECT sequence FROM given)")
        tx.append(REPORTS, tx.query(f"FROM given EXCEPT FROM ({held})", given=reports))
