-- What share of the annotated intensity does each kind of ion hold, at each precursor charge?
SELECT charge, series, fragment_charge, loss, sum(intensity) / sum(sum(intensity)) OVER (PARTITION BY charge) AS share
FROM annotated_peaks
GROUP BY charge, series, fragment_charge, loss
ORDER BY charge, share DESC;
