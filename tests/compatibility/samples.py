"""What is recorded of each format version's sample library. scripts/make_format_sample.py writes the samples."""

import hashlib
import json
from pathlib import Path

HERE = Path(__file__).parent
FOLDER, PACKED, RUN, RECORD = "simulated", "simulated.specdb", "simulated.mgf", "recorded.json"
DECODED = ("predicted_spectra", "decoy_spectra")
SEARCH = {"precursor_tol": "20ppm", "fragment_tol": "20ppm", "isotope_errors": [0], "score": "sim"}


def content(library, table, columns=None):
    """A table's row count, and a checksum of each column. A later version may have more columns."""
    rows = library.sql(f"FROM {table}").arrow()
    columns = list(columns or rows.column_names)
    texts = sorted([json.dumps(row[name], default=str, sort_keys=True) for name in columns] for row in rows.to_pylist())
    sums = [hashlib.sha256("\n".join(cells).encode()).hexdigest()[:12] for cells in zip(*texts, strict=True)]
    return {"rows": len(rows), "columns": dict(zip(columns, sums, strict=True))}


def first_spectrum(library, view):
    """A modified peptide's peaks, as they are decoded from the compact form."""
    sql = f"""SELECT peptide, precursor_mz, mz, intensity FROM {view}
        WHERE model = 'best' AND peptide LIKE '%[%' ORDER BY precursor_mz, peptide LIMIT 1"""
    return library.sql(sql).arrow().to_pylist()[0]


def matches(library, run):
    psms = library.search(run, **SEARCH).psms.sort_by("scan")
    return psms.select(["scan", "peptide", "sequence", "charge", "origin", "is_decoy", "proteins", "score"]).to_pylist()
