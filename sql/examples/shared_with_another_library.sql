-- Which measured ions do two libraries share, and how well do their spectra agree?
-- Needs: --attach other=LIB
SELECT peptide, charge, instrument_class,
    similarity(a.mz, a.intensity, b.mz, b.intensity, tolerance := if(instrument_class = 'hcd', '20ppm', '0.5Da')) AS cosine
FROM consensus_spectra a JOIN other.consensus_spectra b USING (peptide, charge, instrument_class)
ORDER BY cosine, peptide, charge;
