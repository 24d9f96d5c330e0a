"""How the spectra of two libraries differ."""

import pyarrow as pa

from specdb.store.schema import ION
from specdb.store.snapshot import Snapshot

_SHOWN_AS = {"consensus_spectra": "measured", "stored_predictions": "predicted", "stored_decoys": "decoy"}
_PEAKS = ("mz", "intensity", "ions", "levels")
_PROVENANCE = ("source_id", "source_record")
# These depend on what else a library holds, or on its format version.
_DERIVED = ("irt", "ccs", "mobility_unit", "proteins", "genes", "is_proteotypic", "is_contaminant")
_DIFFERENCES = f"""
    SELECT {ION}, kind,
        CASE WHEN b.peaks IS NULL THEN 'only_first' WHEN a.peaks IS NULL THEN 'only_second'
            WHEN a.peaks != b.peaks THEN 'peaks' ELSE 'details' END AS difference
    FROM a FULL JOIN b USING ({ION}, kind)
    WHERE a.peaks IS DISTINCT FROM b.peaks OR a.details != b.details
    ORDER BY ALL
"""


def differences(first: Snapshot, second: Snapshot) -> pa.Table:
    """One row for each spectrum that is in one library only, or differs in its peaks or in a reported value."""
    selects = []
    for table, kind in _SHOWN_AS.items():
        names = first.schema.tables[table].names
        peaks = ", ".join(name for name in names if name in _PEAKS)
        details = ", ".join(name for name in names if name not in _PEAKS + _PROVENANCE + _DERIVED)
        digests = f"sum(hash({peaks}))::DECIMAL(38) AS peaks, sum(hash({details}))::DECIMAL(38) AS details"
        selects.append(f"SELECT {ION}, '{kind}' AS kind, {digests} FROM {table} GROUP BY {ION}")
    sql = " UNION ALL ".join(selects)
    return first.query(_DIFFERENCES, a=first.query(sql), b=second.query(sql))
