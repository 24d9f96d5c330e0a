"""The rows that a user's condition (`--where`) chooses from, with the same columns in every command."""

from specdb.store.schema import ION

# The targets of hybrid_library, with every column of the tables behind it.
TARGETS = f"""
    SELECT *, 'measured' AS origin, 1::FLOAT AS confidence, false AS is_decoy, NULL::VARCHAR AS target
    FROM consensus_spectra
    UNION ALL BY NAME
    SELECT *, 'predicted' AS origin, false AS is_decoy FROM predicted_spectra ANTI JOIN consensus_spectra USING ({ION})
"""
# An imported decoy has no target to follow, so it is chosen by itself. It adds no column.
TARGETS_AND_IMPORTED_DECOYS = f"""{TARGETS}
    UNION ALL BY NAME SELECT *, true AS is_decoy FROM decoy_spectra WHERE target IS NULL
"""
