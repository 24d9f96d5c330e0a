-- The search of specdb/search with fixed tolerances, every candidate scored, and no rescoring.

CREATE MACRO similarity(query_mz, query_intensity, library_mz, library_intensity, measure := 'dp', tolerance := '20ppm') AS
_similarity(
    query_mz::FLOAT[], query_intensity::FLOAT[], library_mz::FLOAT[], library_intensity::FLOAT[],
    measure::VARCHAR, tolerance::VARCHAR
);
COMMENT ON MACRO similarity IS
'How alike two peak lists are. The measure is dp (the cosine), sim, rdp, rsim or shp (Yen et al. 2011); spectral_angle, entropy or likelihood; matched (the paired peaks); or explained or covered (their share of the query''s or of the library spectrum''s intensity).';

CREATE MACRO mhp(matched, peaks, all_matched, all_peaks) AS
_mhp(matched::DOUBLE, peaks::DOUBLE, all_matched::DOUBLE, all_peaks::DOUBLE);
COMMENT ON MACRO mhp IS
'The hypergeometric score of Yen et al. 2011: a candidate''s matched peaks and peaks, against the sums of both over all of the query''s candidates.';

CREATE MACRO preprocess(mz, intensity, precursor_mz, preprocessing := 'deisotope', tolerance := '20ppm') AS
_preprocess(mz::FLOAT[], intensity::FLOAT[], precursor_mz::DOUBLE, preprocessing::VARCHAR, tolerance::VARCHAR, false);
COMMENT ON MACRO preprocess IS
'A struct of `mz` and `intensity` after a preprocessing of `specdb search`: deisotope, yen, none, or one such as smz-top100-nf.';

CREATE MACRO _is_low_resolution(tolerance) AS _fragment_width(1000, tolerance) > 0.15;

-- Each pair of a query and a candidate, with its score. The table `queries` has _query (a number), _observed (the
-- precursor's m/z), _charges, _class (null for any), _mz and _intensity.
CREATE MACRO _scored(queries, precursor_tol, fragment_tol, measure, preprocessing, isotope_errors, min_confidence) AS TABLE
WITH _queries AS (
    SELECT *, coalesce(preprocessing, CASE WHEN measure = 'likelihood' THEN 'deisotope' ELSE 'yen' END) AS _method
    FROM query_table(queries)
    WHERE NOT _refuse_stale('predictions', 'predict')
), _windows AS (
    -- A window is listed under each tenth of an m/z that it touches, which makes the range join a hash join.
    SELECT *, unnest(range(floor(10 * (_center - _width))::BIGINT, floor(10 * (_center + _width))::BIGINT + 1)) AS _bin
    FROM (
        SELECT _query, _class, _z, _observed - _isotope * 1.0033548378 / _z AS _center,
            _precursor_width(_observed, _z, precursor_tol) AS _width
        FROM (SELECT _query, _class, _observed, unnest(_charges) AS _z FROM _queries), (
            SELECT unnest(coalesce(
                isotope_errors::INTEGER[], CASE WHEN _is_low_resolution(precursor_tol) THEN [0] ELSE [0, 1, 2] END
            )) AS _isotope
        )
    )
), _reached AS MATERIALIZED (
    SELECT DISTINCT _query, _z, _h.precursor_mz AS _at, _h.instrument_class AS _own_class
    FROM hybrid(min_confidence) _h JOIN _windows ON _bin = floor(10 * _h.precursor_mz)::BIGINT AND _z = _h.charge
    WHERE _h.precursor_mz BETWEEN _center - _width AND _center + _width
        AND _h.instrument_class = coalesce(_class, _h.instrument_class)
), _candidates AS MATERIALIZED (
    -- Peaks are decoded and preprocessed once a candidate, and only for the precursors that were reached.
    SELECT _h.peptide, _h.sequence, _h.charge, _h.precursor_mz AS calculated_mz, _h.instrument_class, _h.origin,
        _h.confidence, _h.is_decoy, _tie_key(_h.peptide, _h.charge) AS _key,
        _preprocess(_h.mz, _h.intensity, _h.precursor_mz, (SELECT any_value(_method) FROM _queries), fragment_tol, false) AS _b
    FROM _hybrid_at('_reached', min_confidence) _h
), _prepared AS MATERIALIZED (
    SELECT _query, _preprocess(_mz, _intensity, _observed, _method, fragment_tol, true) AS _a FROM _queries
), _pairs AS (
    SELECT _query, _c.* EXCLUDE (_b), len(_b.mz) AS _peaks, _similarity(
        _a.mz, _a.intensity, _b.mz, _b.intensity, CASE WHEN measure = 'mhp' THEN 'matched' ELSE measure END, fragment_tol
    ) AS _value
    FROM _reached JOIN _prepared USING (_query)
    JOIN _candidates _c ON _c.calculated_mz = _at AND _c.charge = _z AND _c.instrument_class = _own_class
)
SELECT _p.* EXCLUDE (_peaks, _value), CASE
    WHEN measure = 'mhp' THEN mhp(_value, _peaks, sum(_value) OVER _rivals, sum(_peaks) OVER _rivals) ELSE _value
END AS score
FROM _pairs _p
WINDOW _rivals AS (PARTITION BY _query, _p.instrument_class);

CREATE MACRO search_spectrum(
    query_precursor, query_charge, query_mz, query_intensity, precursor_tol := '20ppm', fragment_tol := '20ppm',
    measure := 'likelihood', preprocessing := NULL, isotope_errors := NULL, min_confidence := 0
) AS TABLE
WITH _one AS (
    SELECT 0 AS _query, query_precursor::DOUBLE AS _observed, NULL::VARCHAR AS _class,
        CASE WHEN query_charge IS NULL THEN range(1, 9) ELSE [query_charge::BIGINT] END AS _charges,
        query_mz::DOUBLE[]::FLOAT[] AS _mz, query_intensity::DOUBLE[]::FLOAT[] AS _intensity
)
SELECT _s.* EXCLUDE (_query, _key)
FROM _scored('_one', precursor_tol, fragment_tol, measure, preprocessing, isotope_errors, min_confidence) _s
ORDER BY _s.score DESC, _key;
COMMENT ON MACRO TABLE search_spectrum IS
'Every candidate for one spectrum, best first: `peptide`, `sequence`, `charge`, `calculated_mz`, `instrument_class`, `origin`, `confidence`, `is_decoy` and `score`. A null charge tries 1 to 8. The options are those of `specdb search`, where `measure` is --score.';

CREATE MACRO search_run(
    spectra, precursor_tol := '20ppm', fragment_tol := '20ppm', measure := 'likelihood', preprocessing := NULL,
    isotope_errors := NULL, min_confidence := 0, fdr_method := 'concatenated'
) AS TABLE
WITH _held AS (
    SELECT list(DISTINCT _h.instrument_class) AS _classes,
        first(_h.instrument_class ORDER BY _h.instrument_class = 'etd', _h.instrument_class) AS _nearest
    FROM (
        SELECT instrument_class FROM consensus_spectra UNION SELECT instrument_class FROM stored_predictions
    ) _h
), _run AS MATERIALIZED (
    SELECT row_number() OVER () AS _query, _r.run, _r.scan, _r.precursor_mz AS _observed, _r.charges AS _charges,
        CASE WHEN list_contains(_classes, _r.instrument_class) THEN _r.instrument_class ELSE _nearest END AS _class,
        _r.mz::FLOAT[] AS _mz, _r.intensity::FLOAT[] AS _intensity
    FROM query_table(spectra) _r, _held
    WHERE NOT _refuse_stale('decoys', 'decoys') AND CASE
        WHEN EXISTS (FROM stored_decoys) THEN true
        ELSE error('the library has no decoys to estimate the FDR with. Run `specdb decoys` on it.')
    END
), _best AS (
    SELECT _r.run, _r.scan, _observed AS precursor_mz, _s.* EXCLUDE (_query, _key)
    FROM _scored('_run', precursor_tol, fragment_tol, measure, preprocessing, isotope_errors, min_confidence) _s
    JOIN _run _r USING (_query)
    QUALIFY 1 = row_number() OVER (
        PARTITION BY _query, _s.is_decoy AND fdr_method = 'separate' ORDER BY _s.score DESC, _key
    )
)
FROM q_values('_best', fdr_method := fdr_method) ORDER BY run, scan, is_decoy;
COMMENT ON MACRO TABLE search_run IS
'The best match of each spectrum in the table that is named, decoys too: `run`, `scan`, `precursor_mz`, the columns of search_spectrum, and `q_value`. The table has `run`, `scan`, `precursor_mz`, `charges`, `instrument_class`, `mz` and `intensity`, as an attached run does. It equals `specdb search --no-rescore --shortlist 0` at the same tolerances.';
