-- How much of each protein has a measured spectrum, and how much has any? Needs a library that has a FASTA file.
WITH known AS (
    SELECT sequence, bool_or(origin = 'measured') AS is_measured FROM hybrid_library WHERE NOT is_decoy GROUP BY ALL
), residues AS (
    SELECT accession AS holder, source_id AS fasta, is_measured, unnest(range(start, start + length(sequence))) AS place
    FROM peptide_proteins JOIN known USING (sequence)
)
SELECT accession, length(replace(sequence, '*', '')) AS length, -- a stop is no residue
    count(DISTINCT place) FILTER (is_measured) / length AS measured_coverage,
    count(DISTINCT place) / length AS hybrid_coverage
FROM proteins LEFT JOIN residues ON holder = accession AND fasta IS NOT DISTINCT FROM source_id
GROUP BY accession, sequence
ORDER BY measured_coverage DESC, accession;
