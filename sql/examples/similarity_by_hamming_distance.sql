-- Do peptides that differ in fewer residues fragment more alike? This is the premise of Ji et al. 2013.
-- Spectra are compared ion for ion, on b and y, among up to 200 sequences of each class, charge and length.
WITH chosen AS (
    SELECT peptide, charge, instrument_class FROM consensus_spectra WHERE peptide = sequence
    QUALIFY row_number() OVER (PARTITION BY instrument_class, charge, length(sequence) ORDER BY md5(sequence)) <= 200
), ions AS (
    SELECT peptide, charge, instrument_class, ion, max(intensity)::DOUBLE AS height
    FROM annotated_peaks SEMI JOIN chosen USING (peptide, charge, instrument_class)
    WHERE series IN ('b', 'y') AND loss IS NULL
    GROUP BY ALL
), units AS (
    SELECT *, length(peptide) AS length,
        height / sqrt(sum(height * height) OVER (PARTITION BY peptide, charge, instrument_class)) AS unit
    FROM ions
), cosines AS (
    SELECT a.peptide AS first, b.peptide AS second, charge, instrument_class, sum(a.unit * b.unit) AS cosine
    FROM units a JOIN units b USING (charge, instrument_class, length, ion)
    WHERE a.peptide < b.peptide
    GROUP BY ALL
)
SELECT hamming(first, second) AS distance, count(*) AS pairs, avg(cosine) AS mean_cosine
FROM cosines GROUP BY distance ORDER BY distance;
