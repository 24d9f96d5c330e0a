-- Which measured ions could be taken for each other: precursors within 10 ppm, and spectra with a cosine above 0.5?
SELECT a.peptide, b.peptide AS rival, a.charge, similarity(a.mz, a.intensity, b.mz, b.intensity) AS cosine
FROM consensus_spectra a
JOIN consensus_spectra b ON b.precursor_mz BETWEEN a.precursor_mz * (1 - 10e-6) AND a.precursor_mz * (1 + 10e-6)
    -- Taken as one condition, these leave DuckDB free to join on the range of m/z.
    AND (a.peptide < b.peptide AND a.charge = b.charge AND a.instrument_class = b.instrument_class) IS TRUE
WHERE cosine > 0.5
ORDER BY cosine DESC, a.peptide, rival;
