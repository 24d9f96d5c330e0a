"""The q-value stage: each spectrum's winning candidate as a match with error rates."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import rows_by_label
from specdb.arrays.tables import as_declared, with_columns
from specdb.confidence import fdr, mixtures, shifts
from specdb.confidence.qvalues import q_values
from specdb.confidence.rescoring import Winners
from specdb.results.schemas import FEATURE_PREFIX, PSMS
from specdb.search.candidates import CANDIDATES, DIA, OPEN

# The columns of `CANDIDATES` that a winner keeps: those of the result, and those that later stages read.
_INTERNAL = (
    "query", "target", "key", "sequence_key", "is_measured", "likelihood", "in_narrow_window",
    "fragment_scale", "peak_start", "peak_count", "library_peak_start", "library_peak_count",
)  # fmt: skip
COLUMNS = [name for name in CANDIDATES.names if name in PSMS.names or name in _INTERNAL]
# The features of rescoring follow these.
MATCHES = pa.schema(
    [*map(CANDIDATES.field, COLUMNS), *map(PSMS.field, ["origin", "search", "rank", "score", "q_value", "pep"])]
)

_EXPLAINED_PEP = 0.1  # a narrow match that is accepted, or this probable, does not give way to an open one


def with_q_values(candidates: pa.Table, winners: Winners, search: str, method: str, shift_width: float) -> pa.Table:
    """`MATCHES` from the `COLUMNS` of the winning candidates.

    An open match is left out if the narrow search tried its mass. Each common mass shift has an FDR of its own.
    The matches of DIA are precursors, and so are what its q-values count.
    """
    size = len(candidates)
    added = {
        "origin": pc.if_else(candidates["is_measured"], "measured", "predicted"),
        "search": pa.repeat(search, size),
        "rank": np.ones(size, np.int64),
        "score": winners.scores,
    }
    features = {FEATURE_PREFIX + name: np.asarray(values, np.float32) for name, values in winners.features.items()}
    matches = with_columns(candidates, **added, **features)
    groups = np.zeros(size, np.int64)
    if search == OPEN:
        matches = matches.filter(pc.invert(matches["in_narrow_window"]))
        groups = shifts.fdr_groups(matches["mass_shift"].to_numpy(), shift_width)
    if search == DIA:
        matches = matches.filter(mixtures.beat_their_twins(matches, winners.scores))
        groups = groups[: len(matches)]
    scores = matches["score"].to_numpy()
    is_decoy, is_measured = (ragged.numbers(matches[name], bool) for name in ("is_decoy", "is_measured"))
    q, pep = np.ones((2, len(matches)))
    for rows in rows_by_label(groups):
        if method in ("separate", "ji"):
            q[rows] = q_values(scores[rows], is_decoy[rows], fdr.ESTIMATES[method])
        else:
            q[rows] = fdr.q_values_by_origin(scores[rows], is_decoy[rows], is_measured[rows])
        pep[rows] = fdr.error_probabilities(scores[rows], is_decoy[rows])
    declared = as_declared(with_columns(matches, q_value=q, pep=pep), MATCHES)
    return with_columns(declared, **{name: matches[name] for name in features})


def is_unexplained(candidates: pa.Table, narrow: pa.Table, fdr: float) -> NDArray[np.bool_]:
    """Whether each candidate's query lacks a narrow match that would stand, whatever an open search found."""
    stands = (narrow["q_value"].to_numpy() <= fdr) | (narrow["pep"].to_numpy() <= _EXPLAINED_PEP)
    return ~np.isin(candidates["query"].to_numpy(), narrow["query"].to_numpy()[stands])


def with_open_matches(narrow: pa.Table, found: pa.Table) -> pa.Table:
    """The open matches in place of the narrow ones of the same queries."""
    stays = ~np.isin(narrow["query"].to_numpy(), found["query"].to_numpy())
    # Each search has features of its own.
    return pa.concat_tables([narrow.filter(stays), found], promote_options="default").sort_by("query")
