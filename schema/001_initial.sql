-- Format version 1: the stored tables. A table with a precursor_mz is sorted by it.

CREATE TABLE consensus_spectra (  -- one row for each (peptide, charge, instrument_class)
    peptide VARCHAR, sequence VARCHAR, charge SMALLINT, precursor_mz DOUBLE, instrument_class VARCHAR,
    mz FLOAT[], intensity FLOAT[], annotations VARCHAR[], proteins VARCHAR[],
    reported_mz DOUBLE, fragmentation VARCHAR, analyzer VARCHAR, collision_energy FLOAT,
    retention_time DOUBLE, rt_scale VARCHAR, ion_mobility DOUBLE,
    score DOUBLE, replicates INTEGER, quality FLOAT, method VARCHAR,
    source_id VARCHAR, source_record VARCHAR, attributes MAP(VARCHAR, VARCHAR)
);

CREATE TABLE replicate_spectra (
    peptide VARCHAR, sequence VARCHAR, charge SMALLINT, precursor_mz DOUBLE, instrument_class VARCHAR,
    mz FLOAT[], intensity FLOAT[], annotations VARCHAR[], proteins VARCHAR[],
    reported_mz DOUBLE, fragmentation VARCHAR, analyzer VARCHAR, collision_energy FLOAT,
    retention_time DOUBLE, rt_scale VARCHAR, ion_mobility DOUBLE,
    score DOUBLE, replicates INTEGER, q_value DOUBLE, run VARCHAR, scan BIGINT,
    source_id VARCHAR, source_record VARCHAR, attributes MAP(VARCHAR, VARCHAR)
);

-- Peaks are either compact (ions, levels, shifts) or explicit (mz, intensity); the other columns are null.
CREATE TABLE stored_predictions (  -- one row for each (peptide, charge, instrument_class)
    peptide VARCHAR, sequence VARCHAR, charge SMALLINT, precursor_mz DOUBLE, instrument_class VARCHAR,
    ions USMALLINT[], levels UTINYINT[], shifts STRUCT(position UTINYINT, mass DOUBLE)[],
    mz FLOAT[], intensity FLOAT[], annotations VARCHAR[], proteins VARCHAR[],
    model VARCHAR, confidence FLOAT, neighbor_score FLOAT,
    reported_mz DOUBLE, fragmentation VARCHAR, analyzer VARCHAR, collision_energy FLOAT,
    retention_time DOUBLE, rt_scale VARCHAR, ion_mobility DOUBLE,
    source_id VARCHAR, source_record VARCHAR, attributes MAP(VARCHAR, VARCHAR)
);

-- A decoy mirrors the row (target, charge, instrument_class) of its origin, and has that row's confidence.
CREATE TABLE stored_decoys (
    peptide VARCHAR, sequence VARCHAR, charge SMALLINT, precursor_mz DOUBLE, instrument_class VARCHAR,
    ions USMALLINT[], levels UTINYINT[], shifts STRUCT(position UTINYINT, mass DOUBLE)[],
    mz FLOAT[], intensity FLOAT[],
    target VARCHAR, origin VARCHAR, method VARCHAR, model VARCHAR, confidence FLOAT,
    fragmentation VARCHAR, analyzer VARCHAR, collision_energy FLOAT,
    retention_time DOUBLE, rt_scale VARCHAR, ion_mobility DOUBLE, source_id VARCHAR
);

CREATE TABLE proteins (accession VARCHAR, description VARCHAR, sequence VARCHAR, source_id VARCHAR);
CREATE TABLE peptides (sequence VARCHAR, mass DOUBLE, missed_cleavages SMALLINT, source_id VARCHAR);
CREATE TABLE peptide_proteins (sequence VARCHAR, accession VARCHAR, start INTEGER, source_id VARCHAR);

-- One row for each named array of a model.
CREATE TABLE models (model VARCHAR, instrument_class VARCHAR, name VARCHAR, shape INTEGER[], "values" FLOAT[]);

CREATE TABLE sources (
    source_id VARCHAR, kind VARCHAR, name VARCHAR, format VARCHAR, sha256 VARCHAR, added TIMESTAMP,
    attributes MAP(VARCHAR, VARCHAR)
);
CREATE TABLE history (version INTEGER, time TIMESTAMP, command VARCHAR, parameters VARCHAR, tables VARCHAR[], specdb_version VARCHAR);
