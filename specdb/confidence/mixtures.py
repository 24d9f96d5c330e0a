"""Which peptides of mixed spectra count, and how they join the narrow search's matches."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from specdb.arrays import ragged
from specdb.arrays.statistics import places_within
from specdb.arrays.tables import with_columns
from specdb.chem.keys import pair_keys, text_keys
from specdb.search.candidates import MIXTURES, NARROW

_FIRST_PEPTIDE_Q = 0.05
_AHEAD = 1e6  # above any score
# Most peptides that are tried in a mixture are wrong. Those beyond this q-value are listed only up to this number.
_LISTED_Q, _LISTED_BEYOND = 0.25, 5000


def agree_with_first(components: pa.Table, matches: pa.Table) -> NDArray[np.bool_]:
    """Whether each of the `COMPONENTS` was found without the peaks of its spectrum's match, if that is a good one.

    A run alone chose whose peaks to take first, and all runs together may have chosen another match.
    """
    good = matches.filter(pc.field("q_value") <= _FIRST_PEPTIDE_Q)
    places = pc.index_in(components["query"], ragged.whole(good["query"]))
    is_same = pc.equal(good["sequence_key"].take(places), components["first_sequence_key"]).fill_null(False)
    is_narrow = pc.equal(good["search"].take(places), NARROW).fill_null(False)
    return ragged.numbers(pc.or_(places.is_null(), pc.and_(is_same, is_narrow)), bool)


def beat_their_twins(precursors: pa.Table, scores: NDArray[np.float64]) -> NDArray[np.bool_]:
    """In each DIA run, a precursor competes with its own decoy."""
    twins = pc.binary_join_element_wise(precursors["run"], pc.replace_substring(precursors["target"], "I", "L"), "\t")
    return places_within(text_keys(twins, precursors["charge"].to_numpy()), scores, precursors["key"].to_numpy()) == 0


def with_components(matches: pa.Table, components: pa.Table, fdr: float) -> pa.Table:
    """`MATCHES` of both, ranked within each spectrum: its precursors' narrow or open matches first, each kind by score.

    A poor narrow match gives way where the mixture finds its sequence, since that has its own peaks to go by.
    """
    scores, q = components["score"].to_numpy(), components["q_value"].to_numpy()
    count = np.sum(q <= max(fdr, _LISTED_Q)) + _LISTED_BEYOND
    if len(components) > count:
        components = components.filter((q <= max(fdr, _LISTED_Q)) | (scores >= np.sort(scores)[-count]))
    ours, theirs = (
        pair_keys(side["query"].to_numpy(), side["sequence_key"].to_numpy()) for side in (matches, components)
    )
    both = pa.concat_tables([matches.filter(~np.isin(ours, theirs)), components], promote_options="default")
    order = both["score"].to_numpy() + _AHEAD * ~ragged.numbers(pc.is_in(both["search"], pa.array(MIXTURES)), bool)
    ranks = 1 + places_within(text_keys(both["run"], both["spectrum_index"].to_numpy()), order, both["key"].to_numpy())
    return with_columns(both, rank=ranks).sort_by([("query", "ascending"), ("rank", "ascending")])
