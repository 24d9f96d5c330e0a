-- How do each run's retention times map onto the library's iRT? The line gives minutes from iRT.
-- Needs: --attach results=FOLDER --param fdr=0.01
SELECT run, count(*) AS psms, regr_slope(r.retention_time, c.irt) AS slope,
    regr_intercept(r.retention_time, c.irt) AS intercept, corr(r.retention_time, c.irt) AS r
FROM results.psms r JOIN consensus_spectra c USING (peptide, charge)
WHERE q_value <= $fdr AND NOT is_decoy AND c.irt IS NOT NULL
GROUP BY ALL ORDER BY ALL;
