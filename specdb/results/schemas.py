"""The tables of a result. docs/searching.md gives the meaning of each column."""

import pyarrow as pa

_TEXTS, _PEAKS = pa.list_(pa.string()), pa.list_(pa.float32())

# With --entrapment, `is_entrapment` follows `native_id`. Last come the `feature_*` columns, which no TSV has.
PSMS = pa.schema(
    [
        ("run", pa.string()),
        ("scan", pa.int64()),
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),
        ("peptide", pa.string()),
        ("sequence", pa.string()),
        ("proteins", _TEXTS),
        ("origin", pa.string()),
        ("is_decoy", pa.bool_()),
        ("score", pa.float64()),
        ("q_value", pa.float64()),
        ("pep", pa.float64()),
        ("search", pa.string()),
        ("rank", pa.int64()),
        ("confidence", pa.float32()),
        ("calculated_mz", pa.float64()),
        ("precursor_error_ppm", pa.float64()),
        ("isotope_error", pa.int64()),
        ("fragment_error_ppm", pa.float64()),
        ("mass_shift", pa.float64()),
        ("shift_site", pa.int64()),
        ("retention_time", pa.float64()),
        ("library_retention_time", pa.float64()),
        ("raw_score", pa.float64()),
        ("matched_peaks", pa.int64()),
        ("library_peaks", pa.int64()),
        ("spectrum_index", pa.int64()),
        ("native_id", pa.string()),
        ("ion_mobility", pa.float64()),
        ("mobility_unit", pa.string()),
        ("faims_voltage", pa.float64()),
    ]
)
FEATURE_PREFIX = "feature_"

PEPTIDES = pa.schema(
    [
        *map(PSMS.field, ["peptide", "sequence", "proteins", "origin", "is_decoy", "run", "scan", "charge", "score"]),
        ("psms", pa.int64()),
        ("psm_q_value", pa.float64()),
        ("q_value", pa.float64()),
        ("pep", pa.float64()),
    ]
)

PROTEINS = pa.schema(
    [
        ("proteins", _TEXTS),
        ("is_decoy", pa.bool_()),
        ("best_peptide", pa.string()),
        ("peptides", pa.int64()),
        ("psms", pa.int64()),
        ("score", pa.float64()),
        ("q_value", pa.float64()),
        ("pep", pa.float64()),
    ]
)

MASS_SHIFTS = pa.schema(
    [
        ("mass_shift", pa.float64()),
        ("name", pa.string()),
        ("unimod", pa.int32()),
        ("residue", pa.string()),
        ("psms", pa.int64()),
        ("loose_psms", pa.int64()),
        ("loose_peptides", pa.int64()),
    ]
)

SPECTRA = pa.schema(
    [
        *map(PSMS.field, ["run", "scan", "rank"]),
        *((name, _PEAKS) for name in ("mz", "intensity", "library_mz", "library_intensity")),
    ]
)
