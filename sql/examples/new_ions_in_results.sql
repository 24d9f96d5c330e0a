-- Which ions did a search find that the library has never measured? They are what prediction gained.
-- Needs: --attach results=FOLDER --param fdr=0.01
SELECT peptide, charge, count(*) AS psms, min(q_value) AS q_value
FROM results.psms ANTI JOIN consensus_spectra USING (peptide, charge)
WHERE q_value <= $fdr AND NOT is_decoy
GROUP BY ALL ORDER BY psms DESC, peptide, charge;
