-- At which charges were peptides of each length measured?
PIVOT (SELECT length(sequence) AS length, charge FROM consensus_spectra) ON charge USING count(*) ORDER BY length;
