-- Here the weights can be trained when the table models lacks them.
CREATE OR REPLACE MACRO _spare_weights(class, array_name) AS _trained_weights(class, array_name);

CREATE MACRO neighbor_spectrum(peptide, charge, model := 'neighbors', instrument_class := NULL) AS TABLE
SELECT unnest(
    _neighbor_spectrum(peptide::VARCHAR, charge::INTEGER, model::VARCHAR, coalesce(instrument_class::VARCHAR, ''))
);
COMMENT ON MACRO TABLE neighbor_spectrum IS
'The spectrum that `specdb predict --model neighbors` (or ''hamming'') gives a peptide, from its 11 nearest neighbors: `peptide`, `charge`, `precursor_mz`, `instrument_class`, `mz`, `intensity`, `annotations`, `confidence` (the expected cosine) and `neighbor_score` (the neighbors'' mean score).';
