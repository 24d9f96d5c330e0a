-- The files of this folder call the Arrow functions of specdb/query/functions.py, so only specdb's connection has them.

CREATE MACRO peptide_mass(peptide) AS _peptide_mass(peptide::VARCHAR);
COMMENT ON MACRO peptide_mass IS 'The neutral monoisotopic mass of a ProForma peptide.';

CREATE MACRO peptide_mz(peptide, charge) AS peptide_mass(peptide) / nullif(charge, 0) + 1.00727646677;
COMMENT ON MACRO peptide_mz IS 'The m/z of a ProForma peptide that carries `charge` protons.';

CREATE MACRO fragment_ions(peptide, max_charge := 1, series := ['b', 'y']) AS TABLE
SELECT unnest(
    _fragment_ions(peptide::VARCHAR, max_charge::INTEGER, array_to_string(series::VARCHAR[], ',')), recursive := true
);
COMMENT ON MACRO TABLE fragment_ions IS
'A row for each fragment of a peptide: `ion` (in mzPAF, such as y7-H2O^2), `series`, `ordinal`, `loss`, `fragment_charge` and `mz`. A series is a, b, c, y or z, or one with a loss, such as ''y-H2O''.';

CREATE MACRO annotate(peptide, charge, mz, intensity, tolerance := '20ppm', instrument_class := 'hcd') AS
_annotate(peptide::VARCHAR, charge::INTEGER, mz::FLOAT[], intensity::FLOAT[], tolerance::VARCHAR, instrument_class);
COMMENT ON MACRO annotate IS
'A list with a struct for each peak: the fields of fragment_ions (null if no ion explains the peak), the peak''s `mz` and `intensity`, and `error_ppm`. unnest(annotate(...), recursive := true) gives a row a peak.';

CREATE VIEW annotated_peaks AS
FROM (
    SELECT peptide, sequence, charge, precursor_mz, instrument_class, unnest(annotate(
        peptide, charge, mz, intensity, instrument_class := instrument_class,
        tolerance := CASE
            WHEN coalesce(analyzer IN ('iontrap', 'quadrupole'), instrument_class <> 'hcd') THEN '0.5Da' ELSE '20ppm'
        END
    ), recursive := true)
    FROM consensus_spectra
)
WHERE ion IS NOT NULL;
COMMENT ON VIEW annotated_peaks IS
'One row for each peak of consensus_spectra that an ion explains: within 0.5 Da for an ion trap or a quadrupole, and otherwise 20 ppm.';
COMMENT ON COLUMN annotated_peaks.ion IS 'The ion in mzPAF, such as y7-H2O^2.';
COMMENT ON COLUMN annotated_peaks.series IS 'a, b, c, y or z; p for the precursor.';
COMMENT ON COLUMN annotated_peaks.ordinal IS 'How many residues the ion holds.';
COMMENT ON COLUMN annotated_peaks.loss IS 'What it has lost, such as H2O. Null if nothing.';
COMMENT ON COLUMN annotated_peaks.fragment_charge IS 'The charge of the ion.';
COMMENT ON COLUMN annotated_peaks.mz IS 'The m/z of the peak.';
COMMENT ON COLUMN annotated_peaks.intensity IS 'Its intensity.';
COMMENT ON COLUMN annotated_peaks.error_ppm IS 'Its m/z less the ion''s, in ppm.';
