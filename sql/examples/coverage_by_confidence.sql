-- How many ions, and what share of the digest's peptides, are left at each confidence threshold?
WITH targets AS (
    SELECT sequence, coalesce(confidence, 0) AS confidence,
        sequence IN (SELECT sequence FROM peptides) AS in_digest
    FROM hybrid_library WHERE NOT is_decoy
)
SELECT threshold, count(sequence) AS ions,
    count(DISTINCT sequence) FILTER (in_digest) / (SELECT count(DISTINCT sequence) FROM peptides) AS peptide_share
FROM unnest([0, 0.5, 0.7, 0.8, 0.9, 0.95, 1]::DOUBLE[]) AS steps(threshold)
LEFT JOIN targets ON confidence >= threshold::FLOAT
GROUP BY threshold
ORDER BY threshold;
