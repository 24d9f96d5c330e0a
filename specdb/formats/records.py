"""The Arrow batches that readers give and writers take. Peaks ascend in m/z; what a file does not say is null."""

import pyarrow as pa

_PEAKS = [("mz", pa.list_(pa.float32())), ("intensity", pa.list_(pa.float32()))]
_ACQUISITION = [
    ("fragmentation", pa.string()),  # one of chem.instruments.FRAGMENTATIONS
    ("analyzer", pa.string()),  # one of chem.instruments.ANALYZERS
    ("collision_energy", pa.float32()),
    ("ion_mobility", pa.float64()),
]

# The spectra of a run. An MS1 scan has no precursor. An MS2 spectrum with several has a row for each, at one index.
RUN_SPECTRA = pa.schema(
    [
        ("index", pa.int64()),  # place among all of the file's spectra, from 0
        ("scan", pa.int64()),  # the file's scan number, or else index + 1
        ("native_id", pa.string()),  # the mzML id or the MGF title
        ("precursor_mz", pa.float64()),
        ("charges", pa.list_(pa.int16())),  # every charge that the file allows; empty if it gives none
        ("retention_time", pa.float64()),  # minutes
        ("isolation_low", pa.float64()),  # m/z bounds of the isolation window
        ("isolation_high", pa.float64()),
        ("is_profile", pa.bool_()),
        *_ACQUISITION,
        *_PEAKS,
        ("level", pa.int8()),  # the MS level
        ("mobility_unit", pa.string()),  # of `ion_mobility`: chem.mobility's INVERSE_MOBILITY or DRIFT_TIME
        ("faims_voltage", pa.float64()),  # the compensation voltage, in V
    ]
)

# The spectra of a library. The names are those of the library's tables.
LIBRARY_SPECTRA = pa.schema(
    [
        ("peptide", pa.string()),
        ("sequence", pa.string()),
        ("charge", pa.int16()),
        ("precursor_mz", pa.float64()),  # computed from the peptide
        ("reported_mz", pa.float64()),  # as the file gave it
        ("instrument_class", pa.string()),
        ("origin", pa.string()),  # "predicted" where the file says so
        ("is_decoy", pa.bool_()),
        ("proteins", pa.list_(pa.string())),
        ("retention_time", pa.float64()),
        ("rt_scale", pa.string()),  # "minutes", "irt" or "unknown"
        *_ACQUISITION,
        ("score", pa.float64()),
        ("replicates", pa.int32()),
        ("source_record", pa.string()),  # where in its file, such as "line 4812"
        ("attributes", pa.map_(pa.string(), pa.string())),
        *_PEAKS,
        ("annotations", pa.list_(pa.string())),  # the file's own label of each peak
        ("irt", pa.float64()),  # only where a file holds an aligned iRT beside the source's own time
        ("ccs", pa.float64()),  # Å²
        ("mobility_unit", pa.string()),  # one of chem.mobility.UNITS
        ("genes", pa.list_(pa.string())),
        ("is_proteotypic", pa.bool_()),  # only from a library's own export; another tool's flag is an attribute
    ]
)

# The attribute, or an assay's further column, that names the values which an export has predicted, as "irt;mobility".
PREDICTED_VALUES = "PredictedValues"

PROTEINS = pa.schema(
    [("accession", pa.string()), ("description", pa.string()), ("sequence", pa.string()), ("is_decoy", pa.bool_())]
)
