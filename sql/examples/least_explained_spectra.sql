-- Which measured spectra are least explained by their peptide? Beside a good prediction_similarity, that means noise or
-- a second peptide.
SELECT peptide, charge, instrument_class, explained_intensity, prediction_similarity FROM spectrum_quality
ORDER BY explained_intensity, peptide, charge
LIMIT 20;
