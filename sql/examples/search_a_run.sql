-- Which spectra of a run are identified at an FDR?
-- Needs: --attach run=sample.mzML --param fdr=0.01
SELECT run, scan, peptide, charge, origin, score, q_value
FROM search_run('run', precursor_tol := '20ppm', fragment_tol := '20ppm')
WHERE q_value <= $fdr AND NOT is_decoy
ORDER BY run, scan;
