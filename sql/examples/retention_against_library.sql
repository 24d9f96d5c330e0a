-- How do each run's retention times map onto the library's?
-- Needs: --attach results=FOLDER --param fdr=0.01
SELECT run, c.rt_scale, count(*) AS psms, regr_slope(r.retention_time, c.retention_time) AS slope,
    regr_intercept(r.retention_time, c.retention_time) AS intercept, corr(r.retention_time, c.retention_time) AS r
FROM results.psms r JOIN consensus_spectra c USING (peptide, charge)
WHERE q_value <= $fdr AND NOT is_decoy
GROUP BY ALL ORDER BY ALL;
