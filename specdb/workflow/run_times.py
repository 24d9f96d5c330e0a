"""The retention model, tuned to the gradient and the column of the run that it is to score.

A model fits what it has learned from too well, which would let a wrong match confirm itself. So a few are tuned, each
without a part of the run's confident peptides, and a match gets one that has seen neither its spectrum nor its peptide.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays.tables import as_declared, in_pieces, with_columns
from specdb.chem.keys import sequence_keys, text_keys
from specdb.chem.peptides import Peptides
from specdb.confidence.competition import confident_matches
from specdb.confidence.priors import trend
from specdb.predict.coordinates.correction import rank_correlation
from specdb.predict.retention import RetentionModel
from specdb.search.candidates import CHIMERIC, OPEN
from specdb.search.matching import timed_peptides
from specdb.system import resources
from specdb.system.progress import log

_PARTS = 3
_FEWEST_PEPTIDES, _MOST_PEPTIDES = 100, 3000
# Of the shipped model's iRT with the run's times. In a short stretch of a gradient all peptides have one time, and a
# model would learn to give that to any peptide.
_LEAST_CORRELATION = 0.8
_ROWS_AT_ONCE = 1 << 14
_READ = ["query", "is_decoy", "raw_score", "peptide", "sequence_key", "retention_time", "shipped_irt"]


class Tuned(NamedTuple):
    model: RetentionModel
    queries: NDArray[np.int64]  # the spectra that it has learned from
    sequences: NDArray[np.uint64]  # and their peptides, by key


def with_tuned_times(candidates: Mapping[str, pa.Table]) -> dict[str, pa.Table]:
    """One run's `CANDIDATES` of each search, with `shipped_irt` tuned to the run if it has the matches for that."""
    first = (table.select(_READ) for search, table in candidates.items() if search not in (OPEN, CHIMERIC))
    models = _tuned(pa.concat_tables(map(confident_matches, first)))
    return {
        search: _retimed(table, models) if models and len(table) and search != OPEN else table
        for search, table in candidates.items()
    }


def _tuned(confident: pa.Table) -> list[Tuned]:
    """Each peptide teaches once, by its best match. The run's times are put on the iRT scale for that."""
    confident = confident.filter(pc.is_finite(pc.field("retention_time")) & pc.is_finite(pc.field("shipped_irt")))
    confident = confident.sort_by([("raw_score", "descending")])
    taught = confident.take(np.unique(text_keys(confident["peptide"]), return_index=True)[1][:_MOST_PEPTIDES])
    queries, sequences, times, irts = (
        taught[name].to_numpy() for name in ("query", "sequence_key", "retention_time", "shipped_irt")
    )
    if len(taught) < _FEWEST_PEPTIDES or rank_correlation(times, irts) < _LEAST_CORRELATION:
        return []
    log.info(f"Tuning the retention model to {len(taught):,} peptides of the run.")

    def without(part: int) -> Tuned:
        rows = np.flatnonzero(sequences % _PARTS != part)
        observed = trend(times[rows], irts[rows])(times[rows])
        return Tuned(RetentionModel.fitted(taught["peptide"].take(rows), observed), queries[rows], sequences[rows])

    return [without(part) for part in range(_PARTS)]


def _retimed(candidates: pa.Table, models: list[Tuned]) -> pa.Table:
    def irts_of(rows: pa.Table) -> NDArray[np.float32]:
        """A decoy gets the model that its target would. A match that each model knows in some way gets none."""
        queries, targets = rows["query"].to_numpy(), sequence_keys(Peptides.parse(rows["target"]).sequences())
        peptides, irts = Peptides.parse(timed_peptides(rows)), rows["shipped_irt"].to_numpy().copy()
        left = np.flatnonzero(np.isfinite(irts))
        for model, own_queries, own_sequences in models:
            is_known = np.isin(queries[left], own_queries) | np.isin(targets[left], own_sequences)
            irts[left[~is_known]] = model.predict(peptides.take(left[~is_known]))
            left = left[is_known]
        return irts

    irts = np.concatenate(list(resources.ordered_map(irts_of, in_pieces(candidates, _ROWS_AT_ONCE))))
    return as_declared(with_columns(candidates, shipped_irt=irts), candidates.schema)
