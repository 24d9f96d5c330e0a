CREATE MACRO predict_spectrum(peptide, charge, instrument_class := 'hcd') AS TABLE
SELECT unnest(_predict_spectrum(peptide::VARCHAR, charge::INTEGER, instrument_class::VARCHAR));
COMMENT ON MACRO TABLE predict_spectrum IS
'What the shipped models predict for a peptide, whatever the library holds: `peptide`, `charge`, `mz`, `intensity`, `irt`, `ccs`, `confidence` (the expected cosine), `annotations`, `precursor_mz` and `ion_mobility` (1/K0).';
