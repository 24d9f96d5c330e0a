"""Whether a stored library's decoys can bear an FDR, for `decoys` and `check`."""

import pyarrow.compute as pc

from specdb.confidence import footing
from specdb.store.snapshot import Snapshot
from specdb.store.store import Store
from specdb.system import progress

# The `CENSUS` of each class.
_CENSUS = """
    SELECT instrument_class, origin = 'measured' AS is_measured, is_decoy,
        ascii(sequence[1]) AS first_residue, ascii(sequence[-1]) AS last_residue, count(*) AS entries,
        count(target) AS mirrors, sum(length(sequence))::BIGINT AS residues,
        count(peaks) AS with_peaks, coalesce(sum(peaks), 0)::BIGINT AS peaks, 0 AS present
    FROM (
        SELECT instrument_class, 'measured' AS origin, false AS is_decoy, NULL AS target, sequence, len(mz) AS peaks
        FROM consensus_spectra
        UNION ALL SELECT instrument_class, 'predicted', false, NULL, sequence, len(mz) FROM stored_predictions
        UNION ALL SELECT instrument_class, coalesce(origin, 'measured'), true, target, sequence, len(mz)
        FROM stored_decoys
    ) GROUP BY ALL
"""


def checked_decoys(store: Store) -> list[str]:
    """What `check` says of the decoys. Those that are marked stale are known not to mirror the targets: no damage."""
    stale = store.stale() & {"decoys", "predictions"}
    for what in sorted(stale):
        progress.log.warning("The %s are out of date.", what)
    if "decoys" in stale or not store.count("stored_decoys"):
        return []
    return [f"stored_decoys: {problem}; run `specdb decoys`" for problem in decoy_problems(store.snapshot)]


def decoy_problems(snapshot: Snapshot) -> list[str]:
    """The faults for which a search would refuse a library's decoys. Those that it would warn of are warned of."""
    census, problems = snapshot.query(_CENSUS), []
    for name in sorted(census["instrument_class"].unique().to_pylist()):
        for fault in footing.faults_of(census.filter(pc.field("instrument_class") == name)):
            if fault.is_unsound:
                problems.append(f"in class {name}, {fault.cause}")
            else:
                progress.log.warning(f"The FDR of a search would be in doubt: in class {name}, {fault.cause}.")
    return problems
