-- How close are the predictions to the ions that were measured too, and does confidence tell?
-- The model has learned from these spectra, so this flatters it: `specdb evaluate` holds spectra out.
SELECT floor(confidence * 20) / 20 AS confidence_from, count(*) AS ions, median(
    similarity(m.mz, m.intensity, p.mz, p.intensity, tolerance := if(instrument_class = 'hcd', '20ppm', '0.5Da'))
) AS median_cosine
FROM consensus_spectra m JOIN predicted_spectra p USING (peptide, charge, instrument_class, sequence)
GROUP BY confidence_from ORDER BY confidence_from;
