-- Does each kind of target have as many decoys? The FDR is honest only if so.
SELECT origin, charge, count(*) FILTER (NOT is_decoy) AS targets, count(*) FILTER (is_decoy) AS decoys
FROM hybrid_library GROUP BY ALL ORDER BY ALL;
