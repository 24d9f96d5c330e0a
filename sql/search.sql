-- What a search needs no kernel for.

-- Whether the last write left a mark of this kind.
CREATE MACRO _is_marked(kind) AS coalesce((
    SELECT list_contains([split_part(_m, ':', 1) FOR _m IN _h.stale], kind)
    FROM history _h ORDER BY _h.version DESC LIMIT 1
), false);

-- False where the library is fit to search. `what` is predictions or decoys.
CREATE MACRO _refuse_stale(what, command) AS CASE
    WHEN _is_marked('unfinished') THEN error('a prediction is unfinished. `specdb info` says how to resume it.')
    WHEN _is_marked(what)
        THEN error('the library''s ' || what || ' are stale. Run `specdb ' || command || '` on it.')
    ELSE false
END;

CREATE MACRO _fragment_width(center, tolerance) AS
_tolerance_size(tolerance) * CASE WHEN _has_unit(tolerance, 'ppm') THEN 1e-6 * center::DOUBLE ELSE 1 END;

-- Peaks pair as in specdb/search/similarity.py: library peaks choose in order of m/z, and each takes the free query
-- peak whose intensity over its distance is greatest. So each step of the recursion is one library peak's choice.
CREATE MACRO cosine_search(
    query_precursor, query_charge, query_mz, query_intensity, precursor_tol := '20ppm', fragment_tol := '20ppm'
) AS TABLE
WITH RECURSIVE _peaks AS (
    SELECT row_number() OVER (ORDER BY _x, _y) AS _peak, _x, _y
    FROM (
        SELECT unnest(_xs) AS _x, unnest(_ys)::DOUBLE AS _y
        FROM (SELECT query_mz::DOUBLE[]::FLOAT[] AS _xs, query_intensity::DOUBLE[]::FLOAT[] AS _ys)
        WHERE CASE WHEN len(_xs) = len(_ys) THEN true ELSE error('a spectrum needs one intensity for each m/z.') END
    )
    WHERE _y > 0
), _candidates AS MATERIALIZED (
    -- DuckDB 1.2 may work this out twice, so the numbers follow from the rows.
    SELECT row_number() OVER (ORDER BY _w.peptide, _w.charge, _w.mz, _w.intensity) AS _id, _w.*
    FROM precursor_window(query_precursor, precursor_tol) _w, (SELECT query_charge::SMALLINT AS _z)
    WHERE _w.charge = coalesce(_z, _w.charge) AND NOT _refuse_stale('predictions', 'predict')
), _options AS (
    SELECT _id, _place, list(
        {'peak': _peak, 'product': _y * _height} ORDER BY _y / greatest(abs(_x - _at), 1e-6) DESC, _peak
    ) AS _best_first
    FROM (
        SELECT _id, generate_subscripts(_c.mz, 1) AS _place, unnest(_c.mz) AS _at, unnest(_c.intensity) AS _height
        FROM _candidates _c
    )
    JOIN _peaks ON _x BETWEEN _at - _fragment_width(_at, fragment_tol) AND _at + _fragment_width(_at, fragment_tol)
    WHERE _height > 0
    GROUP BY _id, _place
), _pairing AS (
    SELECT _id, list(_best_first ORDER BY _place) AS _turns, []::BIGINT[] AS _taken, 0::DOUBLE AS _dot
    FROM _options GROUP BY _id
    UNION ALL
    SELECT _id, _turns[2:], list_append(_taken, coalesce(_choice.peak, 0)), _dot + coalesce(_choice.product, 0)
    FROM (
        SELECT *, ([o FOR o IN _turns[1] IF NOT list_contains(_taken, o.peak)])[1] AS _choice
        FROM _pairing WHERE len(_turns) > 0
    )
)
SELECT _c.* EXCLUDE (_id) REPLACE (
    CASE WHEN _dot > 0 THEN least(1, _dot / sqrt(
        (SELECT sum(_y * _y) FROM _peaks) * list_sum([i::DOUBLE * i FOR i IN _c.intensity])
    )) ELSE 0 END AS score
)
FROM _candidates _c LEFT JOIN (SELECT _id, max(_dot) AS _dot FROM _pairing GROUP BY _id) _d ON _d._id = _c._id
ORDER BY score DESC, _c.peptide, _c.charge;
COMMENT ON MACRO TABLE cosine_search IS
'The rows of precursor_window at a charge (or at any, if null), best first. Their `score` is the cosine of their raw intensities with the query''s, and equals similarity(). Precursor and fragments each have a tolerance.';

CREATE MACRO q_values(matches, fdr_method := 'concatenated') AS TABLE
WITH _given AS (
    -- The union gives a table without q-values a column to exclude, and _none gives one without origins a null.
    -- DuckDB sorts NaN above every number, so it is ranked as a null is: last.
    SELECT _m.*, nullif(_m.score::DOUBLE, 'NaN') AS _merit FROM (SELECT NULL::VARCHAR AS origin) _none, (
        SELECT * EXCLUDE (q_value), origin AS _origin
        FROM (FROM query_table(matches) UNION ALL BY NAME SELECT NULL AS q_value WHERE false)
    ) _m
), _counted AS (
    SELECT *, count(*) FILTER (NOT _g.is_decoy) OVER _better AS _t, count(*) FILTER (_g.is_decoy) OVER _better AS _d,
        count(*) FILTER (_g.is_decoy) OVER _kin / greatest(count(*) FILTER (NOT _g.is_decoy) OVER _kin, 1) AS _own
    FROM _given _g
    WINDOW _better AS (ORDER BY _merit DESC NULLS LAST), _kin AS (PARTITION BY _origin ORDER BY _merit DESC NULLS LAST)
)
SELECT _c.* EXCLUDE (_origin, _merit, _t, _d, _own), least(1, CASE fdr_method
    WHEN 'concatenated' THEN greatest(min((_d + 1) / greatest(_t, 1)) OVER _worse, min(_own) OVER _worse_kin)
    WHEN 'separate' THEN min(_d / greatest(_t, 1)) OVER _worse
    WHEN 'ji' THEN min(2 * _d / (_t + _d)) OVER _worse
    ELSE error('unknown FDR method. Choose concatenated, separate or ji.')
END) AS q_value
FROM _counted _c
WINDOW _worse AS (ORDER BY _merit NULLS FIRST), _worse_kin AS (PARTITION BY _origin ORDER BY _merit NULLS FIRST);
COMMENT ON MACRO TABLE q_values IS
'The rows of the table that is named, which has `score` (higher is better; null and NaN are worst) and `is_decoy`, with a new `q_value`. The FDR is (D + 1) / T, or D / T within a row''s `origin` if the table has that column and it is higher. With ''separate'' it is D / T, and with ''ji'', 2D / (T + D).';
