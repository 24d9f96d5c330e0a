-- Lookups. The files of this folder are pure SQL, and go into every packed library. They must run in DuckDB 1.2 and
-- in the newest, which share no lambda syntax, so list comprehensions stand for lambdas.

-- A macro's arguments are pasted into its text, where a caller's column `charge` would be taken for the library's.
-- So arguments meet only columns whose names start with an underscore, which these two macros add and take away.
-- Nor does DuckDB allow a parameter the name of a column that the macro's views use.
CREATE MACRO _hide(name) AS TABLE SELECT COLUMNS('(.+)') AS '_\1' FROM query_table(name);
CREATE MACRO _show(name) AS TABLE SELECT COLUMNS('^_(.+)') AS '\1' FROM query_table(name);

CREATE MACRO _tolerance_size(tolerance) AS CASE
    WHEN regexp_full_match(tolerance::VARCHAR, '(?i)\s*(\d+\.?\d*|\.\d+)\s*(ppm|da|th)\s*')
        THEN regexp_extract(tolerance::VARCHAR, '[\d.]+')::DOUBLE
    ELSE error(concat('cannot read the tolerance "', tolerance, '". Write its size and unit: ''20ppm'' or ''0.5Da''.'))
END;

CREATE MACRO _has_unit(tolerance, unit) AS contains(lower(tolerance::VARCHAR), unit);

-- Half the width of a window, in m/z. Around a precursor, Da and ppm measure the neutral mass.
CREATE MACRO _precursor_width(mz, charge, tolerance) AS _tolerance_size(tolerance) * CASE
    WHEN _has_unit(tolerance, 'ppm') THEN 1e-6 * (mz::DOUBLE - 1.00727646677)
    WHEN _has_unit(tolerance, 'da') THEN 1 / charge
    ELSE 1
END;

-- The first condition has constant bounds, which lets DuckDB skip row groups.
CREATE MACRO precursor_window(center, tolerance) AS TABLE
WITH _found AS (
    FROM _hide('hybrid_library')
    WHERE _precursor_mz BETWEEN center::DOUBLE - _precursor_width(center, 1, tolerance)
            AND center::DOUBLE + _precursor_width(center, 1, tolerance)
        AND abs(_precursor_mz - center::DOUBLE) <= _precursor_width(center, _charge, tolerance)
)
FROM _show('_found');
COMMENT ON MACRO TABLE precursor_window IS
'The rows of hybrid_library, decoys too, whose precursor lies within a tolerance such as ''20ppm'', ''0.5Da'' (of mass) or ''1.5Th'' (of m/z).';

CREATE MACRO _bare(peptide) AS CASE
    WHEN NOT regexp_full_match(peptide, '([AC-WYac-wy-]|\[([^\[\]]|\[[^\[\]]*\])*\])+(/\d+)?')
        THEN error('"' || peptide || '" is not a peptide, such as PEPTIDEK or PEPM[Oxidation]K.')
    ELSE upper(regexp_replace(peptide, '\[([^\[\]]|\[[^\[\]]*\])*\]|-|/\d+$', '', 'g'))
END;

CREATE MACRO spectra_of_peptide(wanted) AS TABLE
WITH _found AS (
    FROM _hide('hybrid_library')
    WHERE _sequence = _bare(wanted) AND NOT _is_decoy
        AND (NOT contains(wanted, '[') OR lower(_peptide) = lower(regexp_replace(wanted, '/\d+$', '')))
        AND _charge = coalesce(try_cast(regexp_extract(wanted, '/(\d+)$', 1) AS INTEGER), _charge)
)
FROM _show('_found');
COMMENT ON MACRO TABLE spectra_of_peptide IS
'The targets of hybrid_library for every form of a bare sequence, or for one modified peptide, spelled as the column `peptide` is. Add /2 for one charge.';

-- The rows of hybrid() at the precursors in the column _at of a table. A plain join would decode the peaks of every
-- prediction before it chose among them.
CREATE MACRO _hybrid_at(places, least_confidence) AS TABLE
WITH _wanted AS MATERIALIZED (SELECT DISTINCT _at FROM query_table(places)), _compact AS (
    SELECT *, 'predicted' AS origin, false AS is_decoy FROM stored_predictions SEMI JOIN _wanted ON precursor_mz = _at
    UNION ALL BY NAME
    SELECT *, true AS is_decoy FROM stored_decoys SEMI JOIN _wanted ON precursor_mz = _at
), _peaks AS (
    SELECT peptide, charge, instrument_class, 'measured' AS origin, false AS is_decoy, NULL AS target, mz, intensity
    FROM consensus_spectra SEMI JOIN _wanted ON precursor_mz = _at
    UNION ALL
    SELECT peptide, charge, instrument_class, origin, is_decoy, target,
        coalesce(mz, _ion_mz(ions, _masses)), coalesce(intensity, _level_intensities(levels))
    FROM (SELECT *, _residue_masses(sequence, shifts) AS _masses FROM _compact)
)
SELECT _h.* REPLACE (_p.mz AS mz, _p.intensity AS intensity)
FROM hybrid(least_confidence) _h JOIN _peaks _p
    ON _p.peptide = _h.peptide AND _p.charge = _h.charge AND _p.instrument_class = _h.instrument_class
    AND _p.is_decoy = _h.is_decoy AND _p.origin IS NOT DISTINCT FROM _h.origin AND _p.target IS NOT DISTINCT FROM _h.target;

-- What stays of a protein's name in all of its spellings: no contaminant's mark, no database, and no version.
CREATE MACRO _protein_id(name) AS regexp_replace(regexp_replace(regexp_replace(regexp_replace(name,
    '(^|\|)(?:CON_|Con_|con_|(?i:cont_|contam[_:|-]|contaminant[_:|-]|crap(?:\d*\||[_:-])))_?', '\1', 'g'),
    '(?i:[_:-]contam(?:inant)?)(\||$)', '\1'),
    '^(?:gi\|\d+\|)?(?:sp|tr|ref|gb|emb|dbj|SWISS-PROT|TREMBL|ENSEMBL|REFSEQ)[|:]([^|]+)(?:\|[^|]*)?$'
        || '|^([A-Z]\d[A-Z\d]{3,7}\d(?:-\d+)?)\|[A-Z\d]+_[A-Z\d]+$', '\1\2'),
    '^(ENS[A-Z]*P\d+|[ANWXY]P_\d+)(?:\.\d+)?(?:\|.*)?$', '\1');

-- sp|P02769|ALBU_BOVIN answers to its whole name, to P02769 and to ALBU_BOVIN; and P02769 to sp|P02769|ALBU_BOVIN.
CREATE MACRO _is_called(accession, name) AS CASE WHEN contains(accession, _protein_id(name))
    THEN _protein_id(accession) = _protein_id(name) OR list_contains(string_split(accession, '|')[2:], name)
    ELSE accession = name
END;

-- Our own predictions report no protein, so their many lists are not read. The second part serves a library of format
-- version 1, which has no positions for peptides outside its digest.
CREATE MACRO spectra_of_protein(protein) AS TABLE
WITH _named AS (
    SELECT _accession, _sequence FROM _hide('proteins') WHERE _is_called(_accession, protein) OR _gene = protein
), _held AS (
    SELECT _sequence FROM _hide('peptide_proteins') SEMI JOIN _named USING (_accession)
    UNION
    SELECT _c._sequence FROM _hide('consensus_spectra') _c, _named _p WHERE contains(_p._sequence, _c._sequence)
    UNION
    SELECT _sequence FROM (
        SELECT sequence AS _sequence, unnest(proteins) AS _accession, unnest(genes) AS _gene FROM consensus_spectra
        UNION ALL SELECT sequence, unnest(proteins), unnest(genes) FROM stored_predictions WHERE model = 'imported'
        UNION ALL SELECT sequence, unnest(reported_proteins), unnest(reported_genes) FROM stored_reports
    ) WHERE _is_called(_accession, protein) OR _gene = protein
), _places AS (
    SELECT _precursor_mz AS _at FROM _hide('hybrid_library') SEMI JOIN _held USING (_sequence) WHERE NOT _is_decoy
)
FROM _hybrid_at('_places', 0) SEMI JOIN _held ON sequence = _sequence WHERE NOT is_decoy;
COMMENT ON MACRO TABLE spectra_of_protein IS
'The targets of hybrid_library that a FASTA file or their own source places in a protein: ''P02769'', ''ALBU_BOVIN'', ''sp|P02769|ALBU_BOVIN'', or a gene such as ''ALB''.';

CREATE MACRO spectra_with_modification(modification, sites := '') AS TABLE
WITH _found AS (
    FROM _hide('hybrid_library')
    WHERE NOT _is_decoy AND regexp_matches(_peptide, concat(
        CASE WHEN sites <> '' THEN '[' || regexp_escape(upper(sites)) || '](\[[^\]]*\])*' END,
        '\[(?i:', regexp_escape(_unimod_name(modification)), ')\]'
    ))
)
FROM _show('_found');
COMMENT ON MACRO TABLE spectra_with_modification IS
'The targets of hybrid_library that carry a modification, by its Unimod name or accession: anywhere, or on residues such as ''ST''.';
