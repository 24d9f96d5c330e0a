"""What matching hands on: the best few library entries of each spectrum, with all that is known of each pair."""

import pyarrow as pa

from specdb.search.similarity import MEASURES

NARROW, OPEN, CHIMERIC, DIA = "narrow", "open", "chimeric", "dia"
MIXTURES = (CHIMERIC, DIA)

# Worked out only for rescoring, and null without it. `ladder` and `shipped` are the likelihoods of the peptide's bare
# b and y ions, and of what the shipped model predicts for it. `intensity_fit` is the mean of `search/amounts.py`'s
# score for that prediction and for the library's spectrum.
RESCORING_ONLY = ("ladder", "shipped", "intensity_fit", *MEASURES, "mhp")

# The rows of one query lie together, in order of `key`, and the queries ascend.
CANDIDATES = pa.schema(
    [
        # The observed spectrum, as in `spectra.runs.QUERIES`.
        ("query", pa.int64()),
        ("run", pa.string()),
        ("scan", pa.int64()),
        ("spectrum_index", pa.int64()),
        ("native_id", pa.string()),
        ("precursor_mz", pa.float64()),
        ("retention_time", pa.float64()),
        ("ion_mobility", pa.float64()),
        ("mobility_unit", pa.string()),
        ("faims_voltage", pa.float64()),
        ("series", pa.int32()),
        ("fold", pa.int8()),
        ("fragment_scale", pa.float64()),
        ("peak_start", pa.int64()),
        ("peak_count", pa.int32()),
        # The library entry, as in `search.library.ENTRIES`.
        ("peptide", pa.string()),
        ("sequence", pa.string()),
        ("target", pa.string()),
        ("charge", pa.int16()),
        ("calculated_mz", pa.float64()),
        ("is_measured", pa.bool_()),
        ("is_decoy", pa.bool_()),
        ("confidence", pa.float32()),
        ("library_retention_time", pa.float64()),  # when it should elute, on the scale of the library's model
        ("shipped_irt", pa.float32()),  # the same by the model that has seen no library, but perhaps this run
        ("library_peak_start", pa.int64()),
        ("library_peak_count", pa.int32()),
        ("key", pa.uint64()),  # settles ties
        ("sequence_key", pa.uint64()),  # of the bare sequence, with I = L
        ("length", pa.int16()),
        ("missed_cleavages", pa.int16()),  # this and the next are 0 for a measured peptide, which has been seen
        ("variable_mods", pa.int16()),
        # The precursor.
        ("isotope_error", pa.int16()),
        ("precursor_error_ppm", pa.float64()),  # before calibration; NaN but in the narrow search
        ("mass_error", pa.float64()),  # in ppm, after calibration
        ("mass_width", pa.float32()),  # the precursor tolerance in ppm
        ("mass_shift", pa.float64()),  # of an open match, in Da
        ("shift_site", pa.int16()),
        ("in_narrow_window", pa.bool_()),  # whether the narrow search has tried this mass
        ("predicted_met", pa.float32()),  # how many entries of each origin lay in the query's windows
        ("measured_met", pa.float32()),
        # The peaks, after preprocessing.
        ("raw_score", pa.float64()),  # the score that the settings name
        ("likelihood", pa.float64()),
        ("matched_peaks", pa.int32()),
        ("library_peaks", pa.int32()),
        ("query_peaks", pa.int32()),
        ("fragment_error_ppm", pa.float64()),  # the mean and the standard deviation, after calibration
        ("fragment_spread", pa.float32()),
        *((name, pa.float32()) for name in RESCORING_ONLY),
    ]
)

# What a DIA precursor's scans show together. `search/elution.py` works them out.
ELUTION = ("evidence_beside", "coelution", "coeluting_fragments", "summed_cosine", "precursor_coelution")

# The peptides of mixed spectra, a row each: they are no rivals, as each has its own peaks. `raw_score` is the evidence
# of `search/amounts.py`, the other scores are of the peaks that were left for it, and precursor errors are of MS1.
COMPONENTS = pa.schema(
    [
        *CANDIDATES,
        ("amount", pa.float32()),  # the intensity that its tallest fragment is fitted with
        ("standing", pa.float32()),  # of two peptides that fit a peak, the one with more of this takes it
        ("specificity", pa.float32()),  # the log odds of this peptide against one that differs at a residue
        ("first_sequence_key", pa.uint64()),  # of the narrow match whose peaks were taken first, if one was
        ("envelope", pa.float32()),  # how well its isotope peaks fit, from 0 to 1; NaN with no MS1 scan
        *((name, pa.float32()) for name in ELUTION),
    ]
)


def schema_of(search: str) -> pa.Schema:
    return COMPONENTS if search in MIXTURES else CANDIDATES
