-- Where did the library's spectra come from?
SELECT name, kind, origin, count(*) AS spectra
FROM hybrid_library LEFT JOIN sources USING (source_id)
WHERE NOT is_decoy
GROUP BY ALL ORDER BY spectra DESC;
