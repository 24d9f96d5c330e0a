-- Which measured spectra probably carry the wrong peptide, and what else speaks against each?
SELECT peptide, charge, instrument_class, prediction_similarity, explained_intensity, replicate_similarity,
    irt_residual, twin
FROM spectrum_quality WHERE is_doubtful
ORDER BY prediction_similarity, peptide, charge;
