"""The preprocessing and the scores of specdb/search as Arrow functions."""

import numpy as np
import pyarrow as pa

from specdb.arrays import ragged
from specdb.chem.keys import text_keys
from specdb.chem.tolerance import Tolerance
from specdb.errors import SpecdbError, check_choice
from specdb.query.arguments import spectra_of
from specdb.search import similarity as measures
from specdb.search.likelihood import LibraryPeaks, QueryPeaks, likelihood
from specdb.search.settings import LIKELIHOOD
from specdb.spectra.preprocessing import preprocessor
from specdb.spectra.runs import PEAKS_HELD


def similarity(
    mz: pa.Array, intensity: pa.Array, library_mz: pa.Array, library_intensity: pa.Array, measure: str, tolerance: str
) -> pa.Array:
    check_choice("measure", measure, (LIKELIHOOD, *measures.MEASURES))
    queries, library = spectra_of(mz, intensity), spectra_of(library_mz, library_intensity)
    rows, width = np.arange(len(queries)), Tolerance.parse(tolerance)
    if measure == LIKELIHOOD:
        return pa.array(likelihood(QueryPeaks.of(queries, width), LibraryPeaks.of(library), rows, rows))
    return pa.array(measures.similarities(queries, library, rows, rows, width)[measure])


def mhp(*columns: pa.Array) -> pa.Array:
    matched, peaks, all_matched, all_peaks = (ragged.numbers(column, np.float64) for column in columns)
    parts = np.array([matched, peaks - matched, all_matched - matched, all_peaks - peaks - (all_matched - matched)])
    if not (parts >= 0).all():
        raise SpecdbError("mhp takes a candidate's matched peaks and peaks, then their sums over all candidates.")
    return pa.array(measures.mhp(matched, peaks, all_matched, all_peaks))


def preprocess(
    mz: pa.Array, intensity: pa.Array, precursors: pa.Array, method: str, tolerance: str, is_query: bool
) -> pa.Array:
    spectra, prepare = spectra_of(mz, intensity), preprocessor(method, Tolerance.parse(tolerance))
    if is_query and method == "deisotope":
        spectra = spectra.top(PEAKS_HELD)
    columns = prepare(spectra, ragged.numbers(precursors, np.float64)).columns()
    return pa.StructArray.from_arrays(columns, ["mz", "intensity"])


def tie_key(peptides: pa.Array, charges: pa.Array) -> pa.Array:
    return pa.array(text_keys(peptides, ragged.numbers(charges, np.int64)))
