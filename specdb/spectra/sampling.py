"""Samples of a run's `QUERIES`, in their order. They depend on the run alone."""

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.chem.keys import text_keys
from specdb.spectra.cache import PeakCache
from specdb.spectra.peaks import Spectra

_CHOSEN_FROM = 8000
_PAST_THE_PRECURSOR = 20.0  # in m/z


def at_random(queries: pa.Table, size: int) -> pa.Table:
    coins = text_keys(pa.repeat("", len(queries)), ragged.numbers(queries["spectrum_index"], np.int64))
    return queries.take(np.sort(np.argsort(coins)[:size]))


def most_promising(queries: pa.Table, size: int, cache: PeakCache) -> pa.Table:
    """Those with many peaks, and with much intensity above the precursor, which singly charged background lacks."""
    if len(queries) <= size:
        return queries
    queries = at_random(queries, _CHOSEN_FROM)
    spectra = Spectra.of(cache.fetch(queries))
    rows = ragged.row_of_value(spectra.offsets)
    is_above = spectra.mz > queries["precursor_mz"].to_numpy()[rows] + _PAST_THE_PRECURSOR
    measures = spectra.counts, np.bincount(rows, spectra.intensity * is_above, len(queries))
    ranks = np.sum([np.searchsorted(np.sort(values), values) for values in measures], axis=0)
    return queries.take(np.sort(np.argsort(-ranks, kind="stable")[:size]))


def places(sample: pa.Table, queries: pa.Table) -> NDArray[np.int64]:
    """Where each row of the sample lies among the `queries`."""
    return np.searchsorted(queries["query"].to_numpy(), sample["query"].to_numpy())
