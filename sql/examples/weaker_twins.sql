-- Where two peptides claim nearly the same spectrum, which of them fits it clearly worse?
WITH quality AS MATERIALIZED (
    SELECT peptide, charge, instrument_class, prediction_similarity, twin, twin_charge
    FROM spectrum_quality WHERE twin IS NOT NULL
)
SELECT a.peptide, a.charge, a.instrument_class, a.twin, a.prediction_similarity, b.prediction_similarity AS of_twin
FROM quality a JOIN quality b ON (b.peptide, b.charge, b.instrument_class) = (a.twin, a.twin_charge, a.instrument_class)
WHERE a.prediction_similarity < b.prediction_similarity - 0.1
ORDER BY ALL;
