-- Which residue after a bond makes it break? Proline should lead. A share is of the spectrum's singly charged y ions.
WITH shares AS (
    SELECT sequence[-ordinal] AS residue,
        intensity / sum(intensity) OVER (PARTITION BY peptide, charge, instrument_class) AS share
    FROM annotated_peaks
    WHERE series = 'y' AND loss IS NULL AND fragment_charge = 1
)
SELECT residue, count(*) AS peaks, avg(share) AS mean_share FROM shares GROUP BY residue ORDER BY mean_share DESC;
