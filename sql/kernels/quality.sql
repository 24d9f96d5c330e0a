-- Each column is a function of its own row, and no join. So DuckDB works out only the columns and the rows that a query
-- asks for. specdb/query/quality.py holds the functions.

CREATE VIEW spectrum_quality AS
SELECT peptide, sequence, charge, precursor_mz, instrument_class, source_id, score, peaks, tolerance,
    explained_intensity, prediction_similarity, _replicates.mean AS replicate_similarity, irt, irt_residual,
    _twin.peptide AS twin, _twin.charge AS twin_charge, _twin.similarity AS twin_similarity,
    -- benchmarks/quality.py measures these limits. The shipped model has seen no etd, and gives it plain c and z ions.
    prediction_similarity < CASE WHEN instrument_class = 'etd' THEN 0.45 ELSE 0.6 END AS is_doubtful
FROM (
    SELECT *, len(mz)::INTEGER AS peaks,
        _explained_intensity(peptide, charge, precursor_mz, mz, intensity, instrument_class, tolerance) AS explained_intensity,
        _prediction_similarity(peptide, charge, precursor_mz, mz, intensity, instrument_class, tolerance) AS prediction_similarity,
        _replicate_similarity(
            peptide, charge, precursor_mz, mz, intensity, concat(source_id, ' ', source_record), instrument_class, tolerance
        ) AS _replicates,
        CASE WHEN irt IS NOT NULL THEN irt - _shipped_irt(peptide) END AS irt_residual,
        _twin(peptide, precursor_mz, mz, intensity, instrument_class, tolerance) AS _twin
    FROM (
        SELECT *, _peak_tolerance(precursor_mz, instrument_class, coalesce(analyzer, ''), coalesce(source_id, '')) AS tolerance
        FROM consensus_spectra
    )
);
COMMENT ON VIEW spectrum_quality IS
'One row for each row of consensus_spectra, with the signs that it may carry the wrong peptide. It is worked out when it is asked for.';
COMMENT ON COLUMN spectrum_quality.peaks IS 'How many peaks the spectrum has.';
COMMENT ON COLUMN spectrum_quality.tolerance IS 'The fragment tolerance that suits the peaks of its source: 20ppm, 50ppm or 0.5Da.';
COMMENT ON COLUMN spectrum_quality.explained_intensity IS 'The share of its fragment intensity that the peptide''s ions explain.';
COMMENT ON COLUMN spectrum_quality.prediction_similarity IS
'Its cosine with the shipped model''s prediction, on the square roots of the backbone ions'' intensities.';
COMMENT ON COLUMN spectrum_quality.replicate_similarity IS
'The same cosine with the other spectra of its ion in replicate_spectra, as a mean. Null if there is none.';
COMMENT ON COLUMN spectrum_quality.irt_residual IS 'Its irt less the shipped model''s. Null without an irt.';
COMMENT ON COLUMN spectrum_quality.twin IS
'The other peptide, within 1.5 m/z, whose spectrum is most like this one. Null if none has a cosine of 0.8.';
COMMENT ON COLUMN spectrum_quality.twin_charge IS 'The charge of that spectrum.';
COMMENT ON COLUMN spectrum_quality.twin_similarity IS 'Its cosine with this one, on the square roots of the 30 tallest peaks.';
COMMENT ON COLUMN spectrum_quality.is_doubtful IS
'Whether prediction_similarity is as low as that of a wrong peptide: under 0.6, or 0.45 for etd.';
