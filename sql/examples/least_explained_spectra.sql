-- Which measured spectra are least explained by their peptide? These are the ones to look at first.
SELECT peptide, charge, instrument_class, coalesce(explained, 0) / list_sum(intensity) AS explained_share
FROM consensus_spectra LEFT JOIN (
    SELECT peptide, charge, instrument_class, sum(intensity) AS explained FROM annotated_peaks GROUP BY ALL
) USING (peptide, charge, instrument_class)
ORDER BY explained_share, peptide, charge
LIMIT 20;
