-- Which modifications do the measured spectra carry, and on which residues?
WITH sites AS (
    SELECT unnest(regexp_extract_all(peptide, '[A-Z]?(\[([^\[\]]|\[[^\[\]]*\])*\])+')) AS site FROM consensus_spectra
)
SELECT coalesce(nullif(regexp_extract(site, '^[A-Z]'), ''), 'terminus') AS residue,
    regexp_extract(site, '\[(.*)\]', 1) AS modification, count(*) AS sites
FROM sites GROUP BY ALL ORDER BY sites DESC, residue, modification;
