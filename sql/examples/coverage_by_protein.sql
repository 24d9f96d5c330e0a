-- How much of each protein has a measured spectrum, and how much has any? Needs a library predicted from a FASTA file.
WITH known AS (
    SELECT sequence, bool_or(origin = 'measured') AS is_measured FROM hybrid_library WHERE NOT is_decoy GROUP BY ALL
), residues AS (
    SELECT accession, is_measured, unnest(range(start, start + length(sequence))) AS place
    FROM peptide_proteins JOIN known USING (sequence)
)
SELECT accession, length(sequence) AS length,
    count(DISTINCT place) FILTER (is_measured) / length(sequence) AS measured_coverage,
    count(DISTINCT place) / length(sequence) AS hybrid_coverage
FROM proteins LEFT JOIN residues USING (accession)
GROUP BY accession, sequence
ORDER BY measured_coverage DESC, accession;
