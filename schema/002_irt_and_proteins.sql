-- Format version 2. It only adds: every column of version 1 keeps its place and its values.

ALTER TABLE consensus_spectra ADD COLUMN irt DOUBLE;
ALTER TABLE consensus_spectra ADD COLUMN ccs DOUBLE;
ALTER TABLE consensus_spectra ADD COLUMN mobility_unit VARCHAR;
ALTER TABLE consensus_spectra ADD COLUMN genes VARCHAR[];
ALTER TABLE consensus_spectra ADD COLUMN is_proteotypic BOOLEAN;
ALTER TABLE consensus_spectra ADD COLUMN is_contaminant BOOLEAN;
ALTER TABLE consensus_spectra ADD COLUMN reported_proteins VARCHAR[];
ALTER TABLE consensus_spectra ADD COLUMN reported_genes VARCHAR[];
UPDATE consensus_spectra SET reported_proteins = proteins;

ALTER TABLE replicate_spectra ADD COLUMN irt DOUBLE;
ALTER TABLE replicate_spectra ADD COLUMN ccs DOUBLE;
ALTER TABLE replicate_spectra ADD COLUMN mobility_unit VARCHAR;
ALTER TABLE replicate_spectra ADD COLUMN genes VARCHAR[];
ALTER TABLE replicate_spectra ADD COLUMN is_proteotypic BOOLEAN;
ALTER TABLE replicate_spectra ADD COLUMN is_contaminant BOOLEAN;
ALTER TABLE replicate_spectra ADD COLUMN reported_proteins VARCHAR[];
ALTER TABLE replicate_spectra ADD COLUMN reported_genes VARCHAR[];
UPDATE replicate_spectra SET reported_proteins = proteins;

ALTER TABLE stored_predictions ADD COLUMN irt DOUBLE;
ALTER TABLE stored_predictions ADD COLUMN ccs DOUBLE;
ALTER TABLE stored_predictions ADD COLUMN mobility_unit VARCHAR;
ALTER TABLE stored_predictions ADD COLUMN genes VARCHAR[];
ALTER TABLE stored_predictions ADD COLUMN is_proteotypic BOOLEAN;
ALTER TABLE stored_predictions ADD COLUMN is_contaminant BOOLEAN;
ALTER TABLE stored_predictions ADD COLUMN reported_proteins VARCHAR[];
ALTER TABLE stored_predictions ADD COLUMN reported_genes VARCHAR[];
UPDATE stored_predictions SET reported_proteins = proteins;

ALTER TABLE stored_decoys ADD COLUMN irt DOUBLE;
ALTER TABLE stored_decoys ADD COLUMN ccs DOUBLE;
ALTER TABLE stored_decoys ADD COLUMN mobility_unit VARCHAR;

ALTER TABLE proteins ADD COLUMN gene VARCHAR;
ALTER TABLE proteins ADD COLUMN organism VARCHAR;
ALTER TABLE proteins ADD COLUMN is_contaminant BOOLEAN;

CREATE TABLE stored_reports (sequence VARCHAR, reported_proteins VARCHAR[], reported_genes VARCHAR[], source_id VARCHAR);

CREATE TABLE alignments (
    source_id VARCHAR, run VARCHAR, rt_scale VARCHAR, method VARCHAR, spectra BIGINT, anchors INTEGER, error DOUBLE,
    times DOUBLE[], irts DOUBLE[], problem VARCHAR
);

CREATE TABLE stored_edits (
    peptide VARCHAR, charge SMALLINT, instrument_class VARCHAR, source_id VARCHAR, source_record VARCHAR,
    run VARCHAR, scan BIGINT, time TIMESTAMP
);

CREATE OR REPLACE VIEW predicted_spectra AS
SELECT peptide, sequence, charge, precursor_mz, instrument_class,
    coalesce(mz, _ion_mz(ions, masses)) AS mz, coalesce(intensity, _level_intensities(levels)) AS intensity,
    annotations, proteins, model, confidence, neighbor_score, reported_mz, fragmentation, analyzer, collision_energy,
    retention_time, rt_scale, ion_mobility, source_id, source_record, attributes,
    irt, ccs, mobility_unit, genes, is_proteotypic, is_contaminant, reported_proteins, reported_genes
FROM (SELECT *, _residue_masses(sequence, shifts) AS masses FROM stored_predictions);

CREATE OR REPLACE VIEW decoy_spectra AS
SELECT peptide, sequence, charge, precursor_mz, instrument_class,
    coalesce(mz, _ion_mz(ions, masses)) AS mz, coalesce(intensity, _level_intensities(levels)) AS intensity,
    target, origin, method, model, confidence, fragmentation, analyzer, collision_energy,
    retention_time, rt_scale, ion_mobility, source_id, irt, ccs, mobility_unit
FROM (SELECT *, _residue_masses(sequence, shifts) AS masses FROM stored_decoys);

-- A write that removes a target removes its decoy too, so the decoys need no join with the many predictions.
-- These are anti joins because NOT EXISTS can keep a filter on precursor_mz from reaching the scan.
CREATE OR REPLACE MACRO hybrid(min_confidence) AS TABLE
SELECT peptide, sequence, charge, precursor_mz, instrument_class, mz, intensity,
    'measured' AS origin, 1::FLOAT AS confidence, false AS is_decoy, NULL::VARCHAR AS target, NULL::VARCHAR AS model,
    annotations, proteins, fragmentation, analyzer, collision_energy, retention_time, rt_scale, ion_mobility,
    reported_mz, score, replicates, source_id, source_record, attributes,
    irt, ccs, mobility_unit, genes, is_proteotypic, is_contaminant
FROM consensus_spectra
UNION ALL
SELECT peptide, sequence, charge, precursor_mz, instrument_class, mz, intensity,
    'predicted', confidence, false, NULL, model,
    annotations, proteins, fragmentation, analyzer, collision_energy, retention_time, rt_scale, ion_mobility,
    reported_mz, NULL, NULL, source_id, source_record, attributes,
    irt, ccs, mobility_unit, genes, is_proteotypic, is_contaminant
FROM predicted_spectra p ANTI JOIN consensus_spectra c
    ON c.peptide = p.peptide AND c.charge = p.charge AND c.instrument_class = p.instrument_class
WHERE coalesce(p.confidence, 0) >= min_confidence::FLOAT
UNION ALL
SELECT peptide, sequence, charge, precursor_mz, instrument_class, mz, intensity,
    origin, confidence, true, target, model,
    NULL, NULL, fragmentation, analyzer, collision_energy, retention_time, rt_scale, ion_mobility,
    NULL, NULL, NULL, source_id, NULL, NULL,
    irt, ccs, mobility_unit, NULL, NULL, NULL
FROM decoy_spectra d ANTI JOIN consensus_spectra c
    ON c.peptide = (CASE WHEN d.origin = 'predicted' THEN d.target END)
        AND c.charge = d.charge AND c.instrument_class = d.instrument_class
WHERE d.origin IS DISTINCT FROM 'predicted' OR coalesce(d.confidence, 0) >= min_confidence::FLOAT;

CREATE OR REPLACE VIEW hybrid_library AS SELECT * FROM hybrid(0);

COMMENT ON COLUMN consensus_spectra.irt IS 'The retention time on the iRT scale. Null if its source is not aligned.';
COMMENT ON COLUMN consensus_spectra.ccs IS 'The collision cross section in nitrogen, in Å².';
COMMENT ON COLUMN consensus_spectra.mobility_unit IS
    'The unit of ion_mobility: 1/K0 (V·s/cm²), ms (a drift time) or V (a FAIMS voltage).';
COMMENT ON COLUMN consensus_spectra.proteins IS
    'The proteins of the FASTA files that hold the sequence, with I = L, and those that any source gave for it.';
COMMENT ON COLUMN consensus_spectra.genes IS 'The genes of those proteins, and those that any source gave.';
COMMENT ON COLUMN consensus_spectra.is_proteotypic IS
    'Whether the FASTA proteins that hold the sequence are all of one gene. Null if none holds it.';
COMMENT ON COLUMN consensus_spectra.is_contaminant IS 'Whether a contaminant holds the sequence. Null if not known.';
COMMENT ON COLUMN consensus_spectra.reported_proteins IS 'The protein accessions that the source gave.';
COMMENT ON COLUMN consensus_spectra.reported_genes IS 'The genes that the source gave.';

COMMENT ON TABLE stored_reports IS 'The proteins and genes that sources gave with spectra that were not kept.';
COMMENT ON TABLE peptide_proteins IS 'Where each sequence of the spectra and digests lies in each protein, with I = L.';

COMMENT ON COLUMN proteins.gene IS 'The gene that its header names.';
COMMENT ON COLUMN proteins.organism IS 'The organism that its header names.';
COMMENT ON COLUMN proteins.is_contaminant IS 'Whether the protein is a contaminant.';

COMMENT ON TABLE stored_edits IS
    'Measured spectra that an edit deleted, or gave another ion or other peaks. They are not added again as they were.';
COMMENT ON COLUMN stored_edits.time IS 'When it was edited, in UTC.';

COMMENT ON TABLE alignments IS 'How the retention times of each source, or of each of its runs, map to iRT.';
COMMENT ON COLUMN alignments.run IS 'The run, for spectra that were built from search results.';
COMMENT ON COLUMN alignments.method IS 'What the times were aligned through. Null if they could not be aligned.';
COMMENT ON COLUMN alignments.spectra IS 'How many spectra had a time when the map was fitted.';
COMMENT ON COLUMN alignments.anchors IS 'How many peptides the map was fitted on.';
COMMENT ON COLUMN alignments.error IS 'The median distance of an anchor from the map, in iRT units.';
COMMENT ON COLUMN alignments.times IS 'The knots of the map, in the source''s own times. It is straight between them.';
COMMENT ON COLUMN alignments.irts IS 'The iRT at each knot.';
COMMENT ON COLUMN alignments.problem IS 'Why the times could not be aligned.';
