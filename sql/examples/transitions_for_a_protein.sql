-- What should a targeted assay monitor? For each ion of a protein, its three most intense y ions from y3 up.
-- Needs: --param protein=P60709
SELECT peptide, charge, precursor_mz, origin, irt, peak.ion, peak.mz, peak.intensity
FROM (
    SELECT *, unnest(annotate(peptide, charge, mz, intensity, tolerance := if(instrument_class = 'hcd', '20ppm', '0.5Da'))) AS peak
    FROM spectra_of_protein($protein)
)
WHERE peak.series = 'y' AND peak.loss IS NULL AND peak.ordinal >= 3
QUALIFY row_number() OVER (PARTITION BY peptide, charge, instrument_class ORDER BY peak.intensity DESC, peak.mz) <= 3
ORDER BY peptide, charge, peak.intensity DESC, peak.mz;
