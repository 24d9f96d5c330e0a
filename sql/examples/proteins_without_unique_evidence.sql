-- Which proteins have no measured peptide that is theirs alone? Needs a library that has a FASTA file.
WITH own AS (
    SELECT any_value(accession) AS accession
    FROM peptide_proteins SEMI JOIN consensus_spectra USING (sequence)
    GROUP BY sequence HAVING count(DISTINCT accession) = 1
)
SELECT DISTINCT accession, description FROM proteins ANTI JOIN own USING (accession) ORDER BY accession;
