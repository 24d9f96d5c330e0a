-- What spectrum do its learned neighbors give a peptide, and how sure is it?
-- Needs: --param peptide=LVNELTEFAK --param charge=2
SELECT unnest(annotations) AS ion, unnest(mz) AS mz, unnest(intensity) AS intensity, confidence, neighbor_score
FROM neighbor_spectrum($peptide, $charge)
ORDER BY intensity DESC, mz;
